"""The options that decide the filtered pixels. Importing this loads neither Numba nor Dask."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._checks import choice, integer, number, per_channel
from ._errors import InputError
from ._noise.model import NoiseEstimate

PRESETS = ("balanced", "fast", "best", "paper")
METHODS = ("owmf", "owf", "trilateral")
NOISE_MODELS = ("auto", "gaussian", "poisson")
SPOTS = ("keep", "remove")


@dataclass(frozen=True, kw_only=True)
class FilterOptions:
    """The options of `denoise`, checked. What is None is estimated or left to the preset."""

    sigma: float | Sequence[float] | None = None
    impulse_fraction: float | Sequence[float] | None = None
    data_range: float | Sequence[float] | None = None
    noise: str | NoiseEstimate = "auto"
    nodata: float | None = None
    preset: str = "balanced"
    strength: float = 1.0
    spots: str = "keep"
    method: str = "owmf"
    search_radius: int | None = None
    patch_radius: int | None = None
    passes: int = 1
    dtype: Any = None
    """Anything that NumPy takes for one; kept as its name."""

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"passes": integer("passes", self.passes, 1)}
        checked["strength"] = number("strength", self.strength)
        for name in ("sigma", "impulse_fraction", "data_range"):
            if getattr(self, name) is not None:
                checked[name] = per_channel(name, getattr(self, name))
        for name in ("search_radius", "patch_radius"):
            if getattr(self, name) is not None:
                checked[name] = integer(name, getattr(self, name), 0)
        if not isinstance(self.noise, NoiseEstimate):
            choice("noise", self.noise, NOISE_MODELS)
        choice("preset", self.preset, PRESETS)
        choice("spots", self.spots, SPOTS)
        choice("method", self.method, METHODS)
        if self.nodata is not None:
            checked["nodata"] = _checked_nodata(self.nodata)
        if self.dtype is not None:
            checked["dtype"] = str(pixel_dtype(self.dtype, "dtype"))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def tuned(self) -> bool:
        """Whether the filter is a preset that builds on the paper's, not the paper's own."""
        return self.preset != "paper" and self.method == "owmf"

    @property
    def groups_channels(self) -> bool:
        """Whether the filter takes correlated channels together."""
        return self.tuned and self.preset == "best"


def _checked_nodata(value: Any) -> float:
    if not isinstance(value, Real):
        raise InputError(f"nodata must be a number, not {value!r}")
    # A float can't hold every 64-bit integer.
    return int(value) if isinstance(value, Integral) else float(value)


def pixel_dtype(dtype: Any, name: str) -> np.dtype:
    """`dtype` as a NumPy integer or float type."""
    try:
        result = np.dtype(dtype)
    except TypeError:
        raise InputError(f"{name} {dtype!r} is no NumPy type; try uint16 or float32") from None
    if result.kind not in "iuf":
        raise InputError(f"{name} is {result}, but only integers and real floats can be filtered")
    return result
