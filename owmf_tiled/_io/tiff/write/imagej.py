"""The tags that make a TIFF a calibrated hyperstack in ImageJ and Fiji."""

from typing import Any

import numpy as np
import tifffile

from ...metadata import units
from ...metadata.text import PROVENANCE_KEY, channel_color, to_embedded_json, xml_text
from .file import Tags
from .pages import Pages

_COUNTS = {"C": "channels", "Z": "slices", "T": "frames"}
_UNITS = units.LENGTHS | units.TIMES | {"micrometer": "micron", "inch": "inch", "second": "sec"}
_UNITS |= {"microsecond": "us", "angstrom": "angstrom"}


def imagej_tags(pages: Pages, provenance: dict[str, Any]) -> Tags:
    """The description, and the private tags with slice labels, colours and the provenance."""
    extra: dict[str, Any] = {"Info": f"{PROVENANCE_KEY} = {to_embedded_json(provenance)}"}
    metadata, channels = pages.source.metadata, pages.stack.get("C", 1)
    if pages.samples == 1 and len(metadata.channel_names) == channels:
        labels = [xml_text(name) for name in metadata.channel_names]
        extra["Labels"] = labels * (pages.count // channels)
    colors = [channel_color(color) for color in metadata.channel_colors]
    if pages.samples == 1 and len(colors) == channels and any(colors):
        extra["LUTs"] = [_ramp(color or "FFFFFF") for color in colors]
    private = {tag[0]: tag[3] for tag in tifffile.imagej_metadata_tag(extra, "<")}
    return {
        270: _description(pages),
        50838: np.frombuffer(private[50838], "<u4"),
        50839: np.frombuffer(private[50839], np.uint8),
    }


def _ramp(color: str) -> np.ndarray:
    return np.rint(np.outer(list(bytes.fromhex(color)), np.arange(256)) / 255).astype(np.uint8)


def _description(pages: Pages) -> str:
    fields: dict[str, Any] = {"ImageJ": "1.11a", "images": pages.count}
    fields |= {_COUNTS[letter]: size for letter, size in pages.stack.items() if size > 1}
    if fields["images"] > 1:
        fields["hyperstack"] = "true"
    if "channels" in fields:
        fields["mode"] = "composite"
    return "".join(f"{key}={value}\n" for key, value in (fields | _calibration(pages)).items())


def _calibration(pages: Pages) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    x_unit = pages.step("X")[1]
    for letter in "XYZT":
        step, unit = pages.step(letter)
        if step is None:
            continue
        if unit and (letter == "X" or unit != x_unit):
            fields["unit" if letter == "X" else f"{letter.lower()}unit"] = _UNITS[unit]
        if letter in "ZT":
            fields["spacing" if letter == "Z" else "finterval"] = abs(step)
        if letter != "T" and pages.origin(letter):
            fields[f"{letter.lower()}origin"] = -pages.origin(letter) / step
    return fields
