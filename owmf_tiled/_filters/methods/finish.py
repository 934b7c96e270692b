"""OWMF, then rounds that weigh the impulses again and shrink the noise in cosine blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import matching
from ..._kernels.detect import Verdict
from ..._kernels.matching import Matching, noise_in_groups
from ..._kernels.memory import recycled
from ..._kernels.planes import Tile
from ..._kernels.reweigh import REACH, Mended, Settling, Weighing, mend, settle
from ..._kernels.ruling import Points
from ..._kernels.wiener import MERGING_REACH, Merging, Shrinking, noise_in
from ..._noise.groups import sum_and_differences
from .judgement import Regime
from .pilot import Pilot
from .stages import by_plane


class Round(NamedTuple):
    """The settings of one round."""

    weighings: tuple[Weighing, ...]
    """One a channel."""
    shrinkings: tuple[Shrinking, ...]
    """One for the channel, or for each of the channels' sum and differences."""
    merging: Merging
    matchings: tuple[Matching, ...]
    """As many as shrinkings, or none if the round has no groups of similar blocks."""
    group_share: float
    """The groups' share of the result."""
    settlings: tuple[Settling, ...]
    """One a channel."""

    @property
    def reach(self) -> int:
        blocks = self.shrinkings[0].side - 1 + MERGING_REACH * bool(len(self.merging.weights))
        return max(blocks, matching.REACH) if self.matchings else blocks


class _Begun(NamedTuple):
    """A plane, as far as it can be filtered without its neighbours."""

    tile: Tile
    local: list[np.ndarray]
    verdict: Verdict
    points: tuple[Points, ...]
    """One a channel."""
    estimate: Tile
    mended: Mended


_Neighbours = list[tuple[int, np.ndarray]]
"""How far each neighbouring plane is, and its pixels without the impulses."""


@dataclass(frozen=True)
class Finished:
    """One channel, or several that show the same scene.

    Those share their patch distances and their spectra, but each has its own detector.
    """

    pilots: tuple[Pilot, ...]
    factors: tuple[float, ...]
    """They make the channels equally noisy. All other settings are in the units that they give."""
    rounds: tuple[Round, ...]
    stack_reach: int = 0
    """How many planes on each side lend their coefficients."""

    @property
    def halo(self) -> int:
        return self._leader.halo + sum(REACH + own.reach for own in self.rounds)

    @property
    def _leader(self) -> Pilot:
        return max(self.pilots, key=lambda pilot: (pilot.halo, pilot.averaging.noise_distance))

    @property
    def _smoother(self) -> Pilot:
        """The leader, set to average all the channels."""
        even = all(pilot.averaging.even for pilot in self.pilots)
        return replace(self._leader, averaging=self._leader.averaging._replace(even=even))

    @property
    def _widest(self) -> int:
        return max(own.reach for own in self.rounds)

    def work_bytes(self, pixels: int) -> int:
        return self._leader.work_bytes(pixels) + (24 + 36 * self.stack_reach) * 4 * pixels

    def _evened(self, tile: Tile) -> Tile:
        return tile if len(self.factors) == 1 else replace(tile, planes=tile.planes * self._factors)

    @property
    def _factors(self) -> np.ndarray:
        return np.array(self.factors, np.float32)[:, None, None]

    def run(self, tile: Tile) -> Tile:
        return self._each_plane(tile, self._in_own_units)

    def _in_own_units(self, tile: Tile, result: np.ndarray, _: np.ndarray) -> np.ndarray:
        if len(self.factors) == 1:
            return result
        # Dividing need not undo multiplying, and what the filter left alone must stay as it was.
        with np.errstate(over="ignore"):
            return np.where(
                result == self._evened(tile).planes, tile.planes, result / self._factors
            )

    def impulses(self, tile: Tile) -> Tile:
        if any(pilot.regime is not Regime.RARE for pilot in self.pilots):
            return self._each_plane(tile, lambda _, __, clean: (clean < 0.5).astype(np.float32))
        result = by_plane(tile, self.halo, self._struck)
        return replace(result, layers=tile.layers.shrunk(self.stack_reach))

    def _struck(self, plane: Tile) -> np.ndarray:
        tile = self._evened(plane)
        flags = [pilot.struck(tile.channel(index)) for index, pilot in enumerate(self.pilots)]
        return np.concatenate(flags).astype(np.float32)

    def _each_plane(self, tile: Tile, outcome: Callable[..., np.ndarray]) -> Tile:
        """`outcome` of each plane, its result and its weights. Only its neighbours are held."""
        layers = tile.layers.shrunk(self.stack_reach)
        begun: dict[int, _Begun] = {}
        result = replace(tile.shrunk(self.halo), layers=layers)
        out = replace(result, planes=tile.blank()) if layers.depth > 1 else None
        for index in layers.valid:
            others = tile.layers.around(index, self.stack_reach)
            begun = {i: begun.get(i) or self._begin(tile.layer(i)) for i in (index, *others)}
            neighbours = [(abs(i - index), begun[i].mended.noisy) for i in others]
            planes = outcome(tile.layer(index), *self._finish(begun[index], neighbours))
            if out is None:
                return replace(result, planes=planes)
            out.layer(index).planes[...] = planes
        return out or result

    def _begin(self, plane: Tile) -> _Begun:
        tile = self._evened(plane)
        channels = [tile.channel(index) for index in range(len(self.pilots))]
        local = list(map(Pilot.local_factors, self.pilots, channels))
        verdicts, points = zip(*map(Pilot.weigh, self.pilots, channels, local), strict=True)
        verdict = Verdict(*map(_stacked, zip(*verdicts, strict=True)))
        estimate = self._smoother.smooth(tile, verdict)
        mended = mend(
            tile.planes,
            estimate,
            verdict.j2,
            verdict,
            local,
            self.rounds[0].weighings,
            self._widest,
        )
        return _Begun(tile, local, verdict, points, estimate, mended)

    def _finish(self, begun: _Begun, neighbours: _Neighbours) -> tuple[np.ndarray, np.ndarray]:
        """The result, and the probability that each pixel is no impulse."""
        tile, local, verdict, points, estimate, mended = begun
        for number, own in enumerate(self.rounds):
            if number:
                estimate.mirror(estimate.planes, REACH)
                mended = mend(
                    tile.planes, estimate, mended.clean, verdict, local, own.weighings, own.reach
                )
            noise = _noise(estimate.shrunk(REACH), mended, own, neighbours)
            result = estimate.shrunk(REACH + own.reach, noise)
            for index, settling in enumerate(own.settlings):
                one = np.s_[index : index + 1]
                planes = (
                    Mended(*(plane[one] for plane in mended)),
                    estimate.planes[one],
                    verdict.detail[one],
                )
                settle(*planes, result.box(), settling, noise[one])
            estimate = result
        for plane, own_points in zip(estimate.planes, points, strict=True):
            own_points.restore(plane)
        return estimate.planes, mended.clean


def _stacked(channels: tuple[np.ndarray, ...]) -> np.ndarray:
    return channels[0] if len(channels) == 1 else np.concatenate(channels)


def _noise(tile: Tile, mended: Mended, settings: Round, neighbours: _Neighbours) -> np.ndarray:
    """What to take off. Several channels are filtered as their sum and their differences."""
    count = len(tile.planes)
    basis = sum_and_differences(count)
    variance = _mixed(np.full((1, count), 1 / count, np.float32), mended.variance)
    noisy, guide = replace(tile, planes=_mixed(basis, mended.noisy)), _mixed(basis, mended.guide)
    others, found = [_mixed(basis, planes) for _, planes in neighbours], []
    how = settings.merging._replace(
        weights=settings.merging.weights[[n - 1 for n, _ in neighbours]]
    )
    shares = np.array([[1 - settings.group_share, settings.group_share]], np.float32)
    for index, shrinking in enumerate(settings.shrinkings):
        one = np.s_[index : index + 1]
        given = noisy.channel(index), guide[one], variance
        noise = noise_in(*given, shrinking, [other[one] for other in others], how)
        if settings.matchings:
            (noise,) = _mixed(shares, [noise, noise_in_groups(*given, settings.matchings[index])])
        found.append(noise)
    return _mixed(basis.T, _stacked(tuple(found)))


def _mixed(matrix: np.ndarray, planes: Any) -> np.ndarray:
    """A matrix product in a fixed order, which BLAS doesn't promise."""
    if len(planes) == 1:
        return planes
    out, (term,) = recycled(len(matrix), *planes[0].shape), recycled(1, *planes[0].shape)
    for total, row in zip(out, matrix, strict=True):
        np.multiply(planes[0], row[0], out=total)
        for plane, factor in zip(planes[1:], row[1:], strict=True):
            total += np.multiply(plane, factor, out=term)
    return out
