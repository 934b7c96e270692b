"""A channel's noise in the kernels' units."""

from typing import NamedTuple

from ..._kernels.detect import Spread
from ..._kernels.levels import Curve
from ..._kernels.planes import LARGEST
from ..._noise.curve import as_curve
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
    spread: Spread
    """How far clean pixels stray."""

    @classmethod
    def of(cls, scale: Scale, factor: float = 1.0) -> "Noise":
        """`factor` multiplies the pixels once more."""
        noise, unit = scale.noise, scale.factor * factor
        curve = as_curve(noise, scale.origin, unit)
        sigma, tail = scale.sigma * factor, min(noise.tail * unit, LARGEST)
        spread = Spread(min(noise.least_sigma * unit, LARGEST), curve, noise.pattern, noise.stray)
        grey = scale.grey_level * factor
        return cls(sigma, grey, noise.impulse_fraction, tail, curve, noise.profile, spread)

    @property
    def crowding(self) -> float:
        """How much harm the impulses that were replaced or missed do: 1 at 50%, and 0 when rare."""
        return max(density(self.fraction) - 0.2, 0) ** 2 / 0.64

    def variance(self, sigmas: float, greys: float) -> float:
        return (sigmas * self.sigma) ** 2 + (greys * self.grey) ** 2
