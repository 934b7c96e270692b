"""Results in the output's dtype, without wrapping round and without forging or losing nodata."""

import numpy as np

from .._errors import InputError
from .._pixels import equals_nodata, nodata_span, stored_as


def check_nodata(nodata: float | None, source: np.dtype, target: np.dtype) -> None:
    """Refuse a change of dtype under which nodata pixels would turn into data."""
    before = stored_as(nodata, source)
    if before is None or not np.isfinite(before):
        return
    after = stored_as(before.item(), target)
    if after is None or not np.isfinite(after):
        raise InputError(
            "`dtype` {} can't hold the nodata value {:g}; choose a wider one", target, nodata
        )


def cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A copy of `values` in `dtype`, rounded and clipped to its range."""
    if np.can_cast(values.dtype, dtype):
        return values.astype(dtype)
    with np.errstate(invalid="ignore"):
        if dtype.kind == "f":
            if values.dtype.kind != "f":
                values = values.astype(np.float64)
            most = np.finfo(dtype).max
            return np.where(np.isinf(values), values, np.clip(values, -most, most)).astype(dtype)
        limits = np.iinfo(dtype)
        if values.dtype.kind != "f":
            own = np.iinfo(values.dtype)
            return np.clip(values, max(limits.min, own.min), min(limits.max, own.max)).astype(dtype)
        # The largest 64-bit integers round up as floats, and would wrap.
        most = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        whole = np.rint(values, dtype=np.float64)
        return np.clip(whole, limits.min, most, out=whole).astype(dtype)


def cast_valid(values: np.ndarray, dtype: np.dtype, nodata: float | None) -> np.ndarray:
    """Like `cast`, but a value that would become `nodata` goes to the next one on its own side."""
    result = cast(values, dtype)
    forbidden = stored_as(nodata, dtype)
    if forbidden is None or not (hit := equals_nodata(result, forbidden)).any():
        return result
    if dtype.kind == "f":
        most = np.finfo(dtype).max
        with np.errstate(over="ignore"):
            ends = zip(nodata_span(forbidden), (-np.inf, np.inf), strict=True)
            below, above = (np.nextafter(last, dtype.type(end)) for last, end in ends)
        fits = below >= -most, above <= most
    else:
        below, above = int(forbidden) - 1, int(forbidden) + 1
        fits = below >= np.iinfo(dtype).min, above <= np.iinfo(dtype).max
    sides = np.array([below if fits[0] else above, above if fits[1] else below], dtype)
    result[hit] = sides[(values[hit] >= forbidden).astype(int)]
    return result


def cast_input(
    pixels: np.ndarray, missing: np.ndarray, dtype: np.dtype, nodata: float | None
) -> np.ndarray:
    """The input as the output holds it, with `missing` pixels as they were."""
    if pixels.dtype == dtype:
        return pixels.copy()
    result = cast_valid(pixels, dtype, nodata)
    if not missing.any():
        return result
    kept = pixels[missing]
    result[missing] = cast(kept, dtype)
    marker, own = stored_as(nodata, dtype), stored_as(nodata, pixels.dtype)
    if dtype.kind != "f" and not np.isfinite(kept).all():
        if marker is None:
            raise InputError(
                "`dtype` {} can't hold the image's NaN or infinite pixels; choose a float "
                "type, or give a `nodata` value to stand for them",
                dtype,
            )
        result[~np.isfinite(pixels)] = marker
    if marker is not None and own is not None:
        result[equals_nodata(pixels, own)] = marker
    return result
