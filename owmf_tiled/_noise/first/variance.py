"""Fit ``variance = constant + gain × intensity`` to the flat cells of a sample."""

from typing import NamedTuple

import numpy as np

from .cells import Cells

_BINS = 12
_FEWEST = 6
"""Cells that make a bin."""
_CLEAR_RISE = 1.7
"""The variance must rise by this factor over the image's intensities to count as shot noise."""


class Variance(NamedTuple):
    level: float
    at_level: float
    gain: float = 0.0
    uneven: bool = False
    """Whether flat areas disagree with the fit."""


def unclipped(cells: Cells, *, floor: bool = True) -> Cells:
    """The cells whose noise is not cut off at the ends of the range, if there are enough."""
    whole = ~(cells.at_ceiling | (cells.at_floor & floor))
    return cells[whole] if whole.sum() >= max(0.05 * len(cells), _FEWEST) else cells


def _least_clipped(cells: Cells) -> Cells:
    """Where the noise spans the range, the flattest cells would be those that lose most of it."""
    if min(cells.at_floor.mean(), cells.at_ceiling.mean()) <= 0.05:
        return cells
    return cells[np.argsort(cells.at_ends, kind="stable")[: max(len(cells) // 10, 24)]]


def _bins(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The intensity and variance of the flattest cells, for each range of intensities."""
    # Where every bright cell holds an object, their variance says nothing about the noise.
    cells = cells.without_objects()
    # Half by rank and half by value, so that a small bright area gets bins of its own.
    rank = np.argsort(np.argsort(cells.mean, kind="stable"), kind="stable") / len(cells)
    place = (rank + (cells.mean - cells.mean.min()) / (np.ptp(cells.mean) + 1e-30)) / 2
    groups = [cells[(place * _BINS).astype(int) == index] for index in range(_BINS)]
    flat = [group.flattest(0.3, _FEWEST) for group in groups if len(group) >= _FEWEST]
    means = np.array([_central(group.mean) for group in flat])
    return means, np.array([_central(group.variance) for group in flat]) + 1e-30


def _central(values: np.ndarray) -> float:
    """The mean, without the values far above the median."""
    return float(values[values <= np.median(values) + 2 * np.median(np.abs(values))].mean())


def _line(means: np.ndarray, variances: np.ndarray) -> tuple[float, float, float]:
    """Gain, constant and typical relative misfit of the line that fits most bins."""
    weights = 1 / variances
    for _ in range(6):
        gain, constant = np.polyfit(means, variances, 1, w=weights)
        misfit = (gain * means + constant) / variances - 1
        # Detail only ever adds to the variance, so bins above the line are the doubtful ones.
        weights = 1 / (variances * np.hypot(1, misfit / np.where(misfit < 0, 0.1, 0.3)))
    return float(gain), float(constant), float(np.quantile(np.abs(misfit), 0.75))


def _spans_intensities(means: np.ndarray, variances: np.ndarray) -> bool:
    return len(means) >= 3 and np.ptp(means) > np.sqrt(variances.min())


def _shows_shot_noise(cells: Cells, rise: float) -> bool:
    means, variances = _bins(cells)
    if not _spans_intensities(means, variances):
        return False
    gain, constant, misfit = _line(means, variances)
    low, high = (gain * mean + constant for mean in (means.min(), means.max()))
    return high > max(rise, 1 + 5 * misfit) * low and gain > 0 and misfit < 0.35


def _correlation_factor(flat: Cells) -> float:
    """By how much the prediction errors fall short, because neighbours share their noise.

    Such noise levels off within three pixels. Real detail goes on growing, and doesn't count.
    """
    near, far = np.median(flat.far_variance / (flat.variance[:, None] + 1e-30), axis=0)
    factor = near - 1.5 * max(far - near, 0)
    return min(float(factor), 8.0) if factor > 1.15 and far < 1.2 * near else 1.0


def fit_variance(cells: Cells, model: str) -> Variance:
    """The noise of `cells`, under the `model` "auto", "gaussian" or "poisson"."""
    usable = unclipped(cells)
    flat = usable.flattest(0.1, 24)
    factor = _correlation_factor(flat)
    level = float(np.median(cells.mean))
    rise = _CLEAR_RISE if model == "auto" else 1.0
    if model != "gaussian" and _shows_shot_noise(usable, rise):
        # Counts of zero are no clipping, and they pin down the dark end.
        means, variances = _bins(unclipped(cells, floor=False))
        if _spans_intensities(means, variances):
            gain, constant, _ = _line(means, variances)
            level = max(level, float(means.min()))
            if gain > 0:
                at_level = max(gain * level + constant, float(variances.min()))
                return Variance(level, factor * at_level, factor * gain)
    variance = _central(_least_clipped(usable).flattest(0.1, 24).variance)
    means, variances = _bins(usable)
    if _spans_intensities(means, variances):
        uneven = bool(np.median(variances) > 6 * variance and np.median(usable.roughness) < 1.5)
        return Variance(level, factor * variance, uneven=uneven)
    return _one_intensity(usable, factor, model)


def _one_intensity(cells: Cells, factor: float, model: str) -> Variance:
    """Where all flat areas are equally bright, only the noise's skew can show the gain."""
    # Picking the flattest of skewed noise would pick the darkest, so take all that look flat.
    flat = cells.without_objects()
    level, variance = float(np.median(flat.mean)), factor * _central(flat.variance)
    flat = flat[flat.variance <= 3 * variance]
    skew, doubt = flat.skew.mean(), flat.skew.std() / np.sqrt(len(flat))
    skewed = skew > max(5 * doubt, 0.1 * variance**1.5) and len(flat) >= 24
    return Variance(
        level, variance, float(skew / variance) if skewed and model != "gaussian" else 0
    )
