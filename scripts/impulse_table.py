"""`impulses_only` beside a thresholded median and astroscrappy (pip install astroscrappy).

A spot is a pixel that stands 8 sigma above the reference, and is removed if it no longer does. A
good pixel lies within 3 sigma of the reference. Each peer gets the threshold at which its spots
left and its good pixels changed add up to the least.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from real_frames import Frame, read_frames
from scipy import ndimage
from stack_cases import beads

import owmf_tiled as ot

_THRESHOLDS = (2, 3, 4, 5, 6, 8, 12, 20, 40)


def timed(action: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    times = []
    for _ in range(3):
        start = time.process_time()
        result = action()
        times.append(time.process_time() - start)
    return result, min(times)


def median(image: np.ndarray, size: int, threshold: np.ndarray) -> np.ndarray:
    """As tomopy's remove_outlier and ImageJ's Remove Outliers, but following the shot noise."""
    middle = ndimage.median_filter(image, size)
    return np.where(image > middle + threshold, middle, image)


def scrappy(image: np.ndarray, sigma: np.ndarray, threshold: float) -> np.ndarray:
    import astroscrappy

    options = {"sigclip": threshold, "satlevel": np.inf, "cleantype": "medmask"}
    mask, clean = astroscrappy.detect_cosmics(
        image.astype("f4"), invar=(sigma**2).astype("f4"), **options
    )
    return np.where(mask, clean, image)


def compare(frame: Frame, sigma: np.ndarray | None = None) -> None:
    image, noise = frame.noisy, ot.estimate_noise(frame.noisy)
    variance = noise.sigma**2 + noise.gain * (frame.reference - noise.level)
    sigma = np.sqrt(np.maximum(variance, noise.floor**2)) if sigma is None else sigma
    spots, good = image - frame.reference > 8 * sigma, abs(image - frame.reference) < 3 * sigma

    def faults(result: np.ndarray) -> tuple[int, int]:
        return (result - frame.reference > 8 * sigma)[spots].sum(), (result != image)[good].sum()

    def tuned(peer: Callable[[float], np.ndarray]) -> Callable[[], np.ndarray]:
        best = min(_THRESHOLDS, key=lambda threshold: sum(faults(peer(threshold))))
        return lambda: peer(best)

    size = 5 if frame.spots == "remove" else 3
    print(f"{frame.name}, {frame.spots}: spots removed, good and all changed, ns a pixel")
    for name, action in {
        "impulses_only": lambda: ot.denoise(
            image, noise=noise, impulses_only=True, spots=frame.spots
        ),
        f"{size}x{size} median": tuned(lambda threshold: median(image, size, threshold * sigma)),
        "astroscrappy": tuned(lambda threshold: scrappy(image, sigma, threshold)),
    }.items():
        result, seconds = timed(action)
        left, changed = faults(result)
        shares = 1 - left / spots.sum(), changed / good.sum(), np.mean(result != image)
        print(
            f"  {name:<16}" + "".join(f"{s:9.3%}" for s in shares),
            f"{seconds / image.size * 1e9:7.0f}",
        )


def star_field(rng: np.random.Generator) -> tuple[Frame, np.ndarray]:
    """Stars of FWHM 2.5 and 3 to 30,000 sigma, with hot pixels; and the frame without those."""
    places = 16.0 + 32 * np.argwhere(np.ones((32, 32))) + rng.uniform(-0.5, 0.5, (1024, 2))
    scene = 100 + beads(places, 30 * 1e4 ** np.linspace(0, 1, 1024), 2.5 / 2.355, 1024)
    quiet = rng.poisson(scene).astype(np.float32)
    hot = (rng.random(scene.shape) < 0.002) * 100 * 50 ** rng.random(scene.shape)
    return Frame("stars and hot pixels", quiet + hot.astype(np.float32), scene), quiet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path, help="folders of frames with references")
    warnings.simplefilter("ignore")
    stars, quiet = star_field(np.random.default_rng(0))
    compare(stars, np.sqrt(stars.reference))
    result = ot.denoise(quiet, noise=ot.estimate_noise(stars.noisy), impulses_only=True)
    before, after = (ndimage.uniform_filter(p - 100.0, 9)[16::32, 16::32] for p in (quiet, result))
    change = abs(after / before - 1)
    print(f"Stars whose flux changes by over 0.5%: {np.sum(change > 0.005)} of 1024")
    for folder in parser.parse_args().sets:
        frames = read_frames(folder)
        for frame in (frame for frame in frames if frame.spots == "remove"):
            compare(frame)
        kept = [frame for frame in frames if frame.spots == "keep"]
        shares = [
            np.mean(ot.denoise(f.noisy, impulses_only=True, **f.options) != f.noisy) for f in kept
        ]
        print(f"{folder.name}: median {np.median(shares):.4%} changed, at most {max(shares):.4%}")


if __name__ == "__main__":
    main()
