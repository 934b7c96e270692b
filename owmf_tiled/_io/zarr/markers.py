"""Recognising a Zarr store without importing zarr."""

from ..storage.locations import join
from ..storage.ranges import find

MARKERS = ("zarr.json", ".zarray", ".zgroup")


def is_store(location: str) -> bool:
    """Whether the folder at `location` is a Zarr array or group."""
    return any(find(join(location, marker)) for marker in MARKERS)
