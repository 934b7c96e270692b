"""Labels, tables, plates and bioformats2raw roots."""

import shutil
from dataclasses import replace

import fsspec
import numpy as np
import pytest
import zarr

from owmf_tiled import InputError
from owmf_tiled._io.source import Input

from ..writing import PROVENANCE, noise, sink_for, snapshot, source_of, validate, write

pytestmark = pytest.mark.filterwarnings("ignore:Object at .* is not recognized")
CELLS = noise((40, 70), "u4")
all_formats = pytest.mark.parametrize(("old", "new"), [(2, 2), (2, 3), (3, 2), (3, 3)])


def group(path, zarr_format, attributes):
    wrapped = {"ome": {"version": "0.5"} | attributes} if zarr_format == 3 else attributes
    return zarr.create_group(path, zarr_format=zarr_format, attributes=wrapped)


def labelled_source(path, zarr_format, key=""):
    """An image with one label image of two levels, whose paths are integers, and a table."""
    image = group(path, zarr_format, {})
    group(path / "labels", zarr_format, {"labels": ["cells"]})
    datasets = [
        {"path": k, "coordinateTransformations": [{"type": "scale", "scale": [2**k, 2**k]}]}
        for k in (0, 1)
    ]
    axes = [{"name": name, "type": "space"} for name in "yx"]
    label = {"colors": [{"label-value": 1, "rgba": [1, 2, 3, 4]}]}
    attributes = {"multiscales": [{"axes": axes, "datasets": datasets}], "image-label": label}
    cells = group(path / "labels/cells", zarr_format, attributes)
    cells.create_array("0", data=CELLS, chunks=(25, 25))
    cells.create_array("1", data=CELLS[::2, ::2])
    tables = image.create_group("tables", attributes={"tables": ["rois"]})
    rois = tables.create_group("rois", attributes={"well": "not OME's"})
    rois.create_array("X", data=np.eye(3), chunks=(2, 2))
    rois.create_array("index", shape=(2,), dtype=str)[:] = ["a", "é"]
    rois.create_array("none", shape=(0,), dtype="f4", chunks=(1,))
    rois.create_array("scalar", shape=(), dtype="i4")[()] = 7
    (path / "tables/rois/table.csv").write_text("a,b")
    return replace(source_of(noise((40, 70))), location=str(path), key=key)


def check_extras(out):
    attributes = validate(out / "labels/cells", "ImageLabel")
    assert attributes["image-label"]["colors"][0]["rgba"] == [1, 2, 3, 4]
    datasets = attributes["multiscales"][0]["datasets"]
    assert len(datasets) == len(validate(out)["multiscales"][0]["datasets"])
    image = zarr.open_group(out, mode="r")
    for k, dataset in enumerate(datasets):
        assert dataset["coordinateTransformations"][0]["scale"] == [2**k, 2**k]
        np.testing.assert_array_equal(image[f"labels/cells/{k}"], CELLS[:: 2**k, :: 2**k])
    rois = image["tables/rois"]
    assert dict(rois.attrs) == {"well": "not OME's"}
    np.testing.assert_array_equal(rois["X"], np.eye(3))
    assert (list(rois["index"][:]), rois["none"].shape, rois["scalar"][()]) == (["a", "é"], (0,), 7)
    assert (out / "tables/rois/table.csv").read_text() == "a,b"


@pytest.mark.parametrize(("levels", "count"), [(None, 2), (1, 1), (4, 4)])
def test_labels_get_the_levels_of_the_image(tmp_path, levels, count):
    sink = write(tmp_path / "out.zarr", labelled_source(tmp_path / "in.zarr", 2), levels=levels)
    assert len(sink.images[0]) == count
    check_extras(tmp_path / "out.zarr")


def plate(root, zarr_format):
    wells = [
        {"path": f"B/{column}", "rowIndex": 0, "columnIndex": i} for i, column in enumerate("12")
    ]
    layout = {"rows": [{"name": "B"}], "columns": [{"name": "1"}, {"name": "2"}], "wells": wells}
    group(root, zarr_format, {"plate": layout})
    # Public plates have both faults: a path that is a number, and a well that lists nothing.
    group(root / "B/1", zarr_format, {"well": {"images": [{"path": 0}]}})
    group(root / "B/2", zarr_format, {})
    sources = (
        labelled_source(root / "B/1/0", zarr_format, "B/1/0"),
        replace(source_of(noise((9, 9), "u1")), key="B/2/0"),
    )
    return Input(sources=sources, paths=(str(root),), container=str(root))


@all_formats
def test_a_plate_keeps_its_layout(tmp_path, small_chunks, old, new):
    input, out = plate(tmp_path / "in.zarr", old), tmp_path / "out.zarr"
    before = snapshot(tmp_path / "in.zarr")
    write(out, input, zarr_format=new)
    assert len(validate(out, "HCS")["plate"]["wells"]) == 2
    for source in input.sources:
        assert validate(out / source.key)["owmf_tiled"] == PROVENANCE
        np.testing.assert_array_equal(
            zarr.open(out / source.key / "0", mode="r"), source.reader.array
        )
    check_extras(out / "B/1/0")
    assert snapshot(tmp_path / "in.zarr") == before
    write(out, input, zarr_format=new, overwrite=True)


@pytest.mark.parametrize(("old", "new"), [(2, 3), (3, 2)])
def test_a_bioformats2raw_root_keeps_its_xml(tmp_path, old, new):
    root, out = tmp_path / "in.zarr", tmp_path / "out.zarr"
    group(root, old, {"bioformats2raw.layout": 3})
    group(root / "OME", old, {"series": ["0", "1"]})
    xml = '<OME><Image><Pixels ID="p" SignificantBits="12" Type="uint16"/></Image></OME>'
    (root / "OME/METADATA.ome.xml").write_text(xml)
    sources = tuple(replace(source_of(noise((9, 9))), key=key) for key in "01")
    input = Input(sources=sources, paths=(), container=str(root))
    write(out, input, zarr_format=new)
    assert (out / "OME/METADATA.ome.xml").read_text() == xml
    attributes = [dict(zarr.open(path, mode="r").attrs) for path in (out, out / "OME")]
    found = [entry.get("ome", entry) for entry in attributes]
    assert (found[0]["bioformats2raw.layout"], found[1]["series"]) == (3, ["0", "1"])
    validate(out / "1")
    write(out, input, zarr_format=new, dtype="f4", overwrite=True)
    assert '<Pixels ID="p"  Type="float"/>' in (out / "OME/METADATA.ome.xml").read_text()


@pytest.mark.parametrize(("name", "bare"), [("out.tif", False), ("out.zarr", True)])
def test_formats_of_one_image_say_what_they_cannot_hold(tmp_path, name, bare):
    input = plate(tmp_path / "in.zarr", 2)
    with pytest.raises(InputError, match=r"has 2.*`series`"):
        sink_for(tmp_path / name, input, bare=bare)
    (note,) = sink_for(tmp_path / name, input.sources[0], bare=bare).notes
    assert "labels and tables" in note


def test_labels_and_tables_come_out_of_a_zip(tmp_path):
    source = labelled_source(tmp_path / "in/image", 2)
    archive = shutil.make_archive(str(tmp_path / "in"), "zip", tmp_path / "in")
    write(tmp_path / "out.zarr", replace(source, location=f"zip://image::{archive}"))
    check_extras(tmp_path / "out.zarr")


def test_labels_and_tables_go_from_bucket_to_bucket(tmp_path, bucket):
    source = labelled_source(tmp_path / "in.zarr", 3)
    fs = fsspec.filesystem("s3")
    fs.put(str(tmp_path / "in.zarr"), f"{bucket}/in.zarr", recursive=True)
    write(f"{bucket}/out.zarr", replace(source, location=f"{bucket}/in.zarr"), zarr_format=2)
    fs.get(f"{bucket}/out.zarr", str(tmp_path / "out.zarr"), recursive=True)
    check_extras(tmp_path / "out.zarr")


def test_a_mask_from_an_earlier_run_is_not_copied_twice(tmp_path):
    source = source_of(np.ma.masked_array(noise((9, 9)), np.eye(9)))
    write(tmp_path / "in.zarr", source)
    write(tmp_path / "out.zarr", replace(source, location=str(tmp_path / "in.zarr")))
    assert validate(tmp_path / "out.zarr/labels", "Labels")["labels"] == ["valid"]


def test_a_broken_label_is_refused_before_the_job(tmp_path):
    source = labelled_source(tmp_path / "in.zarr", 3)
    (tmp_path / "in.zarr/labels/cells/1/zarr.json").unlink()
    with pytest.raises(InputError, match="labels: can't be read"):
        sink_for(tmp_path / "out.zarr", source)


@pytest.mark.parametrize("sharded", [False, True])
def test_a_damaged_label_chunk_is_named(tmp_path, sharded):
    source = labelled_source(tmp_path / "in.zarr", 3)
    level = tmp_path / "in.zarr/labels/cells/0"
    if sharded:  # zarr itself takes an empty shard for an absent one
        labels = zarr.open_array(level)[...]
        zarr.create_array(level, data=labels, chunks=(8, 8), shards=(16, 16), overwrite=True)
    (level / "c/0/0").write_bytes(b"" if sharded else b"junk")
    with pytest.raises(InputError, match=r"cells.*damaged"):
        write(tmp_path / "out.zarr", source)
    assert not (tmp_path / "out.zarr").exists()


def test_an_image_path_cannot_lead_out_of_the_output(tmp_path):
    input = plate(tmp_path / "in.zarr", 2)
    escaping = replace(input, sources=(replace(input.sources[1], key="../../elsewhere"),))
    with pytest.raises(InputError, match="leads out"):
        sink_for(tmp_path / "out.zarr", escaping)
