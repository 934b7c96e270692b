"""GeoTIFF: the tags that place an image on the map."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

import numpy as np

from ..source import Metadata
from .read.page import NODATA, Page

_SCALE, _TIEPOINTS, _MATRIX, _KEYS, _GDAL = 33550, 33922, 34264, 34735, 42112
PLACEMENT = (_SCALE, _TIEPOINTS, _MATRIX, _KEYS, 34736)
_CARRIED = (*PLACEMENT, 34737, _GDAL, NODATA, 50844)
_RASTER_TYPE, _PIXEL_IS_POINT, _LINEAR_UNIT = 1025, 2, 3076
_UNITS = {9001: "meter", 9002: "foot"}


def georeferenced(metadata: Metadata, page: Page) -> Metadata:
    """`metadata` with the geographic tags of `page`, and their transform if it is upright."""
    tags = {code: _plain(page, code) for code in _CARRIED if code in page.header.tags}
    metadata = replace(
        metadata,
        tiff_tags={**metadata.tiff_tags, **tags},
        channel_names=_band_names(tags.get(_GDAL), page.header.samplesperpixel),
    )
    if not tags.keys() & {_SCALE, _TIEPOINTS, _MATRIX}:
        return metadata
    # A print resolution beside a georeference is some editor's default.
    metadata = replace(metadata, scale={}, units={})
    if (transform := _upright(tags)) is None:
        return metadata
    directory = tags.get(_KEYS, ())
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    centre = 0 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5
    unit = _UNITS.get(keys.get(_LINEAR_UNIT, 0))
    return replace(
        metadata,
        scale={axis: step for axis, (step, _) in transform.items()},
        translation={axis: edge + centre * step for axis, (step, edge) in transform.items()},
        units=dict.fromkeys("YX", unit) if unit else {},
    )


def _plain(page: Page, code: int) -> Any:
    tag = page.header.tags[code]
    if not isinstance(tag.value, str | bytes):
        return tuple(np.ravel(tag.value).tolist())
    # tifffile strips spaces, but the keys point into this text by position.
    data = page.file.read(tag.valueoffset, tag.count).rstrip(b"\0")
    try:
        return data.decode()
    except UnicodeError:
        return data.decode("latin-1")


def _upright(tags: dict[int, Any]) -> dict[str, tuple[float, float]] | None:
    """The step and origin along Y and X; None if the image is rotated or has control points."""
    scale, tie, matrix = (tags.get(code, ()) for code in (_SCALE, _TIEPOINTS, _MATRIX))
    if len(scale) >= 2 and len(tie) >= 6:
        y, x = (-scale[1], tie[4] + tie[1] * scale[1]), (scale[0], tie[3] - tie[0] * scale[0])
    elif len(matrix) == 16 and matrix[1] == matrix[4] == 0:
        y, x = (matrix[5], matrix[7]), (matrix[0], matrix[3])
    else:
        return None
    return {"Y": y, "X": x} if y[0] and x[0] and np.isfinite([*y, *x]).all() else None


def _band_names(xml: str | None, count: int) -> tuple[str, ...]:
    try:
        items = ElementTree.fromstring(xml or "").iterfind("Item[@role='description']")
    except ElementTree.ParseError:
        return ()
    # GDAL escapes the text before it writes it as XML, which escapes it again.
    names = {item.get("sample"): unescape(item.text or "", {"&quot;": '"'}) for item in items}
    return tuple(names.get(str(band), "") for band in range(count))
