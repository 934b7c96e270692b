"""A channel's noise in the kernels' units."""

from typing import NamedTuple

import numpy as np

from ..._kernels.levels import Curve
from ..._kernels.planes import LARGEST
from ..._noise.curve import knots, pieces
from ..._noise.profile import Profile
from ..._noise.stabilise import Scale
from .tuning import density


class Noise(NamedTuple):
    sigma: float
    grey: float
    """A 255th of the range."""
    fraction: float
    tail: float
    curve: Curve
    profile: Profile

    @classmethod
    def of(cls, scale: Scale, factor: float = 1.0) -> "Noise":
        """`factor` multiplies the pixels once more."""
        noise, unit = scale.noise, scale.factor * factor
        points, variances = knots(noise)
        points = (points + (noise.level - scale.origin)) * unit
        lines = np.array(pieces(points, variances), np.float32).reshape(-1, 3)
        curve = Curve(float(variances[0]), lines)
        sigma, tail = scale.sigma * factor, min(noise.tail * unit, LARGEST)
        return cls(
            sigma, scale.grey_level * factor, noise.impulse_fraction, tail, curve, noise.profile
        )

    @property
    def crowding(self) -> float:
        """How much harm the impulses that were replaced or missed do: 1 at 50%, and 0 when rare."""
        return max(density(self.fraction) - 0.2, 0) ** 2 / 0.64

    @property
    def pattern(self) -> float:
        """The variance of fine periodic signal, over σ²."""
        return float(sum(wave[2] for wave in self.profile.spectra.waves))

    def variance(self, sigmas: float, greys: float) -> float:
        return (sigmas * self.sigma) ** 2 + (greys * self.grey) ** 2
