"""OWMF, then rounds that weigh the impulses again and shrink the noise in cosine blocks."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._kernels.detect import Verdict
from ..._kernels.planes import Tile
from ..._kernels.reweigh import REACH, Mended, Weighing, mend
from ..._kernels.wiener import Shrinking, noise_in
from ..._noise.groups import sum_and_differences
from .stages import OptimalWeights


class Scope(NamedTuple):
    """One size of block."""

    share: float
    """Of the round's result."""
    shrinkings: tuple[Shrinking, ...]
    """One for the channel, or for each of the channels' sum and differences."""


class Round(NamedTuple):
    """The settings of one round."""

    weighings: tuple[Weighing, ...]
    """One a channel."""
    scopes: tuple[Scope, ...]
    largest_change: float
    """How far shrinking may move a pixel, in deviations of its own noise..."""
    tails: tuple[float, ...]
    """...and how much further in each channel, since the noise is skewed."""
    overshoot: float
    """How far the estimate goes on past the round's result, as a share of the step to it."""
    shelter: float
    """The share of that step that small objects are spared, since it lowers sharp peaks."""

    @property
    def reach(self) -> int:
        return max(scope.shrinkings[0].side for scope in self.scopes) - 1


@dataclass(frozen=True)
class Finished:
    """One channel, or several that show the same scene.

    Those share their patch distances and their spectra, but each has its own detector.
    """

    pilots: tuple[OptimalWeights, ...]
    factors: tuple[float, ...]
    """They make the channels equally noisy. All other settings are in the units that they give."""
    rounds: tuple[Round, ...]

    @property
    def halo(self) -> int:
        return self._leader.halo + sum(REACH + own.reach for own in self.rounds)

    @property
    def _leader(self) -> OptimalWeights:
        return max(self.pilots, key=lambda pilot: (pilot.halo, pilot.averaging.noise_distance))

    def work_bytes(self, pixels: int) -> int:
        return self._leader.work_bytes(pixels) + 24 * 4 * pixels

    def _evened(self, tile: Tile) -> Tile:
        return tile if len(self.factors) == 1 else replace(tile, planes=tile.planes * self._factors)

    @property
    def _factors(self) -> np.ndarray:
        return np.array(self.factors, np.float32)[:, None, None]

    def run(self, tile: Tile) -> Tile:
        even = self._evened(tile)
        result, _ = self._finish(even)
        if even is tile:
            return result
        # Dividing need not undo multiplying, and what the filter left alone must stay as it was.
        same = result.planes == even.planes
        with np.errstate(over="ignore"):
            return replace(
                result, planes=np.where(same, tile.planes, result.planes / self._factors)
            )

    def impulses(self, tile: Tile) -> Tile:
        result, clean = self._finish(self._evened(tile))
        return replace(result, planes=(clean < 0.5).astype(np.float32))

    def _finish(self, tile: Tile) -> tuple[Tile, np.ndarray]:
        """The result, and the probability that each pixel is no impulse."""
        channels = [tile.channel(index) for index in range(len(self.pilots))]
        local = list(map(OptimalWeights.local_factors, self.pilots, channels))
        verdicts = map(OptimalWeights.judge, self.pilots, channels, local)
        verdict = Verdict(*map(_stacked, zip(*verdicts, strict=True)))
        estimate, clean = self._leader.smooth(tile, verdict), verdict.j2
        # What lies in the margins may overflow, and reaches no pixel.
        with np.errstate(over="ignore", invalid="ignore"):
            for own in self.rounds:
                mended = mend(tile.planes, estimate, clean, verdict, local, own.weighings)
                result = mended.noisy - _noise(estimate.shrunk(REACH), mended, own)
                spared = np.float32(own.shelter * (1 + own.overshoot)) * verdict.detail
                result += (result - estimate.planes) * (np.float32(own.overshoot) - spared)
                estimate, clean = estimate.shrunk(REACH + own.reach, result), mended.clean
        return estimate, clean


def _stacked(channels: tuple[np.ndarray, ...]) -> np.ndarray:
    return channels[0] if len(channels) == 1 else np.concatenate(channels)


def _noise(tile: Tile, mended: Mended, settings: Round) -> np.ndarray:
    """What to take off. Several channels are filtered as their sum and their differences."""
    count = len(tile.planes)
    basis = sum_and_differences(count)
    variance = _mixed(np.full((1, count), 1 / count, np.float32), mended.variance)
    noisy, guide = replace(tile, planes=_mixed(basis, mended.noisy)), _mixed(basis, mended.guide)
    noise = tile.blank()
    for share, shrinkings in settings.scopes:
        for index, own in enumerate(shrinkings):
            found = noise_in(noisy.channel(index), guide[index : index + 1], variance, own)
            noise[index] += np.float32(share) * found.planes[0]
    # Otherwise the noise of a bright object would spill into its dark surroundings.
    limit = np.sqrt(mended.variance) * np.float32(settings.largest_change)
    limit += np.array(settings.tails, np.float32)[:, None, None]
    return np.minimum(np.maximum(_mixed(basis.T, noise), -limit), limit)


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """A matrix product in a fixed order, which BLAS doesn't promise."""
    if len(planes) == 1:
        return planes
    return np.array([sum(map(np.multiply, row, planes)) for row in matrix])
