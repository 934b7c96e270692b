import re
import unicodedata

import numpy as np
import pytest
import tifffile

from owmf_tiled._io.open import open_input

from ..reading import assert_reads, assert_refused, cut, noise, notes_of, set_tags, source_of

STACK = noise((3, 10, 12))
HEAD = '<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def document(names, uuid=None, images=1):
    """Files as the Z planes of one image, or as an image each."""
    data = [
        f'<TiffData FirstZ="{z if images == 1 else 0}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    ]
    pixels = (
        f'<Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="12" SizeY="10" SizeC="1" SizeT="1" '
        f'SizeZ="{len(names) // images}" PhysicalSizeZ="2" PhysicalSizeZUnit="µm">'
    )
    groups = ["".join(data)] if images == 1 else data
    body = "".join(f'<Image Name="Zellkörper">{pixels}{group}</Pixels></Image>' for group in groups)
    return HEAD + ("" if uuid is None else f' UUID="urn:uuid:{uuid}"') + f">{body}</OME>"


def write_set(folder, kind, images=1):
    names = [f"é{z}.ome.tif" for z in range(3)]
    holder = "set.companion.ome" if kind == "companion" else names[0]
    for z, name in enumerate(names):
        full = kind == "everywhere" or name == holder
        text = (
            document(names, z, images)
            if full
            else f'{HEAD}><BinaryOnly MetadataFile="{holder}"/></OME>'
        )
        tifffile.imwrite(folder / name, STACK[z], description=text.encode(), metadata=None)
    if kind == "companion":
        (folder / holder).write_text(document(names, images=images), "utf-8")
    return [folder / name for name in names]


def edit_xml(path, pattern, text):
    set_tags(path, ImageDescription=re.sub(pattern, text, tifffile.tiffcomment(path)).encode())


@pytest.mark.parametrize("axes", ["TZCYX", "CTZYX", "ZYXS", "ZSYX", "YX"])
def test_axes(tmp_path, axes):
    sizes = {"T": 2, "Z": 4, "C": 5, "S": 3, "Y": 10, "X": 12}
    image = noise([sizes[axis] for axis in axes])
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(
        path, image, metadata={"axes": axes}, photometric="rgb" if "S" in axes else "minisblack"
    )
    assert_reads(path, image, axes)
    assert notes_of(path) == ""


def test_metadata(tif):
    noted = {"axes": "TCYX", "Name": "a <b> & c", "TimeIncrement": 20, "TimeIncrementUnit": "ms"}
    noted |= {
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 250,
        "PhysicalSizeYUnit": "nm",
        "PhysicalSizeZ": 9,
    }
    noted["Channel"] = {"Name": ["DAPI", "GFP"], "Color": [65535, -16776961]}
    noted["Plane"] = {"PositionX": [2.0] * 4, "PositionXUnit": ["mm"] * 4}
    tifffile.imwrite(tif, noise((2, 2, 5, 6)), ome=True, metadata=noted)
    metadata = source_of(tif).metadata
    assert metadata.name == "a <b> & c"
    assert metadata.scale == {"X": 0.5, "Y": 250, "T": 20}
    assert metadata.units == {"X": "micrometer", "Y": "nanometer", "T": "millisecond"}
    assert metadata.translation == {"X": pytest.approx(2000)}
    assert metadata.channel_names == ("DAPI", "GFP")
    assert metadata.channel_colors == ("0000FF", "FF0000")


def test_pyramid_and_second_image(tif):
    with tifffile.TiffWriter(tif, ome=True) as writer:
        writer.write(STACK, subifds=1, photometric="minisblack", metadata={"axes": "ZYX"})
        writer.write(STACK[:, ::2, ::2], subfiletype=1, photometric="minisblack")
        writer.write(STACK[0, :4], metadata={"Name": "label"})
    assert_reads(tif, STACK, "ZYX")
    assert notes_of(tif).endswith("picks another: 1 'label' (4×12)")
    assert_reads(tif, STACK[0, :4], series="label")


@pytest.mark.parametrize("kind", ["everywhere", "master", "companion"])
def test_set_from_any_of_its_files(tmp_path, kind):
    paths = write_set(tmp_path, kind)
    for path in [*tmp_path.iterdir(), tmp_path, tmp_path / "*.tif"]:
        assert_reads(path, STACK, "ZYX")
        assert set(open_input(path).paths) >= set(map(str, tmp_path.iterdir()))
    cut(paths[1], -10)
    assert_refused(paths[2], paths[1].name, "truncated")
    paths[1].unlink()
    assert_refused(paths[2], paths[1].name, "missing")
    assert_refused(tmp_path, paths[1].name, "missing")


def test_missing_companion(tmp_path):
    paths = write_set(tmp_path, "companion")
    (tmp_path / "set.companion.ome").unlink()
    assert_refused(paths[0], "set.companion.ome", "missing")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_companion_saved_by_an_editor(tmp_path, encoding):
    paths = write_set(tmp_path, "companion")
    companion = tmp_path / "set.companion.ome"
    companion.write_text("\r\n" * (encoding == "cp1252") + companion.read_text("utf-8"), encoding)
    for path in (companion, paths[1]):
        metadata = assert_reads(path, STACK).metadata
        assert (metadata.name, metadata.units) == ("Zellkörper", {"Z": "micrometer"})


def test_members_with_decomposed_accents(tmp_path):
    for path in write_set(tmp_path, "companion"):
        path.rename(tmp_path / unicodedata.normalize("NFD", path.name))
    for path in [*tmp_path.iterdir(), tmp_path]:
        assert_reads(path, STACK)


def test_member_gives_its_own_image(tmp_path):
    paths = write_set(tmp_path, "everywhere", images=3)
    assert_reads(paths[2], STACK[2])
    assert "holds 3 images. Took series 2" in notes_of(paths[2])
    assert "holds 3 images" in notes_of(tmp_path)


def test_set_among_other_slices(tmp_path):
    write_set(tmp_path, "master")
    tifffile.imwrite(tmp_path / "a.tif", STACK[0])
    assert_refused(tmp_path, "é0.ome.tif belongs to a set")


def test_renamed_files(tmp_path, tif):
    tifffile.imwrite(tif, STACK[0], description=document(["old.ome.tif"]).encode(), metadata=None)
    assert_reads(tif, STACK[0])
    paths = write_set(tmp_path, "everywhere")
    assert_reads(paths[0].rename(tmp_path / "new.tif"), STACK)


def test_member_without_a_name_is_not_this_file(tmp_path):
    path = write_set(tmp_path, "master")[0]
    edit_xml(path, ' FileName=".*?"', "")
    assert_refused(path, "urn:uuid:1", "missing")


def test_members_lie_in_the_folder(tmp_path):
    write_set(tmp_path, "companion")
    (tmp_path / "sub").mkdir()
    companion = tmp_path / "sub" / "set.companion.ome"
    companion.write_text(document([f"../é{z}.ome.tif" for z in range(3)]), "utf-8")
    assert_refused(companion, "missing")


@pytest.mark.parametrize(
    ("pattern", "text", "words"),
    [
        ('SizeZ="3"', 'SizeZ="4"', "1 of them are missing"),
        ('SizeZ="3"', 'SizeZ="2000000000"', "announces 2,000,000,000 planes"),
        ('SizeZ="3"', 'SizeZ="9999999999999"', "limits"),
        ('SizeZ="3"', 'SizeZ="three"', "corrupt"),
        ('IFD="0"', 'IFD="1"', "3 pages where the OME-XML needs 4"),
        ("<OME ", '<!DOCTYPE a [<!ENTITY b "c">]><OME ', "entities"),
    ],
)
def test_xml_that_does_not_fit(tif, pattern, text, words):
    tifffile.imwrite(tif, STACK, ome=True, photometric="minisblack", metadata={"axes": "ZYX"})
    edit_xml(tif, pattern, text)
    assert_refused(tif, tif.name, words)


def test_pages_that_the_xml_leaves_out_are_listed(tif):
    tifffile.imwrite(tif, STACK, ome=True, photometric="minisblack", metadata={"axes": "ZYX"})
    edit_xml(tif, '(SizeZ|PlaneCount)="3"', r'\1="2"')
    assert_reads(tif, STACK[:2])
    assert "holds 2 images" in notes_of(tif)
    assert_reads(tif, STACK[2], series=1)


def test_planes_in_another_order(tif):
    tifffile.imwrite(tif, STACK, ome=True, photometric="minisblack", metadata={"axes": "ZYX"})
    edit_xml(
        tif, "<TiffData.*?/>", "".join(f'<TiffData IFD="{i}" FirstZ="{2 - i}"/>' for i in range(3))
    )
    assert_reads(tif, np.flip(STACK, 0))


def test_malformed_xml(tmp_path, tif):
    tifffile.imwrite(tif, STACK, ome=True, photometric="minisblack")
    edit_xml(tif, "Image0", "R&D")
    assert_reads(tif, STACK)
    assert "not well-formed" in notes_of(tif)
    path = write_set(tmp_path, "master")[0]
    edit_xml(path, "Zell", "R&D")
    assert_refused(path, "not well-formed")
