import pytest

import owmf_tiled as ot

from .helpers import NOISE, noisy, tiff


@pytest.fixture(scope="session")
def pixels():
    """Few pixels, but eight shards and four levels."""
    return noisy((40, 4000))


@pytest.fixture(scope="session")
def expected(pixels):
    return ot.denoise(pixels, noise=NOISE)


@pytest.fixture
def source(tmp_path, pixels):
    return tiff(tmp_path / "in.tif", pixels, tile=(48, 256), compression="zlib")


@pytest.fixture
def out(tmp_path):
    """An empty folder."""
    folder = tmp_path / "out"
    folder.mkdir()
    return folder
