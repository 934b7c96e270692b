"""What a Zarr array outside OME-Zarr says about itself, in the conventions of xarray and GDAL."""

import base64
import posixpath
import struct
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from ...._messages import Message
from ...metadata import values
from ...metadata.axes import UNKNOWN, completed, guessed, letter_of
from ...metadata.units import parse_unit
from ...source import Metadata
from .store import InputStore, child

_DIMENSIONS = "_ARRAY_DIMENSIONS"
_LONGEST_COORDINATE = 2**24


def describe(store: InputStore, array: zarr.Array) -> tuple[str, Metadata, tuple[str, ...]]:
    """The axes and metadata of `array`, and a note on what was guessed."""
    name, names = store.name(array.path), _dimension_names(array)
    metadata = Metadata(
        name=array.basename or None,
        nodata=_nodata(store, array),
        attributes=dict(array.attrs),
        dimension_names=names,
    )
    letters = [letter_of(one) for one in names]
    if set(letters) <= {UNKNOWN}:
        axes, notes = guessed(name, array.shape, array.dtype)
    else:
        axes, notes = completed(letters), ()
        if not {"Y", "X"} <= set(letters):
            notes = (
                Message(
                    "{}: took the dimensions {!r} as {}; `axes` corrects that", name, names, axes
                ),
            )
    samples = array.shape[axes.index("S")] if "S" in axes else 0
    metadata = replace(metadata, rgb=samples in (3, 4), alpha=(3,) * (samples == 4))
    if metadata.alpha:
        notes += (
            Message(
                "{}: took it for RGBA, so alpha isn't filtered; `axes` with C filters it", name
            ),
        )
    # Coordinates lie beside the array, so one that is the root has none.
    for axis, size, dimension in zip(axes, array.shape, names if array.path else (), strict=False):
        path = child(posixpath.dirname(array.path), dimension)
        coordinate = store.find(path) if ".." not in path else None
        if isinstance(coordinate, zarr.Array) and coordinate.shape == (size,):
            metadata = _with_coordinate(metadata, axis, coordinate)
    return axes, metadata, notes


def _dimension_names(array: zarr.Array) -> tuple[str, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_DIMENSIONS)
    if not isinstance(names, list | tuple) or len(names) != array.ndim or not all(names):
        return ()
    return tuple(map(str, names))


def declared_nodata(attributes: dict[str, Any], dtype: np.dtype) -> float | None:
    """The nodata value that the attributes of an array declare."""
    for key in ("_FillValue", "missing_value", "nodata"):
        value = attributes.get(key)
        if isinstance(value, str) and len(value) == 12 and value.endswith("="):
            (value,) = struct.unpack("<d", base64.b64decode(value))  # xarray's floats in Zarr 3
        if (found := values.nodata(value, dtype)) is not None:
            return found
    return None


def _nodata(store: InputStore, array: zarr.Array) -> float | None:
    declared = declared_nodata(dict(array.attrs), array.dtype)
    if declared is not None or array.metadata.zarr_format == 3 or _DIMENSIONS not in array.attrs:
        return declared
    # In Zarr 2, xarray and GDAL keep _FillValue as the fill value. But 0 is also what zarr puts
    # unasked, so it counts only in a store that is consolidated, as theirs are.
    fill = values.nodata(array.metadata.fill_value, array.dtype)
    return fill if fill != 0 or store.has(".zmetadata") else None


def _with_coordinate(metadata: Metadata, axis: str, coordinate: zarr.Array) -> Metadata:
    """`metadata` with the channel names, or the even spacing, that `coordinate` holds."""
    if coordinate.size > _LONGEST_COORDINATE:
        return metadata
    points = np.asarray(coordinate[:])
    if axis in "CS":
        return replace(metadata, channel_names=tuple(map(str, points.tolist())))
    if points.dtype.kind not in "iuf" or len(points) < 2:
        return metadata
    start, end = float(points[0]), float(points[-1])
    step = (end - start) / (len(points) - 1)
    if not step or not np.abs(points - np.linspace(start, end, len(points))).max() < abs(step) / 20:
        return metadata
    unit = parse_unit(str(coordinate.attrs.get("units")).partition(" since ")[0])
    return replace(
        metadata,
        scale={**metadata.scale, axis: step},
        translation={**metadata.translation, axis: start},
        units={**metadata.units, **({axis: unit} if unit else {})},
    )
