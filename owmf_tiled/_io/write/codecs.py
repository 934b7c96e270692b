"""How one tile is compressed. Each codec is a fast setting that common viewers can read."""

from dataclasses import dataclass
from typing import Protocol

import imagecodecs
import numpy as np

from .layout import Shape

LEVEL = 1


class Codec(Protocol):
    def encode(self, tile: np.ndarray) -> bytes:
        """Compress a C-contiguous, little-endian tile."""

    def decode(self, data: bytes, shape: Shape, dtype: np.dtype) -> np.ndarray: ...


@dataclass(frozen=True)
class Blosc:
    """Shuffled Zstandard, for Zarr 3."""

    def encode(self, tile: np.ndarray) -> bytes:
        return bytes(
            imagecodecs.blosc_encode(
                tile.data, LEVEL, compressor="zstd", shuffle=1, typesize=tile.itemsize, numthreads=1
            )
        )

    def decode(self, data: bytes, shape: Shape, dtype: np.dtype) -> np.ndarray:
        return np.frombuffer(imagecodecs.blosc_decode(data, numthreads=1), dtype).reshape(shape)


@dataclass(frozen=True)
class Deflate:
    """A zlib stream, which has its own checksum, for Zarr 2 and TIFF."""

    difference_axis: int | None = None
    """The axis of TIFF's horizontal predictor, if it is used."""

    def encode(self, tile: np.ndarray) -> bytes:
        if self.difference_axis is not None:
            tile = imagecodecs.delta_encode(tile, axis=self.difference_axis)
        return bytes(imagecodecs.deflate_encode(tile.data, LEVEL))

    def decode(self, data: bytes, shape: Shape, dtype: np.dtype) -> np.ndarray:
        tile = np.empty(shape, dtype)
        imagecodecs.deflate_decode(data, out=tile.reshape(-1).view(np.uint8).data)
        if self.difference_axis is None:
            return tile
        return imagecodecs.delta_decode(tile, axis=self.difference_axis)


@dataclass(frozen=True)
class Bilevel:
    """One bit a pixel, for a TIFF's mask."""

    def encode(self, tile: np.ndarray) -> bytes:
        return Deflate().encode(np.packbits(tile))

    def decode(self, data: bytes, shape: Shape, dtype: np.dtype) -> np.ndarray:
        packed = np.frombuffer(imagecodecs.deflate_decode(data), np.uint8)
        return np.unpackbits(packed).reshape(shape)
