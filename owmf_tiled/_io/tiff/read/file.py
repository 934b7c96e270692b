"""An open TIFF file: its pages, and tifffile's reading of their tags."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import tifffile

from ...metadata.tiff_tags import Tag
from ...storage.failures import blaming
from ...storage.ranges import File
from .chain import Chain, Entry, Headers
from .page import Page

# The tags that decide how a page's bytes become pixels.
_LAYOUT = (
    Tag.WIDTH, Tag.LENGTH, Tag.DEPTH, Tag.BITS, Tag.SAMPLES, Tag.SAMPLE_FORMAT, Tag.EXTRA_SAMPLES,
    Tag.COMPRESSION, Tag.PREDICTOR, Tag.JPEG_TABLES, Tag.SUBSAMPLING, Tag.FILL_ORDER, Tag.PLANAR,
    Tag.ROWS_PER_STRIP, Tag.TILE_WIDTH, Tag.TILE_LENGTH, Tag.TILE_DEPTH,
    Tag.PHOTOMETRIC, Tag.COLOR_MAP, Tag.GDAL_NODATA,
)  # fmt: skip

_thread = threading.local()
# What tifffile logs while it parses for us is either checked here or harmless.
logging.getLogger("tifffile").addFilter(lambda record: not getattr(_thread, "depth", 0))


@contextmanager
def parsing(location: str) -> Iterator[None]:
    """Run tifffile quietly, and blame its errors on the file."""
    _thread.depth = getattr(_thread, "depth", 0) + 1
    try:
        with blaming(location, "its TIFF header"):
            yield
    finally:
        _thread.depth -= 1


class Tiff:
    """A TIFF file whose pages any thread may ask for."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.location = file.location
        self._lock = threading.RLock()
        self._last: tuple[tuple[Entry, ...], tifffile.TiffPage] | None = None

    @cached_property
    def chain(self) -> Chain:
        with parsing(self.location):
            return Chain(self.file)

    @cached_property
    def parsed(self) -> tifffile.TiffFile:
        with parsing(self.location):
            if not self.location.lower().endswith(".ndpi"):
                # For a message that tells a cut file from a foreign one.
                headers = Headers(self.file)
                headers.parse(headers.first)
            return tifffile.TiffFile(self.file.stream())

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Have tifffile's stream, from which it loads tags late, to oneself."""
        with self._lock, parsing(self.location):
            yield

    @cached_property
    def _headers(self) -> Headers:
        return Headers(self.file)

    def page(self, index: int) -> Page:
        with self.parsing():
            header = self.parsed.pages.first
            if index:
                tags = self._headers.parse(self.chain.offsets[index])[0]
                layout, segments = self._headers.values(tags, _LAYOUT), self._headers.segments(tags)
                # For small planes, tifffile's parse would cost more than the rest of the read.
                if segments and self._last and self._last[0] == layout:
                    return Page(self.file, index, self._last[1], *segments)
                self.parsed.filehandle.seek(self.chain.offsets[index])
                header = tifffile.TiffPage(self.parsed, index)
                self._last = layout, header
            return Page(self.file, index, header, header.dataoffsets, header.databytecounts)
