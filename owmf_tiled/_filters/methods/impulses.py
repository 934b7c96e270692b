"""Stages that replace single pixels and leave all others: impulses, passing spots and defects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np

from ..._kernels.fill import Filling, filled
from ..._kernels.planes import FINEST, WHOLE, Tile
from ..._kernels.ranks import BACKGROUND_REACH, background
from .kernel_noise import Noise
from .pilot import Pilot
from .stages import Stage

_AROUND = [step for step in product((-1, 0, 1), repeat=2) if any(step)]
_SHARPEST = 1.7
"""A star of FWHM 2.5 is at most 1.56 times as high as its second brightest neighbour."""
_BRIGHT_SIGMAS, _DARK_SIGMAS = 4.0, 4.5
_SKIRT_WIDTH = 2
_SKIRT_SIGMAS = 2.0
"""A pixel beside a spot belongs to it if it stands this far above the background."""
_SPOT_SIGMAS = 5.0
_PASSING_SIGMAS, _PASSING_SKIRT_SIGMAS = 4.5, 1.2
_SEEING = 0.35
"""The share of its height by which an object may be brighter in one plane than in the others."""


def _widest(values: np.ndarray) -> np.ndarray:
    """The largest of each 3×3 pixels. What wraps around the ends lies in a margin."""
    for axis in (-2, -1):
        values = np.fmax(values, np.fmax(np.roll(values, 1, axis), np.roll(values, -1, axis)))
    return values


def _with_skirts(spots: np.ndarray, raised: np.ndarray) -> np.ndarray:
    for _ in range(_SKIRT_WIDTH):
        spots = spots | (_widest(spots) & raised)
    return spots


def _too_sharp(tile: Tile, suspects: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Those of the `suspects` that neither noise nor the sharpest star can explain."""
    found, edge = np.zeros_like(suspects), tile.margin + BACKGROUND_REACH
    rows, cols = np.nonzero(replace(tile, planes=suspects).shrunk(BACKGROUND_REACH).pixels[0])
    rows, cols, y = rows + edge, cols + edge, tile.planes[0]

    def ranked(spacing: int) -> tuple[np.ndarray, np.ndarray]:
        """Eight pixels around each suspect, in rising order, and how many aren't missing."""
        values = np.sort(
            [y[rows + spacing * down, cols + spacing * right] for down, right in _AROUND], 0
        )
        return values, np.count_nonzero(~np.isnan(values), axis=0)

    (near, count), (far, far_count), each = (
        ranked(1),
        ranked(BACKGROUND_REACH),
        np.arange(len(rows)),
    )
    # The second from each end, since one neighbour may be an impulse too.
    low, high = near[1], near[count - 2, each]
    base, noise = np.fmin(far[far_count // 2, each], high), sigma[0, rows, cols]
    bright = y[rows, cols] - base > np.float32(_SHARPEST) * (high - base) + _BRIGHT_SIGMAS * noise
    found[0, rows, cols] = bright | (y[rows, cols] < low - _DARK_SIGMAS * noise)
    return found


@dataclass(frozen=True)
class ImpulsesOnly:
    """Replaces what the detector of a `pilot` finds."""

    pilot: Pilot
    filling: Filling
    spots: bool
    """Whether spots go too, with their skirts."""
    rare: bool
    """Whether impulses are so few that three hardly ever touch."""

    @property
    def _finding_reach(self) -> int:
        return max(self.pilot.reach, BACKGROUND_REACH) + _SKIRT_WIDTH * self.spots

    @property
    def halo(self) -> int:
        return self._finding_reach + self.filling.reach

    def work_bytes(self, pixels: int) -> int:
        return self.pilot.work_bytes(pixels) + 8 * 4 * pixels

    def _struck(self, tile: Tile) -> np.ndarray:
        verdict = self.pilot.judge(replace(tile, image=None))
        struck = (verdict.j2 < 0.5) & ~np.isnan(tile.planes)
        sigma = verdict.deviation * np.float32(self.filling.variance**0.5)
        if not self.spots:
            return _too_sharp(tile, struck, sigma) if self.rare else struck
        level, spread = background(tile)
        height = tile.planes - level
        # Gamma rays and cosmic rays only add light. What is dark must stand out on its own.
        spots = struck & (height > _SPOT_SIGMAS / 2 * sigma)
        return struck | _with_skirts(spots, height > _SKIRT_SIGMAS * np.maximum(sigma, spread))

    def run(self, tile: Tile) -> Tile:
        return _by_plane(tile, self.halo, self._replaced)

    def _replaced(self, tile: Tile) -> np.ndarray:
        planes = filled(tile.shrunk(self._finding_reach), self._struck(tile), self.filling).planes
        return np.where(np.isnan(planes), tile.planes, planes)

    def impulses(self, tile: Tile) -> Tile:
        return _by_plane(tile, self.halo, lambda one: self._struck(one).astype(np.float32))


def _by_plane(tile: Tile, halo: int, action: Callable[[Tile], np.ndarray]) -> Tile:
    if tile.layers.depth == 1:
        return tile.shrunk(halo, action(tile))
    result = tile.shrunk(halo, tile.blank())
    for index in tile.layers.valid:
        result.layer(index).planes[...] = action(tile.layer(index))
    return result


@dataclass(frozen=True)
class WithoutPassingSpots:
    """A filter that first drops the small bright things that neighbouring planes don't show."""

    stage: Stage
    noises: tuple[Noise, ...]
    """One a channel."""
    stack_reach: int
    _REACH = BACKGROUND_REACH + _SKIRT_WIDTH

    @property
    def halo(self) -> int:
        return self.stage.halo + self._REACH

    def work_bytes(self, pixels: int) -> int:
        return self.stage.work_bytes(pixels) + (12 + 4 * self.stack_reach) * 4 * pixels

    def _cleared(self, tile: Tile) -> Tile:
        layers = tile.layers.shrunk(self.stack_reach)
        result = replace(tile.shrunk(self._REACH, tile.planes.copy()), layers=layers)
        for index, (channel, noise) in product(layers.valid, enumerate(self.noises)):
            others = [
                tile.layer(i).channel(channel).planes
                for i in tile.layers.around(index, self.stack_reach)
            ]
            with np.errstate(invalid="ignore", over="ignore"):
                _clear(result.layer(index).channel(channel).planes, tile, others, noise)
        return result

    def run(self, tile: Tile) -> Tile:
        return self.stage.run(self._cleared(tile))

    def impulses(self, tile: Tile) -> Tile:
        cleared = self._cleared(tile)
        found = self.stage.impulses(cleared)
        found.planes[(cleared.planes != tile.planes) & ~np.isnan(tile.planes)] = 1
        return found


def _clear(y: np.ndarray, like: Tile, others: list[np.ndarray], noise: Noise) -> None:
    """Replace the passing spots of `y` by what the `others` show there."""

    def smooth(planes: np.ndarray) -> np.ndarray:
        return background(replace(like, planes=planes))

    # The second highest: one neighbour may be struck too. Where it alone is there, it counts.
    highest, usual = np.full((2, *y.shape), -np.inf, np.float32)
    for other in others:
        usual = np.fmax(usual, np.minimum(highest, other))
        highest = np.fmax(highest, other)
    own_level = smooth(y)[0]
    usual = np.where(np.isinf(usual), highest, usual)
    usual = np.where(np.isinf(usual), np.float32(np.nan), usual)
    offset, spread = smooth(y - usual)
    sigma = np.sqrt(noise.curve.at(np.fmax(usual, own_level))) * np.float32(noise.sigma)
    sigma = np.maximum(sigma, np.float32(0.7) * spread) + np.float32(1e-4 * noise.grey)
    lasting = np.maximum(_widest(usual) - smooth(usual)[0] - 3 * sigma, 0)
    height = np.minimum(y - usual - offset - np.float32(_SEEING) * lasting, y - own_level)
    spots = height > _PASSING_SIGMAS * sigma + np.float32(3 * noise.tail)
    spots = _with_skirts(spots, height > _PASSING_SKIRT_SIGMAS * sigma)
    np.copyto(y, np.rint((usual + offset) / np.float32(FINEST)) * np.float32(FINEST), where=spots)


@dataclass(frozen=True)
class Filled:
    """A filter after which known defects are filled in from its result."""

    stage: Stage
    fillings: tuple[Filling, ...]
    """One a channel."""

    @property
    def halo(self) -> int:
        return self.stage.halo + self.fillings[0].reach

    def work_bytes(self, pixels: int) -> int:
        return self.stage.work_bytes(pixels) + 3 * 4 * pixels

    def run(self, tile: Tile) -> Tile:
        result = self.stage.run(tile)
        result.mirror(result.planes, WHOLE)
        result = replace(result, planes=np.where(np.isnan(tile.planes), np.nan, result.planes))
        for index, filling in zip(range(len(tile.planes)), cycle(self.fillings)):
            if tile.defects is not None and (flags := tile.defects[index : index + 1]).any():
                result.planes[index] = filled(result.channel(index), flags, filling).planes[0]
        return result.shrunk(self.fillings[0].reach)

    def impulses(self, tile: Tile) -> Tile:
        found = self.stage.impulses(tile).shrunk(self.fillings[0].reach)
        if tile.defects is not None:
            found.planes[tile.defects] = 1
        return found
