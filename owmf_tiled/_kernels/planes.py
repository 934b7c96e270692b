"""The memory layout that kernels work on."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .jit import kernel, step
from .memory import LINE, recycled
from .vector import LANES

LARGEST = 2.0**40
"""No pixel lies further from 0..."""
FINEST = 2.0**-24
"""...and each is a multiple of this, so that no product overflows or turns into a slow denormal."""
FAR = 2.0**50
"""Further than any two pixels are apart."""


WHOLE = 2**30
"""As a reach beyond the image's edges: all that the tile holds."""


def row_stride(width: int) -> int:
    """Room for `width` floats and one vector more.

    It is an odd number of cache lines, so that the rows of a column don't share cache sets.
    """
    return (-(-(width + LANES) // LINE) | 1) * LINE


class Layers(NamedTuple):
    """The planes of a stack that a tile holds, each with all its channels in a row."""

    depth: int = 1
    valid: range = range(1)
    """Those that hold something."""
    continues: tuple[bool, bool] = (False, False)
    """Whether the stack goes on before and after the tile."""

    def shrunk(self, reach: int) -> "Layers":
        """After a stage that looks `reach` planes far."""
        before, after = (reach * goes_on for goes_on in self.continues)
        return self._replace(valid=range(self.valid.start + before, self.valid.stop - after))

    def around(self, plane: int, reach: int) -> list[int]:
        """The neighbours of a plane, in their order."""
        return [
            i for i in range(plane - reach, plane + reach + 1) if i != plane and i in self.valid
        ]


_ONE_PLANE = Layers()


@dataclass(frozen=True)
class Tile:
    """Float32 planes (channel, row, column), with NaN for missing pixels.

    Kernels work on whole vectors, so they read and write past the end of a row. What they leave
    there, and in the margin, never reaches a pixel inside the margin.
    """

    planes: np.ndarray
    width: int
    margin: int = 0
    """The border that holds nothing. Each stage widens it by its reach."""
    origin: tuple[int, int] = (0, 0)
    """The row and column, in the whole image, of the planes' first element."""
    layers: Layers = _ONE_PLANE
    defects: np.ndarray | None = None
    """True for the missing pixels that are to be filled in, laid out like the planes."""
    image: tuple[int, int] | None = None
    """The whole image's size, if stages may mirror their results at its edges, not compute them."""

    @classmethod
    def new(
        cls, channels: int, height: int, width: int, origin: tuple[int, int] = (0, 0)
    ) -> "Tile":
        return cls(recycled(channels, height, row_stride(width)), width, origin=origin)

    @property
    def pixels(self) -> np.ndarray:
        """A view of what lies inside the margin."""
        edge = self.margin
        return self.planes[:, edge : self.planes.shape[1] - edge, edge : self.width - edge]

    def spans(self, beyond: int = 0) -> tuple[range, range]:
        """The rows and columns to compute: those of `pixels` up to `beyond` the image's edges."""
        rows, cols = (
            range(self.margin, n - self.margin) for n in (self.planes.shape[1], self.width)
        )
        if self.image is None:
            return rows, cols
        (top, left), (height, width) = self.origin, self.image
        return (
            range(max(rows.start, -top - beyond), min(rows.stop, height - top + beyond)),
            range(max(cols.start, -left - beyond), min(cols.stop, width - left + beyond)),
        )

    def box(self, beyond: int = 0) -> tuple[int, int, int]:
        """`spans` as the flat index of their corner, and their lengths."""
        rows, cols = self.spans(beyond)
        return rows.start * self.planes.shape[2] + cols.start, len(rows), len(cols)

    def mirror(self, planes: np.ndarray, reach: int) -> None:
        """Fill in `planes`, which were computed on `spans`, as far as `reach` outside the image."""
        if self.image is not None and (spans := self.spans(reach)) != self.spans():
            ends = tuple((span.start, span.stop) for span in spans)
            _mirror(planes.reshape(-1, *planes.shape[-2:]), ends, self.origin, self.image)

    def blank(self) -> np.ndarray:
        """Room laid out like the planes."""
        return recycled(*self.planes.shape)

    def blanks(self, count: int) -> np.ndarray:
        """Several at once."""
        return recycled(count, *self.planes.shape)

    def shrunk(self, reach: int, planes: np.ndarray | None = None) -> "Tile":
        """The tile, or other `planes` in its layout, after a stage that looks `reach` far."""
        return replace(
            self, planes=self.planes if planes is None else planes, margin=self.margin + reach
        )

    def channel(self, index: int) -> "Tile":
        return replace(self, planes=self.planes[index : index + 1])

    def layer(self, index: int) -> "Tile":
        """All channels of one plane of the stack."""
        count = len(self.planes) // self.layers.depth
        return replace(
            self, planes=self.planes[index * count : (index + 1) * count], layers=_ONE_PLANE
        )


@step
def _source(index: int, origin: int, length: int) -> int:
    """The row or column inside the image that one outside it mirrors."""
    place = (index + origin) % (2 * length)
    return min(place, 2 * length - 1 - place) - origin


@kernel
def _mirror(
    planes: np.ndarray,
    ends: tuple[tuple[int, int], ...],
    origin: tuple[int, int],
    image: tuple[int, int],
) -> None:
    """Fill what lies outside the image, within `ends`. The pixels mirrored must be in the tile."""
    (top, bottom), (left, right) = ends
    first, stop = max(top, -origin[0]), min(bottom, image[0] - origin[0])
    start, end = -origin[1], image[1] - origin[1]
    once = max(start - left, right - end) <= image[1]  # Spares the usual image a division.
    for plane in planes:
        for row in range(first, stop):
            line = plane[row]
            for col in range(left, start):
                line[np.uint64(col)] = line[
                    np.uint64(2 * start - 1 - col if once else _source(col, origin[1], image[1]))
                ]
            for col in range(end, right):
                line[np.uint64(col)] = line[
                    np.uint64(2 * end - 1 - col if once else _source(col, origin[1], image[1]))
                ]
        for outside in (range(top, first), range(stop, bottom)):
            for row in outside:
                target, source = plane[row], plane[_source(row, origin[0], image[0])]
                for at in range(np.uint64(left), np.uint64(right)):
                    target[at] = source[at]
