"""Stages that replace single pixels and leave all others: impulses and known defects."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from ..._kernels.fill import Filling, filled
from ..._kernels.planes import WHOLE, Tile
from ..._kernels.ranks import BACKGROUND_REACH, background
from .pilot import Pilot
from .stages import Stage, by_plane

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


@dataclass(frozen=True)
class ImpulsesOnly:
    """Replaces what the detector of a `pilot` finds."""

    pilot: Pilot
    filling: Filling

    @property
    def spots(self) -> bool:
        """Whether all that is small and bright goes, with its skirt."""
        return self.pilot.judge is None

    @property
    def finding_reach(self) -> int:
        if not self.spots:
            return self.pilot.reach
        return max(self.pilot.reach, BACKGROUND_REACH) + SKIRT_WIDTH

    @property
    def halo(self) -> int:
        return self.finding_reach + self.filling.reach

    def work_bytes(self, pixels: int) -> int:
        return self.pilot.work_bytes(pixels) + 8 * 4 * pixels

    def struck(self, tile: Tile) -> np.ndarray:
        tile = replace(tile, image=None)
        if not self.spots:
            return self.pilot.struck(tile)
        verdict = self.pilot.weigh(tile)[0]
        struck = (verdict.j2 < 0.5) & ~np.isnan(tile.planes)
        sigma = verdict.deviation * np.float32(self.filling.variance**0.5)
        level, spread = background(tile)
        height = tile.planes - level
        # Gamma rays and cosmic rays only add light. What is dark must stand out on its own.
        spots = struck & (height > _SPOT_SIGMAS / 2 * sigma)
        return struck | with_skirts(spots, height > _SKIRT_SIGMAS * np.maximum(sigma, spread))

    def run(self, tile: Tile) -> Tile:
        return by_plane(tile, self.halo, self._replaced)

    def _replaced(self, tile: Tile) -> np.ndarray:
        planes = filled(tile.shrunk(self.finding_reach), self.struck(tile), self.filling).planes
        return np.where(np.isnan(planes), tile.planes, planes)

    def impulses(self, tile: Tile) -> Tile:
        return by_plane(tile, self.halo, lambda one: self.struck(one).astype(np.float32))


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
