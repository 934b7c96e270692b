"""Which channels show the same scene, as those of a colour photograph do."""

from collections.abc import Sequence

import numpy as np

from .model import ChannelNoise
from .spectrum import cosine_basis

_LARGEST_GROUP = 4
_ALIKE = 0.8
_UNEVEN = 2.5
"""A channel this much clearer than another would swamp their differences, and both would lose."""
_BLOCK = 4


def correlated_channels(patches: np.ndarray, noises: Sequence[ChannelNoise]) -> list[list[int]]:
    """Groups of channels in which every two have nearly the same edges, about as clearly.

    `patches` is (patch, channel, row, column).
    """
    if not len(patches) or min(patches.shape[-2:]) < 2 * _BLOCK:
        return []
    alike = _alike(patches, np.array([noise.sigma + noise.data_range / 500 for noise in noises]))
    # Channels with correlated noise lose by mixing, unless `colour` has measured what they share.
    apart = [
        bool(noise.profile.spectra.covariance) or noise.profile.mosaic or noise.is_absent
        for noise in noises
    ]
    alike[apart] = alike[:, apart] = False
    groups: list[list[int]] = []
    for index in range(len(noises)):
        fitting = (g for g in groups if len(g) < _LARGEST_GROUP and alike[index, g].all())
        if (group := next(fitting, None)) is None:
            groups.append([index])
        else:
            group.append(index)
    return [group for group in groups if len(group) > 1]


def sum_and_differences(count: int) -> np.ndarray:
    """How a group's channels are mixed: the orthonormal cosine transform.

    It is rounded, so that machines agree on it.
    """
    return cosine_basis(count).round(6).astype(np.float32)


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


def _alike(patches: np.ndarray, noise_levels: np.ndarray) -> np.ndarray:
    """For each two channels, whether their edges agree. One that is mostly noise is like none."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        edges = _edges(patches)
        # A few outliers that the channels share must not decide.
        units = np.quantile(np.abs(edges), 0.99, (0, 2))
        one, two = np.clip(edges / units[:, None], -1, 1)
        shared = (one @ two.T + two @ one.T) / 2
        own = np.diag(shared)
        own = np.where(own > 0.15 * (one * one).sum(1), own, np.inf)
        clarity = np.sqrt(own) * (units / noise_levels)
        ratios = np.divide.outer(clarity, clarity)
        even = np.maximum(ratios, ratios.T) < _UNEVEN
        return even & (shared > _ALIKE * np.sqrt(np.outer(own, own)))
