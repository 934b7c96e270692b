"""OME-XML: finding and parsing it, and the metadata in it."""

import codecs
import re
import unicodedata
from dataclasses import replace
from pathlib import PurePosixPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...._errors import InputError
from ...input.limits import MAX_XML_BYTES
from ...metadata import values
from ...metadata.units import SYMBOLS, convert, parse_unit
from ...source import Metadata
from ...storage.failures import brief, damaged
from ...storage.locations import join, parent
from ...storage.markers import TIFF_MAGIC
from ...storage.ranges import File, find
from .file import Tiff

_ROOT = re.compile(r"<(\w+:)?OME[\s>]")
# Forbidden in XML, but microscopes copy them from their own metadata.
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}


def decode(data: bytes) -> str:
    """XML as text. A byte-order mark outranks the declaration, which editors leave as it was."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    for encoding in ("utf-8", declared[1].decode() if declared else "utf-8"):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return data.decode("cp1252", "replace")


def is_ome(text: str) -> bool:
    """Whether `text` starts like an OME document."""
    return text.lstrip().startswith("<") and _ROOT.search(text[:8192]) is not None


def _parse(location: str, text: str) -> Element:
    if "<!ENTITY" in text:
        raise InputError(f"{location}: its OME-XML defines entities, which OME-XML never needs")
    try:
        return ElementTree.fromstring(_CONTROL.sub("", text).strip())
    except ElementTree.ParseError as error:
        raise damaged(location, f"its OME-XML is not well-formed ({brief(error)})") from None


def embedded(tiff: Tiff) -> Element | None:
    """The OME-XML in a TIFF file."""
    text = tiff.parsed.pages.first.description
    return _parse(tiff.location, text) if is_ome(text) else None


def load(file: File) -> Element:
    """The OME-XML in a companion file or a TIFF file."""
    if file.read(0, min(4, file.size)) in TIFF_MAGIC:
        root = embedded(Tiff(file))
    elif file.size > MAX_XML_BYTES:
        raise InputError(f"{file.location} is over the limit of {MAX_XML_BYTES:,} bytes for XML")
    else:
        text = decode(file.read(0, file.size))
        root = _parse(file.location, text) if is_ome(text) else None
    if root is None:
        raise damaged(file.location, "it should hold the OME-XML of its set, and doesn't")
    return root


def find_member(origin: str, name: str) -> File | None:
    """The file that the XML in `origin` calls `name`, in the same folder or below."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or ":" in name:
        path = PurePosixPath(path.name)
    # macOS stores accents apart from their letters.
    spellings = [str(path), *(unicodedata.normalize(form, str(path)) for form in ("NFC", "NFD"))]
    files = (find(join(parent(origin), spelling)) for spelling in dict.fromkeys(spellings))
    return next(filter(None, files), None)


def missing_member(origin: str, name: str, otherwise: str = "") -> InputError:
    """The error for a file that the XML in `origin` names in vain."""
    return InputError(
        "{} is part of an OME-TIFF set whose file {!r} is missing. "
        "Put all its files in one folder, under their first names{}",
        origin,
        name,
        otherwise,
    )


def describe(image: Element, metadata: Metadata) -> Metadata:
    """`metadata` with the name, calibration, position and channels of an Image element."""
    pixels = image.find("{*}Pixels")
    assert pixels is not None
    for axis in "XYZ":
        size = f"PhysicalSize{axis}"
        unit = _unit(pixels.get(f"{size}Unit", "um"))
        metadata = values.calibrated(metadata, axis, pixels.get(size), unit)
    step, unit = pixels.get("TimeIncrement"), _unit(pixels.get("TimeIncrementUnit", "s"))
    metadata = values.calibrated(metadata, "T", step, unit)
    channels = pixels.findall("{*}Channel")
    names = tuple(channel.get("Name", "") for channel in channels)
    hues = tuple(_color(channel.get("Color")) for channel in channels)
    return replace(
        metadata,
        translation={**_position(pixels, metadata.units), **metadata.translation},
        channel_names=names if any(names) else metadata.channel_names,
        channel_colors=hues if any(hues) else metadata.channel_colors,
    )


def _position(pixels: Element, units: dict[str, str]) -> dict[str, float]:
    """The stage position of the first plane, in the units of the pixel size."""
    planes = pixels.iterfind("{*}Plane")
    first = next((p for p in planes if all(p.get(f"The{a}", "0") == "0" for a in "ZCT")), None)
    position = {}
    for axis in "XYZ" if first is not None else "":
        assert first is not None
        value = values.number(first.get(f"Position{axis}"))
        # Without a unit it is in the stage's own frame, which could be anything.
        unit = _unit(first.get(f"Position{axis}Unit"))
        if value is not None and unit and axis in units:
            position[axis] = convert(value, unit, units[axis])
    return position


def _unit(symbol: str | None) -> str | None:
    """In OME's symbols the case counts: Mm is not mm."""
    return next((name for name, own in SYMBOLS.items() if own == symbol), parse_unit(symbol))


def _color(rgba: str | None) -> str | None:
    value = values.number(rgba)
    return None if value is None else values.parse_color(int(value) >> 8)
