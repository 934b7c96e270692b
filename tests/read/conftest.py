import pytest


@pytest.fixture
def tif(tmp_path):
    return tmp_path / "image.tif"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "image.zarr"
