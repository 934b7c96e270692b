"""Print what the presets do to beads, lines, hot pixels and shot noise, with nothing given.

Each FRAME is a TIFF and its noise, as ``wedge.tif:33.5``; its spots are counted before and after.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import tifffile
from paper_table import psnr
from scipy import ndimage
from skimage.draw import line

import owmf_tiled as ot

SHAPE = (384, 384)
Denoise = Callable[..., np.ndarray]
Rows = Iterator[tuple[str, str]]


def bead_figures(denoise: Denoise, width: float, brightest: float) -> tuple[float, float, float]:
    """Median peak, flux, and the share of hot pixels that lose 80% of their height."""
    rng, sigma = np.random.default_rng(0), 10
    scene, places = np.zeros(SHAPE), np.s_[16::32, 16::32]
    scene[places] = sigma * 20 * (brightest / 20) ** rng.random(scene[places].shape)
    scene = ndimage.gaussian_filter(scene, width) * 2 * np.pi * width**2
    hot = (rng.random(SHAPE) < 0.002) * sigma * 15 * (2000 / 15) ** rng.random(SHAPE)
    result = denoise(np.rint(rng.poisson(sigma**2 + scene) + hot).astype(np.uint16)) - sigma**2.0
    flux = result[scene > 0.1].sum() / scene[scene > 0.1].sum()
    gone = np.mean((result - scene < 0.2 * hot)[hot > 0])
    return np.median(result[places] / scene[places]), flux, gone


def generated(denoise: Denoise) -> Rows:
    for brightest in (1000, 20):
        figures = np.array([bead_figures(denoise, width, brightest) for width in (1, 1.5, 2)])
        for name, values in zip(("peak", "flux", "hot pixels gone"), figures.T, strict=True):
            yield f"beads up to {brightest}σ: {name}", f"{values.min():.0%} to {values.max():.0%}"
    rng, drawn = np.random.default_rng(0), np.zeros(SHAPE, bool)
    for ends in ((20, 10, 20, 370), (30, 20, 370, 20), (40, 40, 370, 370), (40, 80, 150, 370)):
        drawn[line(*ends)] = True
    for height in (5, 10, 50):
        image = np.where(rng.random(SHAPE) < 0.002, 200, rng.normal(height * drawn, 1))
        yield f"lines of {height}σ: contrast", f"{np.median(denoise(image)[drawn]) / height:.0%}"
    counts = np.repeat([20, 50, 100, 180], 96) * np.ones((384, 1))
    image = rng.poisson(counts).astype(float)
    result = denoise(image)
    bias = (result - image).reshape(384, 4, 96)[..., 16:80].mean((0, 2)) / counts[0, ::96]
    yield "20 to 180 photons: bias", f"{np.abs(bias).max():.2%}"
    gain = psnr(result, counts) - psnr(denoise(image, noise="gaussian"), counts)
    yield "the same: auto over gaussian", f"{gain:.1f} dB"


def spots(image: np.ndarray, sigma: float) -> int:
    return int(np.sum(image.astype(float) - ndimage.median_filter(image, 3) > 10 * sigma))


def real(denoise: Denoise, frames: list[str]) -> Rows:
    for path, _, sigma in (frame.rpartition(":") for frame in frames):
        image = tifffile.imread(path)
        versions = image, denoise(image), denoise(image, spots="remove")
        counts = (str(spots(version, float(sigma))) for version in versions)
        yield f"{path.rpartition('/')[2]}: input, keep, remove", ", ".join(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", nargs="*", metavar="FRAME")
    frames = parser.parse_args().frames
    warnings.simplefilter("ignore", ot.NoiseWarning)
    columns = {}
    for preset in ("balanced", "fast", "best"):
        denoise = partial(ot.denoise, preset=preset)
        columns[preset] = dict([*generated(denoise), *real(denoise, frames)])
    print(" " * 46, *(f"{preset:>15}" for preset in columns))
    for name in columns["balanced"]:
        print(f"{name:46}", *(f"{column[name]:>15}" for column in columns.values()))


if __name__ == "__main__":
    main()
