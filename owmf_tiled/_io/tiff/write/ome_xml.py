"""The OME-XML of an OME-TIFF."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from ...._version import __version__
from ...metadata import units
from ...metadata.text import PROVENANCE_KEY, channel_color, to_json, xml_text
from .pages import PIXEL_TYPES, Pages

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_MOST_PLANES = 10_000  # Beyond this only the first has a position, to keep the XML small.


def ome_xml(pages: Pages, provenance: dict[str, Any]) -> str:
    """Describe `pages` as one image."""
    root = Element("OME", xmlns=_SCHEMA, Creator=f"owmf-tiled {__version__}")
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:schemaLocation", f"{_SCHEMA} {_SCHEMA}/ome.xsd")
    image = SubElement(root, "Image", ID="Image:0")
    if pages.source.metadata.name:
        image.set("Name", xml_text(pages.source.metadata.name))
    pixels = SubElement(image, "Pixels", _geometry(pages) | _steps(pages))
    _add_channels(pixels, pages)
    SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(pages.count))
    _add_positions(pixels, pages)
    SubElement(image, "AnnotationRef", ID="Annotation:0")
    annotations = SubElement(root, "StructuredAnnotations")
    note = SubElement(annotations, "CommentAnnotation", ID="Annotation:0", Namespace=PROVENANCE_KEY)
    SubElement(note, "Value").text = to_json(provenance)
    # Not ASCII: Bio-Formats breaks character references, as in µm, and then ignores the XML.
    return '<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode")


def _geometry(pages: Pages) -> dict[str, str]:
    sizes = {letter: pages.stack.get(letter, 1) for letter in "ZCT"}
    sizes["C"] *= pages.samples
    sizes["Y"], sizes["X"] = (pages.shape[axis] for axis in pages.order.plane_axes)
    fastest_first = dict.fromkeys([*reversed(pages.stack), *"CZT"])
    return {
        "ID": "Pixels:0",
        "DimensionOrder": "XY" + "".join(fastest_first),
        "Type": PIXEL_TYPES[pages.dtype.name],
        "BigEndian": "false",
        "Interleaved": str(pages.interleaved).lower(),
    } | {f"Size{letter}": str(size) for letter, size in sizes.items()}


def _steps(pages: Pages) -> dict[str, str]:
    """Sizes without a unit are left out, as readers would take them for micrometres."""
    attributes: dict[str, str] = {}
    for letter in "XYZT":
        step, unit = pages.step(letter)
        if step and unit:
            name = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            attributes |= {
                name: repr(abs(step)),
                f"{name}Unit": (units.LENGTHS | units.TIMES)[unit],
            }
    return attributes


def _add_channels(pixels: Element, pages: Pages) -> None:
    metadata = pages.source.metadata
    for index in range(pages.stack.get("C", 1)):
        channel = SubElement(
            pixels, "Channel", ID=f"Channel:0:{index}", SamplesPerPixel=str(pages.samples)
        )
        if pages.samples > 1:
            continue
        for name in filter(None, metadata.channel_names[index : index + 1]):
            channel.set("Name", xml_text(name))
        for color in filter(None, map(channel_color, metadata.channel_colors[index : index + 1])):
            channel.set("Color", str(int.from_bytes(bytes.fromhex(f"{color}FF"), signed=True)))


def _add_positions(pixels: Element, pages: Pages) -> None:
    starts = {letter: pages.origin(letter) for letter in "XYZ" if pages.step(letter)[1]}
    if not any(starts.values()):
        return
    few = pages.count <= _MOST_PLANES
    for index in pages.indices():
        at = dict.fromkeys("ZCT", 0) | dict(zip(pages.stack, index, strict=True))
        plane = SubElement(pixels, "Plane", {f"The{letter}": str(i) for letter, i in at.items()})
        for letter, start in starts.items():
            step, unit = pages.step(letter)
            plane.set(f"Position{letter}", repr(start + at.get(letter, 0) * (step or 0)))
            plane.set(f"Position{letter}Unit", units.LENGTHS[unit or ""])
        if not few:
            break
