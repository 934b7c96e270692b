"""Whole frames: a scene, its noise and its hits, as a camera stores them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import hits
from .chance import Random, hills, log_uniform, one_of
from .noise import expose
from .scenes import Scene, random_scene


class Generated(NamedTuple):
    """A frame, and all that went into it."""

    frame: np.ndarray
    """It has NaN where data is missing."""
    scene: Scene
    clean: np.ndarray
    """The scene, clipped as the frame is."""
    sigma: np.ndarray
    tail: float
    impulses: np.ndarray
    spots: np.ndarray
    tracks: np.ndarray
    """What each of the three kinds of hit has added to the frame."""


def _spots_and_tracks(rng: Random, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    side = len(scene.points)
    spots, tracks = np.zeros((2, side, side))

    def count(rarest: float, densest: float) -> int:
        return int(log_uniform(rng, rarest, densest) * side**2) + 1

    # Gamma spots plague radiographs, which have no stars.
    if rng.random() < (0.015 if scene.points.any() else 0.16):
        spots += hits.gamma_spots(rng, side, count(5e-4, 1e-2))
        tracks += hits.tracks(rng, side, rng.poisson(1))
    if rng.random() < 0.09:
        spots += hits.clusters(rng, side, count(5e-5, 2e-3), (one_of(rng, {1: 1, 2: 1}), 2))
    if rng.random() < (0.3 if scene.points.any() else 0.14):
        tracks += hits.tracks(rng, side, count(3e-5, 2e-3))
    if rng.random() < 0.04:
        tracks += hits.clusters(rng, side, count(3e-5, 5e-4), (3, 4))
    return spots, tracks


def _missing(rng: Random, clean: np.ndarray) -> np.ndarray:
    """Choose pixels without data: areas, scattered ones, columns, or the brightest."""
    side = len(clean)
    masks = (
        hills(rng, side, log_uniform(rng, 2, 15)) > rng.uniform(0.5, 2),
        rng.random(clean.shape) < log_uniform(rng, 0.003, 0.3),
        np.tile(rng.random(side) < 0.05, (side, 1)),
        clean > np.quantile(clean, 0.997),
    )
    return masks[rng.integers(len(masks))]


def random_frame(rng: Random, side: int = 192) -> Generated:
    """Draw a frame of any kind, with lone impulses from none to 50%."""
    scene = random_scene(rng, side)
    clean = scene.extended + scene.points
    quiet, sigma, tail = expose(rng, clean)
    unit = max(float(np.median(sigma)), tail, 0.5)
    spots, tracks = (unit * light for light in _spots_and_tracks(rng, scene))
    low, high = -np.inf, np.inf
    if rng.random() < 0.15:
        low = np.quantile(quiet, log_uniform(rng, 0.002, 0.5))
    if rng.random() < 0.2:
        high = max(np.quantile(quiet, 1 - log_uniform(rng, 2e-4, 0.1)), np.median(quiet) + 2)
        if scene.points.max() > 20 * high > 0:  # Full pixels spill their charge along the column.
            spilled = ndimage.gaussian_filter1d(clean, 6, axis=rng.integers(2)) > 2 * high
            quiet, clean = (np.where(spilled, high, image) for image in (quiet, clean))
    quiet, clean = quiet.clip(low, high), clean.clip(low, high)
    spots, tracks = (np.minimum(light, high - quiet) for light in (spots, tracks))
    frame = np.minimum(quiet + spots + tracks, high)

    rarest, densest = one_of(
        rng, {(1e-9, 1e-9): 3, (1e-5, 0.01): 4, (0.01, 0.12): 2, (0.1, 0.5): 1.3}
    )
    limits = np.quantile(clean, [0.001, 0.999]) + np.array([-1, 1]) * unit * log_uniform(rng, 1, 8)
    if rng.random() < 0.3:  # The scene fills only a part of the detector's range.
        limits[1] += np.ptp(limits) * log_uniform(rng, 0.2, 30)
    struck = hits.lone_impulses(rng, frame, log_uniform(rng, rarest, densest), tuple(limits))
    if rng.random() < 0.7:
        struck = struck.clip(low, high)
    impulses, frame = struck - frame, struck
    if rng.random() < 0.25:
        step = np.median(sigma) * log_uniform(rng, 0.1, 2.5)
        frame, sigma = np.rint(frame / step) * step, np.hypot(sigma, step / np.sqrt(12))
    if rng.random() < 0.08:
        frame = np.where(_missing(rng, clean), np.nan, frame)
    # A filter knows the noise only at the brightness of a pixel's surroundings.
    sigma = np.minimum(sigma, ndimage.grey_opening(sigma, 3)) if np.ptp(sigma) else sigma
    return Generated(frame, scene, clean, sigma, tail, impulses, spots, tracks)
