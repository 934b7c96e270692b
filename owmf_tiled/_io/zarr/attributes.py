"""A Zarr group's attributes, alike in all versions of OME-Zarr."""

from typing import Any

import zarr


def attributes_of(group: zarr.Group | zarr.Array) -> dict[str, Any]:
    """Without the ``ome`` wrapper and its version, which came with 0.5."""
    found: dict[str, Any] = dict(group.attrs)
    wrapped = found.pop("ome") if isinstance(found.get("ome"), dict) else {}
    return found | {key: value for key, value in wrapped.items() if key != "version"}
