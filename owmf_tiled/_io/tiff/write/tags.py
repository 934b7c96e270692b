"""The tags of a TIFF output."""

import html
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

import numpy as np

from ...._version import __version__
from ...metadata.geo import is_georeferenced, tiff_tags
from ...metadata.text import PROVENANCE_KEY, to_embedded_json, to_json, xml_text
from ...output.layout import Shape
from .file import Tags
from .imagej import imagej_tags
from .ome_xml import ome_xml
from .pages import Pages

_DESCRIPTION, _GDAL_METADATA = 270, 42112
_PHOTOMETRIC, _COLOR_MAP, _ORIENTATION = 262, 320, 274
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _MASK = range(5)
_GEO_TYPES = {33550: "f8", 33922: "f8", 34264: "f8", 34735: "u2", 34736: "f8", 50844: "f8"}
_GEO_TEXT = 34737
_CENTIMETERS = {"nanometer": 1e-7, "micrometer": 1e-4, "millimeter": 0.1, "centimeter": 1.0}
_LONGEST = 2**32 - 1


def shorts(*values: int) -> np.ndarray:
    return np.array(values, np.uint16)


def longs(*values: int) -> np.ndarray:
    return np.array(values, np.uint32)


def has_predictor(dtype: np.dtype) -> bool:
    """Bio-Formats lacks the predictor for floats, and older libtiff that for 64 bits."""
    return dtype.kind in "iu" and dtype.itemsize <= 4


def mask_tags(pages: Pages) -> Tags:
    """What all directories of a mask share."""
    return _orientation(pages) | {258: shorts(1), _PHOTOMETRIC: shorts(_MASK), 277: shorts(1)}


def page_tags(pages: Pages, level: int) -> Tags:
    """What all pages of a level share: how to decode and show their samples."""
    dtype, samples, metadata = pages.dtype, pages.samples, pages.source.metadata
    tags = _colors(pages) | _orientation(pages) | _resolution(pages, level)
    tags[258] = shorts(*[8 * dtype.itemsize] * samples)
    tags[277] = shorts(samples)
    tags[284] = shorts(1 if pages.interleaved or samples == 1 else 2)
    tags[339] = shorts(*[1 + "uif".index(dtype.kind)] * samples)
    if has_predictor(dtype):
        tags[317] = shorts(2)
    if (nodata := metadata.nodata) is not None:
        is_whole = float(nodata).is_integer() and abs(nodata) <= 2**64
        tags[42113] = str(int(nodata)) if is_whole else repr(float(nodata))
    return tags


def first_page_tags(pages: Pages, provenance: dict[str, Any]) -> Tags:
    """What describes the whole image."""
    carried = tiff_tags(pages.source.metadata)
    tags: Tags = {305: f"owmf-tiled {__version__}"}
    for code in _GEO_TYPES.keys() & carried.keys():
        tags[code] = np.array(carried[code], _GEO_TYPES[code]).ravel()
    if _GEO_TEXT in carried:
        tags[_GEO_TEXT] = str(carried[_GEO_TEXT])
    if pages.flavor != "ome" or is_georeferenced(pages.source.metadata):
        tags[_GDAL_METADATA] = _gdal_metadata(pages, carried.get(_GDAL_METADATA), provenance)
    if pages.flavor == "imagej":
        return tags | imagej_tags(pages, provenance)
    if pages.flavor == "ome":
        return tags | {_DESCRIPTION: ome_xml(pages, provenance)}
    return tags


def shape_tags(pages: Pages, shape: Shape) -> Tags:
    """tifffile's description, which it needs on the first page of each level and mask."""
    if pages.flavor != "shaped":
        return {}
    axes = dict(zip(pages.order.letters, shape, strict=True))
    if axes.get("S") == 1:
        del axes["S"]
    description: dict[str, Any] = {"shape": list(axes.values()), "axes": "".join(axes)}
    if shape == pages.shape:
        metadata = pages.source.metadata
        facts = {
            "channel_names": metadata.channel_names,
            "scale": metadata.scale,
            "units": metadata.units,
        }
        description |= {key: value for key, value in facts.items() if value}
    return {_DESCRIPTION: to_json(description)}


def _colors(pages: Pages) -> Tags:
    metadata, samples = pages.source.metadata, pages.samples
    carried = tiff_tags(metadata)
    photometric, shown = _MIN_IS_BLACK, 1
    tags: Tags = {}
    if metadata.rgb and samples >= 3:
        photometric, shown = _RGB, 3
    elif carried.get(_PHOTOMETRIC) == _MIN_IS_WHITE:
        photometric = _MIN_IS_WHITE
    elif samples == 1 and _fits(carried.get(_COLOR_MAP, ()), pages.dtype):
        tags[_COLOR_MAP] = np.array(carried[_COLOR_MAP], np.uint16)
        photometric = _PALETTE if carried.get(_PHOTOMETRIC) == _PALETTE else _MIN_IS_BLACK
    if samples > shown:
        tags[338] = shorts(*(2 if i in metadata.alpha else 0 for i in range(shown, samples)))
    return tags | {_PHOTOMETRIC: shorts(photometric)}


def _fits(color_map: Sequence[int], dtype: np.dtype) -> bool:
    return dtype.kind == "u" and len(color_map) == 3 * 256**dtype.itemsize


def _orientation(pages: Pages) -> Tags:
    orientation = tiff_tags(pages.source.metadata).get(_ORIENTATION, 0)
    return {_ORIENTATION: shorts(orientation)} if orientation in range(1, 9) else {}


def _resolution(pages: Pages, level: int) -> Tags:
    (x, unit), (y, _) = pages.step("X"), pages.step("Y")
    if x is None or is_georeferenced(pages.source.metadata):
        return {}
    steps, code = [abs(step) * 2**level for step in (x, y or x)], 1
    if unit == "inch":
        code = 2
    # ImageJ's description names the unit, so there the figures stay in it.
    elif unit in _CENTIMETERS and (pages.flavor != "imagej" or unit == "centimeter"):
        steps, code = [step * _CENTIMETERS[unit] for step in steps], 3
    if not all(1 / _LONGEST < step < _LONGEST for step in steps):
        return {}
    return {282: _reciprocal(steps[0]), 283: _reciprocal(steps[1]), 296: shorts(code)}


def _reciprocal(step: float) -> np.ndarray:
    if step < 1:
        below, above = Fraction(step).limit_denominator(_LONGEST).as_integer_ratio()
    else:
        above, below = (1 / Fraction(step)).limit_denominator(_LONGEST).as_integer_ratio()
    return np.array([[above, below]], np.uint32)


def _gdal_metadata(pages: Pages, given: Any, provenance: dict[str, Any]) -> str:
    """The input's items but for its statistics, with the band names and the provenance."""
    root = Element("GDALMetadata")
    with suppress(ParseError, TypeError, ValueError):
        root.extend(
            item
            for item in fromstring(given)
            if not item.get("name", "").startswith(("STATISTICS_", PROVENANCE_KEY))
        )
    described = {item.get("sample") for item in root if item.get("role") == "description"}
    names = pages.source.metadata.channel_names if pages.stack.get("C", 1) == 1 else ()
    for band, name in enumerate(names):
        if name and str(band) not in described:
            item = SubElement(
                root, "Item", name="DESCRIPTION", sample=str(band), role="description"
            )
            item.text = html.escape(xml_text(name), quote=False)  # GDAL unescapes twice.
    SubElement(root, "Item", name=PROVENANCE_KEY).text = to_embedded_json(provenance)
    return tostring(root, "unicode")
