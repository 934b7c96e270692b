"""Lenient readings of the numbers, units and colours in metadata. What makes no sense is None."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..._pixels import storable_nodata
from ..source import Metadata

_UNITS: dict[str, tuple[Any, ...]] = {
    "picometer": (1e-12, "pm"),
    "angstrom": (1e-10, "å", "ångström"),
    "nanometer": (1e-9, "nm", "nanometre"),
    "micrometer": (1e-6, "um", "μm", "micron", "micrometre", "\\u00b5m"),
    "millimeter": (1e-3, "mm", "millimetre"),
    "centimeter": (1e-2, "cm", "centimetre"),
    "decimeter": (0.1, "dm"),
    "inch": (0.0254, "in", "inches"),
    "foot": (0.3048, "ft", "feet"),
    "meter": (1.0, "m", "metre"),
    "kilometer": (1e3, "km", "kilometre"),
    "nanosecond": (1e-9, "ns"),
    "microsecond": (1e-6, "us", "μs", "usec"),
    "millisecond": (1e-3, "ms", "msec"),
    "second": (1.0, "s", "sec"),
    "minute": (60.0, "min"),
    "hour": (3600.0, "h", "hr"),
    "day": (86400.0, "d"),
}
_SPELLINGS = {
    spelling: name for name, (_, *others) in _UNITS.items() for spelling in (name, *others)
}


def number(value: Any) -> float | None:
    """`value` as a finite float."""
    try:
        result = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return result if math.isfinite(result) else None


def unit(spelling: Any) -> str | None:
    """OME-Zarr's name for a unit."""
    text = str(spelling).strip().casefold()
    return _SPELLINGS.get(text) or (_SPELLINGS.get(text.removesuffix("s")) if text[3:] else None)


def convert(value: float, source: str, target: str) -> float:
    """`value` in another unit of the same quantity."""
    return value * (_UNITS[source][0] / _UNITS[target][0])


def calibrated(metadata: Metadata, axis: str, step: Any, spelling: Any) -> Metadata:
    """`metadata` with the size of a pixel along `axis`, if `step` is one."""
    size = number(step)
    if not size:
        return metadata
    units = {key: name for key, name in metadata.units.items() if key != axis}
    if name := unit(spelling):
        units[axis] = name
    return replace(metadata, scale={**metadata.scale, axis: abs(size)}, units=units)


def color(value: Any) -> str | None:
    """``RRGGBB`` from that text, or from an integer whose low three bytes hold it."""
    if isinstance(value, int):
        return f"{value & 0xFFFFFF:06X}"
    match = re.fullmatch(r"#?([0-9A-Fa-f]{6})", str(value))
    return match[1].upper() if match else None


def nodata(value: Any, dtype: np.dtype) -> float | None:
    """The pixel value that `value` declares missing, unless no pixel of `dtype` can have it."""
    text = str(value).strip().replace(",", ".")
    try:
        # A float can't hold every 64-bit integer.
        exact = int(text) if re.fullmatch(r"[+-]?\d{1,20}", text) else float(text)
    except ValueError:
        return None
    return storable_nodata(exact, dtype)
