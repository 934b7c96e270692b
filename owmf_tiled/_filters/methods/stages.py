"""The filters, each a chain of kernels from one `Tile` to a smaller one."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..._kernels.average import Averaging, Pixels, average, scratch_bytes, search_radius
from ..._kernels.detect import Detector, Verdict, all_clean, detect
from ..._kernels.levels import EVEN, Curve
from ..._kernels.patches import Patch
from ..._kernels.planes import Tile
from ..._kernels.trilateral import Trilateral, trilateral
from ..._noise import uneven


class Stage(Protocol):
    """A filter in the kernels' units. A constant tile must come out as it went in."""

    @property
    def halo(self) -> int: ...

    def work_bytes(self, pixels: int) -> int:
        """The memory that one channel of a tile takes."""

    def run(self, tile: Tile) -> Tile:
        """The result. Where `tile` is missing, it may be anything finite."""

    def impulses(self, tile: Tile) -> Tile:
        """1 for each pixel that `run` takes for an impulse, else 0."""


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
        result = tile.shrunk(uneven.REACH, tile.blank())
        result.pixels[...] = uneven.local_factors(tile.pixels, self._expected, self.limits)
        return result.planes

    def _expected(self, intensities: np.ndarray) -> np.ndarray:
        return self.curve.at(intensities) * np.float32(self.variance)


@dataclass(frozen=True)
class OptimalWeights:
    """OWMF, or OWF if there is no detector."""

    detector: Detector | None
    patch: Patch
    averaging: Averaging
    gauge: Gauge | None = None

    @property
    def reach(self) -> int:
        """The detector's part of the halo, with that of measuring uneven noise."""
        radius = 0 if self.detector is None else self.detector.radius
        return max(radius, uneven.REACH) if self.gauge else radius

    @property
    def halo(self) -> int:
        return search_radius(self.averaging.offsets) + self.patch.radius + self.reach

    def work_bytes(self, pixels: int) -> int:
        return (9 + 8 * bool(self.gauge)) * 4 * pixels + scratch_bytes(
            self.patch, self.averaging.offsets
        )

    def local_factors(self, tile: Tile) -> np.ndarray:
        return self.gauge.factors(tile) if self.gauge else EVEN

    def judge(self, tile: Tile, local: np.ndarray | None = None) -> Verdict:
        if self.detector is None:
            return all_clean(tile)
        return detect(tile, self.detector, self.local_factors(tile) if local is None else local)

    def smooth(self, tile: Tile, verdict: Verdict) -> Tile:
        if self.averaging.variance == self.averaging.impulse_variance == 0:
            # Only patches equal to the pixel's own count.
            return tile.shrunk(self.halo, verdict.y)
        pixels = Pixels(
            verdict.y,
            verdict.median,
            verdict.detail,
            verdict.j1,
            verdict.j2,
            verdict.deviation,
            verdict.relative_j1,
        )
        return average(tile.shrunk(self.reach), pixels, self.patch, self.averaging)

    def run(self, tile: Tile) -> Tile:
        return self.smooth(tile, self.judge(tile))

    def impulses(self, tile: Tile) -> Tile:
        return tile.shrunk(self.halo, (self.judge(tile).j2 < 0.5).astype(np.float32))


@dataclass(frozen=True)
class Evidence:
    """The detector's statistic as the result: ROADG, or with other settings ROAD."""

    detector: Detector
    times: int = 1

    @property
    def halo(self) -> int:
        return self.detector.radius

    def work_bytes(self, pixels: int) -> int:
        return 9 * 4 * pixels

    def run(self, tile: Tile) -> Tile:
        return tile.shrunk(self.halo, detect(tile, self.detector).evidence * self.times)

    def impulses(self, tile: Tile) -> Tile:
        return tile.shrunk(self.halo, (detect(tile, self.detector).j2 < 0.5).astype(np.float32))


@dataclass(frozen=True)
class TrilateralFilter(Evidence):
    """The trilateral filter, on the statistic of `detector`."""

    settings: Trilateral = field(kw_only=True)

    @property
    def halo(self) -> int:
        return self.detector.radius + self.settings.radius

    def run(self, tile: Tile) -> Tile:
        verdict = detect(tile, self.detector)
        return trilateral(tile.shrunk(self.detector.radius), verdict, self.settings)
