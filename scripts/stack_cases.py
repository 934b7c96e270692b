"""Stacks of five planes with a reference for the middle one: real ones, and generated ones."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from fit_cases import Case
from real_frames import Frame, read_frames
from scipy import ndimage

import owmf_tiled as ot


def real_stacks(real: Path, folder: Path) -> Iterator[tuple[Frame, np.ndarray]]:
    """A live-cell series, scored against two frames that it leaves out, and OCT scans."""
    series = tifffile.imread(folder / "scmos_eb3.tif")
    before, after = series[[9, 11]].astype(float)
    stack = series[6:15:2]
    yield Frame("live cell", stack[2], (before + after) / 2, np.var(before - after) / 4), stack
    stack = tifffile.imread(folder / "oct_retina.tif")
    yield Frame("OCT", stack[2], tifffile.imread(real / "oct_retina.reference.tif") * 1.0), stack


def beads(places: np.ndarray, peaks: np.ndarray, width: float, side: int) -> np.ndarray:
    """Gaussian spots on a square of zeros."""
    rows, cols = (
        np.exp(-((np.arange(side) - at[:, None]) ** 2) / (2 * width**2)) for at in places.T
    )
    return (rows.T * peaks) @ cols


def moving_beads(rng: np.random.Generator, count: int, peak: float, side: int = 256) -> np.ndarray:
    """Five planes, in which each bead moves 3 pixels a plane in a direction of its own."""
    start, angles = rng.uniform(0, side, (count, 2)), rng.uniform(0, 2 * np.pi, count)
    steps = 3 * np.column_stack([np.sin(angles), np.cos(angles)])
    return np.array(
        [100 + beads(start + t * steps, np.full(count, peak), 1.5, side) for t in range(5)]
    )


def _scenes(real: Path) -> list[np.ndarray]:
    frames = (f for f in read_frames(real) if f.noisy.dtype == np.uint8 and f.noisy.ndim == 2)
    scenes = (
        ndimage.gaussian_filter(frame.reference, 0.7)[-384:-128, -384:-128] for frame in frames
    )
    return [scene - 0.9 * scene.min() + 1 for scene in scenes if scene.shape == (256, 256)]


def _generated(real: Path, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray, float]]:
    """The kind, the clean planes, and the photons a grey level."""
    scenes = _scenes(real)
    for number, scene in enumerate(scenes):
        photons = (0.15, 0.5, 2)[number % 3]
        yield "still", np.array([scene * (1 - 0.01 * t) for t in range(5)]), photons
        flickering = scene * rng.uniform(0.9, 1.1, (5, 1, 1))
        yield "flickering", flickering, photons
        drifting = [ndimage.shift(scene, (0.2 * t, 0.4 * t), mode="reflect") for t in range(5)]
        yield "drifting", np.array(drifting), photons
        if number % 2:
            yield (
                "unrelated",
                np.array([np.rot90(scene, t) for t in (1, 2, 0, 3)] + [scene.T]),
                photons,
            )
            mixed = np.array([scene] * 5)
            mixed[:, :, :96] = [np.roll(scene, 40 * (t - 2), 0)[:, :96] for t in range(5)]
            yield "partly related", mixed, photons
    for count, peak in ((30, 200), (150, 50), (400, 25), (100, 1000)):
        yield "moving", moving_beads(rng, count, peak), 1
    for peak in (60, 100, 200):
        blinking = [
            100 + beads(rng.uniform(0, 256, (25, 2)), np.full(25, peak), 1.2, 256) for _ in range(5)
        ]
        yield "blinking", np.array(blinking) + scenes[0], 1


def stack_cases(real: Path, folder: Path | None) -> list[Case]:
    rng = np.random.default_rng(0)
    found = [("real", *pair) for pair in real_stacks(real, folder)] if folder else []
    for kind, clean, photons in _generated(real, rng):
        noise = rng.poisson(np.maximum(clean, 0) * photons) / photons - clean
        if len(found) % 5 == 4:  # as demosaicing leaves it
            noise = 2.5 * ndimage.gaussian_filter(noise, (0, 0.7, 0.7))
        stack = (clean + noise).astype(np.float32)
        found.append((kind, Frame(kind, stack[2], clean[2]), stack))
    cases = []
    for kind, frame, stack in found:
        noise = ot.estimate_noise(stack, stack_axis=0)
        case = Case(kind, frame, noise, weight=4.0 if kind == "real" else 1.0, stack=stack)
        if kind in ("unrelated", "moving", "blinking"):
            alone = frame.error(ot.denoise(stack[2], noise=noise, dtype="f4"))
            case = replace(
                case, shortfall=lambda result, _, f=frame, e=alone: (f.error(result) / e - 1) / 4
            )
        cases.append(case)
    return cases
