"""Which channels show the same scene, as those of a colour photograph do."""

from collections.abc import Sequence

import numpy as np

from .sample import Planes, sample_rounds, varied

MOST_CHANNELS = 16
"""A block must hold every channel to filter some together, so more are left apart."""
_LARGEST_GROUP = 4
_ALIKE = 0.8
_BLOCK = 4
_ENOUGH_PATCHES = 32


def correlated_channels(
    planes: Planes, nodata: float | None, channels: Sequence[int]
) -> tuple[tuple[int, ...], ...]:
    """Groups of `channels` in which every two have nearly the same edges."""
    if len(channels) < 2 or planes.shape[-3] > MOST_CHANNELS or min(planes.shape[-2:]) < 2 * _BLOCK:
        return ()
    found: list[np.ndarray] = []
    for patches in sample_rounds(planes, nodata):
        found.extend(patches[varied(patches)[:, channels].any(1)][:, channels])
        if len(found) >= _ENOUGH_PATCHES:
            break
    if not found:
        return ()
    alike = _likeness(np.array(found)) > _ALIKE
    groups: list[list[int]] = []
    for index in range(len(channels)):
        fitting = (g for g in groups if len(g) < _LARGEST_GROUP and alike[index, g].all())
        if (group := next(fitting, None)) is None:
            groups.append([index])
        else:
            group.append(index)
    return tuple(tuple(channels[index] for index in group) for group in groups if len(group) > 1)


def _edges(patches: np.ndarray) -> np.ndarray:
    """Steps between the medians of small blocks, as (half, channel, step); 0 where missing.

    The halves are each block's even and odd pixels, so they share the scene but not the noise.
    """
    count, channels, rows, cols = patches.shape
    rows, cols = rows // _BLOCK, cols // _BLOCK
    blocks = patches[..., : rows * _BLOCK, : cols * _BLOCK]
    blocks = blocks.reshape(count, channels, rows, _BLOCK, cols, _BLOCK).transpose(1, 0, 2, 4, 3, 5)
    odd = np.indices((_BLOCK, _BLOCK)).sum(0) % 2 == 1
    medians = np.array([np.median(blocks[..., half], axis=-1) for half in (odd, ~odd)])
    steps = [np.diff(medians, axis=axis).reshape(2, channels, -1) for axis in (-2, -1)]
    return np.nan_to_num(np.concatenate(steps, axis=-1), posinf=0, neginf=0)


def _likeness(patches: np.ndarray) -> np.ndarray:
    """The correlation of the channels' edges without their noise; 0 where there is little else."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        edges = _edges(patches)
        # A few outliers that the channels share must not decide.
        one, two = np.clip(edges / np.quantile(np.abs(edges), 0.99, (0, 2))[:, None], -1, 1)
        shared = (one @ two.T + two @ one.T) / 2
        own = np.diag(shared)
        own = np.where(own > 0.15 * (one * one).sum(1), own, np.inf)
        return np.nan_to_num(shared / np.sqrt(np.outer(own, own)))
