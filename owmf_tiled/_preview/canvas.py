"""A picture that grows downwards, and its PNG file."""

import struct
import zlib

import imagecodecs
import numpy as np

from .font import Font

Color = tuple[int, int, int]

_END_OF_HEADER = 33
_SOFTWARE = b"tEXtSoftware\0owmf-tiled"


class Canvas:
    def __init__(self, width: int, background: Color) -> None:
        self._background = background
        self.pixels = np.empty((0, width, 3), np.uint8)

    def extend(self, height: int) -> int:
        """Add `height` blank rows, and give the position of the first."""
        top, width, _ = self.pixels.shape
        blank = np.full((height, width, 3), self._background, np.uint8)
        self.pixels = np.concatenate([self.pixels, blank])
        return top

    def paste(self, top: int, left: int, picture: np.ndarray) -> None:
        self.pixels[top : top + picture.shape[0], left : left + picture.shape[1]] = picture

    def write(self, top: int, left: int, text: str, font: Font, color: Color) -> int:
        """Draw one line of text, and give the position of its right end."""
        ink = font.render(text)[:, : max(0, self.pixels.shape[1] - left), None]
        paper = self.pixels[top : top + ink.shape[0], left : left + ink.shape[1]]
        paper[...] = np.rint(paper * (1 - ink) + ink * color)
        return left + ink.shape[1]

    def png(self) -> bytes:
        """The file names its maker, so that a later run can tell it from other pictures."""
        data = bytes(imagecodecs.png_encode(self.pixels))
        length, checksum = (
            struct.pack(">I", n) for n in (len(_SOFTWARE) - 4, zlib.crc32(_SOFTWARE))
        )
        return data[:_END_OF_HEADER] + length + _SOFTWARE + checksum + data[_END_OF_HEADER:]
