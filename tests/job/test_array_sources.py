"""Arrays of other libraries, in file jobs and in `denoise`."""

from dataclasses import replace

import astropy.units as u
import dask.array as da
import distributed
import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.utils.masked import Masked

import owmf_tiled as ot

from .execute.test_cluster import ON_LOOPBACK
from .helpers import NOISE, interrupt, names, noisy, stored, tiff

pytestmark = pytest.mark.filterwarnings("ignore:.*can't be resumed")
STACK = noisy((5, 40, 70))
BANDS = np.array([noisy((90, 100), "f4", sigma=sigma) for sigma in (3, 20)])


def in_hdf5(folder, mode):
    with h5py.File(folder / "in.h5", "w") as file:
        file["a/b"] = STACK
    return h5py.File(folder / "in.h5", mode)["a/b"]


SOURCES = {
    "numpy": lambda _: STACK.astype(">u2"),
    "dask": lambda _: da.from_array(STACK, (2, 30, 30)),
    "zarr": lambda folder: zarr.create_array(folder / "in.zarr", data=STACK),
    "zarr in memory": lambda _: zarr.array(STACK),
    "h5py": lambda folder: in_hdf5(folder, "r"),
    "h5py for writing": lambda folder: in_hdf5(folder, "r+"),
    "xarray": lambda _: xr.DataArray(STACK, dims=("z", "y", "x")),
    "Image": lambda folder: ot.open_image(tiff(folder / "in.tif", STACK)),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_each_kind_gives_the_same_bits(tmp_path, kind):
    source, expected = SOURCES[kind](tmp_path), ot.denoise(STACK, noise=NOISE)
    ot.denoise_file(source, tmp_path / "a.zarr", noise=NOISE)
    np.testing.assert_array_equal(stored(tmp_path / "a.zarr"), expected)
    result = ot.denoise(source, noise=NOISE)
    assert isinstance(result, da.Array) == (kind not in ("numpy", "xarray"))
    np.testing.assert_array_equal(result, expected)


def test_a_numpy_job_resumes_and_a_dask_one_says_that_it_cannot(pixels, expected, out):
    interrupt(pixels, out / "a.zarr", noise=NOISE)
    with pytest.raises(ot.InputError, match="has changed"):
        ot.denoise_file(pixels[::-1], out / "a.zarr", noise=NOISE)
    assert ot.denoise_file(pixels, out / "a.zarr", noise=NOISE).resumed_pixels
    interrupt(da.from_array(pixels[::-1]), out / "b.zarr", noise=NOISE)
    assert names(out) == ["a.zarr"]
    with pytest.warns(UserWarning, match="can't be resumed"):
        ot.denoise_file(da.from_array(pixels), out / "b.zarr", noise=NOISE)
    np.testing.assert_array_equal(stored(out / "b.zarr"), expected)


def test_what_an_array_reads_is_not_overwritten(tmp_path):
    array = zarr.create_array(tmp_path / "in.zarr", data=STACK)
    for source in (array, da.from_zarr(array), ot.open_image(tmp_path / "in.zarr")):
        with pytest.raises(ot.InputError):
            ot.denoise_file(source, tmp_path / "in.zarr", overwrite=True)
    np.testing.assert_array_equal(array[:], STACK)


def test_only_light_arrays_go_to_a_cluster(tmp_path):
    lazy = da.from_zarr(zarr.create_array(tmp_path / "in.zarr", data=STACK))[::-1]
    with distributed.LocalCluster(n_workers=1, **ON_LOOPBACK) as cluster, cluster.get_client():
        assert ot.denoise_file(lazy, tmp_path / "a.zarr", noise=NOISE).scheduler
        for name, source in (("b.zarr", STACK[::-1]), ("c.zarr", lazy.persist())):
            with pytest.warns(UserWarning, match="on this machine"):
                assert not ot.denoise_file(source, tmp_path / name, noise=NOISE).scheduler
            np.testing.assert_array_equal(stored(tmp_path / name), stored(tmp_path / "a.zarr"))


def test_an_image_and_a_group_know_their_channels_and_alpha(tmp_path):
    rgba = np.stack([noisy((80, 90), seed=n, sigma=5 + 4 * n) for n in range(4)], -1)
    source = tiff(tmp_path / "in.tif", rgba, photometric="rgb")
    ot.denoise_file(source, tmp_path / "a.tif")
    image = ot.open_image(source)
    np.testing.assert_array_equal(ot.denoise(image), stored(tmp_path / "a.tif"))
    ot.denoise_file(replace(image, data=image.data[:50]), tmp_path / "b.tif")
    assert stored(tmp_path / "b.tif").shape == (50, 90, 4)
    ot.denoise_file(BANDS, tmp_path / "a.zarr", axes="CYX", sigma=0, impulse_fraction=0)
    result = ot.denoise(zarr.open_group(tmp_path / "a.zarr", mode="r"))
    np.testing.assert_array_equal(result, ot.denoise(BANDS, channel_axis=0))


@pytest.mark.parametrize("name", ["band", "c", "Channel"])
def test_a_dimension_named_for_channels_is_the_channel_axis(name):
    result = ot.denoise(xr.DataArray(BANDS, dims=(name, "y", "x")))
    np.testing.assert_array_equal(result, ot.denoise(BANDS, channel_axis=0))


def test_astropy_keeps_its_masks_and_units():
    pixels, mask = BANDS[1], BANDS[1] > 200
    expected = ot.denoise(np.ma.masked_array(pixels, mask), noise=NOISE).data
    for image in (CCDData(pixels, unit="adu", mask=mask), Masked(pixels * u.adu, mask)):
        result = ot.denoise(image, noise=NOISE)
        assert (type(result), result.unit) == (type(image), u.adu)
        np.testing.assert_array_equal(result.mask, mask)
        np.testing.assert_array_equal(
            np.asarray(getattr(result, "unmasked", result.data)), expected
        )
    assert ot.denoise(pixels * u.m, noise=NOISE).unit == u.m


def test_a_dataset_gets_a_clear_answer(tmp_path):
    dataset = xr.Dataset({"red": (("y", "x"), BANDS[0])})
    for call in (ot.denoise, lambda source: ot.denoise_file(source, tmp_path / "a.zarr")):
        with pytest.raises(ot.InputError, match=r"variables \(red\)"):
            call(dataset)


def test_colours_without_a_channel_axis_are_pointed_out():
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        ot.denoise(noisy((40, 50, 3)), noise=NOISE)


def test_reports_read_well_in_a_notebook():
    report = ot.denoise_file(STACK, dry_run=True, noise=replace(NOISE, warnings=("a <b>",)))
    for shown in (report._repr_html_(), report.noise._repr_html_()):
        assert "sigma 10, impulse fraction 0.03" in shown
        assert "a &lt;b&gt;" in shown


def test_an_open_data_set_is_read_after_a_change_of_folder(tmp_path, monkeypatch):
    for folder, pixels in (("a", STACK), ("b", STACK[::-1])):
        (tmp_path / folder).mkdir()
        with h5py.File(tmp_path / folder / "in.h5", "w") as file:
            file["x"] = pixels
    monkeypatch.chdir(tmp_path / "a")
    with h5py.File("in.h5") as file:
        monkeypatch.chdir(tmp_path / "b")
        ot.denoise_file(file["x"], "out.tif", noise=NOISE)
    np.testing.assert_array_equal(stored("out.tif"), ot.denoise(STACK, noise=NOISE))


def test_the_file_behind_a_memory_map_is_not_overwritten(tmp_path):
    fits.writeto(tmp_path / "raw.fits", STACK)
    tiff(tmp_path / "raw.tif", STACK)
    for name, load in (("raw.fits", fits.getdata), ("raw.tif", tifffile.memmap)):
        with pytest.raises(ot.InputError):
            ot.denoise_file(np.asarray(load(tmp_path / name))[1:], tmp_path / name, overwrite=True)


@pytest.mark.parametrize(
    ("dims", "order"), [(("t", "r", "c"), (0, 1, 2)), (("lat", "lon", "time"), (1, 2, 0))]
)
def test_both_apis_find_the_same_plane(tmp_path, dims, order):
    array = xr.DataArray(STACK.transpose(order), dims=dims)
    expected = ot.denoise(STACK, noise=NOISE).transpose(order)
    np.testing.assert_array_equal(ot.denoise(array, noise=NOISE), expected)
    ot.denoise_file(array, tmp_path / "a.zarr", bare=True, noise=NOISE)
    np.testing.assert_array_equal(zarr.open(tmp_path / "a.zarr")[:], expected)


def test_a_file_job_keeps_astropys_unit_and_mask_and_names_the_rest(tmp_path):
    image = CCDData(BANDS[1], unit="adu", mask=BANDS[1] > 200, meta={"OBJECT": "M 13"})
    report = ot.denoise_file(image, tmp_path / "a.tif", noise=NOISE)
    result = ot.open_image(tmp_path / "a.tif")
    assert result.metadata.calibration[0].unit == "adu"
    np.testing.assert_array_equal(result.data.compute().mask, image.mask)
    assert "its meta" in report.notes[-1]
