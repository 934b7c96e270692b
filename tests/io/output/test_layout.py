import math

import numpy as np
import pytest

from owmf_tiled._regions import cell_counts

from ..writing import sink_for, source_of


def levels_of(target, shape, axes, chunks=None, **options):
    source = source_of(np.broadcast_to(np.uint16(0), shape), axes, chunks)
    return sink_for(target, source, **options).images[0]


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
@pytest.mark.parametrize(
    ("shape", "axes", "chunks", "shard"),
    [
        ((10**6, 10**6), "YX", (1024, 1024), (2048, 2048)),
        ((30_000, 30_000), "YX", (1, 30_000), (512, 8192)),
        ((100_000, 100_000), "YX", (8, 100_000), (256, 16384)),
        ((100_000, 128, 128), "ZYX", (1, 128, 128), (256, 128, 128)),
        ((4096, 4096, 4096), "ZYX", (64, 64, 64), (16, 512, 512)),
    ],
)
def test_shards_suit_the_input(tmp_path, name, shape, axes, chunks, shard):
    levels = levels_of(tmp_path / name, shape, axes, chunks)
    assert levels[0].shard == shard
    assert all(math.prod(level.shard) <= 2048**2 for level in levels)
    assert not list(tmp_path.iterdir())


def test_small_planes_share_a_chunk_where_there_are_no_shards(tmp_path):
    (level,) = levels_of(tmp_path / "out.zarr", (100_000, 128, 128), "ZYX", zarr_format=2)
    assert level.shard == (16, 128, 128)


@pytest.mark.parametrize("name", ["out.zarr", "out.tif"])
def test_a_modest_image_has_shards_for_many_workers(tmp_path, name):
    level = levels_of(tmp_path / name, (4096, 4096), "YX")[0]
    assert math.prod(cell_counts(level.shape, level.shard)) == 64


@pytest.mark.parametrize(
    ("name", "side", "wanted", "count"),
    [
        ("out.zarr", 512, None, 1),
        ("out.zarr", 513, None, 2),
        ("out.zarr", 5000, None, 5),
        ("out.zarr", 5000, 1, 1),
        ("out.zarr", 5, 30, 4),
        ("out.tif", 4000, None, 1),
        ("out.tif", 4000, 3, 3),
        ("out.ome.tif", 5000, None, 5),
    ],
)
def test_level_count(tmp_path, name, side, wanted, count):
    levels = levels_of(tmp_path / name, (3, side), "YX", levels=wanted)
    assert [level.shape for level in levels] == [
        (math.ceil(3 / 2**k), math.ceil(side / 2**k)) for k in range(count)
    ]
