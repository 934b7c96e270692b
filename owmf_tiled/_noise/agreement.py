"""How far neighbouring planes of a stack show the same scene, and share their noise."""

from collections.abc import Sequence

import numpy as np

from .._regions import Region
from .curve import variance_at
from .first.mixture import local_median
from .measure import standardised
from .model import ChannelNoise
from .oddities import phases, without_padding
from .profile import SCENE_FREQUENCIES, Agreement, Spectra
from .sample import Planes, take_sample, varied
from .spectrum import above_floor, ring_powers, scene_power

_FARTHEST = 3
"""The change over more planes is extrapolated."""
_MOST_SHARED = 0.9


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
    busy = varied(runs)
    mended = [_mended(runs[:, lag], noise) for lag in range(lags + 1)]
    measured = []
    for lag in range(1, lags + 1):
        pairs = [(i, i + lag) for i in range(lags + 1 - lag)]
        both = np.concatenate(
            [np.resize(busy[:, a] & busy[:, b], len(mended[0][0])) for a, b in pairs]
        )
        differences = np.concatenate([mended[a][0] - mended[b][0] for a, b in pairs])[both]
        variances = np.concatenate([mended[a][1] + mended[b][1] for a, b in pairs])[both]
        if (rings := ring_powers(differences, variances / 2, noise.profile.spectra)) is not None:
            measured.append(rings)
    if not measured:
        return Agreement(axis)
    # At the finest detail a difference holds the noise of two planes, less what they share.
    floor = min(float(measured[0][-4:].mean()), 2.2)
    shared = np.clip(1 - floor / 1.9, 0, _MOST_SHARED) if noise.impulse_fraction < 0.03 else 0
    return Agreement(axis, round(float(shared), 2), tuple(above_floor(r, floor) for r in measured))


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
    median = local_median(patches, 1)
    variance = variance_at(noise, median)
    limit = (3 if noise.impulse_fraction > 0.03 else 5) * noise.sigma * np.sqrt(variance)
    near = np.abs(patches - median) < limit + 4 * noise.tail
    return standardised(np.where(near, patches, median), noise), variance


def change_power(agreement: Agreement, lag: int, side: int) -> np.ndarray:
    """The usual change in each cosine coefficient between planes `lag` apart, over the noise."""
    if not agreement.changes:
        return np.zeros((side, side))
    known = min(lag, len(agreement.changes))
    return scene_power(Spectra(scene=agreement.changes[known - 1]), side) * (lag / known) ** 2


def is_helpful(noise: ChannelNoise, agreement: Agreement) -> bool:
    """Whether the next plane shows the same at most frequencies where noise hides the scene."""
    scene = np.array(noise.profile.spectra.scene)
    if not (agreement.changes and scene.size and scene.max() > 0.3):
        return False
    hidden = np.minimum(scene, 1)
    weights = hidden * SCENE_FREQUENCIES * np.gradient(SCENE_FREQUENCIES)
    usable = hidden / (hidden + agreement.changes[0] + 1e-9)
    return bool((1 - agreement.shared) * np.average(usable, weights=weights) > 0.5)
