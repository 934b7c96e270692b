"""OME-Zarr's unit names, and what other formats call them."""

import math

from ..source import Metadata

_PREFIXES = {
    "yocto": "y", "zepto": "z", "atto": "a", "femto": "f", "pico": "p", "nano": "n",
    "micro": "µ", "milli": "m", "centi": "c", "deci": "d", "": "", "hecto": "h", "kilo": "k",
    "mega": "M", "giga": "G", "tera": "T", "peta": "P", "exa": "E", "zetta": "Z", "yotta": "Y",
}  # fmt: skip

LENGTHS = {f"{name}meter": f"{symbol}m" for name, symbol in _PREFIXES.items()} | {
    "angstrom": "Å",
    "inch": "in",
    "foot": "ft",
    "yard": "yd",
    "mile": "mi",
    "parsec": "pc",
}
"""OME-XML's symbol for each name."""

TIMES = {f"{name}second": f"{symbol}s" for name, symbol in _PREFIXES.items()} | {
    "minute": "min",
    "hour": "h",
    "day": "d",
}


def unit(metadata: Metadata, letter: str, stored_as: str) -> str | None:
    """The unit of an input's axis, if it suits the axis that this is stored as."""
    name = metadata.units.get(letter)
    return name if name in (TIMES if stored_as == "T" else LENGTHS) and stored_as != "C" else None


def step(metadata: Metadata, letter: str) -> float | None:
    """The distance between samples along an input's axis, if a usable one is known."""
    value = metadata.scale.get(letter)
    return float(value) if value and math.isfinite(value) else None


def origin(metadata: Metadata, letter: str) -> float:
    """The position of the first sample along an input's axis."""
    value = float(metadata.translation.get(letter, 0))
    return value if math.isfinite(value) else 0.0
