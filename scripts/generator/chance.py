"""Random numbers and random fields."""

import numpy as np
from scipy import fft

Random = np.random.Generator


def log_uniform(rng: Random, low: float, high: float, size: int | tuple | None = None):
    """Draw numbers whose logarithms are spread evenly."""
    return low * (high / low) ** rng.random(size)


def one_of(rng: Random, weights: dict):
    """Draw a key, with a chance in proportion to its value."""
    chances = np.array(list(weights.values()), float)
    return list(weights)[rng.choice(len(chances), p=chances / chances.sum())]


def _filtered_noise(rng: Random, side: int, response) -> np.ndarray:
    down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    shear, stretch = (rng.normal(0, 0.7), rng.uniform(0.4, 2)) if rng.random() < 0.3 else (0, 1)
    frequency = np.hypot(down * stretch + across * shear, across / stretch)
    field = fft.irfft2(fft.rfft2(rng.normal(size=(side, side))) * response(frequency))
    return (field - field.mean()) / field.std()


def hills(rng: Random, side: int, width: float) -> np.ndarray:
    """Make a field of variance 1, by blurring white noise with a Gaussian of this `width`."""
    return _filtered_noise(rng, side, lambda f: np.exp(-2 * (np.pi * width * f) ** 2))


def fractal(rng: Random, side: int, slope: float) -> np.ndarray:
    """Make a field of variance 1, whose amplitude falls as frequency ** -`slope`."""
    return _filtered_noise(rng, side, lambda f: (f + 2 / side) ** -slope)
