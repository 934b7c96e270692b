"""The images that the presets' constants are fitted on: real frames, photographs, and drawings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from real_frames import Frame, read_frames
from scipy import ndimage
from scoring import add_noise, as_uint8
from skimage.draw import line

import owmf_tiled as ot

_PHOTOGRAPH_NOISE = [
    *((sigma, p) for sigma in (5, 10, 20, 30) for p in (0.2, 0.3, 0.4, 0.5) * 2),
    *((sigma, p) for sigma in (20, 50) for p in (0.015, 0.08, 0.3, 0.5)),
    *((sigma, 0) for sigma in (5, 10, 10, 15, 25, 50)),
    *((0, 0.2), (0, 0.4), (10, 0), (25, 0), (5, 0), (15, 0.001), (10, 0.01), (20, 0.01)),
    *((5, 0.04), (20, 0.04), (10, 0.1), (25, 0.1), (10, 0.3), (20, 0.5)),
]
_KEPT = {
    "stars": (9, {"fast": 0.75, "balanced": 0.87, "best": 0.8}),
    "faint beads": (1, {"fast": 0.97, "balanced": 0.97, "best": 0.95}),
    "faint lines": (1, {"fast": 0.8, "balanced": 0.78, "best": 0.93}),
}
"""The side of a square around each peak, and the share of its light that each preset keeps."""


@dataclass(frozen=True)
class Case:
    kind: str
    frame: Frame
    noise: ot.NoiseEstimate
    weight: float = 1.0
    focus: np.ndarray | float = 1.0
    """Multiplies each pixel's error."""
    aperture: float = 0.0
    """How much the error of 9×9 means counts beside that of pixels."""
    shortfall: Callable[[np.ndarray, str], float] = lambda *_: -1.0
    """By what share a preset's result misses what is promised of it, if that is above 0."""
    stack: np.ndarray | None = None
    """Five planes, if the frame is to be filtered as the middle one of them."""


def _case(kind: str, frame: Frame, side: int, **more: Any) -> Case:
    """The noise is estimated on the whole frame, and only its middle is filtered."""
    noise = ot.estimate_noise(frame.noisy, channel_axis=frame.options["channel_axis"])
    middle = tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in frame.noisy.shape[:2])
    frame = replace(frame, noisy=frame.noisy[middle], reference=frame.reference[middle])
    return Case(kind, frame, noise, **more)


def _real(frames: list[Frame]) -> Iterator[Case]:
    for frame in frames:
        yield _case("real", frame, 384 if frame.noisy.ndim == 2 else 192, weight=3.0)


def _spotted(path: Path) -> Case:
    """A frame without a reference, whose sharp spots should go without being asked for."""
    noisy = tifffile.imread(path)
    noise = ot.estimate_noise(noisy)
    noisy = noisy[:, noisy.shape[1] // 2 :][:, :320]
    median = ndimage.median_filter(noisy, 5).astype(float)
    struck = noisy - median > 10 * noise.sigma

    def shortfall(result: np.ndarray, _: str) -> float:
        return np.clip((result - median)[struck] / (4 * noise.sigma) - 2, 0, 1).mean() - 0.08

    focus = struck * 10 / noise.sigma
    return Case("spots", Frame(path.stem, noisy, median), noise, 0.15, focus, 0.1, shortfall)


def _relit(frames: list[Frame], rng: np.random.Generator) -> Iterator[Case]:
    """The references under more light, and with the noise that demosaicing leaves."""
    grey = [frame for frame in frames if frame.noisy.dtype == np.uint8 and frame.noisy.ndim == 2]
    for frame, (photons, width) in zip(grey, cycle([(0.5, 0.75), (1, 0), (0.3, 0.65), (0.3, 0)])):
        scene = ndimage.gaussian_filter(frame.reference, 0.7)
        scene = np.maximum(scene - 0.9 * np.quantile(scene, 0.01), 0.5)
        noise = rng.poisson(scene * photons) / photons - scene
        spread = ndimage.gaussian_filter(np.pad([[1.0]], 4), width)
        noisy = scene + ndimage.convolve(noise, spread / np.linalg.norm(spread))
        yield _case("relit", Frame(frame.name, noisy.astype(np.float32), scene), 256, weight=3.0)


def _photographs(folder: Path) -> Iterator[Case]:
    """Half are enlarged, to be as smooth as most images are, and some get stripes."""
    paths = cycle(sorted(folder.glob("*.png")))
    for number, ((sigma, p), path) in enumerate(zip(_PHOTOGRAPH_NOISE, paths, strict=False)):
        scene = ndimage.zoom(imagecodecs.imread(path).astype(float), (1, 1.6)[number // 3 % 2])
        if number % 11 == 1:
            y, x = np.indices(scene.shape)
            stripes = np.sin(x * np.cos(number + y / 300) + y * np.sin(number))
            scene += 25 * stripes * (ndimage.gaussian_filter(scene, 6) > np.median(scene))
        scene = scene.clip(0, 255)
        frame = Frame(path.stem, as_uint8(add_noise(scene, sigma, p, number)), scene)
        yield _case("crowded" if p >= 0.2 else "photographs", frame, 176, weight=0.9)


def _beads(rng: np.random.Generator, width: float, peaks: tuple[float, float]) -> np.ndarray:
    y, x = np.indices((192, 192))
    scene = np.zeros(y.shape)
    for row, col in 16 + 32 * np.argwhere(np.ones((6, 6))) + rng.uniform(-4, 4, (36, 2)):
        peak = np.exp(rng.uniform(*np.log(peaks)))
        scene += peak * np.exp(-((y - row) ** 2 + (x - col) ** 2) / (2 * width**2))
    return scene


def _loss(
    scene: np.ndarray, aperture: int, shares: dict[str, float], result: np.ndarray, preset: str
) -> float:
    """How much less than their share the peaks keep, summed over a square."""
    peaks = (scene == ndimage.maximum_filter(scene, 5)) & (scene > 10)
    kept, true = (ndimage.uniform_filter(plane, aperture)[peaks] for plane in (result - 100, scene))
    return shares[preset] - np.mean(np.sort(kept / true)[len(kept) // 4 : -len(kept) // 4])


def _objects(rng: np.random.Generator) -> Iterator[Case]:
    """Small things that must survive, on 100 photons, with and without impulses."""
    lines = np.zeros((192, 192))
    for ends in ((20, 10, 20, 180), (30, 20, 180, 20), (40, 40, 180, 180), (40, 80, 90, 180)):
        lines[line(*ends)] = 1
    scenes = {
        "stars": (_beads(rng, 1.06, (75, 85)), 0),
        "faint beads": (_beads(rng, 1, (150, 300)), 0.002),
        "wide beads": (_beads(rng, 1.8, (150, 300)), 0.002),
        "bright beads": (_beads(rng, 1, (300, 5000)), 0.002),
        "very bright beads": (_beads(rng, 1, (5000, 20_000)), 0.002),
        "beads among impulses": (_beads(rng, 1.2, (200, 2000)), 0.03),
        "faint lines": (55 * lines, 0.002),
        "lines": (150 * lines, 0.01),
        "lines among impulses": (2000 * lines, 0.1),
    }
    for name, (scene, fraction) in scenes.items():
        hot = rng.uniform(0, 4000, scene.shape) if fraction > 0.02 else 0
        hot = hot + (fraction <= 0.02) * (scene + 100 + 150 * 20 ** rng.random(scene.shape))
        noisy = np.where(rng.random(scene.shape) < fraction, hot, rng.poisson(scene + 100))
        frame = Frame(name, noisy.astype(np.uint16), scene + 100)
        focus = 10 / np.sqrt(scene + 100)
        shortfall = partial(_loss, scene, *_KEPT[name]) if name in _KEPT else Case.shortfall
        case = _case(
            "objects", frame, 192, focus=focus, aperture=3.0, weight=0.35, shortfall=shortfall
        )
        yield case
        if "beads" in name and fraction < 0.02:  # as if the sample had missed them
            blank = ot.estimate_noise(np.where(scene > 0.1, rng.poisson(100, scene.shape), noisy))
            yield replace(case, noise=blank, weight=0.2)


def make_cases(real: Path, photographs: Path, spotted: list[Path]) -> list[Case]:
    frames, rng = read_frames(real), np.random.default_rng(0)
    return [
        *_real(frames),
        *_relit(frames, rng),
        *_photographs(photographs),
        *_objects(rng),
        *map(_spotted, spotted),
    ]
