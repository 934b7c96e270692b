"""Georeference, value scale and nodata, as GDAL and xarray read them."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray as xr
import zarr
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

import owmf_tiled as ot

from .helpers import PIXELS, PLACE, geotiff, run, stack

CUSTOM = "+proj=laea +lat_0=12 +lon_0=34 +ellps=GRS80 +units=m"


def facts(path):
    with rasterio.open(path) as file:
        crs = file.crs and file.crs.to_proj4()
        return crs, file.transform, file.scales, file.offsets, file.units, file.nodata


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:6318", CUSTOM])
def test_a_gdal_zarr_keeps_all_as_a_tiff_and_as_a_zarr(crs):
    with geotiff("a.tif", crs=crs, nodata=7) as file:
        file.scales, file.offsets = (0.01,), (273.15,)
    rasterio.shutil.copy("a.tif", "in.zarr", driver="Zarr")
    assert "not carried" not in run("in.zarr", "out.tif")
    assert facts("out.tif") == facts("a.tif")
    run("in.zarr", "out.zarr", zarr_format=2)
    assert facts('ZARR:"out.zarr":/0') == facts("a.tif")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_geotiff_opens_in_xarray_and_comes_back(zarr_format):
    pixels = PIXELS.copy()
    pixels[3, 4] = 0
    with geotiff("a.tif", pixels[None], nodata=0) as file:
        file.scales, file.offsets, file.units = (0.5,), (10.0,), ("K",)
    assert not run("a.tif", "out.zarr", zarr_format=zarr_format)
    image = xr.open_zarr("out.zarr", consolidated=False)["0"]
    assert (image.x[0], image.y[-1], image.units) == (500_005, 4e6 - 395, "K")
    assert image.spatial_ref.attrs["spatial_ref"] == "EPSG:32633"
    assert np.isnan(image[3, 4])
    assert image[5, 5] == zarr.open_array("out.zarr/0")[5, 5] * 0.5 + 10
    assert not run("out.zarr", "back.tif")
    assert facts("back.tif") == facts("a.tif")


def test_rioxarrays_coordinates_outrank_its_stale_transform():
    grid = {"crs_wkt": rasterio.CRS.from_epsg(32633).to_wkt(), "GeoTransform": "0 1 0 0 0 -1"}
    coords = {"y": 4e6 - 5 - 10 * np.arange(40), "x": 5e5 + 5 + 10 * np.arange(48)}
    image = xr.DataArray(PIXELS, coords, attrs={"grid_mapping": "spatial_ref", "sensor": "A"})
    image = image.assign_coords(spatial_ref=xr.DataArray(0, attrs=grid))
    xr.Dataset({"v": image}, attrs={"title": "T"}).to_zarr("in.zarr", consolidated=False)
    notes = run("in.zarr", "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform) == (PLACE["crs"], PLACE["transform"])
    assert "the attributes sensor" in notes
    assert "the attributes title of a group above it" in notes


def test_what_zarr_has_no_standard_for_is_named_and_restored():
    with geotiff("a.tif", stack(2), crs=CUSTOM) as file:
        file.scales = (1.0, 2.0)
    notes = run("a.tif", "out.zarr")
    assert "each band's own value scale" in notes
    assert "the CRS, which has no EPSG code" in notes
    run("out.zarr", "back.tif")
    assert facts("back.tif") == facts("a.tif")


def test_aux_xml_overrides_the_tags():
    geotiff("a.tif").close()
    Path("a.tif.aux.xml").write_text(
        '<PAMDataset><GeoTransform>3,2,0.5,9,0.25,-2</GeoTransform><Metadata><MDI key="K">a&amp;b'
        '</MDI></Metadata><PAMRasterBand band="1"><NoDataValue>120</NoDataValue><Scale>4</Scale>'
        "<CategoryNames><Category>x</Category></CategoryNames></PAMRasterBand></PAMDataset>"
    )
    assert run("a.tif", "out.tif").endswith("the .aux.xml's CategoryNames")
    assert facts("out.tif") == facts("a.tif")
    assert rasterio.open("out.tif").tags()["K"] == "a&b"
    assert ((tifffile.imread("out.tif") == 120) == (PIXELS == 120)).all()


@pytest.mark.parametrize("sidecar", [{"RPB": "YES"}, {"RPCTXT": "YES"}, {}])
def test_rpcs(sidecar):
    terms = [np.arange(20.0) + k for k in range(4)]
    rpc = RPC(0, 100, 45, 0.1, terms[0], terms[1], 48, 47, 9, 0.2, terms[2], terms[3], 46, 44, 1, 2)
    profile = {"PROFILE": "GeoTIFF"} if sidecar else {}
    geotiff("a.tif", crs=None, transform=None, rpcs=rpc, **profile, **sidecar).close()
    assert not run("a.tif", "out.tif")
    assert rasterio.open("out.tif").rpcs == rasterio.open("a.tif").rpcs


def test_world_file_and_control_points():
    geotiff("a.tif", PROFILE="BASELINE", TFW="YES").close()
    points = [GroundControlPoint(r, c, 5e5 + c, 4e6 - r) for r, c in ((0, 0), (9, 0), (0, 9))]
    geotiff("b.tif", PROFILE="BASELINE", transform=None, gcps=points).close()
    run("a.tif", "one.tif")
    run("b.tif", "two.tif")
    assert facts("one.tif") == facts("a.tif")
    found, crs = rasterio.open("two.tif").gcps
    assert ([(p.row, p.col, p.x) for p in found], crs) == (
        [(p.row, p.col, p.x) for p in points],
        PLACE["crs"],
    )


@pytest.mark.parametrize("form", ["-3.40282e+38", "-3.4e38", "widened", "NODATA_VALUES", "alpha"])
def test_what_gdal_masks_stays_masked_and_untouched(form):
    holes = np.random.default_rng(0).random(PIXELS.shape) < 0.05
    if form in ("NODATA_VALUES", "alpha"):
        bands = stack(3 + (form == "alpha")).astype("u1")
        bands[:, holes] = 0
        with geotiff("a.tif", bands) as file:
            file.update_tags(**{form: "0 0 0"})
    else:
        value, text = (
            (np.float32(-9999.9), "-9999.9") if form == "widened" else (np.finfo("f4").min, form)
        )
        bands = np.where(holes, value, PIXELS).astype("f8" if form == "widened" else "f4")
        tifffile.imwrite("a.tif", bands, extratags=[(42113, "s", 0, text, True)])
    run("a.tif", "out.tif")
    with rasterio.open("a.tif") as before, rasterio.open("out.tif") as after:
        assert ((before.dataset_mask() == 0) == holes).all()
        assert (after.dataset_mask() == before.dataset_mask()).all()
        assert (after.read()[:, holes] == before.read()[:, holes]).all()
        assert after.read(1)[~holes].min() > 0


def test_pages_and_slices_that_disagree_are_refused():
    Path("s").mkdir()
    for i in range(5):
        with geotiff(f"s/{i}.tif") as file:
            file.scales = (1 + (i == 2),)
    with pytest.raises(ot.InputError, match=r"2\.tif has the value calibration scale 2"):
        ot.open_image("s")
    with tifffile.TiffWriter("a.tif") as file:
        for text in "12":
            file.write(PIXELS, metadata=None, extratags=[(42113, "s", 0, text, True)])
    with pytest.raises(ot.InputError, match="pages differ"):
        ot.open_image("a.tif")
    assert ot.open_image("a.tif", series=1).nodata == 2
