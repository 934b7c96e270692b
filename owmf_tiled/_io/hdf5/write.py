"""HDF5 outputs. From an HDF5 input, the output is a copy of the file with the new pixels in it."""

import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ..._pixels import storable_nodata
from ..metadata.axis_order import arrange
from ..metadata.text import to_json
from ..output.layout import CHUNK_SIDE
from ..output.single import SingleFileSink, slabs
from ..sink import OutputOptions
from ..source import Source, home_of
from ..storage.locations import is_url
from ..storage.markers import PROVENANCE_KEY
from .read import beside_file
from .tree import h5py_module, links, reading

_LOSSLESS = {1, 2, 3, 307, 32000, 32001, 32004, 32008, 32015}
"""Deflate, shuffle, Fletcher-32, bzip2, LZF, Blosc, LZ4, bitshuffle and Zstandard."""
_SCALE_LINKS = "DIMENSION_LIST"


class Hdf5Sink(SingleFileSink):
    kind = "the HDF5 file"

    def __init__(
        self, target: str, source: Source, dtype: np.dtype, options: OutputOptions
    ) -> None:
        self._h5py = h5py_module(target)
        super().__init__(target, options)
        self._source, self._home = source, home_of(source, "hdf5")
        self._array = self._stage(source, dtype, arrange(source, range(len(source.axes))))
        self._account([source], ("home hdf5", "calibration all", "nodata"))

    def _write(self, path: Path, provenance: list[dict[str, Any]]) -> None:
        if self._home:
            shutil.copyfile(self._home.file.location, path)
        with self._h5py.File(path, "r+" if self._home else "w") as out:
            dataset = self._in_the_copy(out) if self._home else self._in_a_new_tree(out)
            for region, pixels in slabs(self._array, dataset.chunks):
                dataset[region] = pixels
            out.attrs[PROVENANCE_KEY] = to_json(provenance[0])

    def _new_dataset(self, out: Any, **storage: Any) -> Any:
        shape, plane = self._array.layout.shape, self._source.plane_axes
        chunks = tuple(min(n, CHUNK_SIDE) if i in plane else 1 for i, n in enumerate(shape))
        storage = {"chunks": chunks, "fletcher32": True} | storage
        return out.create_dataset(None, shape, self._array.dtype, **storage)

    def _in_a_new_tree(self, out: Any) -> Any:
        """The least that NeXus asks for."""
        entry, group = out.create_group("entry"), out.create_group("entry/data")
        out.attrs["default"] = "entry"
        entry.attrs.update(NX_class="NXentry", default="data")
        group.attrs.update(NX_class="NXdata", signal="data")
        dataset = group["data"] = self._new_dataset(out)
        for dimension, letter in zip(dataset.dims, self._source.axes.lower(), strict=True):
            dimension.label = letter
        metadata = self._source.metadata
        if len(metadata.calibration) == 1:
            scale, offset, unit = metadata.calibration[0]
            dataset.attrs.update({"units": unit} if unit else {})
            if (scale, offset) != (1, 0):
                dataset.attrs.update(scale_factor=scale, add_offset=offset)
        return self._with_nodata(dataset)

    def _with_nodata(self, dataset: Any) -> Any:
        nodata = storable_nodata(self._source.metadata.nodata, dataset.dtype)
        if nodata is not None and dataset.attrs.get("_FillValue") != nodata:
            dataset.attrs["_FillValue"] = dataset.dtype.type(nodata)
        return dataset

    def _in_the_copy(self, out: Any) -> Any:
        """The data set to fill. No external link is followed from `out`, which is writable."""
        assert self._home is not None
        h5py, location = self._h5py, self._home.file.location
        with reading(location) as given:
            old = given[self._home.path]
            own = [
                (p, m) for p, m in links(given) if given[p.rpartition("/")[0] or "/"].file == given
            ]
            kinds = {path: given.get(path, getlink=True) for path, _ in own}
            names = [p for p, m in own if m == old and not isinstance(kinds[p], h5py.SoftLink)]
            for path, member in own:
                if path in names:
                    continue
                if isinstance(link := kinds[path], h5py.ExternalLink):
                    del out[path]
                    out[path] = h5py.ExternalLink(self._moved(link.filename), link.path)
                elif isinstance(link, h5py.HardLink) and getattr(member, "is_virtual", False):
                    _replace(out, [path], member, self._moved_virtual(out, member))
            if old.file == given and self._can_refill(old):
                return self._with_nodata(out[names[0]])
            storage = {"chunks": old.chunks} if old.chunks else {}
            storage |= {"compression": "gzip", "shuffle": True} if old.compression else {}
            dataset = self._new_dataset(out, **storage)
            _replace(out, names, old, dataset)
            return self._with_nodata(dataset)

    def _can_refill(self, old: Any) -> bool:
        properties = old.id.get_create_plist()
        filters = {properties.get_filter(n)[0] for n in range(properties.get_nfilters())}
        same = old.dtype.newbyteorder("=") == self._array.dtype
        full = old.id.get_type() == self._h5py.h5t.py_create(old.dtype)
        return same and full and filters <= _LOSSLESS and not old.is_virtual

    def _moved(self, name: str) -> str:
        """The name by which the output reaches a file that the input calls `name`."""
        assert self._home is not None
        if name == "." or Path(name).is_absolute():
            return name
        path = beside_file(self._home.file.location, name)
        if is_url(self.target) or path.drive != Path(self.target).drive:
            return str(path)
        return Path(os.path.relpath(path.resolve(), Path(self.target).parent)).as_posix()

    def _moved_virtual(self, out: Any, old: Any) -> Any:
        """A virtual data set that finds its sources from the output's folder."""
        h5py = self._h5py
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_fill_value(np.array(old.fillvalue, old.dtype))
        for part in old.virtual_sources():
            space = part.src_space
            if space.get_select_type() == h5py.h5s.SEL_ALL:  # HDF5 doesn't store its shape.
                space = h5py.h5s.create_simple((part.vspace.get_select_npoints(),))
            name = os.fsencode(self._moved(part.file_name))
            properties.set_virtual(part.vspace, name, part.dset_name.encode(), space)
        made = h5py.h5d.create(out.id, None, old.id.get_type(), old.id.get_space(), properties)
        return h5py.Dataset(made)


def _replace(out: Any, names: list[str], old: Any, new: Any) -> None:
    """Give `new` the attributes and dimension scales of `old`, and put it at `names`."""
    for key in old.attrs.keys() - {_SCALE_LINKS}:
        new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
    scales = []
    if _SCALE_LINKS in old.attrs and not hasattr(out.get(names[0], getlink=True), "filename"):
        for axis, dimension in enumerate(out[names[0]].dims):
            scales += [(axis, scale) for scale in dimension.values()]
            for scale in dimension.values():
                dimension.detach_scale(scale)
    for name in names:
        del out[name]
        out[name] = new
    for axis, scale in scales:
        new.dims[axis].attach_scale(scale)
