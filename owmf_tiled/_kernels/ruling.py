"""From the classifier's probabilities to a ruling on each suspect, and to OWMF's weights.

Suspects are few, so these kernels take one at a time. All planes are flattened.
"""

import numpy as np

from .classifier import SURE, Kind
from .jit import inline, kernel

_LIKELY = 0.25
"""Beside a spot or track that is sure, this probability of being false is enough, unless that
of being a star is as high."""
_HARDLY = 0.1
"""A pixel that is real with less probability goes, if it is `_LIKELY` of an unwanted kind. Among
many impulses, three in a row look like a track, but that is no reason to keep them."""
_SURELY_POINT = 0.7
"""A pixel is a point's from this probability on. With less, peaks of correlated noise stay."""
_DETAIL = (0.6, 0.9)
"""The probabilities of being a real object between which `Verdict.detail` rises from 0 to 1."""
_IGNORED = 1e-3


@inline
def _beside(flags: np.ndarray, at: int, stride: int) -> bool:
    for start in (at - stride - 1, at - 1, at + stride - 1):
        if flags[start] | flags[start + 1] | flags[start + 2]:
            return True
    return False


@inline
def _false(chances: np.ndarray, k: int) -> float:
    return (
        chances[Kind.IMPULSE.value, k] + chances[Kind.SPOT.value, k] + chances[Kind.TRACK.value, k]
    )


@inline
def _point(chances: np.ndarray, k: int) -> float:
    return chances[Kind.SHARP_POINT.value, k] + chances[Kind.WIDE_POINT.value, k]


@kernel
def strike(
    places: np.ndarray,
    chances: np.ndarray,
    unwanted: np.ndarray,
    growth: int,
    stride: int,
    flags: np.ndarray,
    struck: np.ndarray,
) -> None:
    """Set `struck` for each suspect that goes, given its probability of an `unwanted` kind.

    Spots and tracks grow from their sure pixels, by `growth` steps. `flags` is zeros to work in.
    """
    for k in range(len(places)):
        hardly_real = _false(chances, k) > 1 - _HARDLY
        struck[k] = unwanted[k] > SURE or (hardly_real and unwanted[k] > _LIKELY)
    for _ in range(growth):
        for k in range(len(places)):
            if struck[k] and chances[Kind.IMPULSE.value, k] < 0.5:
                flags[places[k]] = True
        for k in range(len(places)):
            if not struck[k] and unwanted[k] > _LIKELY > _point(chances, k):
                struck[k] = _beside(flags, places[k], stride)


@kernel
def weigh(
    places: np.ndarray,
    chances: np.ndarray,
    real: np.ndarray,
    final: bool,
    planes: tuple[np.ndarray, ...],
) -> None:
    """Give each suspect the weight `real`: in place of ROADG's if it is `final`, else at least.

    The `planes` are a verdict's J1, J2, deviation, relative J1 and detail.
    """
    j1, j2, deviation, relative_j1, detail = planes
    for k in range(len(places)):
        at, weight = np.uint64(places[k]), real[k] if real[k] > _IGNORED else np.float32(0)
        j1[at], j2[at] = (weight, weight) if final else (max(j1[at], weight), max(j2[at], weight))
        relative_j1[at] = j1[at] / deviation[at]
        is_object = (1 - chances[Kind.NOISE.value, k] - _DETAIL[0]) / (_DETAIL[1] - _DETAIL[0])
        detail[at] = weight * min(max(is_object, 0.0), 1.0)


@kernel
def list_points(
    places: np.ndarray,
    chances: np.ndarray,
    struck: np.ndarray,
    stride: int,
    flags: np.ndarray,
    points: np.ndarray,
) -> int:
    """List in `points` the pixels of stars and beads, and those beside them that aren't struck.

    Return how many there are. `flags` is zeros to work in.
    """
    count = 0
    for k in range(len(places)):
        flags[places[k]] = struck[k]
    for k in range(len(places)):
        if _point(chances, k) > _SURELY_POINT:
            for start in (places[k] - stride - 1, places[k] - 1, places[k] + stride - 1):
                for at in range(start, start + 3):
                    if not flags[at]:
                        flags[at], points[count] = True, at
                        count += 1
    return count
