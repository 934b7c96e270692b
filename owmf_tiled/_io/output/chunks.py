"""An array of compressed tiles in files, laid out as Zarr's chunks and shards are.

The files are written here, not by `zarr`: that costs about a millisecond a chunk, leaves empty
chunks out, so that a lost file looks like one, and needs the metadata first, which would make an
unfinished output open.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import google_crc32c
import numpy as np

from ..._errors import JobError
from ..._pixels import Region
from ..storage import files
from ..storage.locations import is_url, join
from .codecs import Codec
from .layout import Layout, Shape, blocks, grid, whole

_ABSENT = 2**64 - 1
_CRC_BYTES = 4


@dataclass(frozen=True, kw_only=True)
class TiledArray:
    """Every unit has a file, be it empty of tiles."""

    location: str
    """The folder of the unit files."""
    scratch: str
    layout: Layout
    dtype: np.dtype
    codec: Codec
    fill: float = 0
    indexed: bool = False
    """Whether a file is a shard: its tiles, then their offsets and lengths."""
    crc: bool = True
    """Whether a CRC-32C follows each tile."""
    sparse: bool = False
    """Whether a shard leaves out tiles that hold only `fill`."""

    def write(self, region: Region, pixels: np.ndarray) -> None:
        """Store whole units."""
        self._check(region, pixels)
        contents = {
            self._file(unit): self._pack(part, pixels[_within(part, region)])
            for unit, part in blocks(region, self.layout.unit)
        }
        files.put(contents, self.scratch)

    def read(self, region: Region) -> np.ndarray:
        result = np.empty([part.stop - part.start for part in region], self.dtype)
        for unit, shared in blocks(region, self.layout.unit):
            parts = dict(blocks(shared, self.layout.tile))
            for position, data in self._tiles(unit, list(parts)):
                part = parts[position]
                if data is None:
                    result[_within(part, region)] = self.fill
                    continue
                inside = tuple(
                    slice(cut.start - i * step, cut.stop - i * step)
                    for cut, i, step in zip(part, position, self.layout.tile, strict=True)
                )
                result[_within(part, region)] = self._decode(unit, data)[inside]
        return result

    def has(self, unit: Shape) -> bool:
        return files.exists(self._file(unit))

    def units(self) -> Iterator[tuple[Shape, Region]]:
        return blocks(whole(self.layout.shape), self.layout.unit)

    def verify(self) -> None:
        """Raise `JobError` if a unit is missing."""
        listed = set(files.walk(self.location)) if is_url(self.location) else None
        for unit, _ in self.units():
            if not (self.has(unit) if listed is None else _key(unit) in listed):
                raise self._damage(unit, "is missing")

    def compressed(self) -> Iterator[tuple[Shape, bytes]]:
        """Each stored tile's position and compressed bytes, unit by unit."""
        for unit, part in self.units():
            positions = [position for position, _ in blocks(part, self.layout.tile)]
            yield from ((at, data) for at, data in self._tiles(unit, positions) if data)

    def compressed_size(self) -> int:
        """The bytes that `compressed` yields, if every tile is stored in a shard."""
        tiles = math.prod(grid(self.layout.shape, self.layout.tile))
        sizes = (files.size(self._file(unit)) - self._index_bytes for unit, _ in self.units())
        return sum(sizes) - tiles * _CRC_BYTES

    def _check(self, region: Region, pixels: np.ndarray) -> None:
        layout = self.layout
        for part, size, step, given in zip(
            region, layout.shape, layout.unit, pixels.shape, strict=True
        ):
            ends_well = part.stop == size or (part.stop < size and part.stop % step == 0)
            if part.start % step or not ends_well or given != part.stop - part.start:
                raise ValueError(f"{pixels.shape} at {region} is not whole units of {layout}")
        if pixels.dtype != self.dtype:
            raise ValueError(f"{pixels.dtype} pixels can't be stored as {self.dtype}")

    def _pack(self, region: Region, pixels: np.ndarray) -> bytes:
        if not self.indexed:
            return self._encode(pixels)
        index = np.full((*self.layout.tiles_per_unit, 2), _ABSENT, "<u8")
        pieces, offset = [], 0
        for position, part in blocks(region, self.layout.tile):
            tile = pixels[_within(part, region)]
            if not (self.sparse and self._is_empty(tile)):
                pieces.append(self._encode(tile))
                index[self._slot(position)] = offset, len(pieces[-1])
                offset += len(pieces[-1])
        return b"".join([*pieces, _with_crc(index.tobytes())])

    def _is_empty(self, tile: np.ndarray) -> bool:
        # Bits, as -0.0 is not the fill value 0.0 and NaN is the fill value NaN.
        bits = f"u{self.dtype.itemsize}"
        fill = np.array(self.fill, self.dtype).view(bits)
        return bool(tile.view(bits).flat[0] == fill and (tile.view(bits) == fill).all())

    def _encode(self, pixels: np.ndarray) -> bytes:
        stored = self.dtype.newbyteorder("<")
        if pixels.shape == self.layout.tile:
            tile = np.ascontiguousarray(pixels, stored)
        else:
            tile = np.full(self.layout.tile, self.fill, stored)
            tile[whole(pixels.shape)] = pixels
        data = self.codec.encode(tile)
        return _with_crc(data) if self.crc else data

    def _decode(self, unit: Shape, data: bytes) -> np.ndarray:
        try:
            return self.codec.decode(data, self.layout.tile, self.dtype.newbyteorder("<"))
        except (RuntimeError, ValueError):
            raise self._damage(unit, "is damaged") from None

    def _tiles(self, unit: Shape, positions: list[Shape]) -> Iterator[tuple[Shape, bytes | None]]:
        if not self.indexed:
            data = self._read(unit)
            yield positions[0], self._checked(unit, data) if self.crc else data
            return
        table = self._checked(unit, self._read(unit, -self._index_bytes))
        index = np.frombuffer(table, "<u8").reshape(*self.layout.tiles_per_unit, 2)
        spans = [index[self._slot(position)].tolist() for position in positions]
        stored = [(offset, offset + length) for offset, length in spans if offset != _ABSENT]
        start = min(stored, default=(0, 0))[0]
        data = self._read(unit, start, max(stored)[1]) if stored else b""
        for position, (offset, length) in zip(positions, spans, strict=True):
            piece = data[offset - start : offset - start + length]
            yield position, None if offset == _ABSENT else self._checked(unit, piece)

    def _read(self, unit: Shape, start: int | None = None, stop: int | None = None) -> bytes:
        try:
            return files.read(self._file(unit), start, stop)
        except FileNotFoundError:
            raise self._damage(unit, "is missing") from None

    def _checked(self, unit: Shape, data: bytes) -> bytes:
        content = data[:-_CRC_BYTES]
        if not content or _crc(content) != data[-_CRC_BYTES:]:
            raise self._damage(unit, "is damaged")
        return content

    def _damage(self, unit: Shape, problem: str) -> JobError:
        work = self.scratch.removesuffix("scratch")[:-1]
        return JobError(
            f"{self._file(unit)}: this part of the unfinished output {problem}; "
            f"remove {work} and run the job again"
        )

    def _file(self, unit: Shape) -> str:
        return join(self.location, _key(unit))

    def _slot(self, position: Shape) -> Shape:
        return tuple(i % n for i, n in zip(position, self.layout.tiles_per_unit, strict=True))

    @property
    def _index_bytes(self) -> int:
        return 16 * math.prod(self.layout.tiles_per_unit) + _CRC_BYTES


def _key(unit: Shape) -> str:
    return "/".join(map(str, unit))


def _within(part: Region, region: Region) -> Region:
    return tuple(
        slice(inner.start - outer.start, inner.stop - outer.start)
        for inner, outer in zip(part, region, strict=True)
    )


def _crc(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CRC_BYTES, "little")


def _with_crc(data: bytes) -> bytes:
    return data + _crc(data)
