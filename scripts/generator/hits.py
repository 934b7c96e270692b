"""What is false: lone impulses, small spots, and tracks. Heights are in multiples of the noise."""

import numpy as np
from scipy import ndimage

from .chance import Random, log_uniform, one_of

_STAMP = 17
"""The side of the square in which a spot is drawn."""


def lone_impulses(
    rng: Random, frame: np.ndarray, fraction: float, limits: tuple[float, float]
) -> np.ndarray:
    """Return the `frame` with this `fraction` of its pixels struck, in one of several ways.

    Transmission errors have values between the `limits`.
    """
    (low, high), shape = limits, frame.shape
    heights = log_uniform(rng, 5, 150) * np.exp(rng.normal(0, rng.uniform(0.1, 1.5), shape))
    hot = 10 if fraction < 0.02 else 3 if fraction < 0.13 else 0.5
    kind = one_of(rng, {"hot": hot, "hot or dead": hot / 3, "random": 4, "salt": 1})
    if kind == "random":
        values = rng.uniform(low, high, shape)
    elif kind == "salt":
        values = np.where(rng.random(shape) < one_of(rng, {0: 1, 0.5: 3, 1: 2}), high, low)
    else:
        values = frame + heights
    if kind == "hot or dead":
        dead = frame.min() - log_uniform(rng, 1, 300) if rng.random() < 0.5 else frame - heights
        values = np.where(rng.random(shape) < rng.uniform(0.1, 1), dead, values)
    return np.where(rng.random(shape) < fraction, values, frame)


def _scattered(rng: Random, side: int, stamps: np.ndarray) -> np.ndarray:
    """Add up the `stamps`, each at a random place."""
    count, size, _ = stamps.shape
    rows, cols = (rng.integers(side, size=(2, count, 1)) + np.arange(size)) % side
    index = rows[:, :, None] * side + cols[:, None]
    return np.bincount(index.ravel(), stamps.ravel(), side**2).reshape(side, side)


def gamma_spots(rng: Random, side: int, count: int) -> np.ndarray:
    """Draw spots with a ragged core of a few pixels and a glow, each with a shape of its own."""
    stamps, each, middle = np.zeros((count, _STAMP, _STAMP)), np.arange(count), _STAMP // 2
    place, going = np.full((2, count), middle), np.ones(count)
    stamps[:, middle, middle], heading = 1, rng.integers(-1, 2, (2, count))
    onward = np.where(rng.random(count) < 0.06, 0.88, rng.uniform(0.3, 0.65))
    for _ in range(6):  # The electron that the ray set free wanders on.
        going = going * (rng.random(count) < onward)
        heading = np.where(rng.random((2, count)) < 0.3, rng.integers(-1, 2, (2, count)), heading)
        place = place + heading
        stamps[each, *place] += going * log_uniform(rng, 0.12, 1.2, count)
    widths = log_uniform(rng, 0.3, 0.5) * np.exp(rng.normal(0, rng.uniform(0.1, 0.3), count))
    glow = rng.uniform(0, 0.5)
    for stamp, width in zip(stamps, widths, strict=True):
        stamp[...] = ndimage.gaussian_filter(stamp, width * np.exp(rng.normal(0, 0.1, 2)))
    stamps += glow * ndimage.gaussian_filter(stamps, (0, 1.1, 1.1))
    stamps *= np.exp(rng.normal(0, rng.uniform(0.05, 0.3), stamps.shape))
    peaks = log_uniform(rng, 8, 50) * np.exp(rng.normal(0, rng.uniform(0.6, 1.3), count))
    return _scattered(rng, side, stamps * (peaks / stamps.max((1, 2)))[:, None, None])


def clusters(rng: Random, side: int, count: int, sides: tuple[int, int]) -> np.ndarray:
    """Draw hard-edged zingers, whose height and width lie between the two `sides`."""
    stamps, uneven = np.zeros((count, sides[1], sides[1])), one_of(rng, {0: 1, 0.2: 1, 0.7: 2})
    for stamp in stamps:
        size = rng.integers(sides[0], sides[1] + 1, 2)
        stamp[: size[0], : size[1]] = np.exp(rng.normal(0, uneven, size))
    stamps *= rng.random(stamps.shape) > one_of(rng, {0: 2, 0.2: 1})
    peaks = log_uniform(rng, 12, 500) * np.exp(rng.normal(0, rng.uniform(0, 0.8), count))
    return _scattered(rng, side, stamps * peaks[:, None, None])


def tracks(rng: Random, side: int, count: int, height: float | None = None) -> np.ndarray:
    """Draw cosmic rays: straight or bent, 4 to 40 pixels long, with charge that comes in lumps."""
    image, height = np.zeros((side, side)), height or log_uniform(rng, 12, 500)
    diffusion = one_of(rng, {0: 2, rng.uniform(0.1, 0.6): 3})
    for _ in range(count):
        steps = int(4 * log_uniform(rng, 4, 40 if rng.random() < 0.4 else 12))
        bends = rng.normal(0, one_of(rng, {0: 3, 0.15: 1}), steps)
        angles = rng.uniform(0, 2 * np.pi) + np.cumsum(bends)
        path = np.cumsum([np.sin(angles), np.cos(angles)], 1) / 4 + rng.uniform(0, side, (2, 1))
        charges = np.exp(rng.normal(0, rng.uniform(0.15, 0.9), steps // 3 + 1)).repeat(3)[:steps]
        # Charge spreads the more, the deeper in the chip it was set free.
        spread = diffusion * np.linspace(rng.uniform(0.3, 1), 1, steps)[:, None]
        cloud = path[:, :, None] + rng.normal(size=(2, steps, 48)) * spread
        charges *= height * np.exp(rng.normal(0, 0.6)) / (4 * 48)
        np.add.at(image, tuple(np.floor(cloud).astype(int) % side), charges[:, None])
    return image
