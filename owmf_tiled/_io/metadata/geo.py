"""A GeoTIFF's georeference, and how Zarr attributes keep it."""

from typing import Any

from ..source import Metadata
from .text import plain

TAGS_ATTRIBUTE = "tiff_tags"

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC_CRS, _PROJECTED_CRS = 1024, 1025, 2048, 3072
_GEOGRAPHIC, _PIXEL_IS_POINT, _USER_DEFINED = 2, 2, 32767


def tiff_tags(metadata: Metadata) -> dict[int, Any]:
    """The TIFF tags to carry over, be they the input's own or kept in a Zarr input."""
    kept = metadata.attributes.get(TAGS_ATTRIBUTE)
    if metadata.tiff_tags or not isinstance(kept, dict):
        return metadata.tiff_tags
    return {int(code): value for code, value in kept.items() if code.isdecimal()}


def is_georeferenced(metadata: Metadata) -> bool:
    codes = {_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, _RPC}
    return not codes.isdisjoint(tiff_tags(metadata))


def zarr_attributes(metadata: Metadata) -> dict[str, Any]:
    """The tags as they are, and what GeoZarr's conventions and GDAL read of them."""
    tags = metadata.tiff_tags
    attributes: dict[str, Any] = {TAGS_ATTRIBUTE: plain(tags)} if tags else {}
    keys = _short_keys(tags.get(_KEYS, ()))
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
        tags.get(code, ()) for code in (_TRANSFORMATION, _PIXEL_SCALE, _TIE_POINTS)
    )
    if len(matrix) == 16:
        a, b, _, c, d, e, _, f = matrix[:8]
    elif len(scale) >= 2 and len(tie) >= 6:
        a, b, d, e = scale[0], 0.0, 0.0, -scale[1]
        c, f = tie[3] - tie[0] * a, tie[4] - tie[1] * e
    else:
        return None
    if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT:
        c, f = c - (a + b) / 2, f - (d + e) / 2
    return [a, b, c, d, e, f]
