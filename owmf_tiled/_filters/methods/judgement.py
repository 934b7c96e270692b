"""The one judgement of what is an impulse: the detector names suspects, and a classifier rules."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels import classifier, ruling
from ..._kernels.classifier import Kind
from ..._kernels.detect import Verdict
from ..._kernels.features import REACH
from ..._kernels.planes import Tile

_VOUCHING_SQUARINGS = 4
"""Among many impulses a suspect's weight is at least P(real) ** 16: 0.85 at 99%, and 0.2 at 90%."""


class Ruling(NamedTuple):
    """What became of a tile's suspects."""

    places: np.ndarray
    """Their indices in the flattened plane."""
    chances: np.ndarray
    """The probability of each kind, as (kind, suspect)."""
    unwanted: np.ndarray
    """That of being any kind that is to go."""
    struck: np.ndarray
    """Whether each does go."""


@dataclass(frozen=True)
class Judge:
    """Rules on the suspects of one channel."""

    context: np.ndarray
    """What the sample has shown, from `context_features`."""
    unwanted: tuple[Kind, ...]
    noise: float
    """How far a clean pixel strays where its deviation is 1, in the planes' units."""
    final: bool
    """If not, impulses are so many that ROADG and the later stages find them better. The small
    network then only vouches for the suspects that it is all but sure are real."""

    @property
    def _growth(self) -> int:
        """How far a spot or track grows from its sure pixels."""
        return 2 if Kind.TRACK in self.unwanted else 1

    def reach(self, detecting: int) -> int:
        """Return how far a ruling looks, after a detector that looks this far."""
        return max(detecting, REACH) + self._growth

    def rule(self, tile: Tile, verdict: Verdict, detecting: int) -> Ruling:
        """Rule on the suspects of a one-channel `tile`, which a detector of that reach named."""
        if Kind.TRACK in self.unwanted:
            classifier.suspect_clusters(tile, verdict, self.noise)
        places = classifier.suspects_in(tile.shrunk(max(detecting, REACH)), verdict.suspects)
        given, networks = (
            (tile.planes, verdict.suspects, places, self.context),
            classifier.trained(),
        )
        if self.final:
            chances = classifier.classify(networks, *given)
        else:
            chances = classifier.apply_network(networks.small, *given)
        unwanted = sum((chances[kind] for kind in self.unwanted), np.zeros(len(places), np.float32))
        struck, flags = np.empty(len(places), bool), np.zeros(tile.planes.size, bool)
        growth = self._growth if self.final else 0
        ruling.strike(places, chances, unwanted, growth, tile.planes.shape[2], flags, struck)
        return Ruling(places, chances, unwanted, struck)

    def weigh(self, found: Ruling, verdict: Verdict) -> np.ndarray:
        """Put the ruling into the `verdict`. Return where the pixels of stars and beads are."""
        if self.final:
            real = (~found.struck).astype(np.float32)
        else:
            real = np.maximum(1 - found.unwanted, np.float32(0.5))  # Less would give denormals.
            for _ in range(_VOUCHING_SQUARINGS):
                real *= real
        planes = verdict.j1, verdict.j2, verdict.deviation, verdict.relative_j1, verdict.detail
        ruling.weigh(found.places, found.chances, real, self.final, tuple(map(np.ravel, planes)))
        size, stride = verdict.y.size, verdict.y.shape[2]
        flags, points = np.zeros(size, bool), np.empty(min(9 * len(real), size), np.int64)
        count = ruling.list_points(found.places, found.chances, found.struck, stride, flags, points)
        return points[:count]
