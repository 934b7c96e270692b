"""One data set of an HDF5 file as a source."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._regions import Region, Shape, cell_counts
from ..input.choice import Selector
from ..input.limits import check_chunk, check_shape
from ..metadata.axes import UNKNOWN, completed, ends_in_channels, guessed, letter_of
from ..metadata.values import nodata, number
from ..source import Home, Input, Metadata, Source, ValueCalibration
from ..storage.failures import changed
from ..storage.files import leads_outside
from ..storage.ranges import File, digest, find
from .tree import choose_dataset, h5py_module, links, reading, text_of

_DEEPEST = 8


@dataclass(frozen=True)
class _DatasetReader:
    """The file is opened for each read, since an open one neither pickles nor lets writers in."""

    files: tuple[File, ...]
    """The one that was named, the one that holds the data set, and its virtual sources."""
    path: str
    shape: Shape
    dtype: np.dtype
    chunks: Shape

    def read(self, region: Region) -> np.ndarray:
        for file in self.files[:2]:
            file.check()
        with reading(self.files[0].location, f"a chunk of {self.path}") as file:
            return file[self.path][region].astype(self.dtype, copy=False)

    def fingerprint(self) -> dict[str, Any]:
        now = digest(find(file.location) for file in self.files)
        return {"files": now, "sample": self.files[1].sample(), "path": self.path}


def open_hdf5(file: File, series: Selector, *, guess: bool) -> Input:
    """The data set that `series` picks by its path or number, or else the main one."""
    location = file.location
    if file.remote:
        raise InputError(f"{location}: HDF5 is read only from a disk; copy it there")
    with reading(location) as root:
        path, notes = choose_dataset(root, location, series)
        dataset = root[path]
        shape, dtype = dataset.shape, dataset.dtype.newbyteorder("=")
        chunks = tuple(map(min, dataset.chunks or [1] * len(shape), shape))
        check_shape(location, shape)
        check_chunk(location, "chunk", dataset.chunks or chunks, dtype)
        holders = [dataset.file.filename, *_other_files(location, dataset, 0)]
        notes += _gap_notes(location, path, dataset)
        axes, guesses = _axes(location, dataset)
        linked = root[path.rpartition("/")[0] or "/"].file != root
        words = "the other data sets and attributes of the HDF5 file"
        metadata = Metadata(
            nodata=nodata(_attribute(dataset, "_FillValue"), dtype),
            calibration=_calibration(dataset),
            projections=_projections(root, dataset),
            home=None if linked else Home("hdf5", file, path, words),
            unread=(f"{words}, since {path} lies in a linked group",) * linked,
        )
        everything = [m.file.filename for _, m in links(root) if m is not None]
    if metadata.projections:
        count = sum(map(len, metadata.projections))
        notes += (f"{location}: the noise is that of the {count} projections, by its image_key",)
    found = [find(os.path.abspath(name)) for name in holders]  # noqa: PTH100
    if None in found:
        raise changed(location)
    reader = _DatasetReader((file, *filter(None, found)), path, shape, dtype, chunks)
    return Input(
        sources=(Source(reader=reader, axes=axes, metadata=metadata),),
        paths=tuple(dict.fromkeys((location, *holders, *everything))),
        notes=notes + guesses * guess,
    )


def beside_file(holder: str, name: str) -> Path:
    """Where HDF5 finds the file that a link or a virtual data set in `holder` names."""
    folder = Path(holder).parent
    places = (folder / name, Path(name).absolute(), folder / Path(name).name)
    return next(filter(Path.is_file, places), places[0])


def _other_files(location: str, dataset: Any, depth: int) -> Iterator[str]:
    """Those with its pixels. HDF5 would read zeros for what is missing, so that is refused."""
    holder, h5py = dataset.file.filename, h5py_module(location)
    properties = dataset.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{location}: {dataset.name} is compressed with filter {code} ({text_of(name)}), "
                "which h5py lacks; run: pip install hdf5plugin"
            )
    if dataset.external:
        raise InputError(
            f"{location}: {dataset.name} keeps its pixels in raw files; h5repack moves them into it"
        )
    for part in dataset.virtual_sources() if dataset.is_virtual else ():
        path = holder if part.file_name == "." else str(beside_file(holder, part.file_name))
        lack = f"{location}: {dataset.name} takes pixels from {part.file_name}:{part.dset_name}"
        if depth > _DEEPEST or not Path(path).is_file():
            raise InputError(f"{lack}, which is missing; restore it")
        with reading(path) as file:
            source = file.get(part.dset_name)
            if not hasattr(source, "shape") or not _fills(source, part, h5py):
                raise InputError(f"{lack}, which is missing or too short; restore it")
            yield from (path, *_other_files(location, source, depth + 1))


def _fills(source: Any, part: Any, h5py: Any) -> bool:
    if part.src_space.get_select_type() == h5py.h5s.SEL_ALL:
        return source.size >= part.vspace.get_select_npoints()
    last = part.src_space.get_select_bounds()[1]
    return all(index < size for index, size in zip(last, source.shape, strict=True))


def _gap_notes(location: str, path: str, dataset: Any) -> tuple[str, ...]:
    if dataset.is_virtual:
        filled = sum(p.vspace.get_select_npoints() for p in dataset.virtual_sources())
        whole = filled >= dataset.size
    elif dataset.chunks:
        whole = dataset.id.get_num_chunks() >= math.prod(cell_counts(dataset.shape, dataset.chunks))
    else:
        whole = dataset.id.get_storage_size() > 0
    notes = [f"{location}: parts of {path} were never written, and read as {dataset.fillvalue}"]
    holder = dataset.file.filename
    outside = leads_outside(holder, str(Path(location).parent))
    return (*notes * (not whole), *[f"{location}: {path} is a link to {holder}"] * outside)


def _axes(location: str, dataset: Any) -> tuple[str, tuple[str, ...]]:
    names = [dimension.label for dimension in dataset.dims]
    if not any(names):
        names = _attribute(dataset, "axes").split(":")
    letters = [letter_of(name) for name in names]
    if (
        len(names) == dataset.ndim
        and ({"Y", "X"} <= set(letters) or not ends_in_channels(dataset.shape))
        and set(letters) != {UNKNOWN}
    ):
        return completed(letters), ()
    return guessed(location, dataset.shape, dataset.dtype)


def _attribute(dataset: Any, name: str) -> str:
    return text_of(dataset.attrs.get(name, ""))


def _calibration(dataset: Any) -> tuple[ValueCalibration, ...]:
    scale, offset = (number(_attribute(dataset, key)) for key in ("scale_factor", "add_offset"))
    line = ValueCalibration(scale or 1.0, offset or 0.0, _attribute(dataset, "units"))
    return (line,) * (line != ValueCalibration())


def _projections(root: Any, dataset: Any) -> tuple[range, ...]:
    """The runs of planes that an ``image_key`` marks as such, if it marks others too."""
    found = dict(links(root))
    keys = [
        (found.get(path.removesuffix("image_key") + "data") == dataset, key[()])
        for path, key in found.items()
        if path.endswith("/image_key") and getattr(key, "shape", ()) == dataset.shape[:1]
    ]
    if not keys or dataset.ndim < 3:
        return ()
    is_projection = max(keys, key=lambda pair: pair[0])[1] == 0
    edges = np.flatnonzero(np.diff(is_projection, prepend=False, append=False)).tolist()
    return () if is_projection.all() else tuple(map(range, edges[::2], edges[1::2]))
