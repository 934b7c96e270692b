"""The work folder, and the move from it to the target that a kill can't leave half done.

TARGET.partial holds
    owmf-tiled.json  the mark that the folder is ours, with the version of this layout
    output           the Zarr store or TIFF file that is moved to the target
    tiles/           a TIFF's compressed tiles
    scratch/         files that are being written
    old              what the output replaced, until it is deleted
    job*             the job's own files
and these empty flags:
    in-place         the chunks go straight to the target, a new store on an object store
    publishing       all pixels are written
    whole            the output is complete, and only its move is left
    published        the output is at the target
"""

import itertools
import json
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..storage import files
from ..storage.locations import is_url, join
from ..storage.markers import ZARR_MARKERS, is_store
from .level import StoredLevel
from .target import refuse_existing

_MARK = "owmf-tiled.json"
_FORMAT = 1
_BULK = ("output", "tiles", "old")


def work_folder(target: str) -> str:
    return target + ".partial"


class StagedSink(ABC):
    """All of a `Sink` but its format. A subclass builds the output at `output`."""

    images: tuple[tuple[StoredLevel, ...], ...]
    notes: tuple[str, ...]

    def __init__(self, target: str, overwrite: bool, *, is_folder: bool) -> None:
        self.target = target
        self.work = work_folder(target)
        self.scratch = join(self.work, "scratch")
        self._overwrite = overwrite
        self._is_folder = is_folder
        self._refuse_foreign_work()
        if not self.publishing:
            self._check_target()
        self.output = target if self._can_build_in_place() else join(self.work, "output")

    @abstractmethod
    def _complete(self, provenance: list[dict[str, Any]]) -> None:
        """Finish `output`, which must not open before the last step. It may be called again."""

    @property
    def publishing(self) -> bool:
        return self._has("publishing")

    def claim(self) -> None:
        self._refuse_foreign_work()
        if self._has(_MARK):
            return
        try:
            if not is_url(self.work):
                Path(self.work).mkdir(parents=True, exist_ok=True)
            self._set(_MARK, json.dumps({"format": _FORMAT}).encode())
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"{self.target}: can't be written ({error}); check the path and your access to it"
            ) from None

    def create(self) -> None:
        self.claim()
        if not is_url(self.work):
            files.remove(self.scratch)
            Path(self.scratch).mkdir(exist_ok=True)
        elif self._is_folder and self.output == self.target:
            self._set("in-place")

    def reset(self) -> None:
        self.claim()
        self._drop_output()
        self._check_target()
        self.create()

    def publish(self, provenance: list[dict[str, Any]]) -> None:
        if not self.publishing:
            # Something else may have taken the path during all those hours.
            self._check_target()
            self._verify()
            self._set("publishing")
        if not self._is_published():
            if not self._has("whole"):
                self._complete(provenance)
                self._set("whole")
            if self.output != self.target:
                self._copy_over_target() if is_url(self.target) else self._rename_over_target()
            self._set("published")
        self._remove(*_BULK)

    def discard(self) -> None:
        if not self._has(_MARK) or _format(files.read(join(self.work, _MARK))) != _FORMAT:
            return
        # The job's record goes first, so that it never claims pixels that are gone.
        self._remove(*(name for name in files.names(self.work) if name.startswith("job")))
        self._drop_output()
        self._remove(*(name for name in files.names(self.work) if name != _MARK))
        files.remove(self.work)

    def _verify(self) -> None:
        for level in itertools.chain(*self.images):
            for array in level.arrays:
                array.verify()

    def _can_build_in_place(self) -> bool:
        """On an object store a move is a copy, so avoid it unless an old store is in the way."""
        if not is_url(self.target):
            return False
        if not self._is_folder:
            return True  # A file appears at once, when its upload ends.
        if self._has("in-place"):
            return not is_store(self.target)
        return not (self._has("output") or files.exists(self.target))

    def _is_published(self) -> bool:
        return self._has("published") or (self._has("in-place") and is_store(self.target))

    def _rename_over_target(self) -> None:
        output, target = Path(self.output), Path(self.target)
        if not output.exists():
            return
        refuse_existing(self.target, self._overwrite)
        if target.is_dir() or (target.exists() and output.is_dir()):
            target.rename(Path(self.work, "old"))
        output.replace(target)

    def _copy_over_target(self) -> None:
        for name in ZARR_MARKERS:
            files.remove(join(self.target, name))
        files.remove(self.target)
        names = set(files.walk(self.output))
        for group in (names - set(ZARR_MARKERS), names & set(ZARR_MARKERS)):
            files.copy_remote(self.output, self.target, sorted(group))

    def _drop_output(self) -> None:
        """Take back all that was written, unless it is published."""
        if not is_url(self.target):
            if self._has("old") and self._has("output") and not files.exists(self.target):
                Path(self.work, "old").rename(self.target)
        elif self._is_folder and not is_store(self.target) and self._has_any("in-place", "whole"):
            files.remove(self.target)
        self._remove("publishing", "whole", "published", "in-place", *_BULK)

    def _check_target(self) -> None:
        if not self._has("in-place"):
            refuse_existing(self.target, self._overwrite)
        elif is_store(self.target):
            raise InputError(
                f"{self.target}: something else has written a store there since this job began; "
                f"choose another output path, or remove {self.work}"
            )

    def _refuse_foreign_work(self) -> None:
        if not files.exists(self.work):
            return
        is_link = not is_url(self.work) and Path(self.work).is_symlink()
        held = files.names(self.work)
        if is_link or not files.is_folder(self.work) or (held and _MARK not in held):
            raise InputError(
                f"{self.work}: the work folder goes here, but this is not from owmf-tiled; "
                "move it away, or choose another output path"
            )
        if held and _format(files.read(join(self.work, _MARK))) != _FORMAT:
            raise InputError(
                f"{self.work}: was left by another version of owmf-tiled; "
                "finish it with that version, or remove it"
            )

    def _has(self, name: str) -> bool:
        return files.exists(join(self.work, name))

    def _has_any(self, *names: str) -> bool:
        return any(map(self._has, names))

    def _set(self, name: str, content: bytes = b"") -> None:
        if is_url(self.work):
            files.put({join(self.work, name): content}, self.scratch)
        else:
            Path(self.work, name).write_bytes(content)

    def _remove(self, *names: str) -> None:
        for name in names:
            files.remove(join(self.work, name))


def _format(mark: bytes) -> Any:
    if not mark:  # A kill came between making the file and writing it.
        return _FORMAT
    with suppress(ValueError, KeyError, TypeError):
        return json.loads(mark)["format"]
    return None
