"""How far neighbouring planes of a stack show the same scene, and share their noise."""

from collections.abc import Sequence

import numpy as np

from .._regions import Region
from .curve import variance_at
from .first.mixture import box_sum, local_median
from .measure import standardised
from .model import ChannelNoise
from .oddities import phases, without_padding
from .profile import SCENE_FREQUENCIES, Agreement, Spectra
from .sample import Planes, take_sample, varied
from .spectrum import above_floor, ring_powers, scene_power

_FARTHEST = 3
"""The change over more planes is extrapolated."""
_MOST_SHARED = 0.9
_LEAST_HIDDEN, _MOST_HIDDEN, _MOST_KURTOSIS = 0.5, 2.0, 6.0
_TELLING = 0.3
"""The power, over the noise's, from which a frequency speaks for itself."""
_AREAS = np.gradient(SCENE_FREQUENCIES) * SCENE_FREQUENCIES
"""How many coefficients lie at each frequency."""


def measure_agreement(
    planes: Planes, axis: int, reach: int, channel: int, noise: ChannelNoise, nodata: float | None
) -> Agreement:
    """That of one channel, for planes up to `reach` apart along `axis`."""
    lags = min(reach, planes.shape[axis] - 1, _FARTHEST)
    if not (lags and noise.sigma):
        return Agreement(axis)
    runs = take_sample(_as_runs(planes, axis, lags + 1, channel), nodata, range(lags + 1)).together
    if not len(runs):
        return Agreement(axis)
    busy, mended = varied(runs), [_mended(runs[:, lag], noise) for lag in range(lags + 1)]
    found = [_powers(mended, busy, lag, noise.profile.spectra) for lag in range(1, lags + 1)]
    if not (measured := [powers for powers in found if powers is not None]):
        return Agreement(axis)
    # At the finest detail a difference holds only the noise that the planes don't share.
    floors = np.minimum(measured[0][:, -4:].mean(1), (1.1, 2))
    shared = np.clip(1 - floors[0] / 0.95, 0, _MOST_SHARED) if noise.impulse_fraction < 0.03 else 0
    floors[1] = min(floors[1], max(1.1, 2.2 - floors[0]))
    changes, lasting = np.maximum(np.array(measured) - floors[:, None], 0).swapaxes(0, 1)
    hidden = _hidden_noise(changes, lasting) * _is_even(mended[0], mended[1])
    rows = map(_correlations, np.maximum(changes - hidden, 0), np.maximum(lasting - hidden, 0))
    return Agreement(
        axis, round(float(shared), 2), tuple(rows), above_floor(hidden, 0) * bool(hidden.any())
    )


def _powers(
    mended: list[tuple[np.ndarray, np.ndarray]], busy: np.ndarray, lag: int, spectra: Spectra
) -> np.ndarray | None:
    """Of the difference and of the sum of planes `lag` apart, over those of their noise."""
    parts = []
    for i, ((one, first), (other, second)) in enumerate(zip(mended, mended[lag:], strict=False)):
        both = np.resize(busy[:, i] & busy[:, i + lag], len(one))
        one, other = _equally_bright(one, other)
        parts.append(np.array([one - other, one + other, first + second])[:, both])
    differences, sums, variances = np.concatenate(parts, 1)
    # Faint patches count most. Where the scene is strong, each block shows for itself what changed.
    energy = np.nan_to_num(np.diff(sums[:, ::4, ::4]) ** 2 / variances[:, ::4, 4::4]).mean(
        (1, 2), keepdims=True
    )
    scale = 1 / np.sqrt(np.maximum(energy, 2))
    rings = [ring_powers(p * scale, variances * scale**2, spectra) for p in (differences, sums)]
    return None if rings[0] is None or rings[1] is None else np.array(rings)


def _equally_bright(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of patches, scaled to the same contrast: flicker and bleaching change no scene."""
    first, second = (
        np.var(box_sum(p, 2)[:, 2:-2, 2:-2], (1, 2), keepdims=True) + 1e-9 for p in (one, other)
    )
    factor = np.clip(np.nan_to_num((second / first) ** 0.25, nan=1), 0.8, 1.25)
    return one * factor, other / factor


def _is_even(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether two planes differ everywhere alike, as by noise, and not in a few objects."""
    difference = np.subtract(*_equally_bright(one[0], other[0]))
    difference -= difference.mean((1, 2), keepdims=True)
    smooth = box_sum(difference / np.sqrt(one[1] + other[1]), 2)[:, 2:-2, 2:-2]
    squares = smooth[np.isfinite(smooth)] ** 2
    return bool(squares.size) and np.mean(squares**2) < _MOST_KURTOSIS * np.mean(squares) ** 2


def _correlations(change: np.ndarray, lasting: np.ndarray) -> tuple[float, ...]:
    """Where the scene has too little power to tell, it agrees as far as at the frequency before."""
    found, before = [], 1.0
    for apart, together in zip(change, lasting, strict=True):
        before = max((together - apart + _TELLING * before) / (together + apart + _TELLING), 0)
        found.append(round(float(before), 2))
    return tuple(found)


def _hidden_noise(changes: np.ndarray, lasting: np.ndarray) -> np.ndarray:
    """What is weak, new in every plane, and lies on a scene that stays.

    A scene that moves or evolves differs more between planes that are further apart.
    """
    none = np.zeros(len(SCENE_FREQUENCIES))
    if len(changes) < 2:
        return none
    near, far = changes[:2]
    stays = near[:2].sum() < 0.15 * lasting[0, :2].sum()
    if (
        not stays
        or far @ _AREAS > 1.25 * (near @ _AREAS)
        or not _LEAST_HIDDEN < near[1:4].mean() < _MOST_HIDDEN
    ):
        return none
    return np.minimum(np.minimum(near, far), _MOST_HIDDEN)


def _as_runs(planes: Planes, axis: int, length: int, channel: int) -> Planes:
    """An image whose channels are `length` successive planes of one channel."""
    shape = list(planes.shape)
    shape[axis], shape[-3] = shape[axis] - length + 1, length

    def run(region: Region) -> Region:
        spans = list(region)
        spans[axis] = slice(region[axis].start, region[axis].start + length)
        spans[-3] = slice(channel, channel + 1)
        return tuple(spans)

    def read(regions: Sequence[Region]) -> list[np.ndarray]:
        return [pixels.swapaxes(axis, -3) for pixels in planes.read(list(map(run, regions)))]

    return Planes(tuple(shape), planes.dtype, read)


def _mended(patches: np.ndarray, noise: ChannelNoise) -> tuple[np.ndarray, np.ndarray]:
    """The patches in units of σ, with medians for impulses and lone gaps; and their variance."""
    patches = without_padding(patches, noise.profile.padding)
    patches = phases(patches) if noise.profile.mosaic else patches
    median = local_median(standardised(patches, noise), 1) * np.float64(noise.sigma) + noise.level
    variance = variance_at(noise, median)
    limit = (3 if noise.impulse_fraction > 0.03 else 5) * noise.sigma * np.sqrt(variance)
    near = np.abs(patches - median) < limit + 4 * noise.tail
    return standardised(np.where(near, patches, median), noise), variance


def correlation(agreement: Agreement, lag: int, side: int) -> np.ndarray:
    """Of each cosine coefficient in planes `lag` apart. Unmeasured, only the blocks can tell."""
    if not agreement.correlations:
        return np.full((side, side), 0.8)
    known = min(lag, len(agreement.correlations))
    radius = np.hypot(*np.indices((side, side))) / (2 * side)
    return np.interp(radius, SCENE_FREQUENCIES, agreement.correlations[known - 1]) ** (lag / known)


def hidden_power(agreement: Agreement, side: int) -> np.ndarray:
    """The hidden noise in each cosine coefficient, over the rest."""
    if not agreement.hidden:
        return np.zeros((side, side))
    return scene_power(Spectra(scene=agreement.hidden), side)


def likeness(spectra: Spectra, agreement: Agreement) -> float:
    """From 0 to 1: how far the next plane shows the same, where noise hides the scene."""
    if not (agreement.correlations and any(spectra.scene)):
        return 0.0
    weights = np.minimum(spectra.scene, 1) * _AREAS
    share = np.average(np.square(agreement.correlations[0]), weights=weights)
    return round(float(share) * (1 - agreement.shared), 2)
