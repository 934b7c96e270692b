"""The chain of a TIFF file's page headers.

tifffile stops quietly where the chain is cut, and groups pages in quadratic time. This walk is
strict, and keeps a few bytes a page.
"""

import math
import struct
from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...._errors import InputError
from ...storage.failures import damaged, truncated
from ...storage.ranges import File

MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
DESCRIPTION, SUBIFDS = 270, 330

_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8], start=1))
_MOST_TAGS = 4096
# A private tag with a bad offset is common, and harms nothing that is used here.
_USED = frozenset([*range(254, 348), 33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50839])


class Look(NamedTuple):
    """What pages must share to be planes of one image."""

    subfile: int
    width: int
    length: int
    bits: int
    compression: int
    photometric: int
    samples: int
    planar: int
    sample_format: int
    depth: int

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = {"S": self.samples, "Z": self.depth, "Y": self.length, "X": self.width}
        return tuple(sizes[axis] for axis in self.axes)

    @property
    def axes(self) -> str:
        plane = "YX" if self.depth == 1 else "ZYX"
        if self.samples == 1:
            return plane
        return "S" + plane if self.planar == 2 else plane + "S"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def pixels(self) -> tuple[object, ...]:
        """Equal for pages that decode to the same shape and type."""
        return self.shape, self.bits, self.sample_format

    @property
    def reduced(self) -> bool:
        return bool(self.subfile & 1)

    @property
    def mask(self) -> bool:
        return bool(self.subfile & 4) or self.photometric == 4


_LOOK_DEFAULTS = {254: 0, 256: 0, 257: 0, 258: 1, 259: 1, 262: 1, 277: 1, 284: 1, 339: 1, 32997: 1}

Tag = tuple[int, int, int, bytes]
"""Code, type, count, and the value or its offset."""


class Headers:
    """Parses page headers. It is for one thread."""

    def __init__(self, file: File) -> None:
        self.file = file
        self._stream = file.stream()
        magic = self._stream.read(4)
        if magic not in MAGIC:
            raise InputError(f"{file.location} is {'not a TIFF file' if magic else 'empty'}")
        big = b"+" in magic
        self._order = "<" if magic[0] == ord("I") else ">"
        self._count = struct.Struct(self._order + ("Q" if big else "H"))
        self._offset = struct.Struct(self._order + ("Q" if big else "I"))
        self._tag = struct.Struct(self._order + ("HHQ8s" if big else "HHI4s"))
        (self.first,) = self._offset.unpack(self._read(8 if big else 4, self._offset.size))
        if not self.first:
            raise damaged(file.location, "it has no pages, as when writing was interrupted")

    def _read(self, start: int, length: int) -> bytes:
        if start + length > self.file.size:
            raise truncated(self.file.location, f"the page header at byte {start:,}")
        self._stream.seek(start)
        return self._stream.read(length)

    def walk(self) -> Iterator[tuple[int, dict[int, Tag]]]:
        """The offset and tags of each page."""
        offset, seen = self.first, set()
        while offset:
            if offset in seen:
                raise damaged(self.file.location, "its pages form a loop")
            seen.add(offset)
            tags, following = self.parse(offset)
            yield offset, tags
            offset = following

    def parse(self, offset: int) -> tuple[dict[int, Tag], int]:
        """The tags of the page at `offset`, and the offset of the next."""
        (count,) = self._count.unpack(self._read(offset, self._count.size))
        if not 0 < count <= _MOST_TAGS:
            raise damaged(self.file.location, f"there is no page header at byte {offset:,}")
        length = count * self._tag.size
        data = self._read(offset + self._count.size, length + self._offset.size)
        # Of a repeated tag, the first counts.
        tags = {tag[0]: tag for tag in reversed([*self._tag.iter_unpack(data[:length])])}
        for code, kind, items, field in tags.values():
            if items > 1 and code in _USED:
                size = items * _TYPE_BYTES.get(kind, 0)
                if size > len(field) and self._offset.unpack(field)[0] + size > self.file.size:
                    raise truncated(self.file.location, f"the value of tag {code}")
        return tags, self._offset.unpack(data[length:])[0]

    def value(self, tag: Tag, most: int | None = None) -> bytes:
        """The bytes of a tag's value, or the `most` first."""
        _, kind, items, field = tag
        size = items * _TYPE_BYTES.get(kind, 0)
        wanted = size if most is None else min(size, most)
        if size <= len(field):
            return field[:wanted]
        return self._read(self._offset.unpack(field)[0], wanted)

    def numbers(self, tag: Tag) -> np.ndarray:
        """The values of a tag of unsigned integers."""
        return np.frombuffer(self.value(tag), f"{self._order}u{_TYPE_BYTES[tag[1]]}")

    def look(self, tags: dict[int, Tag]) -> Look:
        return _look(self._order, self.values(tags, _LOOK_DEFAULTS))

    def values(self, tags: dict[int, Tag], codes: Iterable[int]) -> tuple[Tag, ...]:
        """The tags among `codes`, with values in place of offsets, so that they compare."""
        present = (tags[code] for code in codes if code in tags)
        return tuple(
            tag if tag[2] == 1 and _TYPE_BYTES.get(tag[1], 0) <= 4 else (*tag[:3], self.value(tag))
            for tag in present
        )

    def segments(self, tags: dict[int, Tag]) -> tuple[np.ndarray, np.ndarray] | None:
        """The offsets and byte counts of a page's tiles or strips, if it has both in order."""
        for offsets, counts in ((324, 325), (273, 279)):
            if offsets in tags and counts in tags and tags[offsets][2] == tags[counts][2] > 0:
                return self.numbers(tags[offsets]), self.numbers(tags[counts])
        return None

    def check_pixels(self, tags: dict[int, Tag]) -> None:
        """Refuse a page whose strips or tiles aren't all in the file."""
        found = self.segments(tags)
        if found and (found[0].astype(np.uint64) + found[1]).max() > self.file.size:
            raise truncated(self.file.location, "some of its pixel data")


@lru_cache(maxsize=1024)
def _look(order: str, tags: tuple[Tag, ...]) -> Look:
    found = {
        code: int(np.frombuffer(data, f"{order}u{_TYPE_BYTES[kind]}", 1)[0])
        for code, kind, items, data in tags
        if items
    }
    look = Look(*{**_LOOK_DEFAULTS, **found}.values())
    # The bit for "one of several pages" tells nothing about the pixels.
    return look._replace(subfile=look.subfile & 5)


class Chain:
    """The offset and look of every page. Those of sub-pages follow, from `length` on."""

    def __init__(self, file: File) -> None:
        headers = Headers(file)
        self.offsets = array("Q")
        self.looks: list[Look] = []
        self.shapes: dict[int, bytes] = {}
        """The descriptions in which tifffile notes an array's shape, by page."""
        children: list[int] = []
        texts: dict[bytes, bytes] = {}
        for offset, tags in headers.walk():
            first = not self.offsets
            if DESCRIPTION in tags and (first or self.shapes):
                text = headers.value(tags[DESCRIPTION], 1)
                if text == b"{" and b'"shape"' in (text := headers.value(tags[DESCRIPTION])):
                    self.shapes[len(self.offsets)] = texts.setdefault(text, text)
            self.offsets.append(offset)
            self.looks.append(headers.look(tags))
            last_children = headers.numbers(tags[SUBIFDS]).tolist() if SUBIFDS in tags else []
            # Under later pages they are the same levels of a pyramid again.
            if first or self.looks[-1].reduced:
                children += last_children
        self.length = len(self.offsets)
        self.last = (headers, tags)
        for offset in filter(None, children):
            self.offsets.append(offset)
            self.looks.append(headers.look(headers.parse(offset)[0]))

    def check_end(self) -> None:
        """Refuse a file that is cut within its last page, even if that page isn't needed."""
        headers, tags = self.last
        headers.check_pixels(tags)
