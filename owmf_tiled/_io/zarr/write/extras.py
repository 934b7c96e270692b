"""The labels and tables that lie beside an OME-Zarr image, and are copied unfiltered."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import zarr

from ...._errors import InputError
from ...._regions import cells, whole
from ...metadata.text import plain
from ...source import Source
from ...storage import files
from ...storage.locations import join
from ...storage.markers import MASK_LABEL
from ..attributes import attributes_of
from ..files import FileStore
from ..guard import guarded
from .labels import Label
from .store import OutputStore


def open_group(location: str) -> zarr.Group:
    """An input's group, read-only."""
    return zarr.open_group(FileStore(location), mode="r", use_consolidated=False)


@contextmanager
def reading(location: str) -> Iterator[None]:
    """Report what goes wrong in reading `location` as a fault of the input."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{location}: can't be read ({type(error).__name__}: {error}), so it can't be "
            "carried over; repair it, or move it out of the input"
        ) from None


class Extras:
    """The ``labels`` and ``tables`` of one group. Making this reads their metadata."""

    def __init__(self, location: str | None, *, masked: bool = False) -> None:
        self.labels: dict[str, Label] = {}
        self._labels_attributes: dict[str, Any] | None = None
        self._tables: zarr.Group | None = None
        self._location = location or ""
        if location is None:
            return
        group = open_group(location)
        with reading(join(location, "tables")):
            if isinstance(tables := group.get("tables"), zarr.Group):
                self._tables = tables
        with reading(join(location, "labels")):
            if isinstance(labels := group.get("labels"), zarr.Group):
                self._labels_attributes = attributes_of(labels)
                listed = self._labels_attributes.get("labels", [])
                for name in dict.fromkeys([*map(str, listed), *_unlisted(labels)]):
                    if not (masked and name == MASK_LABEL):  # A mask is written anew.
                        self.labels[name] = Label(labels, name, join(location, "labels", name))

    @classmethod
    def of(cls, source: Source) -> "Extras":
        return cls(source.location, masked=source.metadata.masked)

    @property
    def label_levels(self) -> int:
        return max((label.levels for label in self.labels.values()), default=0)

    def loss_notes(self, output: str) -> list[str]:
        """Tell the user what a format without labels and tables leaves behind."""
        held = ["labels"] * bool(self.labels) + ["tables"] * (self._tables is not None)
        if not held:
            return []
        return [f"{output} can't hold the input's {' and '.join(held)}; OME-Zarr output keeps them"]

    def copy(self, store: OutputStore, path: str, levels: int | None) -> None:
        """Copy into the group at `path`. Each label image gets `levels` levels, if given."""
        prefix = f"{path}/" if path else ""
        for name, label in self.labels.items():
            label.copy(store, f"{prefix}labels/{name}", levels or label.levels)
        if self._labels_attributes is not None:
            for name in {name.rpartition("/")[0] for name in self.labels} - {""}:
                store.write_group(f"{prefix}labels/{name}", {})
            attributes = self._labels_attributes | {"labels": list(self.labels)}
            store.write_group(f"{prefix}labels", attributes)
        if self._tables is not None:
            location = join(self._location, "tables")
            with reading(location):
                _copy_tables(self._tables, location, store, f"{prefix}tables")


def _unlisted(labels: zarr.Group) -> list[str]:
    groups = sorted(_members(labels), key=lambda pair: pair[0])
    return [name for name, group in groups if "multiscales" in attributes_of(group)]


def _members(group: zarr.Group) -> list[tuple[str, zarr.Group | zarr.Array]]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        return list(group.members())


def _copy_tables(group: zarr.Group, location: str, store: OutputStore, path: str) -> None:
    arrays: tuple[str, ...] = ()
    convert = group.metadata.zarr_format != store.zarr_format
    if convert:
        arrays = tuple(f"{name}/" for name in _convert(group, store, path, ""))
    # Tables may also be plain files, such as Parquet.
    for name in files.walk(location):
        if ".." in name.replace("\\", "/").split("/"):  # Zips and object stores allow such names.
            raise ValueError(f"{name!r} leads out of the store")
        is_metadata = name.rpartition("/")[2] in ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")
        if not convert or not (is_metadata or name.startswith(arrays)):
            content = files.read(join(location, name))
            files.put({join(store.location, path, name): content}, store.scratch)


def _convert(group: zarr.Group, store: OutputStore, root: str, path: str) -> list[str]:
    """Copy a group into the other Zarr format, and list its arrays."""
    arrays = []
    for name, member in _members(group):
        inner = f"{path}/{name}".lstrip("/")
        if isinstance(member, zarr.Group):
            arrays += _convert(member, store, root, inner)
        else:
            _convert_array(guarded(member), join(store.location, root, inner), store.zarr_format)
            arrays.append(inner)
    store.write_group(f"{root}/{path}".rstrip("/"), dict(group.attrs), ome=False)
    return arrays


def _convert_array(array: zarr.Array, location: str, zarr_format: Any) -> None:
    files.remove(location)
    chunks = tuple(max(1, n) for n in array.chunks)
    copy = zarr.create_array(
        location,
        shape=array.shape,
        dtype=array.metadata.dtype,
        chunks=chunks,
        attributes=plain(dict(array.attrs), json.dumps),
        zarr_format=zarr_format,
    )
    if not array.shape:
        copy[()] = array[()]
        return
    for _, region in cells(whole(array.shape), chunks):
        copy[region] = array[region]
