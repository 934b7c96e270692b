"""What the presets must do on detector data, with nothing given."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.draw import line

import owmf_tiled as ot

from ..scenes import as_uint8, beads, landscape, mixed, psnr

SHAPE = (384, 384)


@pytest.mark.parametrize("preset", ["balanced", "fast", "best"])
@pytest.mark.parametrize("width", [1, 1.5, 2])
def test_beads_stay_and_hot_pixels_go(width, preset):
    rng = np.random.default_rng(0)
    scene, places = beads(SHAPE, width, (200, 10_000), spacing=48)
    hot = rng.random(SHAPE) < 0.002
    image = np.where(hot, rng.uniform(2000, 60_000, SHAPE), rng.poisson(100 + scene))
    result = ot.denoise(image.astype(np.uint16), preset=preset) - 100.0
    assert np.median(result[places] / scene[places]) >= 0.9
    assert result[scene > 0.5].sum() == pytest.approx(scene.sum(), rel=0.1)
    assert np.mean((result - scene)[hot] < 400) >= 0.99


@pytest.mark.parametrize("preset", ["balanced", "fast", "best"])
def test_the_steep_flanks_of_bright_beads_stay(preset):
    rng = np.random.default_rng(0)
    scene, _ = beads(SHAPE, 1, (10_000, 50_000))
    hot = (rng.random(SHAPE) < 0.002) & (ndimage.maximum_filter(scene, 7) < 1)
    result = ot.denoise(rng.poisson(100 + scene) + 3000 * hot, preset=preset) - 100
    assert np.quantile((np.abs(result - scene) / np.sqrt(100 + scene))[scene > 500], 0.99) < 4


@pytest.mark.parametrize("preset", ["balanced", "fast", "best"])
def test_thin_lines_stay(preset):
    scene = np.zeros(SHAPE)
    for ends in [(20, 10, 20, 370), (40, 40, 370, 370), (40, 80, 150, 370)]:
        scene[line(*ends)] = 75
    result = ot.denoise(mixed(50 + scene, 5, 0.002), preset=preset)
    assert result[scene > 0].mean() - 50 > 0.9 * 75


@pytest.mark.parametrize("preset", ["balanced", "fast", "best"])
def test_thin_lines_stay_among_many_impulses(preset):
    scene = np.zeros(SHAPE)
    for ends in [(20, 10, 20, 370), (40, 40, 370, 370), (40, 80, 150, 370)]:
        scene[line(*ends)] = 150
    result = ot.denoise(as_uint8(mixed(50 + scene, 5, 0.1)), preset=preset)
    assert result[scene > 0].mean() - 50 > 0.8 * 150


def test_faint_stars_keep_their_flux():
    scene, places = beads(SHAPE, 2.5 / 2.355, (80, 80))
    result = ot.denoise(np.random.default_rng(0).normal(100 + scene, 10)) - 100
    kept, true = (ndimage.uniform_filter(plane, 9)[places] for plane in (result, scene))
    assert np.median(kept / true) >= 0.85


@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_removing_spots_clears_tracks_and_leaves_spectral_lines(preset):
    rng = np.random.default_rng(0)
    scene = 100 + 500 * np.exp(-((np.indices(SHAPE)[1] % 64 - 32) ** 2) / 8)
    image = rng.normal(scene, 5)
    image[line(100, 40, 130, 55)] += rng.uniform(300, 3000, 31)
    image[200:203, 60:63] += 800
    assert np.abs(ot.denoise(image, spots="remove", preset=preset) - scene).max() < 25


@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_shot_noise_is_found_and_means_hold(preset):
    counts = np.repeat([20, 50, 100, 180], 96) * np.ones((384, 1))
    image = np.random.default_rng(0).normal(np.random.default_rng(1).poisson(counts), 1)
    result = ot.denoise(image, preset=preset)
    assert (
        psnr(result, counts) > psnr(ot.denoise(image, noise="gaussian", preset=preset), counts) + 1
    )
    means = result.reshape(384, 4, 96)[..., 16:80].mean((0, 2))
    np.testing.assert_allclose(means, [20, 50, 100, 180], rtol=0.01)


def dim_frame(photons, read_noise, multiplied=False, hot=0.0):
    """Four bands of `photons` from a camera with 40 counts to a photon."""
    rng = np.random.default_rng(0)
    signal = rng.poisson(np.repeat(photons, 96) * np.ones((384, 1)))
    signal = rng.normal(rng.gamma(signal) if multiplied else signal, read_noise)
    signal = np.where(rng.random(SHAPE) < hot, rng.uniform(0, 200, SHAPE), signal)
    return np.rint(100 + 40 * signal).astype(np.uint16)


@pytest.mark.parametrize(
    ("photons", "camera"),
    [
        ((0.3, 1, 3, 9), {"read_noise": 0.1}),
        ((0.3, 1, 3, 9), {"read_noise": 0.03, "hot": 0.02}),
        ((0.3, 1, 3, 9), {"read_noise": 0.1, "multiplied": True}),
        ((0.2, 0.2, 1, 4), {"read_noise": 0.1}),
        ((0.3,) * 4, {"read_noise": 0.1}),
    ],
)
def test_single_photons_are_not_taken_for_impulses(photons, camera):
    result = (ot.denoise(dim_frame(photons, **camera), dtype="float32") - 100) / 40
    means = result.reshape(384, 4, 96)[..., 16:80].mean((0, 2))
    np.testing.assert_allclose(means, photons, rtol=0.06)


def test_photons_that_cannot_be_told_from_impulses_give_a_warning():
    with pytest.warns(ot.NoiseWarning, match="single photons"):
        ot.estimate_noise(dim_frame((0.3,) * 4, 0.1, multiplied=True))


@pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
@pytest.mark.parametrize("hot", [0.005, 0.02, 0.2])
@pytest.mark.parametrize("photons", [0, 0.3])
def test_impulses_in_the_dark_are_not_taken_for_photons(photons, hot):
    noise = ot.estimate_noise(dim_frame((photons,) * 4, 0.25, hot=hot))
    assert noise.impulse_fraction > 0.8 * hot
    assert noise.sigma < 40


@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_the_encoding_does_not_matter(preset):
    denoise = partial(ot.denoise, preset=preset)
    scene = data.camera()[:384, :384].astype(float)
    image = as_uint8(mixed(scene, 10, 0.2))
    scores = [
        psnr(denoise(image), scene),
        psnr((denoise(image.astype(np.uint16) * 16 + 1000) - 1000.0) / 16, scene),
        psnr(denoise(image / 255) * 255, scene),
    ]
    assert np.ptp(scores) < 0.3
    assert min(scores) > psnr(ndimage.median_filter(image, 3), scene) + 2


@pytest.mark.parametrize("sigma", [2, 5])
@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_light_noise_is_not_made_worse(sigma, preset):
    scene = data.camera().astype(float)
    image = as_uint8(mixed(scene, sigma, 0))
    assert psnr(ot.denoise(image, sigma=sigma, preset=preset), scene) > psnr(image, scene)


@pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
@pytest.mark.parametrize(
    "scene",
    [data.shepp_logan_phantom(), (np.indices(SHAPE) // 5).sum(0) % 2 * 1.0, landscape(SHAPE)],
)
@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_a_noise_free_image_is_left_alone(scene, preset):
    assert np.abs(ot.denoise(scene, preset=preset) - scene).max() < 0.005
