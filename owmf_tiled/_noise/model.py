"""What is known about an image's noise."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from .._checks import integer, per_channel, spread
from .._errors import InputError

PerChannel = float | tuple[float, ...]


@dataclass(frozen=True)
class NoiseEstimate:
    """An image's noise, in the image's own units.

    Each figure is a number, or a tuple with one number a channel. Pass the estimate as ``noise=``
    to `denoise` or `denoise_file` to treat a batch of images alike.

    Attributes
    ----------
    sigma
        Standard deviation of the noise, impulses aside, at the intensity `level`.
    impulse_fraction
        The share of pixels that impulses replaced.
    data_range
        The span of the intensities, outliers aside.
    gain
        Shot noise: at intensity ``x`` the variance is ``sigma**2 + gain * (x - level)``.
        0 for Gaussian noise.
    level
        A typical intensity of the image.
    warnings
        Why the estimate can't be trusted, if it can't.
    correlated
        Groups of channels that show the same scene, such as ``((0, 1, 2),)`` for RGB. The `best`
        preset filters each group together.
    """

    sigma: PerChannel
    impulse_fraction: PerChannel
    data_range: PerChannel
    gain: PerChannel = 0.0
    level: PerChannel = 0.0
    warnings: tuple[str, ...] = ()
    correlated: tuple[tuple[int, ...], ...] = ()

    def __post_init__(self) -> None:
        for name in _FIGURES:
            object.__setattr__(self, name, per_channel(name, getattr(self, name)))
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "correlated", _checked_groups(self.correlated))


def _checked_groups(groups: Any) -> tuple[tuple[int, ...], ...]:
    try:
        checked = tuple(tuple(integer("correlated", i, 0) for i in group) for group in groups)
    except TypeError:
        raise InputError("correlated must be groups of channels, such as [[0, 1, 2]]") from None
    members = [index for group in checked for index in group]
    if len(set(members)) < len(members):
        raise InputError("correlated names a channel twice")
    return checked


@dataclass(frozen=True)
class ChannelNoise:
    """One channel's figures of a `NoiseEstimate`."""

    sigma: float
    impulse_fraction: float
    data_range: float
    gain: float = 0.0
    level: float = 0.0


_FIGURES = tuple(field.name for field in fields(ChannelNoise))


def split_channels(estimate: NoiseEstimate, channels: int) -> list[ChannelNoise]:
    """The figures of each channel."""
    columns = [spread(name, getattr(estimate, name), channels) for name in _FIGURES]
    return [ChannelNoise(*row) for row in zip(*columns, strict=True)]


def join_channels(channels: Sequence[ChannelNoise], warnings: Sequence[str]) -> NoiseEstimate:
    """One estimate for all channels; a single channel's figures are plain numbers."""
    columns = {name: tuple(getattr(noise, name) for noise in channels) for name in _FIGURES}
    figures = {name: value if len(value) > 1 else value[0] for name, value in columns.items()}
    return NoiseEstimate(**figures, warnings=tuple(warnings))
