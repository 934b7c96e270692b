"""The shape of the windows that an image is read and written in, and the memory they take."""

import math
from dataclasses import dataclass

import numpy as np

from ..._filters.recipe import Recipe
from ..._io.sink import Level
from ..._io.source import Source
from ..._io.storage.cache import GIANT_BYTES
from ..._regions import Shape, on_axes

_WINDOW_PIXELS = 2**23
_WINDOW_BYTES = 2**24
_WINDOW_TILES = 256
_PIECE_PIXELS = 2**21
_PIECE_TILES = 64
_SMALLEST_SPLIT = 128
_HALVED_SIDE = 512


@dataclass(frozen=True)
class Product:
    """One image of one output: what it is made from, how, and where it goes."""

    source: Source
    """With the metadata of the output."""
    recipe: Recipe
    levels: tuple[Level, ...]

    @property
    def shape(self) -> Shape:
        return self.source.reader.shape

    @property
    def dtype(self) -> np.dtype:
        """Of the output."""
        return np.dtype(self.recipe.dtype)

    def on_plane(self, value: int, other: int) -> Shape:
        """`value` for Y and X, and `other` for the other axes."""
        return on_axes(self.source.plane_axes, len(self.shape), value, other)

    @property
    def margin(self) -> Shape:
        """What is read on each side of a window."""
        return self.on_plane(self.recipe.halo, 0)


@dataclass(frozen=True)
class Layout:
    """Three nested shapes. They decide speed and memory, and never a pixel's value."""

    window: Shape
    """Whole units, which one task reads and writes."""
    piece: Shape
    """What one thread filters in one call."""
    tile: int
    """The side of what the kernel gets at once."""


def smallest_window(product: Product) -> Shape:
    """One unit, with all channels if they belong together."""
    return _fit(product, product.levels[0].unit)


def chunk_bytes(product: Product) -> int:
    """The size of what is decoded whole to read any pixel of the input."""
    reader = product.source.reader
    return math.prod(reader.chunks) * reader.dtype.itemsize


def has_giant_chunks(product: Product) -> bool:
    """Whether a process decodes the input's chunks one at a time, and keeps the last two."""
    return chunk_bytes(product) > GIANT_BYTES


def window_bytes(product: Product, window: Shape) -> int:
    """The memory of an open window: its input, its output, and that halved and encoded."""
    reader = product.source.reader
    mask = int(product.source.metadata.masked)
    read = _padded(product, window) * (reader.dtype.itemsize + mask)
    decoding = 0 if has_giant_chunks(product) else 2 * chunk_bytes(product)
    written = math.prod(window) * (product.dtype.itemsize + mask)
    unit = max(math.prod(map(min, level.unit, level.shape)) for level in product.levels)
    return read + decoding + 5 * written // 2 + 3 * unit * (product.dtype.itemsize + mask)


def thread_bytes(product: Product, piece: Shape, tile: int) -> int:
    """The memory of a thread at work on a piece: the kernel's, and Dask's copies of the piece."""
    height, width = (min(piece[axis], tile) for axis in product.source.plane_axes)
    itemsize = max(product.source.reader.dtype.itemsize, product.dtype.itemsize) + 1
    return product.recipe.work_bytes(height, width) + 4 * _padded(product, piece) * itemsize


def choose_piece(product: Product, tile: int, share: int) -> Shape:
    """Enough tiles to hide the cost of a call, but no more than about `share` pixels."""
    piece = _fit(product, product.on_plane(tile, 1))
    while math.prod(piece) > share:
        axis = max(product.source.plane_axes, key=piece.__getitem__)
        if piece[axis] < 2 * _SMALLEST_SPLIT:
            return piece
        piece = _resized(piece, axis, -(-piece[axis] // 2))
    most = min(share, _PIECE_PIXELS, _PIECE_TILES * tile**2)
    return _grown(product, piece, most)


def choose_window(product: Product, tile: int, share: int, room: int, most_room: int) -> Shape:
    """A window of about `share` pixels at most, within `room` bytes.

    Covering the input's chunks comes first and may take `most_room`: a strip that spans the
    image would otherwise be decoded again for each window across it.
    """
    window = _covering_chunks(product, most_room)
    itemsize = max(product.source.reader.dtype.itemsize, product.dtype.itemsize)
    most = min(share, _WINDOW_PIXELS, _WINDOW_BYTES // itemsize, _WINDOW_TILES * tile**2)
    return _grown(product, window, most, room)


def halving_window(product: Product, level: int, window: Shape) -> Shape:
    """Whole units of a coarser level, made from about as many pixels as a filtered `window`."""
    stored = product.levels[level]
    return _filled(_fit(product, stored.unit), stored.shape, math.prod(window) // 4)


def halving_piece(product: Product, level: int) -> Shape:
    """What one thread makes of a coarser level at once."""
    shape = product.levels[level].shape
    return _filled(
        tuple(map(min, product.on_plane(_HALVED_SIDE, 1), shape)), shape, _HALVED_SIDE**2
    )


def _filled(block: Shape, limit: Shape, most: int) -> Shape:
    """`block`, doubled along its innermost axes first, up to `most` pixels."""
    while (short := _short(block, limit)) and 2 * math.prod(block) <= most:
        block = _resized(block, short[0], min(2 * block[short[0]], limit[short[0]]))
    return block


def _grown(product: Product, block: Shape, most: int, room: float = math.inf) -> Shape:
    """`block`, doubled along the axes that save most decoding, up to `most` pixels."""
    while options := [_doubled(product, block, axis) for axis in _short(block, product.shape)]:
        best = min(options, key=lambda option: _decoded_share(product, option))
        if math.prod(best) > most or window_bytes(product, best) > room:
            break
        block = best
    return block


def _covering_chunks(product: Product, room: int) -> Shape:
    window = smallest_window(product)
    chunks = tuple(map(min, product.source.reader.chunks, product.shape))
    if has_giant_chunks(product) and _is_band(product, chunks):
        # Successive windows lie in the same chunk, and find it decoded.
        return window
    while short := _short(window, chunks):
        wider = _doubled(product, window, max(short, key=lambda axis: chunks[axis] / window[axis]))
        if window_bytes(product, wider) > room:
            break
        window = wider
    return window


def _is_band(product: Product, chunks: Shape) -> bool:
    """Whether a chunk is a run of the array in C order."""
    first = next((axis for axis, length in enumerate(chunks) if length > 1), 0)
    return chunks[first + 1 :] == product.shape[first + 1 :]


def _decoded_share(product: Product, window: Shape) -> float:
    """How often, on average, each pixel is decoded when the image is read in such windows."""
    share = 1.0
    axes = zip(window, product.source.reader.chunks, product.margin, product.shape, strict=True)
    for size, chunk, halo, length in axes:
        step = math.gcd(size, chunk)
        touched = size + 2 * math.ceil(halo / step) * step + chunk - step
        share *= min(touched, length) / size
    return share


def _short(block: Shape, limit: Shape) -> list[int]:
    """The axes along which `block` is below `limit`, innermost first."""
    return [axis for axis in reversed(range(len(block))) if block[axis] < limit[axis]]


def _doubled(product: Product, block: Shape, axis: int) -> Shape:
    return _resized(block, axis, min(2 * block[axis], product.shape[axis]))


def _resized(block: Shape, axis: int, length: int) -> Shape:
    return (*block[:axis], length, *block[axis + 1 :])


def _fit(product: Product, block: Shape) -> Shape:
    channel = product.source.channel_axis
    # Channels share one stored mask, so each can be read back only once all are written.
    if (product.recipe.joint or product.source.metadata.masked) and channel is not None:
        block = _resized(block, channel, product.shape[channel])
    return tuple(map(min, block, product.shape))


def _padded(product: Product, block: Shape) -> int:
    return math.prod(n + 2 * halo for n, halo in zip(block, product.margin, strict=True))
