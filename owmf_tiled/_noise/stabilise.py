"""From an image's units to the kernels' and back, with shot noise made uniform on the way."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.planes import FINEST, LARGEST
from .model import ChannelNoise


@dataclass(frozen=True)
class Scale:
    """A map of one channel's intensities to units in which the range is near 255.

    With a gain it is the generalised Anscombe transform, scaled to have a slope of 1 at the level.
    It works pixel by pixel, in correctly rounded operations, so tiles agree to the bit.
    """

    noise: ChannelNoise
    stabilises: bool = True
    """If not, the map is straight whatever the gain, and the filter must follow the noise."""

    @property
    def factor(self) -> float:
        """Kernel units to one of the image's: a power of two, so that scaling loses nothing."""
        return math.ldexp(1.0, min(8 - math.frexp(self.noise.data_range)[1], 1000))

    @property
    def grey_level(self) -> float:
        """A 255th of the range, in kernel units."""
        span = self.noise.data_range * self.factor
        if self._gain:  # the transform squeezes what lies above the level
            span *= 2 / (1 + math.sqrt(1 + self._bend()[0] * span))
        return span / 255

    @property
    def sigma(self) -> float:
        """The noise in kernel units."""
        sigma, gain = self.noise.sigma * self.factor, self._gain
        return min(math.sqrt(sigma * sigma + 3 / 8 * gain * gain), LARGEST)

    @property
    def origin(self) -> float:
        """What is taken off first, where the range is a narrow band far from 0."""
        far = abs(self.noise.level) > 16 * self.noise.data_range
        return self.noise.level if far or self._gain else 0.0

    @property
    def _gain(self) -> float:
        return self.noise.gain * self.factor if self.noise.sigma and self.stabilises else 0.0

    def forward(self, pixels: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.subtract(pixels, self.origin, dtype=np.float64)
            values *= self.factor
            if self._gain:
                values = self._stabilised(np.clip(values, -LARGEST, LARGEST))
            np.clip(values, -LARGEST, LARGEST, out=values)
            if pixels.dtype.kind == "f" or self._gain or self.factor < FINEST:
                values = np.rint(values / FINEST) * FINEST
        return values

    def _bend(self) -> tuple[float, float]:
        """How fast the variance grows, relative to that at the level; and where it bottoms out.

        Below that point, the count of zero, only read noise reaches, and the map is straight.
        """
        growth = self._gain / self.sigma**2
        return growth, -((self.noise.sigma * self.factor) ** 2) / self._gain

    def _stabilised(self, values: np.ndarray) -> np.ndarray:
        growth, bottom = self._bend()
        above = np.maximum(values, bottom)
        deviation = np.sqrt(np.maximum(1 + growth * above, 1e-12))
        return 2 * above / (1 + deviation) + (values - above) / deviation

    def backward(self, values: np.ndarray) -> np.ndarray:
        """The intensity whose noisy pixels have `values` as their mean under `forward`."""
        values = values.astype(np.float64)
        if self._gain:
            values = self._unstabilised(values)
        values /= self.factor
        values += self.origin
        return values

    def _unstabilised(self, values: np.ndarray) -> np.ndarray:
        growth, bottom = self._bend()
        lowest = math.sqrt(max(1 + growth * bottom, 1e-12))
        above = np.maximum(values, 2 * bottom / (1 + lowest))
        plain = above + growth / 4 * above**2 + (values - above) * lowest
        # The mean of a root is less than the root of the mean. This is the shortfall, in counts,
        # of Mäkitalo and Foi's closed form (2011): 0 in the dark, and a quarter in the light.
        inverse = np.minimum(lowest / (1 + growth / 2 * above), 1)
        shortfall = 1 / 4 + inverse * (1 / 4 + inverse * (-11 / 12 + inverse * 5 / 12))
        return plain + self._gain * shortfall
