"""Stages that replace single pixels and leave all others: impulses and known defects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np

from ..._kernels.fill import Filling, filled
from ..._kernels.planes import WHOLE, Tile
from ..._kernels.ranks import BACKGROUND_REACH, background
from .pilot import Pilot
from .stages import Stage

_AROUND = [step for step in product((-1, 0, 1), repeat=2) if any(step)]
_SHARPEST = {1: 1.7, 3: 2.6}
"""A star of FWHM 2.5 is at most 1.56 times as high as its second brightest neighbour, and 2.43
times as high as its fourth."""
_BRIGHT_SIGMAS, _DARK_SIGMAS = 4.0, 4.5
SKIRT_WIDTH = 2
_SKIRT_SIGMAS = 2.0
"""A pixel beside a spot belongs to it if it stands this far above the background."""
_SPOT_SIGMAS = 5.0


def widest(values: np.ndarray) -> np.ndarray:
    """The largest of each 3×3 pixels. What wraps around the ends lies in a margin."""
    for axis in (-2, -1):
        values = np.fmax(values, np.fmax(np.roll(values, 1, axis), np.roll(values, -1, axis)))
    return values


def with_skirts(spots: np.ndarray, raised: np.ndarray) -> np.ndarray:
    for _ in range(SKIRT_WIDTH):
        spots = spots | (widest(spots) & raised)
    return spots


def _too_sharp(tile: Tile, suspects: np.ndarray, sigma: np.ndarray, touching: int) -> np.ndarray:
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
    low, high = near[min(touching, 2)], near[np.maximum(count - 1 - touching, 0), each]
    base, noise = np.fmin(far[far_count // 2, each], high), sigma[0, rows, cols]
    bright = (
        y[rows, cols] - base
        > np.float32(_SHARPEST[touching]) * (high - base) + _BRIGHT_SIGMAS * noise
    )
    found[0, rows, cols] = bright | (y[rows, cols] < low - _DARK_SIGMAS * noise)
    return found


@dataclass(frozen=True)
class ImpulsesOnly:
    """Replaces what the detector of a `pilot` finds."""

    pilot: Pilot
    filling: Filling
    spots: bool
    """Whether spots go too, with their skirts."""
    touching: int | None
    """How many of an impulse's neighbours may be impulses too; None if too many to tell stars."""

    @property
    def finding_reach(self) -> int:
        return max(self.pilot.reach, BACKGROUND_REACH) + SKIRT_WIDTH * self.spots

    @property
    def halo(self) -> int:
        return self.finding_reach + self.filling.reach

    def work_bytes(self, pixels: int) -> int:
        return self.pilot.work_bytes(pixels) + 8 * 4 * pixels

    def struck(self, tile: Tile) -> np.ndarray:
        verdict = self.pilot.judge(replace(tile, image=None))
        struck = (verdict.j2 < 0.5) & ~np.isnan(tile.planes)
        sigma = verdict.deviation * np.float32(self.filling.variance**0.5)
        if not self.spots:
            return _too_sharp(tile, struck, sigma, self.touching) if self.touching else struck
        level, spread = background(tile)
        height = tile.planes - level
        # Gamma rays and cosmic rays only add light. What is dark must stand out on its own.
        spots = struck & (height > _SPOT_SIGMAS / 2 * sigma)
        return struck | with_skirts(spots, height > _SKIRT_SIGMAS * np.maximum(sigma, spread))

    def run(self, tile: Tile) -> Tile:
        return _by_plane(tile, self.halo, self._replaced)

    def _replaced(self, tile: Tile) -> np.ndarray:
        planes = filled(tile.shrunk(self.finding_reach), self.struck(tile), self.filling).planes
        return np.where(np.isnan(planes), tile.planes, planes)

    def impulses(self, tile: Tile) -> Tile:
        return _by_plane(tile, self.halo, lambda one: self.struck(one).astype(np.float32))


def _by_plane(tile: Tile, halo: int, action: Callable[[Tile], np.ndarray]) -> Tile:
    if tile.layers.depth == 1:
        return tile.shrunk(halo, action(tile))
    result = tile.shrunk(halo, tile.blank())
    for index in tile.layers.valid:
        result.layer(index).planes[...] = action(tile.layer(index))
    return result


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
