"""The `best` preset: OWMF, then rounds that weigh the impulses again and restore detail."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._kernels.detect import Verdict
from .._kernels.planes import Tile
from .._kernels.reweigh import REACH, Mended, Weighing, mend
from .._kernels.wiener import SIDE, noise_in
from .stages import OptimalWeights


class Round(NamedTuple):
    """The settings of one round."""

    weighings: tuple[Weighing, ...]
    """One a channel."""
    knee: float
    """Of the Wiener filter."""
    overshoot: float
    """How far the estimate goes on past the round's result, as a share of the step to it."""
    shelter: float
    """The share of that step that small objects are spared, since it lowers sharp peaks."""


@dataclass(frozen=True)
class Refined:
    """One channel, or several that show the same scene.

    Those share their patch distances and their spectra, but each has its own detector.
    """

    pilots: tuple[OptimalWeights, ...]
    factors: tuple[float, ...]
    """They make the channels equally noisy. All other settings are in the units that they give."""
    rounds: tuple[Round, ...]

    @property
    def halo(self) -> int:
        return max(pilot.halo for pilot in self.pilots) + len(self.rounds) * (REACH + SIDE - 1)

    @property
    def _factors(self) -> np.ndarray:
        return np.array(self.factors, np.float32)[:, None, None]

    def work_bytes(self, pixels: int) -> int:
        return self.pilots[0].work_bytes(pixels) + 20 * 4 * pixels

    def run(self, tile: Tile) -> Tile:
        even = tile.planes * self._factors
        result, _ = self._refine(replace(tile, planes=even))
        # Dividing need not undo multiplying, and what the filter left alone must stay as it was.
        planes = np.where(result.planes == even, tile.planes, result.planes / self._factors)
        return replace(result, planes=planes)

    def impulses(self, tile: Tile) -> Tile:
        result, clean = self._refine(replace(tile, planes=tile.planes * self._factors))
        return replace(result, planes=(clean < 0.5).astype(np.float32))

    def _refine(self, tile: Tile) -> tuple[Tile, np.ndarray]:
        """The result, and the probability that each pixel is no impulse."""
        verdicts = (pilot.judge(tile.channel(index)) for index, pilot in enumerate(self.pilots))
        verdict = Verdict(*map(_stacked, zip(*verdicts, strict=True)))
        leader = max(self.pilots, key=lambda pilot: (pilot.halo, pilot.averaging.noise_distance))
        estimate = leader.smooth(tile, verdict)
        clean = verdict.j2
        # What lies in the margins may overflow, and reaches no pixel.
        with np.errstate(over="ignore", invalid="ignore"):
            for weighings, knee, overshoot, shelter in self.rounds:
                mended = mend(tile.planes, estimate, clean, verdict, weighings)
                result = _filtered(estimate.shrunk(REACH), mended, knee)
                step = result.planes - estimate.planes
                reach = np.float32(overshoot) - np.float32(shelter) * verdict.detail
                estimate = replace(result, planes=result.planes + step * reach)
                clean = mended.clean
        return estimate, clean


def _stacked(channels: tuple[np.ndarray, ...]) -> np.ndarray:
    return channels[0] if len(channels) == 1 else np.concatenate(channels)


def _filtered(tile: Tile, mended: Mended, knee: float) -> Tile:
    """Filter the channels' sum and their differences, which hold little but noise."""
    count = len(tile.planes)
    basis = _sum_and_differences(count)
    variance = _mixed(np.full((1, count), 1 / count, np.float32), mended.variance)
    noisy = replace(tile, planes=_mixed(basis, mended.noisy))
    noise = noise_in(noisy, _mixed(basis, mended.guide), variance, knee)
    return replace(noise, planes=mended.noisy - _mixed(basis.T, noise.planes))


def _sum_and_differences(count: int) -> np.ndarray:
    """The orthonormal cosine transform, rounded so that machines agree on it."""
    k, i = np.indices((count, count))
    basis = np.sqrt((1 + (k > 0)) / count) * np.cos(math.pi * (i + 0.5) * k / count)
    return basis.round(6).astype(np.float32)


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """A matrix product in a fixed order, which BLAS doesn't promise."""
    if len(planes) == 1:
        return planes
    return np.array([sum(map(np.multiply, row, planes)) for row in matrix])
