"""Which files of a folder or pattern are slices, and in what order."""

import glob
import os
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError
from ..input.choice import natural
from ..storage.failures import blaming
from ..storage.locations import filesystem, is_url, is_web
from ..storage.ranges import File, find, listed
from .read.open import ENDINGS

UNFINISHED = re.compile(r"\.(zarr|tiff?)\.partial([/\\]|$)", re.IGNORECASE)
"""Matches a path in the work folder of one of our jobs."""
_OTHER_IMAGES = (".png", ".jpg", ".jpeg", ".jp2", ".bmp", ".fits", ".fit", ".dcm", ".zarr")


class Listing(NamedTuple):
    files: list[File]
    """In natural order."""
    notes: tuple[str, ...]


def is_pattern(location: str) -> bool:
    if is_web(location):
        location = location.partition("?")[0]
    return any(char in location.removeprefix("\\\\?\\") for char in "*?[")


def list_slices(location: str, *, folder: bool) -> Listing:
    """The TIFF files in a folder, or those that match a pattern."""
    found = _remote(location, folder) if is_url(location) else _local(location, folder)
    # Hidden files include the ``._name.tif`` that macOS leaves beside each on other disks.
    names = [
        name for name in found if not _leaf(name).startswith(".") and not UNFINISHED.search(name)
    ]
    slices = sorted((name for name in names if name.lower().endswith(ENDINGS)), key=natural)
    others = sorted(name for name in names if name.lower().endswith(_OTHER_IMAGES))
    if not slices:
        cause = (
            "is a folder with no TIFF files, and no Zarr store"
            if folder
            else "matches no TIFF file"
        )
        hint = f"; {_leaf(others[0])!r} can't be a slice" if others else ""
        raise InputError(f"{location} {cause}{hint}")
    files = []
    for name in slices:
        if (file := found[name] or find(name)) is None:
            raise InputError(f"{name} is a link to a file that is missing")
        files.append(file)
    notes = _gap_notes(location, slices)
    if others:
        notes += (
            f"{location}: left out {len(others)} image(s) that are not TIFF, "
            f"such as {_leaf(others[0])!r}",
        )
    return Listing(files, notes)


def _leaf(name: str) -> str:
    return name.replace(os.sep, "/").rpartition("/")[2]


def _local(location: str, folder: bool) -> dict[str, File | None]:
    if folder:
        with os.scandir(location) as entries:
            return dict.fromkeys(entry.path for entry in entries)
    # Brackets in the name of a folder that exists are no pattern.
    root = next(path for path in Path(location).parents if os.path.isdir(path))  # noqa: PTH112 (Path may raise)
    pattern = str(Path(location).relative_to(root))
    matches = glob.iglob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 (Path is slow)
    return dict.fromkeys(os.path.join(root, name) for name in matches)  # noqa: PTH118


def _remote(location: str, folder: bool) -> dict[str, File | None]:
    fs, path = filesystem(location)
    with blaming(location, "its listing"):
        infos = fs.ls(path, detail=True) if folder else fs.glob(path, detail=True).values()
    urls = {fs.unstrip_protocol(info["name"]): info for info in infos}
    return {url: listed(url, info) if info.get("size") else None for url, info in urls.items()}


def _gap_notes(location: str, names: Sequence[str]) -> tuple[str, ...]:
    """A note on the widest gap, if the names differ in one number, which rises unevenly."""
    shared = os.path.commonprefix([names[0].lower(), names[-1].lower()])  # noqa: RUF071
    start = len(shared.rstrip("0123456789"))
    found = [re.fullmatch(r"(\d+)(.*)", name.lower()[start:]) for name in names]
    if len(names) < 3 or len({match and match[2] for match in found}) > 1:
        return ()
    steps = [int(b[1]) - int(a[1]) for a, b in pairwise(found) if a and b]
    if len(set(steps)) < 2:
        return ()
    at = steps.index(max(steps))
    before, after = _leaf(names[at]), _leaf(names[at + 1])
    return (f"{location}: the numbering skips from {before!r} to {after!r}; is a slice missing?",)
