"""The memory layout that kernels work on."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .vector import LANES

LARGEST = 2.0**40
"""No pixel lies further from 0..."""
FINEST = 2.0**-24
"""...and each is a multiple of this, so that no product overflows or turns into a slow denormal."""
FAR = 2.0**50
"""Further than any two pixels are apart."""

_LINE = 16  # floats in a cache line


def row_stride(width: int) -> int:
    """Room for `width` floats and one vector more.

    It is an odd number of cache lines, so that the rows of a column don't share cache sets.
    """
    return (-(-(width + LANES) // _LINE) | 1) * _LINE


def aligned(*shape: int) -> np.ndarray:
    """Float32 zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + _LINE, np.float32)
    start = -memory.ctypes.data // 4 % _LINE
    return memory[start : start + size].reshape(shape)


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

    @classmethod
    def new(
        cls, channels: int, height: int, width: int, origin: tuple[int, int] = (0, 0)
    ) -> "Tile":
        return cls(aligned(channels, height, row_stride(width)), width, origin=origin)

    @property
    def pixels(self) -> np.ndarray:
        """A view of what lies inside the margin."""
        edge = self.margin
        return self.planes[:, edge : self.planes.shape[1] - edge, edge : self.width - edge]

    @property
    def box(self) -> tuple[int, int, int]:
        """The flat index of the first of `pixels`, and their rows and columns."""
        _, rows, cols = self.pixels.shape
        return self.margin * (self.planes.shape[2] + 1), rows, cols

    def blank(self) -> np.ndarray:
        """Zeros laid out like the planes."""
        return aligned(*self.planes.shape)

    def blanks(self, count: int) -> np.ndarray:
        """Several at once: NumPy asks for huge pages, which are cheaper, only for large arrays."""
        return aligned(count, *self.planes.shape)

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
