"""A channel's noise in the kernels' units."""

from typing import NamedTuple

from ..._kernels.detect import Spread
from ..._kernels.levels import Curve
from ..._kernels.planes import LARGEST
from ..._kernels.quiet import Expected
from ..._noise.curve import as_curve
from ..._noise.profile import Profile
from ..._noise.spectrum import WHITE
from ..._noise.stabilise import Scale
from .tuning import density

_FEWEST_PHOTONS = 0.5
"""With fewer in a pixel, an area looks quiet though it has all the noise that it should."""
_CORRELATED_SHARE = 0.5
"""The finest detail of correlated noise is measured roughly, so only this share is counted on."""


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

    @property
    def expected(self) -> Expected:
        """The least noise that the estimate allows anywhere."""
        (own, across, *_), (down, diagonal, *_), *_ = self.profile.spectra.covariance or WHITE
        share = max(own - across - down + diagonal, 1e-4)
        share *= _CORRELATED_SHARE if self.profile.spectra.covariance else 1
        share *= self.profile.strength**2 * min(self.profile.uneven[:1], default=1)
        return Expected(self.sigma**2, self.curve, float(share), _FEWEST_PHOTONS * self.tail**2)

    def variance(self, sigmas: float, greys: float) -> float:
        return (sigmas * self.sigma) ** 2 + (greys * self.grey) ** 2
