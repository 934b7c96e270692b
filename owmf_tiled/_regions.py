"""Arithmetic on regions, and a regular grid of them that is never listed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ._pixels import Region

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Grid:
    """The cells of shape `cell` that cover `region`, in C order, cut at its far edges."""

    region: Region
    cell: Shape

    @property
    def counts(self) -> Shape:
        """The number of cells along each axis."""
        return tuple(-(-n // size) for n, size in zip(extent(self.region), self.cell, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Region]:
        axes = list(zip(self.region, self.cell, self.counts, strict=True))[::-1]
        for index in range(len(self)):
            cell = []
            for span, size, count in axes:
                index, position = divmod(index, count)
                start = span.start + position * size
                cell.append(slice(start, min(start + size, span.stop)))
            yield tuple(cell[::-1])


def whole(shape: Shape) -> Region:
    """The region that is all of an array."""
    return tuple(slice(0, n) for n in shape)


def extent(region: Region) -> Shape:
    """The shape of `region`."""
    return tuple(span.stop - span.start for span in region)


def volume(region: Region) -> int:
    """The number of pixels in `region`."""
    return math.prod(extent(region))


def on_axes(axes: Sequence[int], ndim: int, value: int, other: int) -> Shape:
    """`value` for each of `axes`, and `other` for the rest."""
    return tuple(value if axis in axes else other for axis in range(ndim))


def widened(region: Region, margin: Shape, shape: Shape) -> Region:
    """`region` with `margin` on both sides, as far as an array of `shape` reaches."""
    return tuple(
        slice(max(span.start - extra, 0), min(span.stop + extra, n))
        for span, extra, n in zip(region, margin, shape, strict=True)
    )


def inside(region: Region, outer: Region) -> Region:
    """Where `region` lies in an array that holds `outer`."""
    return tuple(
        slice(span.start - origin.start, span.stop - origin.start)
        for span, origin in zip(region, outer, strict=True)
    )


def enclosing(first: Region, second: Region) -> Region:
    """The smallest region that holds both."""
    return tuple(
        slice(min(a.start, b.start), max(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )


def coarser(region: Region, factors: Shape) -> Region:
    """The blocks of shape `factors` that `region` touches."""
    return tuple(
        slice(span.start // factor, -(-span.stop // factor))
        for span, factor in zip(region, factors, strict=True)
    )


def finer(region: Region, factors: Shape, shape: Shape) -> Region:
    """The pixels, in an array of `shape`, of a region of blocks: the inverse of `coarser`."""
    return tuple(
        slice(span.start * factor, min(span.stop * factor, n))
        for span, factor, n in zip(region, factors, shape, strict=True)
    )


def describe(region: Region, axes: str) -> str:
    """As in ``Y 0:1024, X 2048:3072``."""
    return ", ".join(
        f"{axis} {span.start}:{span.stop}" for axis, span in zip(axes, region, strict=True)
    )
