"""Tiled equals whole, bit for bit."""

import os
import subprocess
import sys
from itertools import pairwise

import dask.array as da
import numpy as np
import pytest
from generator.fields import star_field
from hypothesis import given, settings
from hypothesis import strategies as st

import owmf_tiled as ot
from owmf_tiled._filters.arrays import UserImage
from owmf_tiled._filters.recipe import make_recipe
from owmf_tiled._noise.profile import Profile
from owmf_tiled._options import FilterOptions

from ..job.helpers import stored, tiff
from ..scenes import as_uint8, landscape, mixed

pytestmark = pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
IMAGE = as_uint8(mixed(200 * landscape((200, 200)), 10, 0.02))
seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@st.composite
def chunked_images(draw):
    shape = draw(st.tuples(st.integers(1, 110), st.integers(1, 150)))
    dtype = draw(st.sampled_from(["u1", "i2", ">u2", "i8", "f2", ">f4", "f8"]))
    image = IMAGE[: shape[0], : shape[1]].astype(dtype)
    if draw(st.booleans()):
        image[:, draw(st.integers(0, 60)) :][: draw(st.integers(0, 110))] = 7
    if image.dtype.kind == "f" and draw(st.booleans()):
        image[::7, ::5] = np.nan
    cuts = (sorted({0, n} | draw(st.sets(st.integers(0, n), max_size=3))) for n in shape)
    return image, tuple(tuple(b - a for a, b in pairwise(cut)) for cut in cuts)


def assert_same_bits(function, image, chunks):
    tiled = function(da.from_array(image, chunks))
    assert tiled.chunks == chunks
    assert tiled.compute().tobytes() == function(image).tobytes()


@seeded
@given(
    chunked_images(), st.integers(0, 6), st.integers(0, 12), st.integers(1, 3), st.integers(1, 8)
)
def test_owmf(case, h, eta, d, rank):
    sizes = {"search_radius": h, "patch_radius": eta, "detection_radius": d, "rank": rank}
    assert_same_bits(lambda x: ot.owmf(x, 10, 0.2, data_range=255, dtype="f4", **sizes), *case)


OPTIONS = [
    {},
    {"preset": "fast", "passes": 2},
    {"preset": "best"},
    {"preset": "best", "spots": "remove", "noise": "poisson", "nodata": 7},
    {"spots": "remove", "nodata": 7},
    {"noise": "poisson"},
    {"method": "owf"},
    {"method": "trilateral"},
]


@seeded
@given(chunked_images(), st.sampled_from(OPTIONS))
def test_denoise(case, options):
    assert_same_bits(lambda x: ot.denoise(x, dtype="f4", **options), *case)


@pytest.mark.parametrize("preset", ["paper", "fast"])
def test_the_halo_is_enough_and_one_pixel_less_is_not(preset):
    options = FilterOptions(sigma=10, impulse_fraction=0.2, preset=preset, dtype="f4")
    recipe = make_recipe(UserImage(IMAGE, None).planes, options)
    whole = ot.denoise(IMAGE, sigma=10, impulse_fraction=0.2, preset=preset, dtype="f4")

    reach = {"paper": 6 + 12 + 2, "fast": 4 + 7 + 2}[preset]

    def tile(halo):
        block = IMAGE[40 - halo : 160 + halo, 40 - halo : 160 + halo]
        return recipe.apply(np.pad(block, reach - halo, "symmetric")[None], None, (0, 40, 40))[0]

    assert recipe.halo == (0, reach, reach)
    assert np.array_equal(tile(reach), whole[40:160, 40:160])
    assert not np.array_equal(tile(reach - 1), whole[40:160, 40:160])


def awkward(kind):
    rng = np.random.default_rng(0)
    scene = 200 + 2000 * landscape((301, 335))
    y, x = np.indices(scene.shape)
    if kind == "mosaic":
        return rng.poisson(scene * np.array([[0.5, 1], [1, 0.3]])[y % 2, x % 2])
    if kind == "uneven":
        return rng.normal(scene, np.where(x < 170, 10, 60))
    return rng.poisson(scene) * (np.hypot(y - 150, x - 150) < 140)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
@pytest.mark.parametrize("kind", ["mosaic", "uneven", "padding"])
def test_what_the_estimate_finds_is_handled_alike_in_every_tile(kind, preset, tmp_path):
    image = awkward(kind).astype(np.float32)
    noise = ot.estimate_noise(image)
    assert getattr(noise.profiles[0], kind) != getattr(Profile(), kind)
    options = {"preset": preset, "noise": noise}
    assert_same_bits(lambda x: ot.denoise(x, **options), image, ((151, 150), (165, 170)))
    ot.denoise_file(tiff(tmp_path / "in.tif", image), tmp_path / "a.zarr", preset=preset, tile=160)
    assert stored(tmp_path / "a.zarr").tobytes() == ot.denoise(image, **options).tobytes()


def test_a_mosaic_beside_a_plain_channel(tmp_path):
    image = np.array([awkward("mosaic"), awkward("uneven")], np.float32)
    ot.denoise_file(tiff(tmp_path / "in.tif", image), tmp_path / "a.zarr", axes="CYX", tile=160)
    assert stored(tmp_path / "a.zarr").tobytes() == ot.denoise(image, channel_axis=0).tobytes()


@pytest.mark.parametrize("options", OPTIONS)
def test_skipping_constant_areas_changes_no_bit(options, monkeypatch):
    image = np.full((200, 200), 7, np.float32)
    image[70:130, 80:150] = IMAGE[:60, :70]
    skipped = ot.denoise(image, **options)
    monkeypatch.setattr(
        "owmf_tiled._filters.recipe._busy_part",
        lambda pixels, _, halo: tuple(slice(0, n - 2 * halo) for n in pixels[0].shape),
    )
    assert ot.denoise(image, **options).tobytes() == skipped.tobytes()


@pytest.mark.parametrize("lanes", [4, 32])
def test_the_vector_width_changes_no_bit(lanes, tmp_path):
    presets = ("paper", "balanced", "fast", "best")
    # Among few impulses the large network has its say too.
    stars = star_field(0, 2, 0.01, tracks=40).frame[: len(IMAGE), : IMAGE.shape[1]]
    np.save(tmp_path / "in.npy", [IMAGE, stars])
    results = f"[ot.denoise(x, preset=p, dtype='f4') for x in np.load('in.npy') for p in {presets}]"
    code = f"import numpy as np, owmf_tiled as ot; np.save('out.npy', {results})"
    environment = os.environ | {"OWMF_TILED_LANES": str(lanes)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    images = np.load(tmp_path / "in.npy")
    here = [ot.denoise(image, preset=p, dtype="f4") for image in images for p in presets]
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), here)
