"""Filtering along a stack."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import owmf_tiled as ot

from ..scenes import beads, landscape, psnr

pytestmark = pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
SIDE = 160
SCENE = 50 + 150 * landscape((SIDE, SIDE)) + 8 * np.sin(np.arange(SIDE) / 1.5)


def noisy(clean, sigma=12, seed=0):
    return np.random.default_rng(seed).normal(clean, sigma).astype(np.float32)


STILL = noisy(np.array([SCENE] * 7))


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_a_still_scene_gains(preset):
    alone, along = (ot.denoise(STILL, preset=preset, stack_axis=axis) for axis in (None, 0))
    assert psnr(along, SCENE) > psnr(alone, SCENE) + 1.5


@pytest.mark.parametrize(
    ("options", "chunks"),
    [
        ({}, (1, 50, 70)),
        ({"preset": "fast", "stack_radius": 3}, ((2, 1, 4), 33, 90)),
        ({"preset": "best", "stack_radius": 1}, (3, 70, 47)),
        ({"spots": "remove", "preset": "fast", "passes": 2}, (1, 70, 90)),
        ({"spots": "remove", "impulses_only": True}, (2, 41, 41)),
    ],
    ids=str,
)
def test_any_chunks_give_the_same_bits(options, chunks):
    stack = STILL[:, :70, :90].copy()
    stack[2, 20:24, 30] += 500
    stack[4, 40:50, 40:60] = np.nan
    whole = ot.denoise(stack, stack_axis=0, **options)
    tiled = ot.denoise(da.from_array(stack, chunks), stack_axis=0, **options)
    assert tiled.compute().tobytes() == whole.tobytes()
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(stack))


def test_the_axis_may_lie_anywhere_and_other_axes_stay_apart():
    pair = np.stack([STILL[:4, :64, :80], STILL[3:, 64:128, :80]])
    noise = ot.estimate_noise(pair, stack_axis=1)
    result = ot.denoise(pair, stack_axis=1, noise=noise)
    np.testing.assert_array_equal(result[1:], ot.denoise(pair[1:], stack_axis=1, noise=noise))
    swapped = ot.denoise(pair.swapaxes(0, 1), stack_axis=0, noise=noise)
    np.testing.assert_array_equal(swapped.swapaxes(0, 1), result)


def test_a_stack_shorter_than_the_radius():
    stack = STILL[:2]
    along = ot.denoise(stack, stack_axis=0, stack_radius=4)
    assert psnr(along, SCENE) > psnr(ot.denoise(stack), SCENE) + 0.5


def test_one_plane_is_filtered_alone_with_a_warning():
    with pytest.warns(UserWarning, match="stack_axis"):
        result = ot.denoise(STILL[:1], stack_axis=0)
    np.testing.assert_array_equal(result, ot.denoise(STILL[:1]))


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_plane_neither_gives_nor_takes(value):
    stack = STILL.copy()
    stack[3] = value
    result = ot.denoise(stack, stack_axis=0)
    np.testing.assert_array_equal(result[3], stack[3])
    assert psnr(result[2], SCENE) > psnr(ot.denoise(STILL[2]), SCENE)


def test_each_plane_keeps_its_brightness():
    clean = SCENE * np.array([1, 0.97, 1.05, 0.9, 0.88])[:, None, None]
    result = ot.denoise(noisy(clean), stack_axis=0)
    np.testing.assert_allclose(result.mean((1, 2)), clean.mean((1, 2)), rtol=0.003)


def test_a_bead_in_one_plane_stays_there():
    bead, places = beads((SIDE, SIDE), 1.5, (240, 240), spacing=64)
    stack = STILL.copy()
    stack[3] += bead
    added = ot.denoise(stack, stack_axis=0) - ot.denoise(STILL, stack_axis=0)
    assert np.median(added[3][places] / bead[places]) > 0.9
    assert np.median(abs(added[4][places]) / bead[places]) < 0.03


def test_unrelated_planes_lose_nothing():
    clean = np.array([50 + 150 * landscape((SIDE, SIDE), seed) for seed in range(5)])
    stack = noisy(clean)
    assert psnr(ot.denoise(stack, stack_axis=0), clean) > psnr(ot.denoise(stack), clean) - 0.1


@pytest.mark.parametrize("spots", ["keep", "remove"])
def test_hot_pixels_in_every_plane_go(spots):
    hot = np.zeros(SCENE.shape, bool)
    hot[5::13, 7::17] = True
    result = ot.denoise(STILL + 600 * hot, stack_axis=0, spots=spots)
    assert (result - SCENE)[:, hot].max() < 36


@pytest.mark.parametrize("impulses_only", [False, True])
def test_tracks_go_and_stars_stay(impulses_only):
    stars, places = beads((SIDE, SIDE), 2.5 / 2.355, (240, 5000))
    tracks = np.zeros((5, SIDE, SIDE))
    for plane, row in enumerate(range(2, 150, 32)):
        tracks[plane, row : row + 2, 20:50] = 400
    stack = noisy(100 + stars + tracks)
    result = ot.denoise(stack, stack_axis=0, spots="remove", impulses_only=impulses_only) - 100
    assert abs(result[tracks > 0].sum()) < 0.02 * tracks.sum()
    boxes = [np.s_[y - 3 : y + 4, x - 3 : x + 4] for y, x in np.transpose(places)]
    assert np.median([result[2][box].sum() / stars[box].sum() for box in boxes]) > 0.97


@pytest.mark.parametrize(
    "options",
    [
        {"stack_axis": 2},
        {"stack_axis": 3},
        {"stack_axis": 0, "channel_axis": 0},
        {"stack_axis": 0, "stack_radius": 0},
        {"stack_axis": 0, "preset": "paper"},
    ],
    ids=str,
)
def test_what_cannot_work_is_refused(options):
    with pytest.raises(ValueError, match="stack_"):
        ot.denoise(STILL, **options)


def star_field(drift=0.0, gains=(1, 1, 1, 1, 1)):
    stars = beads((SIDE, SIDE), 2.5 / 2.355, (600, 600))[0]
    planes = [ndimage.shift(stars * gain, (0, drift * n)) for n, gain in enumerate(gains)]
    return np.array(planes)


@pytest.mark.parametrize("impulses_only", [False, True])
@pytest.mark.parametrize(
    ("stars", "blank"),
    [(star_field(), [1]), (star_field(drift=1), []), (star_field(gains=(1, 1, 2, 1, 0.7)), [])],
    ids=["beside a blank plane", "drifting", "flickering"],
)
def test_stars_are_not_taken_for_passing_spots(stars, blank, impulses_only):
    stack = noisy(100 + stars)
    stack[blank] = 0
    result = ot.denoise(stack, stack_axis=0, spots="remove", impulses_only=impulses_only)
    for change, plane in zip(result - stack, stars, strict=True):
        assert abs(change[plane > 10].sum()) < 0.03 * plane.sum()


@pytest.mark.parametrize("others", [np.nan, "hot"])
def test_spots_go_where_the_other_planes_are_no_help(others):
    stack = noisy(np.full((3, 96, 96), 100))
    stack[:, 40:42, 50:52] += 2000
    if others != "hot":
        stack[[0, 2]] = others
    result = ot.denoise(stack, stack_axis=0, spots="remove", impulses_only=True)
    assert result[1].max() < 200


def test_speckle_is_removed_with_a_warning():
    rng = np.random.default_rng(3)
    speckle = 22 * ndimage.gaussian_filter(rng.standard_normal((7, 256, 256)), (0, 1.3, 1.3)) * 1.3
    stack = noisy(50 + 400 * landscape((256, 256)) + speckle, sigma=20)
    with pytest.warns(ot.NoiseWarning, match="speckle"):
        noise = ot.estimate_noise(stack, stack_axis=0)
    assert not any(
        "speckle" in text for text in ot.denoise_file(stack, dry_run=True, noise=noise).warnings
    )
