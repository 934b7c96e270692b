"""The checks that keep an output from harming the input or anything else."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._errors import InputError
from ..storage import files
from ..storage.locations import filesystem, is_url, normalize
from ..storage.markers import TIFF_MAGIC, is_store

_STORE_FILE = re.compile(
    r"(.*/)?(zarr\.json|\.z(group|array|attrs|metadata)|c|(c\.)?\d+(\.\d+)*"
    r"|METADATA\.ome\.xml|tables/.*|\.DS_Store|Thumbs\.db)"
)


def resolve(target: str | os.PathLike[str]) -> str:
    """Where writing to `target` really writes."""
    location = normalize(target)
    if not is_url(location):
        return os.path.realpath(location)
    if "::" in location or location.lower().startswith(("http://", "https://")):
        raise InputError(f"{location}: can't write to this kind of URL; use a path or s3://")
    return location


def refuse_overlap(target: str, paths: Sequence[str]) -> None:
    """Refuse a `target` that is, lies inside or contains one of the input's `paths`."""
    relation = _remote_relation if is_url(target) else _local_relation
    for path in paths:
        if is_url(path) == is_url(target) and (found := relation(target, path)):
            raise InputError(
                f"{target}: the output {found} the input {path}, which is never changed; "
                "choose another output path"
            )


def _remote_relation(target: str, path: str) -> str | None:
    (target_fs, ours), (input_fs, theirs) = filesystem(target), filesystem(path)
    if type(target_fs) is not type(input_fs):
        return None
    if ours == theirs:
        return "is"
    if ours.startswith(theirs + "/"):
        return "lies inside"
    return "contains" if theirs.startswith(ours + "/") else None


def _local_relation(target: str, path: str) -> str | None:
    ours, theirs = _identity(target), _identity(path)
    if theirs is not None and theirs == ours:
        return "is"
    if theirs in _ancestors(target):
        return "lies inside"
    if ours is None:
        return None
    if ours in _ancestors(path):
        return "contains"
    for link in _symlinks(path):
        if ours == _identity(link) or ours in _ancestors(link):
            return "holds a part of"
    return None


def _identity(path: str | Path) -> tuple[int, int] | None:
    """What is the same through symlinks, hard links, bind mounts and changes of letter case."""
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _ancestors(path: str) -> set[tuple[int, int]]:
    """The folders that hold `path`, and those that hold a symlink on the way to it."""
    links = [part.parent for part in (Path(path), *Path(path).parents) if part.is_symlink()]
    holders = [Path(os.path.realpath(path)).parent, *map(Path, map(os.path.realpath, links))]
    found = {_identity(folder) for holder in holders for folder in (holder, *holder.parents)}
    return {identity for identity in found if identity is not None}


def _symlinks(folder: str) -> Iterator[str]:
    if not Path(folder).is_dir():
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_symlink():
                yield entry.path
            elif entry.is_dir():
                yield from _symlinks(entry.path)


def refuse_unwritable(target: str) -> None:
    """Refuse a `target` whose folder can't be written to or made."""
    if is_url(target):
        return
    folder = next(path for path in Path(target).parents if os.path.lexists(path))
    if not folder.is_dir():
        raise InputError(f"{target}: {folder} is not a folder; choose another output path")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{target}: no permission to write in {folder}; choose another folder")


def refuse_existing(target: str, overwrite: bool) -> None:
    """Refuse a `target` that exists, unless it is an image and may be overwritten."""
    if not files.exists(target):
        return
    if problem := _why_no_image(target):
        raise InputError(
            "{}: already exists and {}, so not even `overwrite` replaces it; choose "
            "another output path, or remove it yourself",
            target,
            problem,
        )
    if not overwrite:
        raise InputError("{}: already exists; add `overwrite=True` to replace it", target)


def _why_no_image(target: str) -> str | None:
    if not files.is_folder(target):
        if not is_url(target) and not Path(target).is_file():
            return "is no regular file"
        is_image = files.size(target) == 0 or files.read(target, 0, 4) in TIFF_MAGIC
        return None if is_image else "is not a TIFF file"
    if not is_store(target):
        return "is a folder that is not a Zarr store" if files.names(target) else None
    stray = next((name for name in files.walk(target) if not _STORE_FILE.fullmatch(name)), None)
    return None if stray is None else f"holds {stray}, which is no part of a Zarr store"
