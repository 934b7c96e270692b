"""Print what becomes of stars, print and lines, and of the impulses among them, with nothing given.

FRAME is a real star field whose reference, beside it as real_frames.py describes, lacks its hot
pixels. Each generated figure is the worst of five seeds.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import tifffile
from generator.fields import drawings, star_field
from scipy import ndimage

import owmf_tiled as ot

MODES = {
    "balanced": {},
    "fast": {"preset": "fast"},
    "best": {"preset": "best"},
    "impulses_only": {"impulses_only": True},
}
SEEDS = range(5)


def results(frame: np.ndarray) -> list[np.ndarray]:
    noise = ot.estimate_noise(frame)
    return [ot.denoise(frame, noise=noise, dtype="f4", **mode) for mode in MODES.values()]


def row(label: str, shares) -> None:
    print(f"{label:<58}" + "".join(f"{share:>15.1%}" for share in shares), flush=True)


def real_stars(path: Path) -> None:
    """A star is 8σ high in the reference, and a hot pixel 10σ above both it and its neighbours."""
    frame = tifffile.imread(path)
    reference, sigma = (
        tifffile.imread(path.with_suffix(".reference.tif")),
        ot.estimate_noise(frame).sigma,
    )
    heights = reference - ndimage.median_filter(reference, 15)
    excess = frame - np.maximum(reference, ndimage.median_filter(frame, 3)).astype(float)
    hot = excess > 10 * sigma + 0.5 * ndimage.maximum_filter(heights, 3)
    stars = (heights == ndimage.maximum_filter(heights, 5)) & (heights > 8 * sigma)
    stars &= ~ndimage.maximum_filter(hot, 5)  # To take a hot pixel from a star is no loss.
    sky, found = ndimage.median_filter(frame, 15).astype(float), results(frame)
    before, *after = (ndimage.uniform_filter(f - sky, 5)[stars] for f in (frame, *found))
    row(f"{stars.sum()} real stars: lose a quarter", [np.mean(a < 0.75 * before) for a in after])
    gone = [np.mean((frame - result)[hot] > excess[hot] / 2) for result in found]
    row(f"{hot.sum()} real hot pixels: gone", gone)


def generated_stars(fwhm: float, fraction: float) -> None:
    lost, gone = [], []
    for field in (star_field(seed, fwhm, fraction) for seed in SEEDS):
        found = results(field.frame)
        lost.append([np.mean(field.flux_kept(result) < 0.75) for result in found])
        gone.append(list(map(field.impulses_gone, found)))
    row(f"FWHM {fwhm} among {fraction:.1%} impulses: lose a quarter", np.max(lost, 0))
    row("    impulses gone", np.min(gone, 0))


def specks(width: float) -> None:
    """Count the peaks that stand 10 times above what is left of a megapixel of pure noise."""
    frame = ndimage.gaussian_filter(np.random.default_rng(0).normal(100, 10, (1000, 1000)), width)
    counts = []
    for left in (result - np.median(result) for result in results(frame)):
        peaks = left == ndimage.maximum_filter(left, 5)
        counts.append(np.sum(peaks & (left > 10 * 1.4826 * np.median(np.abs(left)))))
    print(f"{f'Specks in noise correlated over {width}':<58}", *(f"{n:>14}" for n in counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frame", nargs="?", type=Path, metavar="FRAME")
    path = parser.parse_args().frame
    warnings.simplefilter("ignore", ot.NoiseWarning)
    print(" " * 58 + "".join(f"{name:>15}" for name in MODES))
    if path:
        real_stars(path)
    for fwhm, fraction in ((1.6, 0.001), (1.6, 0.01), (2, 0.03), (2, 0.1), (3.3, 0.1), (2.5, 0.2)):
        generated_stars(fwhm, fraction)
    made = [drawings(seed) for seed in SEEDS]
    for name in made[0]:
        kept = [list(map(each[name].kept, results(each[name].frame))) for each in made]
        row(f"{name}: flux or ink kept", np.min(kept, 0))
    for width in (0, 0.7, 1):
        specks(width)


if __name__ == "__main__":
    main()
