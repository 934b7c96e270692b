"""How many levels an image gets, and how each is cut into tiles and files."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._pixels import Region

Shape = tuple[int, ...]

TILE = 512
"""The side of a tile, and the longest side of the smallest level."""

MANY_FILES = 2048
"""With more tiles than this in one level of a store, tiles are bundled."""

_UNIT_PIXELS = 2048 * 2048
_UNIT_TILES = 1024
_LEAST_UNITS = 64  # So that a small image still keeps many workers busy.
_VERY_WIDE = 32768


@dataclass(frozen=True)
class Layout:
    """One array: tiles are compressed one by one, and the tiles of a unit share a file."""

    shape: Shape
    tile: Shape
    unit: Shape

    @property
    def tiles_per_unit(self) -> Shape:
        return grid(self.unit, self.tile)

    def flattened(self, axis: int | None) -> "Layout":
        """The same layout with `axis`, if there is one, cut to length 1."""

        def cut(shape: Shape) -> Shape:
            return tuple(1 if i == axis else n for i, n in enumerate(shape))

        return Layout(cut(self.shape), cut(self.tile), cut(self.unit))


def grid(shape: Sequence[int], block: Sequence[int]) -> Shape:
    """How many blocks cover `shape` along each axis."""
    return tuple(-(-size // step) for size, step in zip(shape, block, strict=True))


def whole(shape: Sequence[int]) -> Region:
    return tuple(slice(0, size) for size in shape)


def blocks(region: Region, block: Sequence[int]) -> Iterator[tuple[Shape, Region]]:
    """The grid position of each block that `region` touches, and the part that they share."""
    axes = [
        [
            (i, slice(max(i * step, part.start), min((i + 1) * step, part.stop)))
            for i in range(part.start // step, -(-part.stop // step))
        ]
        for part, step in zip(region, block, strict=True)
    ]
    for pairs in itertools.product(*axes):
        position, shared = zip(*pairs, strict=True)
        yield position, shared


def level_count(plane: Sequence[int], wanted: int | None) -> int:
    """`wanted`, but no more than end at one pixel; by default, enough to end at one tile."""
    side = max(plane)
    if wanted is None:
        return 1 + ((side - 1) // TILE).bit_length()
    return min(wanted, 1 + (side - 1).bit_length())


def halved(shape: Shape, plane_axes: Sequence[int], times: int) -> Shape:
    return tuple(-(-n >> times) if i in plane_axes else n for i, n in enumerate(shape))


def tile_side(chunk_width: int) -> int:
    """Windows are as wide as the input's strips, so very wide ones need shorter tiles."""
    return TILE // 2 if chunk_width > _VERY_WIDE else TILE


def bundle(shape: Shape, tile: Shape, chunks: Shape, plane_axes: Sequence[int]) -> Shape:
    """A unit of whole tiles, shaped so that filling it decodes few of the input's `chunks`."""
    pixels = min(_UNIT_PIXELS, math.prod(shape) // _LEAST_UNITS)
    budget = min(_UNIT_TILES, pixels // math.prod(tile))
    y, x = plane_axes
    stack = [i for i in reversed(range(len(shape))) if i not in plane_axes]
    side = tile[x] << (math.isqrt(budget).bit_length() - 1) if budget else tile[x]
    square = tuple(side if i in plane_axes else 1 for i in range(len(shape)))
    counts = [1] * len(shape)
    for goal, axes in ((chunks, (*stack, x, y)), (square, (x, y)), (shape, (x, y, *stack))):
        needed = grid(tuple(map(min, goal, shape)), tile)
        for axis in axes:
            while counts[axis] < needed[axis]:
                # Doubling keeps units in step with windows and with the level below.
                grown = min(2 * counts[axis], -(-shape[axis] // tile[axis]))
                if math.prod(counts) // counts[axis] * grown > budget:
                    break
                counts[axis] = grown
    return tuple(count * step for count, step in zip(counts, tile, strict=True))


def deepen(shape: Shape, tile: Shape, plane_axes: Sequence[int]) -> Shape:
    """A tile of several small planes, with about the pixels of a full one."""
    result = list(tile)
    stack = sorted(set(range(len(shape))) - set(plane_axes), key=lambda axis: -shape[axis])
    for axis in stack:
        result[axis] *= max(1, min(shape[axis], TILE * TILE // math.prod(result)))
    return tuple(result)
