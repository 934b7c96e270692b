"""The one judgement of what is an impulse: the detector names suspects, and a classifier rules."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..._kernels import classifier, ruling
from ..._kernels.classifier import Kind
from ..._kernels.detect import Verdict
from ..._kernels.features import NEAR_REACH, REACH
from ..._kernels.planes import Tile
from ..._kernels.ruling import Points

_VOUCHING_SQUARINGS = 4
"""A suspect that is left to ROADG has a weight of at least P(real) ** 16: 0.2 at 90%."""
_WARY_SQUARINGS = 3
"""A wary judge goes by P(unwanted) ** 8, and so strikes from 95% on."""
_LIKELY_FALSE = 0.3
"""Above this probability of being unwanted, a suspect that is left to ROADG is no point's."""


class Regime(Enum):
    """How much the classifier decides, which depends on how common impulses are."""

    RARE = "It rules on every suspect, and one in doubt stays."
    FREQUENT = "What it strikes goes, and it vouches for what is surely real. ROADG has the rest."
    DENSE = "The small network alone vouches, and nothing is struck."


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
    regime: Regime
    wary: bool
    """Whether the scene has peaks that look like impulses, so that only the surest go."""

    @property
    def _growth(self) -> int:
        """How far a spot or track grows from its sure pixels."""
        if self.regime is Regime.DENSE:
            return 0
        return 2 if Kind.TRACK in self.unwanted else 1

    def _seeing(self, detecting: int) -> int:
        """Return how far the classifier looks, with a detector that looks this far."""
        return max(detecting, NEAR_REACH if self.regime is Regime.DENSE else REACH)

    def reach(self, detecting: int) -> int:
        """Return how far a ruling looks, after a detector that looks this far."""
        return self._seeing(detecting) + self._growth

    def rule(self, tile: Tile, verdict: Verdict, detecting: int) -> Ruling:
        """Rule on the suspects of a one-channel `tile`, which a detector of that reach named."""
        if Kind.TRACK in self.unwanted and self.regime is not Regime.DENSE:
            classifier.suspect_clusters(tile, verdict, self.noise)
        places = classifier.suspects_in(tile.shrunk(self._seeing(detecting)), verdict.suspects)
        given, networks = (
            (tile.planes, verdict.suspects, places, self.context),
            classifier.trained(),
        )
        if self.regime is Regime.DENSE:
            chances = classifier.apply_network(networks.small, *given)
        else:
            chances = classifier.classify(networks, *given)
        unwanted = sum((chances[kind] for kind in self.unwanted), np.zeros(len(places), np.float32))
        for _ in range(_WARY_SQUARINGS * self.wary):
            unwanted = np.square(np.maximum(unwanted, np.float32(0.01)))
        struck, flags = np.empty(len(places), bool), np.zeros(tile.planes.size, np.uint8)
        ruling.strike(places, chances, unwanted, self._growth, tile.planes.shape[2], flags, struck)
        return Ruling(places, chances, unwanted, struck)

    def _ruled(self, found: Ruling) -> np.ndarray:
        """Tell on which suspects the ruling stands."""
        if self.regime is Regime.FREQUENT:
            return found.struck
        return np.full(len(found.places), self.regime is Regime.RARE)

    def weigh(self, found: Ruling, verdict: Verdict) -> None:
        """Put the ruling into the `verdict`."""
        least = np.maximum(1 - found.unwanted, np.float32(0.5))  # Less would give denormals.
        for _ in range(_VOUCHING_SQUARINGS):
            least *= least
        if self.regime is Regime.FREQUENT:
            small = sum(found.chances[k] for k in (Kind.STROKE, Kind.SHARP_POINT, Kind.WIDE_POINT))
            least[small > classifier.SURE] = 1
        ruled = self._ruled(found)
        real = np.where(ruled, ~found.struck, least)
        ruling.weigh(found.places, found.chances, real, ruled, Verdict(*map(np.ravel, verdict)))

    def points(self, found: Ruling, verdict: Verdict) -> Points:
        """Return the pixels of stars and beads. The `verdict` must be mirrored at the edges."""
        flat, stride = Verdict(*map(np.ravel, verdict)), verdict.y.shape[2]
        room, flags = min(9 * len(found.places), flat.y.size), np.zeros(flat.y.size, np.uint8)
        points = Points(np.empty(room, np.int64), *np.empty((2, room), np.float32))
        false = found.struck | (~self._ruled(found) & (found.unwanted > _LIKELY_FALSE))
        count = ruling.list_points(found.places, found.chances, false, flat, stride, flags, points)
        return Points(*(column[:count] for column in points))
