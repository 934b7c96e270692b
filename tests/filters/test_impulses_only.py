"""Replacing impulses and known defects, and nothing else."""

import dask.array as da
import numpy as np
import pytest

import owmf_tiled as ot

from ..scenes import beads, gamma_spots, landscape, mixed

pytestmark = pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
SHAPE = (200, 240)
SCENE = 300 + 900 * landscape(SHAPE)
NOISY = np.random.default_rng(0).normal(SCENE, 10)
HOT = np.zeros(SHAPE, bool)
HOT[5::13, 7::17] = True
DEFECTS = np.zeros(SHAPE, bool)
DEFECTS[0] = DEFECTS[77] = DEFECTS[:, 100:103] = DEFECTS[150:155, 30:35] = True


@pytest.mark.parametrize("dtype", ["u2", ">i4", "i8", "f4", "f8"])
def test_hot_pixels_go_and_the_rest_keep_their_bits(dtype):
    image = (NOISY + 1500 * HOT).astype(dtype)
    result = ot.denoise(image, impulses_only=True)
    assert result.dtype == image.dtype
    assert np.sqrt(np.mean((result - SCENE)[HOT] ** 2)) < 15
    assert np.mean((result != image)[~HOT]) < 0.001


def test_integers_beyond_float_precision_keep_their_bits():
    image = (NOISY * 2**44).astype("i8") | 1
    assert np.mean(ot.denoise(image, impulses_only=True) != image) < 0.001


@pytest.mark.parametrize("width", [2.5 / 2.355, 2])
def test_stars_of_any_brightness_keep_their_flux(width):
    stars, places = beads(SHAPE, width, (50, 1e6))
    image = np.random.default_rng(1).poisson(100 + stars).astype("f4")
    change = ot.denoise(image, impulses_only=True) - image
    for y, x in np.transpose(places):
        box = np.s_[y - 2 : y + 3, x - 2 : x + 3]
        assert abs(change[box].sum()) <= 0.005 * stars[box].sum()


def test_spots_go_with_their_skirts():
    spots = 10 * gamma_spots(SHAPE, 0.005)
    image = NOISY + spots
    result = ot.denoise(image, impulses_only=True, spots="remove")
    assert np.mean((result - SCENE)[spots > 80] < 50) > 0.97
    assert np.mean((result != image)[spots == 0]) < 0.01


def test_dense_impulses_go():
    scene = 255 * landscape(SHAPE)
    result = ot.denoise(mixed(scene, 3, 0.2), impulses_only=True)
    assert np.mean(abs(result - scene) > 25) < 0.01


def test_a_sigma_of_zero_names_the_option():
    with pytest.warns(UserWarning, match="impulses_only"):
        ot.denoise(NOISY, sigma=0, spots="remove")


@pytest.mark.parametrize(
    "options",
    [
        {"impulses_only": True},
        {"impulses_only": True, "spots": "remove"},
        {"impulses_only": True, "bad_pixels": DEFECTS},
        {"bad_pixels": DEFECTS},
        {"bad_pixels": da.from_array(DEFECTS, 64), "preset": "paper"},
    ],
    ids=lambda options: "+".join(options),
)
def test_any_chunks_give_the_same_bits(options):
    image = (NOISY + 10 * gamma_spots(SHAPE, 0.01)).astype("f4")
    image[120:140, 90:130] = np.nan
    tiled = ot.denoise(da.from_array(image, (77, 101)), **options)
    assert tiled.compute().tobytes() == ot.denoise(image, **options).tobytes()


@pytest.mark.parametrize("options", [{}, {"impulses_only": True}, {"preset": "paper"}], ids=str)
def test_defects_get_no_weight_and_are_filled(options):
    dead, hot, lost = (
        ot.denoise(np.where(DEFECTS, value, NOISY), bad_pixels=DEFECTS, **options)
        for value in (0, 60_000, np.nan)
    )
    np.testing.assert_array_equal(dead, hot)
    np.testing.assert_array_equal(dead, lost)
    assert np.median(abs(dead - SCENE)[DEFECTS]) < 10


def test_a_map_of_one_plane_holds_for_all_planes_and_channels():
    image = np.stack([NOISY, NOISY + 500], axis=-1)[None] * ~DEFECTS[..., None]
    full = np.broadcast_to(DEFECTS[..., None], image.shape)
    results = [ot.denoise(image, channel_axis=-1, bad_pixels=given) for given in (DEFECTS, full)]
    np.testing.assert_array_equal(*results)
    assert results[0].min() > 250


@pytest.mark.parametrize("given", [DEFECTS.T, DEFECTS[1:], DEFECTS[0], np.stack([DEFECTS] * 2)])
def test_a_map_of_the_wrong_shape_is_refused(given):
    with pytest.raises(ValueError, match="bad_pixels"):
        ot.denoise(NOISY, bad_pixels=given)


def test_an_inverted_map_is_pointed_out():
    with pytest.warns(UserWarning, match="good ones must be 0"):
        ot.denoise(NOISY, bad_pixels=~HOT, sigma=10)
