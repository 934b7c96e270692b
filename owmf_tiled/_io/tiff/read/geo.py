"""GeoTIFF: the tags that place an image on the map."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

import numpy as np

from ...metadata.geo import PLACEMENT, with_transform
from ...metadata.tiff_tags import Tag
from ...source import Metadata
from .page import Page

_CARRIED = (*PLACEMENT, Tag.GEO_TEXT, Tag.GDAL_METADATA, Tag.GDAL_NODATA, Tag.RPC)


def georeferenced(metadata: Metadata, page: Page) -> Metadata:
    """`metadata` with the geographic tags of `page`, and their transform if it is upright."""
    tags = {code: _plain(page, code) for code in _CARRIED if code in page.header.tags}
    metadata = replace(
        metadata,
        tiff_tags={**metadata.tiff_tags, **tags},
        channel_names=_band_names(tags.get(Tag.GDAL_METADATA), page.header.samplesperpixel),
    )
    if not tags.keys() & {Tag.PIXEL_SCALE, Tag.TIE_POINTS, Tag.TRANSFORMATION}:
        return metadata
    # A print resolution beside a georeference is some editor's default.
    return with_transform(replace(metadata, scale={}, units={}))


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


def _band_names(xml: str | None, count: int) -> tuple[str, ...]:
    try:
        items = ElementTree.fromstring(xml or "").iterfind("Item[@role='description']")
    except ElementTree.ParseError:
        return ()
    # GDAL escapes the text before it writes it as XML, which escapes it again.
    names = {item.get("sample"): unescape(item.text or "", {"&quot;": '"'}) for item in items}
    return tuple(names.get(str(band), "") for band in range(count))
