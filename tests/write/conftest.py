import pytest

from owmf_tiled._io.write import layout, zarr_format


@pytest.fixture
def small_tiles(monkeypatch):
    """Tiles of 16 pixels and shards from five tiles on, so that small images have many of both."""
    monkeypatch.setattr(layout, "TILE", 16)
    monkeypatch.setattr(layout, "_LEAST_UNITS", 4)
    monkeypatch.setattr(zarr_format, "MANY_FILES", 4)
