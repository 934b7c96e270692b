"""Each kind of real noise, and each thing that passes for noise, on generated images."""

import dataclasses
import json
import warnings

import numpy as np
import pytest
import zarr
from scipy import ndimage

import owmf_tiled as ot

from ..job.helpers import stored
from ..scenes import as_uint8, landscape, mixed

pytestmark = pytest.mark.filterwarnings("error::owmf_tiled.NoiseWarning")
PRESETS = ["fast", "balanced", "best"]
SHAPE = (256, 256)
SCENE = 500 + 1000 * landscape(SHAPE)
Y, X = np.indices(SHAPE)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def share_left(result, noisy, clean, part=...):
    return np.sqrt(np.mean((result - clean)[part] ** 2) / np.mean((noisy - clean)[part] ** 2))


@pytest.mark.parametrize("preset", ["balanced", "best"])
@pytest.mark.parametrize("widths", [(0.7, 0.7), (0, 0.8)])
def test_correlated_noise_leaves_less_than_any_blur(rng, widths, preset):
    noise = ndimage.gaussian_filter(rng.standard_normal(SHAPE), widths)
    noisy = SCENE + 60 * noise / noise.std()
    assert ot.estimate_noise(noisy).sigma == pytest.approx(60, rel=0.1)
    blurs = (ndimage.gaussian_filter(noisy, width) for width in np.arange(0.5, 4, 0.25))
    least = min(share_left(blur, noisy, SCENE) for blur in blurs)
    assert share_left(ot.denoise(noisy, preset=preset), noisy, SCENE) < least


def test_skewed_noise_is_not_taken_for_impulses(rng):
    noisy = SCENE + 40 * (rng.gamma(4, 0.5, SHAPE) - 2)
    noise = ot.estimate_noise(noisy)
    assert (noise.sigma, noise.skew) == (pytest.approx(40, rel=0.05), pytest.approx(1, abs=0.25))
    assert noise.impulse_fraction < 0.002
    assert abs(np.mean(ot.denoise(noisy) - noisy)) < 0.02 * 40


@pytest.mark.parametrize("preset", PRESETS)
def test_read_noise_rules_the_dark(rng, preset):
    photons = 400 * np.maximum(landscape(SHAPE) - 0.4, 0)
    noisy = rng.normal(rng.poisson(photons), 4)
    noise = ot.estimate_noise(noisy)
    assert noise.gain == pytest.approx(1, rel=0.2)
    assert noise.sigma**2 - noise.gain * noise.level == pytest.approx(16, rel=0.2)
    dark = ndimage.maximum_filter(photons, 15) == 0
    assert share_left(ot.denoise(noisy, preset=preset), noisy, photons, dark) < 0.25


def uneven(kind, rng):
    """The scene, its noisy version, and the noisiest part."""
    if kind == "depth":
        clean = np.array([SCENE] * 4)
        return clean, rng.normal(clean, np.reshape([6, 15, 35, 80], (4, 1, 1))), -1
    if kind == "amplifiers":
        return SCENE, rng.normal(SCENE, np.where(X < 128, 10, 60)), X >= 128
    light = 0.03 + 3 * np.exp(-((Y - 128) ** 2 + (X - 128) ** 2) / 4000)
    return SCENE, rng.poisson(light * SCENE) / light, light < 0.1


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("kind", ["depth", "amplifiers", "flat-fielded rim"])
def test_uneven_noise_goes_everywhere(rng, kind, preset):
    clean, noisy, loudest = uneven(kind, rng)
    result = ot.denoise(noisy, preset=preset)
    assert share_left(result, noisy, clean, loudest) < 0.45
    quietest = {"depth": 0, "amplifiers": X < 110}.get(kind, np.s_[100:156, 100:156])
    assert share_left(result, noisy, clean, quietest) < 0.8


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("padding", [0, np.finfo("f4").min])
def test_constant_padding_does_not_count_and_stays(rng, padding, preset):
    tissue = ~ndimage.binary_opening(landscape(SHAPE, 1) < 0.55, np.ones((3, 3)))
    noisy = np.where(tissue, rng.normal(SCENE, 30), padding).astype(np.float32)
    assert ot.estimate_noise(noisy).sigma == pytest.approx(30, rel=0.1)
    result = ot.denoise(noisy, preset=preset)
    assert np.all(result[~tissue] == padding)
    assert np.abs(result - SCENE)[tissue].max() < 200
    assert share_left(result[tissue], noisy[tissue], SCENE[tissue]) < 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fills", [(0, 0), (0, 7), (-200, 200)])
def test_constant_areas_at_any_level_do_not_count(rng, fills):
    noisy = np.select([X < 61, X > 220], fills, rng.normal(0, 15, SHAPE))
    assert ot.estimate_noise(noisy).sigma == pytest.approx(15, rel=0.1)
    assert ot.denoise(noisy)[:, 70:210].std() < 3


def test_the_value_of_the_padding_is_an_impulse_elsewhere(rng):
    noisy = np.where(
        rng.random(SHAPE) < 0.2, rng.choice([0, 255], SHAPE), rng.normal(100, 5, SHAPE)
    )
    noisy[:, :50] = 0
    assert ot.estimate_noise(noisy).impulse_fraction == pytest.approx(0.2, rel=0.15)
    assert np.sqrt(np.mean((ot.denoise(noisy)[:, 60:] - 100) ** 2)) < 2


def test_a_saturated_area_does_not_shield_saturated_spots(rng):
    noisy = rng.normal(100, 5, SHAPE)
    noisy[20:70, 20:70] = noisy[150:153, 30:33] = noisy[200, 200:202] = 4095
    assert ot.denoise(noisy, spots="remove")[100:].max() < 125


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_blank_channel_with_sigma_given(rng, blank):
    image = np.array([rng.normal(SCENE, 30), np.full(SHAPE, blank)])
    with warnings.catch_warnings(action="ignore", category=ot.NoiseWarning):
        np.testing.assert_array_equal(ot.denoise(image, sigma=30, channel_axis=0)[1], image[1])


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"method": "trilateral"}])
def test_the_papers_filters_get_their_own_figures_from_a_full_estimate(rng, options):
    noisy = rng.poisson(SCENE / 50).astype(float)
    noise = ot.estimate_noise(noisy)
    result = ot.denoise(noisy, noise=noise, **options)
    assert result.tobytes() == ot.denoise(noisy, **options).tobytes()
    stronger = dataclasses.replace(noise, sigma=1.5 * noise.sigma)
    smoother = ot.denoise(noisy, noise=stronger, **options)
    assert np.std(smoother - noisy) > np.std(result - noisy)


def test_the_data_in_an_almost_empty_image_is_found(rng):
    image = np.zeros((20_000, 20_000), np.uint8)
    image[3011:3267, 17_005:17_261] = rng.normal(SCENE / 8, 5)
    assert ot.estimate_noise(image).sigma == pytest.approx(5, rel=0.1)


def test_the_data_in_a_vast_sparse_store_is_found(rng, tmp_path):
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=(10**6,) * 2, chunks=(1024,) * 2, dtype="u1"
    )
    array[700_000:700_256, 30_000:30_256] = rng.normal(SCENE / 8, 5)
    report = ot.denoise_file(tmp_path / "a.zarr", tmp_path / "b.zarr", dry_run=True)
    assert report.noise.sigma == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_bayer_mosaic_keeps_its_colours(rng, preset):
    clean = SCENE * np.array([[0.5, 1], [1, 0.3]])[Y % 2, X % 2]
    noisy = rng.poisson(clean).astype(np.uint16)
    result = ot.denoise(noisy, preset=preset, dtype="f4")
    for colour in (np.s_[y::2, x::2] for y, x in np.ndindex(2, 2)):
        assert result[colour].mean() == pytest.approx(clean[colour].mean(), rel=0.002)
        assert share_left(result, noisy, clean, colour) < 0.75


def test_the_paper_preset_warns_of_a_bayer_mosaic(rng):
    with pytest.warns(ot.NoiseWarning, match="colour mosaic"):
        ot.denoise(rng.poisson(SCENE * (1 + (X + Y) % 2)), preset="paper")


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("height", [30, 150, 500])
@pytest.mark.parametrize(
    "pattern",
    [
        np.sin(1.9 * X + 0.7 * Y),
        np.sign(np.cos(1.1 * X)),
        np.cos(1.3 * X) + np.cos(0.65 * X + 1.126 * Y),
        np.cos(np.pi * X),
        np.cos(2 * np.pi * X / 3 + 0.2),
    ],
    ids=["stripes", "bars", "lattice", "columns", "thirds"],
)
def test_fine_periodic_signal_survives(rng, pattern, height, preset):
    noisy = rng.normal(SCENE + height * pattern, 30)
    assert ot.estimate_noise(noisy).sigma == pytest.approx(30, rel=0.15)
    kept = np.sum((ot.denoise(noisy, preset=preset) - SCENE) * pattern) / np.sum(pattern**2)
    assert kept == pytest.approx(height, rel=0.35 if preset == "fast" else 0.15)


def test_stripes_in_one_half_do_not_shield_hot_pixels_in_the_other(rng):
    hot = (rng.random(SHAPE) < 0.002) & (X > 140)
    noisy = rng.normal(100 + 200 * np.cos(1.46 * X) * (X < 128) + 150 * hot, 5)
    with warnings.catch_warnings(action="ignore", category=ot.NoiseWarning):
        assert ot.denoise(noisy, impulse_fraction=0.002)[hot].max() < 115


@pytest.mark.parametrize(("height", "width", "fraction"), [(30, 80, 0.4), (50, 256, 0.1)])
def test_stripes_among_many_impulses(height, width, fraction):
    clean = 70 + 110 * landscape(SHAPE) + height * np.cos(1.46 * X) * (width > X)
    noisy = as_uint8(mixed(clean, 8, fraction))
    with warnings.catch_warnings(action="ignore", category=ot.NoiseWarning):
        assert np.std(ot.denoise(noisy) - clean) < 8


def test_a_dim_scene_is_not_class_codes(rng):
    noise = ndimage.gaussian_filter(rng.standard_normal(SHAPE), 1)
    noisy = np.rint(20 + X / 20 + noise / noise.std()).astype(np.uint8)
    assert share_left(ot.denoise(noisy, dtype="f4"), noisy, 20 + X / 20) < 0.6


def test_class_codes_are_left_alone_with_a_warning(rng):
    field = ndimage.gaussian_filter(rng.standard_normal(SHAPE), 1.2)
    codes = np.array([1, 2, 6, 7, 11])[np.digitize(field, [-0.3, -0.1, 0.1, 0.3])]
    image = np.array([rng.normal(SCENE, 30), codes], np.uint16)
    with pytest.warns(ot.NoiseWarning, match="channel 1: .* class codes"):
        result = ot.denoise(image, channel_axis=0)
    np.testing.assert_array_equal(result[1], codes)
    assert share_left(result[0], image[0], SCENE) < 0.5


@pytest.mark.parametrize("preset", ["balanced", "best"])
def test_few_photons_keep_their_light(rng, preset):
    photons = 0.1 + 6 * landscape(SHAPE) ** 3
    noisy = (20 * rng.poisson(photons)).astype(np.uint16)
    result = ot.denoise(noisy, preset=preset, dtype="f4")
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.007)


def test_an_estimate_survives_json_and_serves_another_image(rng, tmp_path):
    _, noisy, _ = uneven("amplifiers", rng)
    noise = ot.estimate_noise(noisy)
    copy = ot.NoiseEstimate(**json.loads(json.dumps(dataclasses.asdict(noise))))
    assert (copy, hash(copy)) == (noise, hash(noise))
    zarr.save_array(tmp_path / "in.zarr", noisy[::-1])
    with warnings.catch_warnings(action="ignore"):
        ot.denoise_file(tmp_path / "in.zarr", tmp_path / "out.zarr", noise=copy)
    np.testing.assert_array_equal(
        stored(tmp_path / "out.zarr"), ot.denoise(noisy[::-1], noise=noise)
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_an_estimate_built_by_hand_serves(rng, preset):
    noisy = rng.poisson(SCENE)
    noise = ot.NoiseEstimate(1000**0.5, 0.001, 1000.0, 1.0, 1000.0)
    assert share_left(ot.denoise(noisy, noise=noise, preset=preset), noisy, SCENE) < 0.45


@pytest.mark.parametrize("profiles", [3, [{}], [{"spectra": 1, "mixed": 1}], "white"])
def test_damaged_profiles_are_refused(profiles):
    with pytest.raises(ot.InputError, match="profiles"):
        ot.NoiseEstimate(1.0, 0.0, 255.0, profiles=profiles)
