"""The metadata in a page's own tags, and in ImageJ's and tifffile's descriptions."""

from dataclasses import replace
from typing import Any

from ...metadata import values
from ...metadata.tiff_tags import Photometric, Tag
from ...metadata.units import parse_unit
from ...source import Metadata
from . import colors
from .geo import georeferenced
from .page import Page

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def from_tags(page: Page, *, expanded: bool) -> Metadata:
    """What the tags of `page` say. An `expanded` palette is no longer a way to show the pixels."""
    tags = page.header.tags
    carried: dict[int, Any] = {}
    hues: tuple[str | None, ...] = ()
    if tags.valueof(Tag.ORIENTATION) in range(2, 9):
        carried[Tag.ORIENTATION] = int(tags.valueof(Tag.ORIENTATION))
    # tifffile's own attribute is also 0 when the tag is absent.
    if tags.valueof(Tag.PHOTOMETRIC) == Photometric.WHITE_IS_ZERO:
        carried[Tag.PHOTOMETRIC] = Photometric.WHITE_IS_ZERO
    if page.colormap is not None and not expanded:
        carried[Tag.PHOTOMETRIC] = Photometric.PALETTE
        carried[Tag.COLOR_MAP] = tuple(page.colormap.ravel().tolist())
        hues = (colors.ramp_color(page.colormap),)
    metadata = Metadata(
        rgb=colors.is_rgb(page),
        alpha=colors.alpha_samples(page),
        nodata=values.nodata(tags.valueof(Tag.GDAL_NODATA), page.dtype),
        channel_colors=hues,
        tiff_tags=carried,
    )
    unit = _RESOLUTION_UNITS.get(tags.valueof(Tag.RESOLUTION_UNIT, 2))
    for axis, code in (("X", Tag.X_RESOLUTION), ("Y", Tag.Y_RESOLUTION)):
        size = _pixel_size(tags.valueof(code))
        # Writers that know no size put 1.
        if unit or size != 1:
            metadata = values.calibrated(metadata, axis, size, unit)
    return georeferenced(metadata, page)


def _pixel_size(resolution: Any) -> float | None:
    pixels, length = resolution[:2] if isinstance(resolution, tuple) else (resolution, 1)
    return length / pixels if values.number(pixels) else None


def from_imagej(noted: dict[str, Any] | None, metadata: Metadata) -> Metadata:
    """`metadata` with ImageJ's calibration, slice labels and display colours."""
    noted = noted or {}
    unit = noted.get("unit")
    steps = {"Z": noted.get("spacing", 1 if parse_unit(unit) else None)}
    if parse_unit(unit):
        steps |= {axis: metadata.scale.get(axis, 1) for axis in "XY"}
    for axis, step in steps.items():
        metadata = values.calibrated(metadata, axis, step, noted.get(f"{axis.lower()}unit", unit))
    metadata = values.calibrated(metadata, "T", noted.get("finterval"), noted.get("tunit", "s"))
    origins = {axis: values.number(noted.get(f"{axis.lower()}origin")) for axis in "XYZ"}
    shift = {axis: -at * metadata.scale.get(axis, 1) for axis, at in origins.items() if at}
    tables, labels = _listed(noted.get("LUTs")), _listed(noted.get("Labels"))
    channels = noted.get("channels", 1)
    # Each plane has a label. They name channels only if they repeat from slice to slice.
    named = channels != 1 and len(set(labels)) == channels == len(set(labels[: len(set(labels))]))
    return replace(
        metadata,
        translation={**shift, **metadata.translation},
        channel_names=tuple(labels[:channels]) if named else metadata.channel_names,
        channel_colors=tuple(map(colors.ramp_color, tables)) or metadata.channel_colors,
    )


def from_shaped(noted: dict[str, Any], metadata: Metadata) -> Metadata:
    """`metadata` with what this package's outputs add to tifffile's description."""
    scale, units, names = (noted.get(key) for key in ("scale", "units", "channel_names"))
    # A georeference has the signs too.
    if isinstance(scale, dict) and not metadata.translation:
        for axis, step in scale.items():
            unit = units.get(axis) if isinstance(units, dict) else None
            metadata = values.calibrated(metadata, axis, step, unit)
    if isinstance(names, list):
        metadata = replace(metadata, channel_names=tuple(map(str, names)))
    return metadata


def _listed(value: Any) -> list[Any]:
    """tifffile gives a single item bare."""
    return value if isinstance(value, list) else [] if value is None else [value]
