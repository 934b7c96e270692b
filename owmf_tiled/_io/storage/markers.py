"""What marks a TIFF file, a Zarr store and this package's outputs, without loading a library."""

from .locations import join
from .ranges import find

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
PROVENANCE_KEY = "owmf_tiled"
MASK_LABEL = "valid"


def is_store(location: str) -> bool:
    """Whether the folder at `location` is a Zarr array or group."""
    return any(find(join(location, marker)) for marker in ZARR_MARKERS)
