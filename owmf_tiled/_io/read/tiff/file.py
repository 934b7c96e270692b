"""An open TIFF file: its pages, and tifffile's reading of their tags."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import tifffile

from ..failures import blaming
from ..files import File
from .chain import Chain, Headers
from .page import Page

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

    def page(self, index: int) -> Page:
        with self.parsing():
            header = self.parsed.pages.first
            if index:
                self.parsed.filehandle.seek(self.chain.offsets[index])
                header = tifffile.TiffPage(self.parsed, index)
            return Page(self.file, index, header, header)
