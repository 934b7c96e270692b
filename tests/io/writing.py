"""Inputs held in memory, and a minimal job that copies them into a sink."""

import json
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import zarr

from owmf_tiled._io.create import open_sink
from owmf_tiled._io.output.pyramid import halve
from owmf_tiled._io.sink import OutputOptions
from owmf_tiled._io.source import Input, Metadata, Source
from owmf_tiled._regions import cells, whole

PROVENANCE = {"format": 1, "sigma": 0.1 + 0.2, "input": 'a <b> & "c" = é\n.tif'}
HOSTILE = '</Name>"&amp; <![CDATA[ µ\nslices=9'


@dataclass
class ArrayReader:
    array: np.ndarray
    chunks: tuple

    @property
    def shape(self):
        return self.array.shape

    @property
    def dtype(self):
        return self.array.dtype

    def read(self, region):
        return self.array[region]


def noise(shape, dtype="uint16"):
    rng, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.normal(0, 100, shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def source_of(array, axes="YX", chunks=None, **metadata):
    reader = ArrayReader(array, chunks or (1,) * array.ndim)
    masked = np.ma.isMaskedArray(array)
    return Source(reader=reader, axes=axes, metadata=Metadata(masked=masked, **metadata))


def sink_for(target, source, *, paths=(), dtype=None, **options):
    input = source if isinstance(source, Input) else Input(sources=(source,), paths=paths)
    dtypes = [np.dtype(dtype or source.reader.dtype) for source in input.sources]
    return open_sink(target, input, dtypes, OutputOptions(**options))


def fill(sink, source, dtype=None):
    """Write every level shard by shard, last first, through pickled levels as a worker would."""
    sources = source.sources if isinstance(source, Input) else (source,)
    for source, levels in zip(sources, sink.images, strict=True):
        for k, level in enumerate(pickle.loads(pickle.dumps(levels))):
            for _, region in reversed(list(cells(whole(level.shape), level.shard))):
                if k == 0:
                    pixels = source.reader.read(region).astype(dtype or source.reader.dtype)
                else:
                    pixels = halve(
                        levels[k - 1].read(doubled(region, levels[k - 1], source)), source
                    )
                level.write(region, pixels)


def doubled(region, level, source):
    return tuple(
        slice(2 * part.start, min(2 * part.stop, size)) if axis in "YX" else part
        for axis, part, size in zip(source.axes, region, level.shape, strict=True)
    )


def write(target, source, *, dtype=None, **options):
    sink = sink_for(target, source, dtype=dtype, **options)
    sink.reset()
    fill(sink, source, dtype)
    sink.publish([PROVENANCE] * len(sink.images))
    sink.discard()
    return sink


def strict_json(path):
    def refuse(constant):
        raise AssertionError(f"{path} holds {constant}")

    return json.loads(path.read_text(), parse_constant=refuse)


def snapshot(path):
    """The bytes of a file, or of every file in a folder."""
    found = [path] if path.is_file() else path.rglob("*")
    return {str(file.relative_to(path)): file.read_bytes() for file in found if file.is_file()}


def validate(path, kind="Image"):
    """Check a group with ome-zarr-models, and give its attributes without the `ome` wrapper."""
    group = zarr.open_group(path, mode="r")
    version = {2: "v04", 3: "v05"}[group.metadata.zarr_format]
    getattr(pytest.importorskip(f"ome_zarr_models.{version}"), kind).from_zarr(group)
    return dict(group.attrs) | group.attrs.get("ome", {})


GEO_TAGS = {
    33550: (30.0, 30.0, 0.0),
    33922: (0.0, 0.0, 0.0, 500_000.0, 4_000_000.0, 0.0),
    34735: (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32633),
}
GEO_TRANSFORM = [30, 0, 500_000, 0, -30, 4_000_000]
