"""How the noise's variance follows the intensity: measuring it, and laying it out for kernels."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._kernels.levels import Curve
from .model import ChannelNoise
from .profile import Profile
from .spectrum import Blocks

_BINS = 12
_FEWEST = 8
"""Blocks that make a bin."""
COARSE = 0.16
"""Cycles a pixel. Below it a block shows whether it is flat, and above how noisy it is."""
_CLEAR_RISE = 1.2
_LEAST_VARIANCE = 1e-6
"""Of the first estimate's. A block without a photon must not outweigh all others."""
_FLOOR_SHARE = 0.7
"""Pixels darker than any that were measured have at least this share of the least variance."""
_FAR = 1e9


class Levels(NamedTuple):
    """One figure a block."""

    variance: np.ndarray
    """The noise's, if all that is fine is noise."""
    structure: np.ndarray
    """The coarse power over what such noise would give: near 1 where the block is flat."""
    slope: np.ndarray
    """The same for the fine power, against the finest. Texture makes it more than 1."""
    finer_than: float
    """What counts as fine, in cycles a pixel."""

    @property
    def flat(self) -> np.ndarray:
        """The blocks without structure, or else the fifth with the least."""
        return self.structure <= max(2.5, np.quantile(self.structure, 0.2))


class Bins(NamedTuple):
    """One figure for each range of intensities."""

    mean: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    """Relative."""
    clipped: np.ndarray


def by_intensity(means: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the `means` in each of up to twelve ranges."""
    # Half by rank and half by value, so that a small bright area gets bins of its own.
    rank = np.argsort(np.argsort(means, kind="stable"), kind="stable") / len(means)
    place = (rank + (means - means.min()) / (np.ptp(means) + 1e-30)) / 2
    numbers = (place * _BINS).astype(int)
    bins = [np.flatnonzero(numbers == number) for number in range(_BINS)]
    return [members for members in bins if len(members) >= _FEWEST] or [np.arange(len(means))]


def flat_power(blocks: Blocks) -> np.ndarray:
    """The mean spectrum of the flattest blocks, each over the usual power at its intensity."""
    fine, usual = blocks.total(COARSE) + 1e-30, np.full(len(blocks.mean), np.inf)
    for members in by_intensity(blocks.mean):
        usual[members] = np.median(fine[members])
    alive = np.flatnonzero((fine > 0.2 * usual) & (usual > 1e-20))
    alive = alive if len(alive) else np.arange(len(fine))
    # Judged below the frequencies that are fitted, so that the choice can't bias them.
    order = np.argsort(blocks.total(0, 0.1)[alive] / usual[alive], kind="stable")
    chosen = alive[order[: max(len(order) // 4, 24)]]
    return (blocks.power[chosen] / usual[chosen, None, None]).mean(0) + 1e-30


def block_levels(blocks: Blocks, flat: np.ndarray, expected: np.ndarray, width: float) -> Levels:
    """`expected` is the power that noise of variance 1 gives, and `flat` what flat blocks show.

    `width` is that of the noise's correlation, in pixels, or 0 if it is white.
    """

    def against(usual: np.ndarray, low: float, high: float = 1.0) -> np.ndarray:
        return (blocks.total(low, high) + 1e-30) / (usual[blocks.band(low, high)].sum() + 1e-30)

    # Noise that is correlated over more than a pixel must be measured at lower frequencies.
    stretch = max(width / 1.1, 1)
    start, middle = (0.2 / stretch, 0.32 / stretch) if width else (0.3, 0.45)
    variance = np.maximum(against(expected, start), _LEAST_VARIANCE)
    shape = flat if width else expected
    slope = against(shape, start, middle) / against(shape, middle)
    return Levels(variance, against(expected, 0, COARSE / stretch) / variance, slope, start)


def scatter(blocks: Blocks, levels: Levels, expected: np.ndarray, clipped: np.ndarray) -> float:
    """How much the quieter blocks of one intensity differ, over what Gaussian noise would give.

    Noise is everywhere the same, and texture is not.
    """
    bins = [members[clipped[members] < 0.02] for members in by_intensity(blocks.mean)]
    bins = [members for members in bins if len(members) >= _FEWEST]
    if not bins:
        return 1.0
    gaps = [np.ptp(np.quantile(np.log(levels.variance[members]), [0.1, 0.5])) for members in bins]
    band = expected[blocks.band(levels.finer_than)]
    # The window ties about 3.8 frequencies together, and each has a mirror image.
    chance = 1.28 * np.sqrt(2 * 3.8 * np.sum(band**2)) / band.sum()
    return float(np.average(gaps, weights=list(map(len, bins))) / chance)


def measure_bins(blocks: Blocks, levels: Levels, clipped: np.ndarray) -> Bins:
    """The variance of the flat blocks at each intensity. Bins full of texture are left out."""
    rows = []
    for members in by_intensity(blocks.mean):
        structure = levels.structure[members]
        flat = members[structure <= max(2.5, np.quantile(structure, 0.4))]
        flat = flat[levels.variance[flat] <= 2.5 * np.median(levels.variance[flat])]
        variances = levels.variance[flat]
        # Neighbouring blocks overlap, so they count by half.
        error = np.hypot(variances.std() / variances.mean() * np.sqrt(2 / len(flat)), 0.03)
        texture = np.exp(np.log(levels.slope[flat]).mean()) - 1 - np.sqrt(0.4 / len(flat))
        rows.append(
            (blocks.mean[flat].mean(), variances.mean(), error, clipped[flat].mean(), texture)
        )
    table = np.array(rows)
    table = table[table[:, 4] <= max(0.1, table[:, 4].min())]
    return Bins(table[:, 0], table[:, 1], table[:, 2], table[:, 3] > 0.02)


def spans_intensities(bins: Bins) -> bool:
    """Whether the bins lie far enough apart to show a slope."""
    return len(bins.mean) >= 3 and np.ptp(bins.mean) > 0.5 * np.sqrt(bins.variance.min())


def _pairs(bins: Bins) -> list[tuple[int, int]]:
    apart = np.subtract.outer(bins.mean, bins.mean) > 0.1 * np.ptp(bins.mean)
    return list(zip(*np.nonzero(apart), strict=True))


def _misfit(line: np.ndarray, bins: Bins) -> np.ndarray:
    return np.log(np.maximum(np.polyval(line, bins.mean) / bins.variance, 1e-9))


def fit_line(bins: Bins, sloped: bool) -> tuple[float, float]:
    """The gain and the variance at 0 that fit most bins. The gain is 0 unless it is clear."""
    if np.sum(~bins.clipped) >= 3:
        bins = Bins(*(column[~bins.clipped] for column in bins))
    if sloped and spans_intensities(bins):
        lines = [np.polyfit(bins.mean[[*two]], bins.variance[[*two]], 1) for two in _pairs(bins)]
        line = min(lines, key=lambda line: np.sum(np.sqrt(np.abs(_misfit(line, bins)) + 0.02)))
        trust = 1 / (bins.variance * bins.error * np.hypot(1, (_misfit(line, bins) / 0.15) ** 2))
        gain, constant = line = np.polyfit(bins.mean, bins.variance, 1, w=trust)
        misfit = _misfit(line, bins)
        low, high = (gain * mean + constant for mean in (bins.mean.min(), bins.mean.max()))
        if gain > 0 and high > max(_CLEAR_RISE, 1 + 4 * np.median(np.abs(misfit))) * low:
            return float(gain), float(constant)
    order = np.argsort(bins.variance)
    ranks = np.cumsum(bins.error[order] ** -2)
    middle = bins.variance[order][np.searchsorted(ranks, ranks[-1] / 2)]
    near = np.abs(np.log(bins.variance / middle)) < 0.2
    return 0.0, float(np.average(bins.variance[near], weights=bins.error[near] ** -2))


def departures(bins: Bins, line: np.ndarray) -> np.ndarray:
    """Rows of an intensity and the factor by which its variance is off the `line`, if any is."""
    logs = np.log(bins.variance / line)
    if np.all(np.abs(logs) < 3 * bins.error):
        return np.zeros((0, 2))
    shrunk = logs * logs**2 / (logs**2 + (2 * bins.error) ** 2)
    return np.column_stack([bins.mean, np.exp(np.minimum(shrunk, 1))])


def noise_of(
    bins: Bins, first: ChannelNoise, gain: float, constant: float, bends: bool
) -> ChannelNoise:
    """Return `first` with the variance `constant` + `gain` × intensity, near the intensity 0.

    If `bends` are allowed, the variance follows the `bins` where they clearly leave that line.
    """
    level = float(np.clip(0, bins.mean.min(), bins.mean.max()))
    lowest = bins.variance.min()
    least = max(min(constant + gain * bins.mean.min(), lowest), lowest / 2)
    sigma = np.sqrt(max(constant + gain * level, least))
    floor = np.sqrt(_FLOOR_SHARE * least) if gain else 0.0
    noise = replace(first, sigma=sigma, gain=gain, level=level, floor=floor, profile=Profile())
    if not bends:
        return noise
    rows = departures(bins, sigma**2 * variance_at(noise, bins.mean))
    return replace(noise, profile=Profile(curve=tuple(map(tuple, rows))))


def knots(noise: ChannelNoise) -> tuple[np.ndarray, np.ndarray]:
    """Intensities less the level, and the variance over σ² at each. It is straight between them."""
    if not noise.sigma:
        return np.zeros(1), np.ones(1)
    growth = noise.gain / noise.sigma / noise.sigma
    # With no floor, that of a tenth of a photon.
    least = min((noise.floor / noise.sigma) ** 2 or max(0.1 * noise.gain * growth, 0.01), 1)
    places, factors = np.reshape(noise.profile.curve or [(noise.level, 1.0)], (-1, 2)).T
    places = places - noise.level
    ends = [(least - 1) / growth, _FAR * noise.data_range] if growth else []
    points = np.unique([*places, *ends])
    variances = np.maximum(1 + growth * points, least)
    return points, variances * np.maximum(np.interp(points, places, factors), 1e-4)


def variance_at(noise: ChannelNoise, intensities: np.ndarray) -> np.ndarray:
    """The variance over σ²."""
    return np.interp(intensities - noise.level, *knots(noise))


def as_curve(noise: ChannelNoise, origin: float, unit: float) -> Curve:
    """Return the variance over σ² for a kernel, whose values are (intensity − origin) · unit."""
    points, variances = knots(noise)
    pairs = zip(
        pairwise((points + (noise.level - origin)) * unit), pairwise(variances), strict=True
    )
    pieces = [(a, b - a, (v - u) / (b - a)) for (a, b), (u, v) in pairs if u != v and b > a]
    return Curve(float(variances[0]), np.array(pieces, np.float32).reshape(-1, 3))
