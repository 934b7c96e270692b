"""Byte ranges of a local or remote file.

No descriptor outlives a read. So threads share no position, a folder of any size stays within the
limit on open files, and a replaced file is never read through a stale handle.
"""

import hashlib
import io
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

from .failures import blaming, brief, changed, truncated
from .locations import filesystem, is_url

_VERSION_KEYS = ("ETag", "etag", "generation", "mtime", "Last-Modified", "last_modified", "created")
_SAMPLE_BYTES = 2**16


@dataclass(frozen=True, slots=True)
class File:
    """A file as it was when it was found."""

    location: str
    size: int
    version: str

    @property
    def remote(self) -> bool:
        return is_url(self.location)

    def read(self, start: int, length: int) -> bytes:
        """Exactly `length` bytes from `start`."""
        return self.gather([start], length)

    def gather(self, starts: Iterable[int], length: int) -> bytes:
        """Exactly `length` bytes from each of `starts`, which ascend, joined."""
        starts = list(starts)
        if starts[-1] + length > self.size:
            raise truncated(self.location, f"byte {starts[-1] + length:,}")
        try:
            fetch = self._fetch if self.remote else self._load
            data = b"".join(fetch(starts, length)) if length else b""
        except FileNotFoundError:
            raise changed(self.location) from None
        if len(data) != length * len(starts):
            self.check()
            raise OSError(f"{self.location}: the storage returned too few bytes")
        return data

    def _load(self, starts: list[int], length: int) -> list[bytes]:
        parts = []
        # The smallest buffer: unlike none, it repeats a read that the system cuts short.
        with open(self.location, "rb", buffering=16) as handle:  # noqa: PTH123 (Path is slow)
            for start in starts:
                handle.seek(start)
                parts.append(handle.read(length))
        return parts

    def _fetch(self, starts: list[int], length: int) -> list[bytes]:
        fs, path = filesystem(self.location)
        with blaming(self.location, "the file"):
            parts = fs.cat_ranges([path] * len(starts), starts, [at + length for at in starts])
            for part in parts:
                if isinstance(part, Exception):
                    raise part
        # A server that knows no ranges sends the whole file.
        return [
            part[start : start + length] if len(part) == self.size else part
            for start, part in zip(starts, parts, strict=True)
        ]

    def stream(self) -> io.BufferedReader:
        """A seekable stream for parsers of headers. It needs no closing."""
        return io.BufferedReader(_Stream(self), 2**16 if self.remote else 2**12)

    def check(self) -> None:
        """Refuse a file that has changed. A server is asked at most once a second."""
        now = _find_recent(self, int(time.monotonic())) if self.remote else find(self.location)
        if now != self:
            raise changed(self.location)

    def sample(self) -> str:
        """A digest of the start, middle and end, which tells files apart whose dates were kept."""
        length = min(_SAMPLE_BYTES, self.size)
        last = self.size - length
        return hashlib.sha256(self.gather([0, last // 2, last], length)).hexdigest()


def find(location: str) -> File | None:
    """What is at `location` now, if anything."""
    try:
        if not is_url(location):
            status = os.stat(location)  # noqa: PTH116 (Path is slow)
            return File(location, status.st_size, str(status.st_mtime_ns))
        fs, path = filesystem(location)
        with blaming(location, "the file"):
            return listed(location, fs.info(path))
    except (FileNotFoundError, NotADirectoryError) as error:
        # Over HTTP, fsspec calls a file missing whatever went wrong.
        cause = error.__cause__
        if location.startswith("http") and cause and getattr(cause, "status", 500) >= 429:
            raise OSError(f"{location}: {brief(cause)}") from cause
        return None


@lru_cache(maxsize=64)
def _find_recent(file: File, second: int) -> File | None:
    return find(file.location)


def listed(location: str, info: dict[str, Any]) -> File:
    """The file that fsspec describes with `info`."""
    version = next((info[key] for key in _VERSION_KEYS if info.get(key)), "")
    if isinstance(version, datetime):
        version = version.timestamp()
    return File(location, info.get("size") or 0, str(version))


def digest(files: Iterable[File | None]) -> str:
    """A digest of names, sizes and versions, which moving their folder leaves the same."""
    result = hashlib.sha256()
    for file in files:
        entry = file and (file.location.rpartition("/")[2], file.size, file.version)
        result.update(ascii(entry).encode())
    return result.hexdigest()


class _Stream(io.RawIOBase):
    def __init__(self, file: File) -> None:
        self._file = file
        self._position = 0
        self.name = file.location

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        length = min(len(buffer), self._file.size - self._position)
        if length <= 0:
            return 0
        buffer[:length] = self._file.read(self._position, length)
        self._position += length
        return length
