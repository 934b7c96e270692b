"""A file job gives the array API's pixels, however it is cut up."""

import json
from dataclasses import asdict

import numpy as np
import pytest
import tifffile
import zarr

import owmf_tiled as ot
from owmf_tiled._io.open import open_input
from owmf_tiled._io.output.pyramid import halve

from .helpers import NOISE, names, noisy, provenance, stored, tiff


def same(a, b):
    np.testing.assert_array_equal(a, b, strict=True)


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    pixels = noisy((530, 600), "float32")
    return tiff(tmp_path_factory.mktemp("square") / "in.tif", pixels), ot.denoise(pixels)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.zarr", {}),
        ("a.zarr", {"workers": 1, "tile": 97}),
        ("a.zarr", {"workers": 5, "zarr_format": 2}),
        ("a.tif", {"workers": 3, "tile": 2000}),
        ("a.ome.tif", {"memory": "450MB"}),
    ],
)
def test_equals_denoise_with_nothing_given(square, out, name, options):
    source, expected = square
    ot.denoise_file(source, out / name, **options)
    same(stored(out / name), expected)
    assert names(out) == [name]


@pytest.mark.filterwarnings("ignore::owmf_tiled.NoiseWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"preset": "fast"},
        {"preset": "best"},
        {"preset": "paper", "search_radius": 2, "patch_radius": 3},
        {"spots": "remove", "noise": "poisson"},
        {"method": "owf"},
        {"method": "trilateral", "passes": 3},
        {"dtype": np.float32, "sigma": 7, "nodata": 120},
    ],
    ids=str,
)
def test_filter_options_reach_the_filter(tmp_path, options):
    pixels = noisy((60, 560))
    ot.denoise_file(tiff(tmp_path / "in.tif", pixels), tmp_path / "a.zarr", **options)
    same(stored(tmp_path / "a.zarr"), ot.denoise(pixels, **options))


@pytest.mark.parametrize("axes", ["CYX", "YXC", "YCX", "XY", "YXZ", "ZCYX", "CTYXZ"])
def test_any_axis_order(tmp_path, axes):
    sizes = {"T": 2, "Z": 3, "C": 2, "Y": 50, "X": 70}
    usual = [axis for axis in axes if axis in "TZ"] + [axis for axis in "CYX" if axis in axes]
    order = [usual.index(axis) for axis in axes]
    pixels = noisy([sizes[axis] for axis in usual])
    options = {"sigma": (6, 14)} if "C" in axes else {}
    zarr.save_array(tmp_path / "in.zarr", pixels.transpose(order))
    ot.denoise_file(tmp_path / "in.zarr", tmp_path / "a.zarr", axes=axes, bare=True, **options)
    expected = ot.denoise(pixels, channel_axis=-3 if "C" in axes else None, **options)
    same(zarr.open_array(tmp_path / "a.zarr")[...], expected.transpose(order))


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 513), (513, 1), (300, 5, 4)])
def test_tiny_planes(tmp_path, shape):
    pixels = noisy(shape)
    zarr.save_array(tmp_path / "in.zarr", pixels)
    axes = "ZYX"[-len(shape) :]
    ot.denoise_file(tmp_path / "in.zarr", tmp_path / "a.zarr", noise=NOISE, axes=axes)
    same(stored(tmp_path / "a.zarr"), ot.denoise(pixels, noise=NOISE))


@pytest.mark.parametrize("blank", [0.0, -0.0, 7.3, np.nan, -9999])
def test_blank_windows_take_a_short_cut_to_the_same_bits(tmp_path, blank):
    pixels = np.full((2, 20, 2100), blank, np.float32)
    pixels[1] += 1
    pixels[0, :, 400:510] = noisy((20, 110))
    pixels[0, 7, 1600] = -blank
    options = {"noise": NOISE, "nodata": -9999, "dtype": "float64"}
    source = tiff(tmp_path / "in.tif", pixels)
    ot.denoise_file(source, tmp_path / "a.zarr", axes="ZYX", **options)
    same(stored(tmp_path / "a.zarr").view("u8"), ot.denoise(pixels, **options).view("u8"))


def test_planar_rgb(tmp_path):
    pixels = noisy((3, 40, 540))
    source = tiff(tmp_path / "in.tif", pixels, photometric="rgb", planarconfig="separate")
    ot.denoise_file(source, tmp_path / "a.zarr", preset="fast")
    same(stored(tmp_path / "a.zarr"), ot.denoise(pixels, channel_axis=0, preset="fast"))


@pytest.mark.parametrize(("name", "workers"), [("a.zarr", 1), ("a.zarr", 4), ("a.ome.tif", 2)])
def test_each_level_halves_the_one_before(tmp_path, name, workers):
    source = tiff(tmp_path / "in.tif", noisy((21, 8301)))
    report = ot.denoise_file(source, tmp_path / name, noise=NOISE, workers=workers, levels=7)
    assert report.images[0].levels == 7
    described = open_input(source).sources[0]
    for level in range(1, 7):
        below = stored(tmp_path / name, level - 1)
        same(stored(tmp_path / name, level).reshape(-1), halve(below, described).reshape(-1))


def test_alpha_passes_through(tmp_path):
    pixels = np.moveaxis(noisy((4, 60, 70)), 0, -1)
    source = tiff(tmp_path / "in.tif", pixels, photometric="rgb", extrasamples=["unassalpha"])
    ot.denoise_file(source, tmp_path / "a.tif")
    result = stored(tmp_path / "a.tif")
    same(result[..., 3], pixels[..., 3])
    same(result[..., :3], ot.denoise(pixels[..., :3], channel_axis=-1))


@pytest.mark.parametrize(("given", "used"), [(None, -9999), (-1, -1)])
def test_nodata_is_the_files_unless_given(tmp_path, given, used):
    pixels = noisy((60, 70), "int16")
    pixels[10:30, 20:40] = used
    source = tiff(tmp_path / "in.tif", pixels, extratags=[(42113, "s", 0, "-9999")])
    report = ot.denoise_file(source, tmp_path / "a.tif", nodata=given)
    same(stored(tmp_path / "a.tif"), ot.denoise(pixels, nodata=used))
    assert report.images[0].nodata == ot.open_image(tmp_path / "a.tif").nodata == used


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_masked_pixels_get_no_weight_and_stay(tmp_path, name):
    pixels, valid = noisy((3, 40, 1100)), np.ones((40, 1100), bool)
    valid[5:30, 480:560] = False
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        file.write(pixels, photometric="rgb", planarconfig="separate", metadata=None)
        file.write(valid, photometric="mask", subfiletype=4, metadata=None)
    options = {"noise": NOISE, "impulse_map": tmp_path / "map.zarr", "workers": 3}
    ot.denoise_file(tmp_path / "in.tif", tmp_path / name, **options)
    masked = np.ma.masked_array(pixels, np.broadcast_to(~valid, pixels.shape))
    expected = ot.denoise(masked, noise=NOISE, channel_axis=0).data
    result = stored(tmp_path / name)
    same(result if result.shape[0] == 3 else np.moveaxis(result, -1, 0), expected)
    same(expected[:, ~valid], pixels[:, ~valid])
    assert not stored(tmp_path / "map.zarr")[:, ~valid].any()


def test_impulse_map_marks_the_impulses(tmp_path):
    pixels = np.random.default_rng(0).normal(1000, 10, (80, 600)).astype(np.uint16)
    hot = np.zeros(pixels.shape, bool)
    hot[3::9, 4::13] = True
    pixels[hot] = 4000
    source = tiff(tmp_path / "in.tif", pixels)
    ot.denoise_file(source, tmp_path / "a.zarr", impulse_map=tmp_path / "map.tif", nodata=0)
    flags = stored(tmp_path / "map.tif")
    assert flags.dtype == np.uint8
    assert (flags[hot] == 1).all()
    assert flags[~hot].mean() < 0.01
    assert ot.open_image(tmp_path / "map.tif").nodata is None
    same(stored(tmp_path / "a.zarr"), ot.denoise(pixels, nodata=0))


def write_image(group, pixels):
    group.create_array("0", data=pixels, dimension_names=["y", "x"])
    scale = [{"type": "scale", "scale": [1.0, 1.0]}]
    multiscale = {
        "axes": [{"name": name, "type": "space"} for name in "yx"],
        "datasets": [{"path": "0", "coordinateTransformations": scale}],
    }
    group.attrs["ome"] = {"version": "0.5", "multiscales": [multiscale]}


def write_plate(path, images):
    wells = [{"path": f"A/{n + 1}", "rowIndex": 0, "columnIndex": n} for n in range(len(images))]
    columns = [{"name": str(n + 1)} for n in range(len(images))]
    plate = {"rows": [{"name": "A"}], "columns": columns, "wells": wells}
    root = zarr.create_group(path, attributes={"ome": {"version": "0.5", "plate": plate}})
    for well, pixels in zip(wells, images, strict=True):
        attributes = {"ome": {"version": "0.5", "well": {"images": [{"path": "0"}]}}}
        write_image(
            root.create_group(well["path"], attributes=attributes).create_group("0"), pixels
        )
    return [f"{well['path']}/0" for well in wells]


def write_series_root(path, images):
    root = zarr.create_group(
        path, attributes={"ome": {"version": "0.5", "bioformats2raw.layout": 3}}
    )
    for number, pixels in enumerate(images):
        write_image(root.create_group(str(number)), pixels)
    return [str(number) for number in range(len(images))]


@pytest.mark.parametrize("write", [write_plate, write_series_root])
def test_each_image_of_a_container_has_its_own_estimate(tmp_path, write):
    images = [noisy((90, 600), sigma=4), noisy((100, 80), "uint16", seed=1, sigma=20)]
    keys = write(tmp_path / "in.zarr", images)
    report = ot.denoise_file(
        tmp_path / "in.zarr", tmp_path / "a.zarr", impulse_map=tmp_path / "map.zarr"
    )
    assert [image.key for image in report.images] == keys
    for key, pixels, image in zip(keys, images, report.images, strict=True):
        assert image.noise == ot.estimate_noise(pixels)
        same(stored(tmp_path / "a.zarr" / key), ot.denoise(pixels))
        assert provenance(tmp_path / "a.zarr" / key)["noise"]["sigma"] == image.noise.sigma
        assert stored(tmp_path / "map.zarr" / key).shape == pixels.shape


def test_other_series_are_never_dropped_silently(tmp_path):
    first, second = noisy((40, 50)), noisy((30, 35), "uint16")
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        file.write(first)
        file.write(second)
    with pytest.warns(UserWarning, match="series") as caught:
        report = ot.denoise_file(tmp_path / "in.tif", tmp_path / "a.zarr", noise=NOISE)
    assert caught[0].filename == __file__
    assert str(caught[0].message) in report.notes
    ot.denoise_file(tmp_path / "in.tif", tmp_path / "b.zarr", noise=NOISE, series=1)
    same(stored(tmp_path / "b.zarr"), ot.denoise(second, noise=NOISE))


def test_provenance_repeats_the_run(tmp_path):
    pixels = noisy((2, 70, 90), "float32")
    pixels[0, :9, :9] = -np.inf
    options = {"axes": "CYX", "nodata": -np.inf, "spots": "remove", "search_radius": 3}
    source = tiff(tmp_path / "in.tif", pixels)
    report = ot.denoise_file(source, tmp_path / "a.zarr", dtype="float64", levels=2, **options)

    record = json.loads(json.dumps(provenance(tmp_path / "a.zarr"), allow_nan=False))
    assert (record["format"], record["version"]) == (1, ot.__version__)
    noise = ot.NoiseEstimate(**record["noise"])
    assert asdict(noise) == asdict(report.noise)
    for name, extra in (("b.zarr", {}), ("c.zarr", {"noise": noise})):
        ot.denoise_file(record["input"]["path"], tmp_path / name, **record["options"] | extra)
        for level in (0, 1):
            same(stored(tmp_path / name, level), stored(tmp_path / "a.zarr", level))

    # A run that was itself given an estimate repeats too.
    ot.denoise_file(source, tmp_path / "d.zarr", **provenance(tmp_path / "c.zarr")["options"])
    same(stored(tmp_path / "d.zarr"), stored(tmp_path / "a.zarr"))
