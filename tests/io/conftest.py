import pytest

from owmf_tiled._io.output import layout
from owmf_tiled._io.zarr.write import store as output_store


@pytest.fixture
def tif(tmp_path):
    return tmp_path / "image.tif"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "image.zarr"


@pytest.fixture
def small_chunks(monkeypatch):
    """Chunks of 16 pixels and shards from five on, so that small images have many of both."""
    monkeypatch.setattr(layout, "CHUNK_SIDE", 16)
    monkeypatch.setattr(layout, "_LEAST_SHARDS", 4)
    monkeypatch.setattr(output_store, "MANY_FILES", 4)
