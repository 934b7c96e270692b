"""The presets' OWMF: all of `fast`, and the first estimate of the others."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.average import search_radius
from ..._kernels.bands import BandPatch, Smoothing, band_average, band_bytes
from ..._kernels.detect import Detector, Verdict, detect
from ..._kernels.levels import EVEN, Curve
from ..._kernels.planes import Tile
from ..._kernels.reweigh import REACH
from ..._noise import uneven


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
    """The detector, and the average in bands."""

    detector: Detector
    patch: BandPatch
    averaging: Smoothing
    gauge: Gauge | None = None

    @property
    def reach(self) -> int:
        """The detector's part of the halo, with that of measuring uneven noise."""
        return max(self.detector.radius, uneven.REACH * bool(self.gauge))

    @property
    def halo(self) -> int:
        return search_radius(self.averaging.offsets) + self.patch.radius + self.reach

    def work_bytes(self, pixels: int) -> int:
        return (9 + 8 * bool(self.gauge)) * 4 * pixels + band_bytes(self.patch, self.averaging)

    def local_factors(self, tile: Tile) -> np.ndarray:
        return self.gauge.factors(tile) if self.gauge else EVEN

    def judge(self, tile: Tile, local: np.ndarray | None = None) -> Verdict:
        local = self.local_factors(tile) if local is None else local
        return detect(tile, self.detector, local, max(self.halo - self.reach, REACH))

    def smooth(self, tile: Tile, verdict: Verdict) -> Tile:
        if self.averaging.variance == self.averaging.impulse_variance == 0:
            return tile.shrunk(self.halo, verdict.y)  # Only patches equal to the pixel's own count.
        result = tile.shrunk(self.halo, tile.blank())
        band_average(result, verdict, self.patch, self.averaging)
        result.mirror(result.planes, REACH)
        return result

    def run(self, tile: Tile) -> Tile:
        return self.smooth(tile, self.judge(tile))

    def impulses(self, tile: Tile) -> Tile:
        return tile.shrunk(self.halo, (self.judge(tile).j2 < 0.5).astype(np.float32))
