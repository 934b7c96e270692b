"""Frames in photon counts with one kind of object each, for measuring what a filter does to it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import hits, scenes
from .chance import log_uniform

SKY, SIGMA = 100.0, 10.0
"""The photons of the background, and so its noise."""
SIDE = 384


class StarField(NamedTuple):
    """Stars in shot noise, with and without what struck the detector."""

    frame: np.ndarray
    quiet: np.ndarray
    """The frame before anything struck it."""
    tracks: np.ndarray
    """The light of the cosmic rays."""
    impulses: np.ndarray
    """True for each impulse that is more than 5σ of its pixel's noise."""
    stars: tuple[np.ndarray, np.ndarray]
    """The row and the column of each."""

    def flux_kept(self, result: np.ndarray) -> np.ndarray:
        """Return each star's flux in 5×5 pixels, as a share of that in the quiet frame."""
        after, before = (ndimage.uniform_filter(f - SKY, 5) for f in (result, self.quiet))
        return after[self.stars] / before[self.stars]

    def impulses_gone(self, result: np.ndarray) -> float:
        """Return the share of the impulses that have lost over half their height."""
        gone = np.abs(result - self.quiet) < np.abs(self.frame - self.quiet) / 2
        return float(gone[self.impulses].mean())

    def tracks_gone(self, result: np.ndarray) -> float:
        """Return the share of the tracks' flux that is gone."""
        return float(1 - (result - self.quiet)[self.tracks > 0].sum() / self.tracks.sum())


def star_field(
    seed: int, fwhm: float, fraction: float = 0.001, tracks: int = 0, spacing: int = 16
) -> StarField:
    """Make stars with peaks of 10σ to 1000σ, and a `fraction` of hot pixels that are as high."""
    rng, cells = np.random.default_rng(seed), np.argwhere(np.ones((SIDE // spacing,) * 2))
    places = spacing * (cells + 0.5) + rng.uniform(-2, 2, cells.shape)
    peaks = SIGMA * log_uniform(rng, 10, 1000, len(places))
    scene = SKY + scenes.point_sources(SIDE, places, peaks, fwhm)
    quiet = rng.poisson(scene).astype(float)
    hot = SIGMA * log_uniform(rng, 10, 1000, scene.shape) * (rng.random(scene.shape) < fraction)
    rays = sum((SIGMA * hits.tracks(rng, SIDE, 1) for _ in range(tracks)), np.zeros_like(hot))
    stars = tuple(np.rint(places).astype(int).T)
    return StarField(quiet + hot + rays, quiet, rays, hot > 5 * np.sqrt(scene), stars)


class Drawing(NamedTuple):
    """Objects on an even background, under noise."""

    frame: np.ndarray
    objects: np.ndarray
    """What they add to the background. Ink is negative."""
    background: float

    def kept(self, result: np.ndarray) -> float:
        """Return the share of their flux or ink that is still in their brighter pixels."""
        own = np.abs(self.objects) > 0.05 * ndimage.maximum_filter(np.abs(self.objects), 7)
        own &= np.abs(self.objects) > 1
        return float((result - float(self.background))[own].sum() / self.objects[own].sum())


def drawings(seed: int, side: int = 192) -> dict[str, Drawing]:
    """Make a frame of each kind of small, sharp and real thing."""
    rng = np.random.default_rng(seed)

    def counted(light: np.ndarray, background: float) -> Drawing:
        return Drawing(rng.poisson(background + light).astype("u2"), light, background)

    def points(places: np.ndarray, fwhm: float) -> np.ndarray:
        return scenes.point_sources(side, places, log_uniform(rng, 100, 3000, len(places)), fwhm)

    def anywhere(share: float) -> np.ndarray:
        return rng.uniform(0, side, (int(share * side**2), 2))

    def printed(size: float, sigma: float) -> Drawing:
        ink = -200 * scenes.page(rng, side, size)
        return Drawing(rng.normal(220 + ink, sigma), ink, 220)

    lattice = np.argwhere(np.ones((side // 9, side // 13))) @ np.array([[9.1, 0.7], [0.4, 13.2]])
    fan = [scenes.line(side, rng.uniform(0, side, 2), a) for a in np.radians(range(0, 180, 11))]
    return {
        "beads on no background": counted(points(anywhere(0.004), 2.0), 0),
        "crowded stars": counted(points(anywhere(0.015), 1.8), 20),
        "diffraction spots": counted(points(lattice, 1.6), 3),
        "print of 9 pixels": printed(9, 3),
        "print of 12 pixels, in strong noise": printed(12, 12),
        "anti-aliased lines": counted(300 * np.max(fan, 0), 20),
    }
