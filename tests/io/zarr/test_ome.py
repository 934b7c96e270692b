import shutil

import numpy as np
import pytest
import zarr

from owmf_tiled import open_image
from owmf_tiled._io.open import open_input
from owmf_tiled._io.storage.locations import filesystem, join

from ..reading import assert_reads, assert_refused, noise, notes_of, source_of, whole

IMAGE = noise((2, 12, 16))
AXES = [{"name": "c", "type": "channel"}] + [
    {"name": name, "type": "space", "unit": "micrometer"} for name in "yx"
]


def new_group(path, version, attributes):
    old = version in ("0.2", "0.3", "0.4")
    wrapped = attributes if old else {"ome": {"version": version, **attributes}}
    return zarr.create_group(path, zarr_format=2 if old else 3, attributes=wrapped)


def write_image(path, version="0.5", image=IMAGE, **extra):
    datasets = []
    for level in range(2):
        steps = [
            {"type": "scale", "scale": [1, 0.5 * 2**level, 0.25 * 2**level]},
            {"type": "translation", "translation": [0, 10, 20]},
        ]
        if version == "0.6":
            ends = {"input": {"path": f"s{level}"}, "output": {"name": "physical"}}
            steps = [{"type": "sequence", "transformations": steps, **ends}]
        datasets.append({"path": f"s{level}", "coordinateTransformations": steps})
    systems = [{"name": "world", "axes": AXES[1:]}, {"name": "physical", "axes": AXES}]
    axes = {"coordinateSystems": systems} if version == "0.6" else {"axes": AXES}
    omero = {"channels": [{"label": "DAPI", "color": "0000ff"}, {"label": "GFP"}]}
    pyramid = {"name": "cells", "datasets": datasets, **axes, **extra}
    group = new_group(path, version, {"multiscales": [pyramid], "omero": omero})
    for level in range(2):
        group.create_array(f"s{level}", data=image[:, :: 2**level, :: 2**level])
    return group


def write_plate(path, version):
    new_group(path, version, {"plate": {"wells": [{"path": "A/1"}, {"path": "B/2"}]}})
    for well, fields in (("A/1", 2), ("B/2", 1)):
        new_group(path / well[0], version, {})
        new_group(path / well, version, {"well": {"images": [{"path": i} for i in range(fields)]}})
    keys = ["A/1/0", "A/1/1", "B/2/0"]
    for i, key in enumerate(keys):
        write_image(path / key, version, IMAGE + i)
    return keys


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6"])
def test_image(store, version):
    write_image(store, version)
    write_image(store / "labels" / "nuclei", version)
    source = assert_reads(store, IMAGE, "CYX")
    metadata = source.metadata
    assert (metadata.name, source.location, notes_of(store)) == ("cells", str(store), "")
    assert (metadata.scale, metadata.translation) == ({"Y": 0.5, "X": 0.25}, {"Y": 10, "X": 20})
    assert metadata.units == {"Y": "micrometer", "X": "micrometer"}
    assert (metadata.channel_names, metadata.channel_colors) == (
        ("DAPI", "GFP"),
        ("0000FF", "00FF00"),
    )
    assert "omero" in metadata.attributes


@pytest.mark.parametrize(("version", "axes"), [("0.2", {}), ("0.3", {"axes": list("tczyx")})])
def test_early_versions(store, version, axes):
    image = IMAGE[None, :, None]
    pyramid = {"datasets": [{"path": 0}], **axes}
    new_group(store, version, {"multiscales": [pyramid]}).create_array("0", data=image)
    assert_reads(store, image, "TCZYX")


def test_transform_of_the_whole_pyramid(store):
    write_image(store, coordinateTransformations=[{"type": "scale", "scale": [1, 2, 2]}])
    metadata = source_of(store).metadata
    assert (metadata.scale, metadata.translation) == ({"Y": 1, "X": 0.5}, {"Y": 20, "X": 40})


def test_level_named_directly_keeps_its_axes(store):
    write_image(store, "0.4")
    source = assert_reads(store / "s1", IMAGE[:, ::2, ::2], "CYX")
    assert (source.metadata.scale, source.location) == ({"Y": 1, "X": 0.5}, None)


def test_labels_are_never_filtered(store):
    group = write_image(store, "0.4")
    group.attrs["image-label"] = {}
    assert_refused(store, "label image")


def test_damage(store):
    write_image(store, axes=AXES[1:])
    assert_refused(store, "names 2 axes, but the array has 3")
    shutil.rmtree(store / "s0")
    assert_refused(store, "'s0' is missing")


def test_path_outside_the_store(store):
    write_image(store, datasets=[{"path": "../other.zarr"}])
    assert_refused(store, "points outside")


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_plate(store, version):
    keys = write_plate(store, version)
    found = open_input(store)
    assert (found.container, [source.key for source in found.sources]) == (str(store), keys)
    for i, source in enumerate(found.sources):
        assert source.location == str(store / keys[i])
        np.testing.assert_array_equal(whole(source.reader), IMAGE + i)
    assert assert_reads(store, IMAGE + 2, series="B/2/0").key == ""
    assert open_input(store, series=1).container is None
    assert [source.key for source in open_input(store / "A/1").sources] == ["0", "1"]
    with pytest.warns(UserWarning, match="holds 3 images"):
        np.testing.assert_array_equal(open_image(store).data, IMAGE)
    shutil.rmtree(store / "A/1/1")
    assert_refused(store, "'A/1/1' is missing")


def test_plate_in_a_zip(tmp_path, store):
    keys = write_plate(store, "0.5")
    found = open_input(shutil.make_archive(tmp_path / "a", "zip", tmp_path, store.name))
    assert [source.key for source in found.sources] == keys
    for location in (found.container, found.sources[2].location):
        fs, path = filesystem(join(location, "zarr.json"))
        assert b'"ome"' in fs.cat_file(path)


@pytest.mark.parametrize("listed", [True, False])
def test_bioformats2raw(store, listed):
    new_group(store, "0.4", {"bioformats2raw.layout": 3})
    new_group(store / "OME", "0.4", {"series": ["0", "1", "2"]} if listed else {})
    for i in range(3):
        write_image(store / str(i), "0.4", IMAGE + i)
    assert [source.key for source in open_input(store).sources] == ["0", "1", "2"]
    assert_reads(store, IMAGE + 1, series=1)
    shutil.rmtree(store / "1")
    assert_refused(store, "'1' is missing")
