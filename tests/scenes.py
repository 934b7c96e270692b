"""Generated images with known truth."""

import numpy as np
from scipy import ndimage


def psnr(result, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(result, np.float64) - truth) ** 2))


def mixed(truth, sigma, fraction, seed=0):
    """The paper's noise on an 8-bit scene, neither rounded nor clipped."""
    rng = np.random.default_rng(seed)
    noisy = truth + sigma * rng.standard_normal(truth.shape)
    hit = rng.random(truth.shape) < fraction
    noisy[hit] = rng.uniform(0, 255, hit.sum())
    return noisy


def as_uint8(image):
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def landscape(shape, seed=0):
    """Smooth hills and plateaus with soft edges, from 0 to 1."""
    rng = np.random.default_rng(seed)
    hills, plateaus = (ndimage.gaussian_filter(rng.standard_normal(shape), s) for s in (20, 12))
    scene = hills / hills.std() + 2.5 * ndimage.gaussian_filter(1.0 * (plateaus > 0), 0.8)
    return (scene - scene.min()) / np.ptp(scene)


def beads(shape, width, peaks, spacing=32, seed=0):
    """Gaussian beads off the pixel grid, and the (row, column) of the pixel nearest to each."""
    rng = np.random.default_rng(seed)
    rows, cols = (np.arange(size) for size in shape)
    scene, places = np.zeros(shape), []
    for row in rows[spacing // 2 : -spacing // 4 : spacing]:
        for col in cols[spacing // 2 : -spacing // 4 : spacing]:
            y, x = rng.uniform(-0.5, 0.5, 2) + np.array([row, col])
            profile = np.outer(*(np.exp(-(d**2) / (2 * width**2)) for d in (rows - y, cols - x)))
            scene += np.exp(rng.uniform(*np.log(peaks))) * profile
            places.append((row, col))
    return scene, tuple(np.transpose(places))


def gamma_spots(shape, fraction, heights=(5, 150), seed=0):
    """Spots of one to four unequal pixels with a faint glow, as a scintillator camera records."""
    rng = np.random.default_rng(seed)
    cores = (rng.random(shape) < fraction / 2) * np.exp(rng.uniform(*np.log(heights), shape))
    spots = cores.copy()
    for shift in ((0, 1), (1, 0), (1, 1)):
        spots += np.roll(cores * rng.random(shape) * (rng.random(shape) < 0.33), shift, (0, 1))
    return spots + ndimage.convolve(
        spots, [[0.01, 0.05, 0.01], [0.05, 0, 0.05], [0.01, 0.05, 0.01]]
    )
