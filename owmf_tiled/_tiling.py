"""Tiling: the one place where an image is cut into overlapping chunks.

Arrays here end in (channel, row, column); any axes before those are stacked planes.
"""

from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.local import get_sync

TILE = 512
"""The side of a tile where the user names none."""

Sides = tuple[tuple[int, int], tuple[int, int]]
"""Pixels above and below, then left and right."""
Origin = tuple[int, int]
"""The row and column, in the whole image, of a result's first pixel."""


class Operation(Protocol):
    """A filter whose result at a pixel depends only on what lies within `halo` of it."""

    @property
    def halo(self) -> int: ...

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def joint(self) -> bool:
        """Whether a block must hold every channel."""

    @property
    def mosaic(self) -> bool:
        """Whether the mirror must keep rows and columns odd or even, so not repeat the edge."""

    def channels(self, selection: slice) -> "Operation":
        """The operation for a block with only these channels."""

    def apply(self, block: np.ndarray, mask: np.ndarray | None, origin: Origin) -> np.ndarray:
        """The result for all of `block` but its halo."""


def map_tiles(
    operation: Operation,
    image: da.Array,
    context: Sides = ((0, 0), (0, 0)),
    origin: Origin = (0, 0),
    late: Any = None,
) -> da.Array:
    """Apply `operation` lazily, chunk by chunk, with a halo and symmetric boundaries.

    The outer `context` pixels of `image` are surroundings, and get no result: the halo, or less
    where the whole image ends. `late` is a delayed operation to use in place of `operation`.
    """
    halo = operation.halo
    sizes = [_at_least(chunks, halo + 1) for chunks in image.chunks[-2:]]
    channels = (image.shape[-3],) if operation.joint else image.chunks[-3]
    image = image.rechunk((*image.chunks[:-3], channels, *sizes))
    masked = isinstance(image._meta, np.ma.MaskedArray)
    arrays = [da.ma.getdata(image), da.ma.getmaskarray(image)] if masked else [image]
    # Dask's own "reflect" fails on an image smaller than the halo, so blocks mirror themselves.
    depth = (0,) * (image.ndim - 2) + tuple(halo if len(size) > 1 else 0 for size in sizes)
    meta = np.empty((0,) * image.ndim, operation.dtype)
    return da.map_overlap(
        _filter_block,
        *arrays,
        depth=[depth] * len(arrays),
        boundary="none",
        trim=False,
        align_arrays=False,
        allow_rechunk=False,
        chunks=(*image.chunks[:-2], *map(_without, sizes, context)),
        dtype=operation.dtype,
        meta=np.ma.masked_array(meta) if masked else meta,
        operation=operation if late is None else late,
        context=context,
        origin=origin,
    )


def filter_window(
    operation: Operation, pixels: np.ndarray, context: Sides, origin: Origin, tile: int
) -> np.ndarray:
    """Filter one window of a larger image, in tiles, on the calling thread."""
    chunks = []
    for length, (before, after) in zip(pixels.shape[-2:], context, strict=True):
        whole, rest = divmod(length - before - after, tile)
        sizes = [tile] * whole + [rest] * (rest > 0)
        sizes[0] += before
        sizes[-1] += after
        chunks.append(_at_least(tuple(sizes), operation.halo + 1))
    image = da.from_array(pixels, (*pixels.shape[:-2], *chunks), name=False, asarray=False)
    tiles = map_tiles(operation, image, context, origin)
    return tiles.compute(scheduler=get_sync, optimize_graph=False)


def _at_least(chunks: tuple[int, ...], least: int) -> tuple[int, ...]:
    """Merge chunks until each can give its neighbour a whole halo."""
    merged = [0]
    for size in chunks:
        if merged[-1] >= least:
            merged.append(0)
        merged[-1] += size
    if len(merged) > 1 and merged[-1] < least:
        merged[-2:] = [merged[-2] + merged[-1]]
    return tuple(merged)


def _without(chunks: tuple[int, ...], context: tuple[int, int]) -> tuple[int, ...]:
    sizes = list(chunks)
    sizes[0] -= context[0]
    sizes[-1] -= context[1]
    return tuple(sizes)


def _filter_block(
    block: np.ndarray,
    mask: np.ndarray | None = None,
    *,
    operation: Operation,
    context: Sides,
    origin: Origin,
    block_info: Any,
) -> np.ndarray:
    info, halo = block_info[None], operation.halo
    mirrored = [(0, 0)] * (block.ndim - 2)
    for axis, (before, after) in zip((-2, -1), context, strict=True):
        index, count = info["chunk-location"][axis], info["num-chunks"][axis]
        mirrored.append(((halo - before) * (index == 0), (halo - after) * (index == count - 1)))
    if np.any(mirrored):
        mode: Any = "reflect" if operation.mosaic else "symmetric"
        block = np.pad(block, mirrored, mode)
        mask = None if mask is None else np.pad(mask, mirrored, mode)
    channels, (top, _), (left, _) = info["array-location"][-3:]
    here = origin[0] + top, origin[1] + left
    result = operation.channels(slice(*channels)).apply(block, mask, here)
    if mask is None:
        return result
    rows, cols = result.shape[-2:]
    return np.ma.masked_array(result, mask[..., halo : halo + rows, halo : halo + cols])
