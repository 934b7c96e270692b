"""Other denoisers at their best: each is tuned for each frame with the reference in view.

NL-means and BM3D work on the frame with its variance made even, by a curve measured against the
reference. BM3D gets the measured noise spectrum too. Where spots are to be removed, both get the
frame after a thresholded median.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from real_frames import Frame
from scipy import fft, ndimage
from skimage import restoration

Peer = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
"""Takes a plane with noise of variance 1, that noise, and a strength near 1."""


def _best_gain(gain_at: Callable[[float], float], step: float) -> float:
    """Climb from a strength of 1, by factors of `step`, to the highest gain."""
    gain = cache(lambda steps: gain_at(step**steps))
    at = 0
    for way in (1, -1):
        while abs(at) < 40 and gain(at + way) > gain(at):
            at += way
    return gain(at)


def _stabilised(
    peer: Peer, noisy: np.ndarray, reference: np.ndarray, strength: float
) -> np.ndarray:
    smooth, error = ndimage.gaussian_filter(reference, 1), noisy - reference
    bins = np.array_split(np.argsort(smooth, axis=None, kind="stable"), 16)
    levels = np.array([smooth.flat[b].mean() for b in bins])
    deviations = np.array([error.flat[b].std() for b in bins])
    grid = np.linspace(min(noisy.min(), reference.min()), max(noisy.max(), reference.max()), 4096)
    curve = np.cumsum((grid[1] - grid[0]) / np.interp(grid, levels, deviations))
    even, target = (np.interp(plane, grid, curve) for plane in (noisy, reference))
    # The mean of the transform is not the transform of the mean; the inverse allows for that.
    shifts = np.array([(even - target).flat[b].mean() for b in bins])
    shifts -= np.array([error.flat[b].mean() for b in bins]) / deviations
    result = peer(even, even - target - np.interp(smooth, levels, shifts), strength)
    return np.interp(result, np.maximum.accumulate(curve + np.interp(grid, levels, shifts)), grid)


def _tuned(peer: Peer, frame: Frame, step: float) -> float:
    noisy, reference = (np.atleast_3d(x).astype(float) for x in (frame.noisy, frame.reference))
    if frame.spots == "remove":
        median = ndimage.median_filter(noisy, (5, 5, 1))
        sigma = 1.48 * np.median(np.abs(noisy - reference))
        noisy = np.where(noisy - median > 2 * sigma, median, noisy)

    def gain_at(strength: float) -> float:
        channels = range(noisy.shape[2])
        planes = [_stabilised(peer, noisy[..., c], reference[..., c], strength) for c in channels]
        return frame.gain(np.dstack(planes).reshape(frame.noisy.shape))

    return _best_gain(gain_at, step)


def blur(frame: Frame) -> float:
    """The gain of a Gaussian blur."""
    noisy = frame.noisy.astype(float)
    return _best_gain(lambda w: frame.gain(ndimage.gaussian_filter(noisy, w, axes=(0, 1))), 1.07)


def median_and_blur(frame: Frame, sigma: float, scored: np.ndarray) -> float:
    """The least mean squared error, over the `scored` pixels, of a thresholded median and a blur.

    `sigma` is that of the noise. Missing pixels are first filled with the nearest one.
    """
    nearest = ndimage.distance_transform_edt(np.isnan(frame.noisy), return_indices=True)[1]
    noisy, errors = frame.noisy[tuple(nearest)], []
    medians = [ndimage.median_filter(noisy, size) for size in (3, 5)]
    for median, sigmas in [(noisy, 0), *product(medians, (0, 1.5, 2.5, 4, 6, 10))]:
        mended, last = np.where(np.abs(noisy - median) > sigmas * sigma, median, noisy), np.inf
        for width in (0, *0.4 * 1.25 ** np.arange(13)):
            error = np.mean((ndimage.gaussian_filter(mended, width) - frame.reference)[scored] ** 2)
            errors.append(float(error))
            if error > last and width > 0.5:
                break
            last = error
    return min(errors)


def nl_means(frame: Frame) -> float:
    """The gain of scikit-image's NL-means, with 7×7 patches and a 13×13 or 21×21 search."""

    def with_radius(radius: int) -> Peer:
        return lambda plane, _, strength: restoration.denoise_nl_means(
            plane, 7, radius, h=0.6 * strength, sigma=1.0, preserve_range=True
        )

    return max(_tuned(with_radius(radius), frame, 1.2) for radius in (6, 10))


def bm3d(frame: Frame) -> float:
    """The gain of BM3D, from the package of that name."""
    import bm3d as package

    vars(np).setdefault("trapz", np.trapezoid)  # the package calls it by a name that NumPy dropped

    def run(plane: np.ndarray, noise: np.ndarray, strength: float) -> np.ndarray:
        covariance = fft.ifft2(np.abs(fft.fft2(noise)) ** 2).real / noise.size
        if max(covariance[0, 1], covariance[1, 0]) < 0.1 * covariance[0, 0]:
            return package.bm3d(plane, strength * noise.std())
        lags = np.ix_(*(np.abs(fft.fftfreq(n, 1 / n)) for n in noise.shape))
        spectrum = fft.fft2(covariance * (np.maximum(*lags) <= 4)).real
        spectrum = np.maximum(spectrum, 0.01 * covariance[0, 0])
        return package.bm3d(plane, strength**2 * noise.size * spectrum)

    return _tuned(run, frame, 1.2)


PEERS = {"blur": blur, "NL-means": nl_means, "BM3D": bm3d}
