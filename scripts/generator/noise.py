"""The noise of detectors. It has a standard deviation of about 1 where the scene is 0."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .chance import Random, hills, log_uniform, one_of


class Exposure(NamedTuple):
    """A scene under noise."""

    frame: np.ndarray
    sigma: np.ndarray
    """The standard deviation of each pixel's noise."""
    tail: float = 0.0
    """The third moment over the variance: for shot noise, the height of one photon."""


def _read_noise(rng: Random, scene: np.ndarray) -> Exposure:
    return Exposure(scene + rng.normal(size=scene.shape), np.ones_like(scene))


def _shot_noise(rng: Random, scene: np.ndarray) -> Exposure:
    """Count photons, over a bright sky or none, perhaps through a multiplier with its own noise."""
    photon, sky = log_uniform(rng, 0.02, 1), rng.uniform(0.1, 1)
    read = np.sqrt(1 - sky)
    if rng.random() < 0.35:  # Darkness, where single photons stand out.
        photon, sky = log_uniform(rng, 0.3, 6), one_of(rng, {0: 1, log_uniform(rng, 0.01, 1): 1})
        read = photon * one_of(rng, {0: 3, log_uniform(rng, 0.02, 0.5): 2})
    mean = scene / photon + sky / photon**2
    counts, excess = rng.poisson(mean), one_of(rng, {0: 3, rng.uniform(0.1, 1): 1})
    counts = rng.gamma(counts / excess, excess) if excess else counts
    frame = counts * photon - sky / photon + rng.normal(0, read, scene.shape)
    gain = photon * (1 + excess)
    return Exposure(frame, np.sqrt(gain * photon * np.maximum(mean, 0.1) + read**2), gain)


def _speckle(rng: Random, scene: np.ndarray) -> Exposure:
    looks = log_uniform(rng, 1, 30)
    lit = scene + np.sqrt(looks)
    frame = lit * rng.gamma(looks, 1 / looks, scene.shape) - np.sqrt(looks)
    return Exposure(frame, lit / np.sqrt(looks), 2 / np.sqrt(looks))


def _skewed_noise(rng: Random, scene: np.ndarray) -> Exposure:
    """Give some of the pixels, or all, a further error that has one sign and a long tail."""
    extra = rng.exponential(rng.uniform(0.8, 3), scene.shape) * one_of(rng, {1: 1, -1: 1})
    errors = rng.normal(size=scene.shape) + extra * (
        rng.random(scene.shape) < log_uniform(rng, 0.12, 1)
    )
    errors = (errors - errors.mean()) / errors.std()
    return Exposure(
        scene + errors, np.ones_like(scene), abs(np.mean(errors**3)) * rng.uniform(0.5, 1)
    )


def _no_noise(rng: Random, scene: np.ndarray) -> Exposure:
    return Exposure(scene.copy(), np.full_like(scene, (np.ptp(scene) + 1) / 1000))


def expose(rng: Random, scene: np.ndarray) -> Exposure:
    """Add noise of any kind to a `scene` that is nowhere negative.

    The noise may be correlated between neighbours, uneven over the frame, or banded.
    """
    kinds = {_read_noise: 36, _shot_noise: 52, _speckle: 4, _skewed_noise: 5, _no_noise: 4}
    frame, sigma, tail = one_of(rng, kinds)(rng, scene)
    errors = frame - scene
    if rng.random() < 0.22:
        kernel = ndimage.gaussian_filter(np.pad([[1.0]], 4), log_uniform(rng, 0.35, 1.2))
        kernel[4, 4] += one_of(rng, {0: 1, rng.uniform(0, 0.3): 1})
        kernel /= np.linalg.norm(kernel)
        errors, tail = ndimage.convolve(errors, kernel), tail * np.sum(kernel**3)
    if rng.random() < 0.06:
        factors = np.exp(0.4 * hills(rng, len(scene), 30))
        errors, sigma = errors * factors, sigma * factors
    if rng.random() < 0.08:
        bands = rng.normal(0, log_uniform(rng, 0.1, 0.7) * np.median(sigma), (len(scene), 1))
        errors += bands if rng.random() < 0.5 else bands.T
    # Bit for bit the frame where nothing was changed, so that counts stay whole.
    return Exposure(frame + (errors - (frame - scene)), sigma, float(tail))
