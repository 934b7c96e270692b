"""A GeoTIFF's georeference: its transform, and how Zarr attributes keep it."""

import json
import math
from dataclasses import replace
from typing import Any

from ..source import Metadata
from .text import plain
from .tiff_tags import Tag

TAGS_ATTRIBUTE = "tiff_tags"
PLACEMENT = (Tag.PIXEL_SCALE, Tag.TIE_POINTS, Tag.TRANSFORMATION, Tag.GEO_KEYS, Tag.GEO_DOUBLES)
_LINEAR_UNIT, _LINEAR_UNITS = 3076, {9001: "meter", 9002: "foot"}

_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC_CRS, _PROJECTED_CRS = 1024, 1025, 2048, 3072
_GEOGRAPHIC, _PIXEL_IS_POINT, _USER_DEFINED = 2, 2, 32767


def tiff_tags(metadata: Metadata) -> dict[int, Any]:
    """The TIFF tags to carry over: a TIFF input's own, or those kept in a Zarr input."""
    kept = metadata.attributes.get(TAGS_ATTRIBUTE)
    if metadata.tiff_tags or not isinstance(kept, dict):
        return metadata.tiff_tags
    return {int(code): value for code, value in kept.items() if code.isdecimal()}


def is_georeferenced(metadata: Metadata) -> bool:
    codes = {Tag.PIXEL_SCALE, Tag.TIE_POINTS, Tag.TRANSFORMATION, Tag.GEO_KEYS, Tag.RPC}
    return not codes.isdisjoint(tiff_tags(metadata))


def with_transform(metadata: Metadata) -> Metadata:
    """`metadata` with the scale and translation that its tags give, if the image is upright."""
    keys = _short_keys(metadata.tiff_tags.get(Tag.GEO_KEYS, ()))
    a, b, c, d, e, f = transform = _transform(metadata.tiff_tags, keys) or [0.0] * 6
    if b or d or not (a and e and all(map(math.isfinite, transform))):
        return metadata
    unit = _LINEAR_UNITS.get(keys.get(_LINEAR_UNIT, 0))
    units = dict.fromkeys("YX", unit) if unit else {}
    centre = {"Y": f + e / 2, "X": c + a / 2}
    return replace(metadata, scale={"Y": e, "X": a}, translation=centre, units=units)


def zarr_attributes(metadata: Metadata) -> dict[str, Any]:
    """The tags as they are, and what GeoZarr's conventions and GDAL read of them."""
    tags = metadata.tiff_tags
    attributes: dict[str, Any] = {TAGS_ATTRIBUTE: plain(tags, json.dumps)} if tags else {}
    keys = _short_keys(tags.get(Tag.GEO_KEYS, ()))
    if transform := _transform(tags, keys):
        attributes["spatial:dimensions"] = ["y", "x"]
        attributes["spatial:transform"] = transform
    code = keys.get(
        _PROJECTED_CRS, keys.get(_GEOGRAPHIC_CRS) if keys.get(_MODEL_TYPE) == _GEOGRAPHIC else None
    )
    if code and code != _USER_DEFINED:
        attributes["proj:code"] = f"EPSG:{code}"
        attributes["_CRS"] = {"url": f"http://www.opengis.net/def/crs/EPSG/0/{code}"}
    return attributes


def _short_keys(directory: tuple[int, ...]) -> dict[int, int]:
    entries = (directory[i : i + 4] for i in range(4, len(directory) - 3, 4))
    return {key: value for key, location, _, value in entries if location == 0}


def _transform(tags: dict[int, Any], keys: dict[int, int]) -> list[float] | None:
    """The affine map from the corner of the pixel grid, in the order that rasterio uses."""
    matrix, scale, tie = (
        tags.get(code, ()) for code in (Tag.TRANSFORMATION, Tag.PIXEL_SCALE, Tag.TIE_POINTS)
    )
    if len(scale) >= 2 and len(tie) >= 6:
        a, b, d, e = scale[0], 0.0, 0.0, -scale[1]
        c, f = tie[3] - tie[0] * a, tie[4] - tie[1] * e
    elif len(matrix) == 16:  # As in GDAL, it counts only without a scale.
        a, b, _, c, d, e, _, f = matrix[:8]
    else:
        return None
    if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT:
        c, f = c - (a + b) / 2, f - (d + e) / 2
    return [a, b, c, d, e, f]
