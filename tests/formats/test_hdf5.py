"""HDF5 and NeXus in and out."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import owmf_tiled as ot

from ..job.helpers import NOISE, contents, noisy, stored

pytestmark = pytest.mark.filterwarnings("ignore:.*`series` picks another")
STACK = noisy((6, 40, 70), "u2")
CLEAN = ot.denoise(STACK, noise=NOISE)


def write(path, **members):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "a") as file:
        for name, member in members.items():
            file[name.replace("__", "/")] = member


def read(path, name):
    with h5py.File(path) as file:
        return file[name][()]


def virtual(path, name, source):
    layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
    layout[:] = h5py.VirtualSource(source, "frames", STACK.shape)
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout)


@pytest.mark.parametrize("dtype", [None, "f4"])
@pytest.mark.parametrize(
    "storage",
    [{}, {"chunks": (6, 1, 70), "compression": "gzip"}, {"scaleoffset": 0}, {"dtype": ">u2"}],
    ids=str,
)
def test_the_rest_of_the_tree_is_carried(storage, dtype):
    write("in.h5", exchange__data_dark=np.tile(STACK, (2, 1, 1)), exchange__theta=np.arange(6.0))
    with h5py.File("in.h5", "a") as file:
        data = file.create_dataset("exchange/data", data=STACK, **storage)
        data.attrs.update(units="counts", axes="theta:y:x")
        file["exchange/theta"].make_scale()
        data.dims[0].attach_scale(file["exchange/theta"])
        file["hard"], file["soft"] = data, h5py.SoftLink("/exchange/data")
    ot.denoise_file("in.h5", "out.h5", noise=NOISE, dtype=dtype)
    with h5py.File("out.h5") as file:
        data = file["exchange/data"]
        np.testing.assert_array_equal(data, ot.denoise(STACK, noise=NOISE, dtype=dtype))
        assert data == file["hard"] == file["soft"]
        assert (data.attrs["units"], data.dims[0][0][5]) == ("counts", 5)
        np.testing.assert_array_equal(file["exchange/data_dark"][:6], STACK)


def test_linked_data_moves_in_and_other_links_still_lead_there():
    write("raw/parts/a.h5", frames=STACK, angles=np.arange(6))
    links = {name: h5py.ExternalLink("parts/a.h5", name) for name in ("frames", "angles", "gone")}
    write("raw/in.nxs", entry__data__data=links["frames"], angles=links["angles"], x=links["gone"])
    virtual("raw/in.nxs", "entry/dark/dark", "parts/a.h5")
    before = contents("raw")
    ot.denoise_file("raw/in.nxs", "clean/out.nxs", noise=NOISE)
    assert contents("raw") == before
    np.testing.assert_array_equal(read("clean/out.nxs", "entry/data/data"), CLEAN)
    np.testing.assert_array_equal(read("clean/out.nxs", "entry/dark/dark"), STACK)
    assert read("clean/out.nxs", "angles")[5] == 5
    with pytest.raises(ot.InputError, match="input"):
        ot.denoise_file("raw/in.nxs", "raw/parts/a.h5", overwrite=True)


@pytest.mark.parametrize("kind", ["link", "virtual"])
def test_a_missing_source_is_an_error(kind):
    write("parts.h5", frames=STACK)
    write("in.h5", dark=STACK[0])
    if kind == "link":
        write("in.h5", entry__data=h5py.ExternalLink("parts.h5", "frames"))
    else:
        virtual("in.h5", "entry/data", "parts.h5")
    ot.denoise_file("in.h5", "a.h5", noise=NOISE)
    np.testing.assert_array_equal(read("a.h5", "entry/data"), CLEAN)
    Path("parts.h5").unlink()
    for series in (None, "entry/data"):
        with pytest.raises(ot.InputError, match=r"parts\.h5.*missing"):
            ot.denoise_file("in.h5", "b.h5", series=series)


def test_darks_and_flats_do_not_spoil_the_estimate():
    stack = noisy((30, 64, 64), "f4")
    key = np.repeat([2, 1, 0, 1, 0], [10, 6, 4, 6, 4])
    stack[key > 0] = np.random.default_rng(0).normal(5, 1, stack[key > 0].shape)
    write("in.nxs", entry__detector__data=stack, entry__detector__image_key=key)
    report = ot.denoise_file("in.nxs", dry_run=True)
    assert report.noise.sigma == ot.estimate_noise(stack[key == 0]).sigma


def test_series_picks_by_path_and_a_new_file_is_nexus():
    write("in.h5", a=STACK[:1], b__small=STACK[:2, :30], text="hello")
    ot.denoise_file("in.h5", "a.zarr", series="b/small", noise=NOISE)
    np.testing.assert_array_equal(stored("a.zarr"), ot.denoise(STACK[:2, :30], noise=NOISE))
    ot.denoise_file(STACK, "out.nxs", noise=NOISE, axes="TYX")
    image = ot.open_image("out.nxs")
    assert image.axes == "TYX"
    np.testing.assert_array_equal(image.data, CLEAN)
    with pytest.raises(ot.InputError, match="/b/small"):
        ot.denoise_file("in.h5", "b.zarr", series="text")


@pytest.mark.parametrize("damage", ["cut", "chunk"])
def test_damage_is_refused(damage):
    with h5py.File("in.h5", "w") as file:
        data = file.create_dataset("data", data=STACK, compression="gzip")
        start = data.id.get_chunk_info(1).byte_offset
    content = Path("in.h5").read_bytes()
    rest = bytes(40) + content[start + 40 :] if damage == "chunk" else b""
    Path("in.h5").write_bytes(content[:start] + rest)
    with pytest.raises(ot.InputError, match="damaged"):
        ot.denoise_file("in.h5", "out.h5")


@pytest.mark.parametrize("dtype", [None, "f4"])
@pytest.mark.parametrize("holder", ["det.h5", "in.h5"])
def test_a_soft_link_into_a_linked_group_gets_the_result(holder, dtype):
    write(holder, g__d=STACK)
    link = h5py.ExternalLink(str(Path(holder).absolute()), "/g")
    write("in.h5", ext=link, entry__data=h5py.SoftLink("/ext/d"))
    before = Path(holder).read_bytes()
    ot.denoise_file("in.h5", "out.h5", noise=NOISE, dtype=dtype)
    assert Path(holder).read_bytes() == before
    expected = ot.denoise(STACK, noise=NOISE, dtype=dtype)
    np.testing.assert_array_equal(read("out.h5", "entry/data"), expected)


def test_the_source_of_another_virtual_data_set_is_not_overwritten():
    write("dark.h5", frames=STACK)
    write("in.h5", exchange__data=STACK)
    virtual("in.h5", "exchange/data_dark", "dark.h5")
    with pytest.raises(ot.InputError, match="input"):
        ot.denoise_file("in.h5", "dark.h5", overwrite=True)


@pytest.mark.parametrize("other", ["detector/pixel_mask", "process/preview"])
def test_nothing_stands_in_for_data_behind_a_broken_link(other):
    write("in.h5", **{other: STACK[0], "data_000001": h5py.ExternalLink("gone.h5", "data")})
    with pytest.raises(ot.InputError, match=r"gone\.h5"):
        ot.denoise_file("in.h5", "out.h5")


def test_unwritten_chunks_behind_a_virtual_data_set_are_noted():
    with h5py.File("parts.h5", "w") as file:
        file.create_dataset("frames", STACK.shape, STACK.dtype, chunks=(1, 40, 70))[0] = STACK[0]
    virtual("in.h5", "data", "parts.h5")
    assert any("never written" in note for note in ot.open_image("in.h5").notes)
