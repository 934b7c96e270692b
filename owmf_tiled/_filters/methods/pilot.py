"""The presets' OWMF: all of `fast`, and the first estimate of the others."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.average import search_radius
from ..._kernels.bands import BandPatch, Smoothing, band_average, band_bytes
from ..._kernels.detect import Detector, Verdict, detect
from ..._kernels.levels import EVEN, Curve
from ..._kernels.planes import Tile
from ..._kernels.reweigh import REACH
from ..._kernels.ruling import Points
from ..._noise import uneven
from .judgement import Judge, Regime

_NO_POINTS = Points(np.zeros(0, np.int64), *np.zeros((2, 0), np.float32))


@dataclass(frozen=True)
class Gauge:
    """Measures the level of uneven noise around each pixel."""

    curve: Curve
    variance: float
    """σ²."""
    limits: tuple[float, ...]
    """`Profile.uneven`."""

    def factors(self, tile: Tile) -> np.ndarray:
        """Of the variance that the curve gives, laid out like a one-channel `tile`."""
        result = tile.shrunk(uneven.REACH, np.zeros_like(tile.planes))
        result.pixels[...] = uneven.local_factors(tile.pixels, self._expected, self.limits)
        return result.planes

    def _expected(self, intensities: np.ndarray) -> np.ndarray:
        return self.curve.at(intensities) * np.float32(self.variance)


@dataclass(frozen=True)
class Pilot:
    """The detector, the judge of its suspects, and the average in bands."""

    detector: Detector
    judge: Judge | None
    """None if all that is small goes, whatever it is."""
    patch: BandPatch
    averaging: Smoothing
    gauge: Gauge | None = None

    @property
    def _detecting(self) -> int:
        """The detector's reach, with that of measuring uneven noise."""
        return max(self.detector.radius, uneven.REACH * bool(self.gauge))

    @property
    def reach(self) -> int:
        """The part of the halo that finding the impulses takes."""
        return self.judge.reach(self._detecting) if self.judge else self._detecting

    @property
    def halo(self) -> int:
        # Mending a pixel inside a point takes its neighbours.
        return max(search_radius(self.averaging.offsets) + self.patch.radius, 2) + self.reach

    @property
    def regime(self) -> Regime | None:
        return self.judge.regime if self.judge else None

    def work_bytes(self, pixels: int) -> int:
        # If every pixel is a suspect, the ruling takes as much as 16 planes.
        planes = 10 + 8 * bool(self.gauge) + 16 * bool(self.judge)
        return planes * 4 * pixels + band_bytes(self.patch, self.averaging)

    def local_factors(self, tile: Tile) -> np.ndarray:
        return self.gauge.factors(tile) if self.gauge else EVEN

    def weigh(self, tile: Tile, local: np.ndarray | None = None) -> tuple[Verdict, Points]:
        """Return the weights, and the pixels of stars and beads, whose light must not spread."""
        local = self.local_factors(tile) if local is None else local
        room = tile.blanks(len(Verdict._fields))
        verdict = detect(tile, self.detector, local, room)
        if self.judge:
            found = self.judge.rule(tile, verdict, self._detecting)
            self.judge.weigh(found, verdict)
        tile.shrunk(self.reach).mirror(room, max(self.halo - self.reach, REACH))
        return verdict, self.judge.points(found, verdict) if self.judge else _NO_POINTS

    def struck(self, tile: Tile) -> np.ndarray:
        """Tell which pixels of a one-channel tile are impulses."""
        if not self.judge or self.judge.regime is not Regime.RARE:
            return (self.weigh(tile)[0].j2 < 0.5) & ~np.isnan(tile.planes)
        verdict = detect(tile, self.detector, self.local_factors(tile))
        found, flags = (
            self.judge.rule(tile, verdict, self._detecting),
            np.zeros(tile.planes.shape, bool),
        )
        flags.put(found.places[found.struck], True)
        return flags

    def smooth(self, tile: Tile, verdict: Verdict) -> Tile:
        if self.averaging.variance == self.averaging.impulse_variance == 0:
            return tile.shrunk(self.halo, verdict.y)  # Only patches equal to the pixel's own count.
        result = tile.shrunk(self.halo, tile.blank())
        band_average(result, verdict, self.patch, self.averaging)
        result.mirror(result.planes, REACH)
        return result

    def run(self, tile: Tile) -> Tile:
        verdict, points = self.weigh(tile)
        result = self.smooth(tile, verdict)
        points.restore(result.planes)
        return result

    def impulses(self, tile: Tile) -> Tile:
        return tile.shrunk(self.halo, self.struck(tile).astype(np.float32))
