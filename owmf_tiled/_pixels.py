"""Which pixels are missing, and how a nodata value is stored."""

import math

import numpy as np


def missing_pixels(pixels: np.ndarray, nodata: float | None) -> np.ndarray:
    """Where `pixels` are masked, not finite, or equal to `nodata`."""
    missing = np.ma.getmaskarray(pixels)
    pixels = np.ma.getdata(pixels)
    if pixels.dtype.kind == "f":
        missing = missing | ~np.isfinite(pixels)
    if (value := stored_as(nodata, pixels.dtype)) is not None:
        missing = missing | (pixels == value)
    return missing


def stored_as(value: float | None, dtype: np.dtype) -> np.generic | None:
    """`value` as a pixel of `dtype` holds it; None if none can."""
    if value is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(value)
    limits = np.iinfo(dtype)
    fits = math.isfinite(value) and value == int(value) and limits.min <= value <= limits.max
    return dtype.type(int(value)) if fits else None


def storable_nodata(nodata: float | None, dtype: np.dtype) -> float | None:
    """Like `stored_as`, but a Python number, and None too where a float type would overflow."""
    value = stored_as(nodata, dtype)
    if nodata is None or value is None or math.isfinite(value.item()) != math.isfinite(nodata):
        return None
    return int(value.item()) if dtype.kind != "f" else float(value.item())
