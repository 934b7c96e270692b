"""A folder or pattern of TIFF files as one stack."""

import os
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._quantities import sized
from ..._regions import Region, Shape
from ..input.blocks import assemble, each
from ..input.choice import Selector
from ..input.portable import Portable
from ..metadata.axes import distinct
from ..metadata.geo import PLACEMENT
from ..metadata.tiff_tags import Tag
from ..source import Input, Source
from ..storage.cache import Cache
from ..storage.locations import basename, is_url
from ..storage.ranges import File, digest
from .listing import list_slices
from .read.chain import Headers
from .read.file import parsing
from .read.open import OpenTiff, load_tiff, open_tiff

_OPEN_SLICES = 64
# How a header announces planes that have no header in its file.
_SIZES = re.compile(rb'images=\d+|"shape": \[.*?\]|Size[ZCT]="\d+"|BinaryOnly')
_MEMBER = re.compile(rb'FileName=".*?"')
# On a server each check is a request. Any further slices are checked when they are read.
_MOST_CHECKED_REMOTELY = 2000


def open_slices(location: str, series: Selector, *, folder: bool, guess: bool) -> Input:
    """The TIFF files of a folder or pattern, stacked along a new first axis."""
    files, notes = list_slices(location, folder=folder)
    first = load_tiff(files[0], series)
    names = [file.location for file in files]
    paths = (location, *filter(os.path.islink, names)) if folder else tuple(names)
    if _is_set(first) and set(map(os.path.realpath, names)) <= set(
        map(os.path.realpath, first.members)
    ):
        whole = open_tiff(files[0], series, guess=guess)
        return replace(whole, paths=(*paths, *whole.paths))
    stack = _Stack(location, files, series, first, folder=folder)
    notes += first.notes + first.guesses * guess + stack.check()
    order = f"{basename(names[0])!r} to {basename(names[-1])!r}"
    source = Source(
        reader=Portable(location, stack, partial(_reopen, location, series, folder)),
        axes=distinct(next((axis for axis in "ZT" if axis not in first.axes), "I") + first.axes),
        metadata=replace(first.metadata, name=None),
    )
    stacked = f"{location}: stacked {len(files):,} file(s) along {source.axes[0]}, {order}"
    return Input(sources=(source,), paths=paths, notes=(stacked, *notes))


def _reopen(location: str, series: Selector, folder: bool) -> "_Stack":
    files = list_slices(location, folder=folder).files
    return _Stack(location, files, series, load_tiff(files[0], series), folder=folder)


def _is_set(opened: OpenTiff) -> bool:
    return len(opened.members) > 1


class _Stack:
    """Reads slices, each of which must be like the first."""

    def __init__(
        self, location: str, files: list[File], series: Selector, first: OpenTiff, *, folder: bool
    ) -> None:
        self.shape = (len(files), *first.reader.shape)
        self.chunks = (1, *first.reader.chunks)
        self.dtype = first.reader.dtype
        self.identity = digest(files)
        self._location, self._folder, self._remote = location, folder, is_url(location)
        self._files, self._series, self._first = files, series, first
        self._cache = Cache()

    def check(self) -> tuple[str, ...]:
        """Refuse an odd slice now, not hours into the job. Returns the notes of any that pass."""
        self._slice(0)
        files = self._files[:_MOST_CHECKED_REMOTELY] if self._remote else self._files
        outlines = each(_outline, files, remote=self._remote)
        examples: dict[int, int] = {}
        for index, outline in enumerate(outlines):
            examples.setdefault(outline, index)
        return tuple(note for i in examples.values() if i for note in self._slice(i).notes)

    def _slice(self, index: int) -> OpenTiff:
        return self._cache.get(index, partial(self._load, index), room=_OPEN_SLICES)

    def _load(self, index: int) -> OpenTiff:
        name = self._files[index].location
        opened = load_tiff(self._files[index], self._series) if index else self._first
        if _is_set(opened):
            raise InputError(
                f"{name} belongs to a set of files that is an image of its own, so it can't be "
                f"a slice of {self._location}. Give that file as the input"
            )
        for own, wanted in zip(_traits(opened), _traits(self._first), strict=True):
            if own != wanted:
                raise InputError(
                    f"{name} {own}, but the first slice, {basename(self._files[0].location)!r}, "
                    f"{wanted}. Move it away, or give a pattern that leaves it out"
                )
        if _placement(opened) != _placement(self._first):
            raise InputError(
                f"{name} lies elsewhere on the map than the first slice, so they are no stack. "
                "Run each file on its own"
            )
        return opened

    def read(self, region: Region) -> np.ndarray:
        def fetch(index: Shape, inside: Region) -> np.ndarray:
            return self._slice(index[0]).reader.read(inside[1:])

        block, masked = (1, *self.shape[1:]), self._first.metadata.masked
        return assemble(region, block, self.dtype, fetch, masked=masked, remote=self._remote)

    def fingerprint(self) -> dict[str, Any]:
        files = list_slices(self._location, folder=self._folder).files
        return {"files": digest(files), "sample": files[0].sample()}


def _traits(opened: OpenTiff) -> tuple[str, ...]:
    nodata = opened.metadata.nodata
    return (
        f"is {sized(opened.reader.shape)} {opened.reader.dtype}",
        "has no nodata value" if nodata is None else f"has the nodata value {nodata}",
        "has a mask" if opened.metadata.masked else "has no mask",
    )


def _placement(opened: OpenTiff) -> list[Any]:
    return [opened.metadata.tiff_tags.get(code) for code in PLACEMENT]


def _outline(file: File) -> int:
    """A hash of the headers that is quick to take, and differs for almost any unlike slice."""
    with parsing(file.location):
        headers = Headers(file)
        pages = [tags for _, tags in headers.walk()]
        if not file.location.lower().endswith(".lsm"):  # Its byte counts are of decoded strips.
            headers.check_pixels(pages[-1])
        geo = [
            headers.value(pages[0][code])
            for code in (*PLACEMENT, Tag.GDAL_NODATA)
            if code in pages[0]
        ]
        text = headers.value(pages[0][Tag.DESCRIPTION]) if Tag.DESCRIPTION in pages[0] else b""
        members = len(set(_MEMBER.findall(text)))
        planes = pages[0][Tag.STK_PLANES][2] if Tag.STK_PLANES in pages[0] else 1
        return hash((*map(headers.signature, pages), *geo, *_SIZES.findall(text), members, planes))
