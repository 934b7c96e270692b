"""Print what the presets do to beads, lines, hot pixels and shot noise, with nothing given.

Each FRAME is a TIFF and its noise, as ``wedge.tif:33.5``; its pixels that stand 10σ above their
median are counted in the input, by default, and with spots="remove".
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import tifffile
from scipy import ndimage
from scoring import add_noise, as_uint8, psnr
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


def star_flux(denoise: Denoise, shot: bool) -> float:
    """The median share of its flux that a star keeps in a 9×9 aperture."""
    rng, (y, x) = np.random.default_rng(0), np.indices(SHAPE) % 32 - 16
    off = rng.uniform(-0.5, 0.5, (2, 12, 12)).repeat(32, 1).repeat(32, 2)
    scene = 80 * np.exp(-((y - off[0]) ** 2 + (x - off[1]) ** 2) / (2 * (2.5 / 2.355) ** 2))
    image = rng.poisson(100 + scene).astype(float) if shot else rng.normal(100 + scene, 10)
    kept, true = (
        plane.reshape(12, 32, 12, 32)[:, 12:21, :, 12:21].sum((1, 3))
        for plane in (denoise(image) - 100, scene)
    )
    return float(np.median(kept / true))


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
    for height in (60, 150):
        image = as_uint8(add_noise(50.0 + height * drawn, 5, 0.1))
        kept = (denoise(image)[drawn].mean() - 50) / height
        yield f"lines of {height // 5}σ among 10% impulses", f"{kept:.0%}"
    stars = (f"{star_flux(denoise, shot):.0%}" for shot in (False, True))
    yield "stars of 8σ: flux, in read and shot noise", ", ".join(stars)
    counts = np.repeat([20, 50, 100, 180], 96) * np.ones((384, 1))
    image = rng.poisson(counts).astype(float)
    result = denoise(image)
    bias = (result - image).reshape(384, 4, 96)[..., 16:80].mean((0, 2)) / counts[0, ::96]
    yield "20 to 180 photons: bias", f"{np.abs(bias).max():.2%}"
    gain = psnr(result, counts) - psnr(denoise(image, noise="gaussian"), counts)
    yield "the same: auto over gaussian", f"{gain:.1f} dB"


def spots(image: np.ndarray, sigma: float, side: int) -> int:
    return int(np.sum(image.astype(float) - ndimage.median_filter(image, side) > 10 * sigma))


def real(denoise: Denoise, frames: list[str]) -> Rows:
    for path, _, sigma in (frame.rpartition(":") for frame in frames):
        image = tifffile.imread(path)
        versions = image, denoise(image), denoise(image, spots="remove")
        for side in (3, 5):
            counts = (str(spots(version, float(sigma), side)) for version in versions)
            yield f"{path.rpartition('/')[2]}, {side}×{side}", ", ".join(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", nargs="*", metavar="FRAME")
    frames = parser.parse_args().frames
    warnings.simplefilter("ignore", ot.NoiseWarning)
    columns = {}
    for preset in ("balanced", "fast", "best"):
        denoise = partial(ot.denoise, preset=preset)
        columns[preset] = dict([*generated(denoise), *real(denoise, frames)])
    print(" " * 46, *(f"{preset:>18}" for preset in columns))
    for name in columns["balanced"]:
        print(f"{name:46}", *(f"{column[name]:>18}" for column in columns.values()))


if __name__ == "__main__":
    main()
