import pickle
import struct

import numpy as np
import pytest
import tifffile

from owmf_tiled import InputError
from owmf_tiled._io.open import open_input


def noise(shape, dtype="uint16", seed=0):
    rng = np.random.default_rng(seed)
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return rng.normal(0, 100, shape).astype(dtype)
    return (
        np.frombuffer(rng.bytes(int(np.prod(shape)) * dtype.itemsize), dtype).reshape(shape).copy()
    )


def whole(reader):
    return reader.read(tuple(slice(0, size) for size in reader.shape))


def source_of(path, **options):
    (source,) = open_input(path, **options).sources
    return source


def notes_of(path, **options):
    return " ".join(open_input(path, **options).notes)


def assert_reads(path, expected, axes=None, /, **options):
    """The whole image and random regions are right, in a reader that has been sent to a worker."""
    source = source_of(path, **options)
    reader = pickle.loads(pickle.dumps(source.reader))
    assert reader.shape == expected.shape
    assert reader.dtype == expected.dtype.newbyteorder("=")
    assert axes in (None, source.axes)
    rng = np.random.default_rng(1)
    regions = [tuple(slice(0, size) for size in expected.shape)]
    for _ in range(4):
        ends = [sorted(rng.choice(size + 1, 2, replace=False).tolist()) for size in expected.shape]
        regions.append(tuple(slice(*pair) for pair in ends))
    for region in regions:
        pixels = reader.read(region)
        assert pixels.dtype == reader.dtype
        assert (
            np.ma.isMaskedArray(pixels) == np.ma.isMaskedArray(expected) == source.metadata.masked
        )
        np.testing.assert_array_equal(np.ma.getdata(pixels), np.ma.getdata(expected[region]))
        np.testing.assert_array_equal(
            np.ma.getmaskarray(pixels), np.ma.getmaskarray(expected[region])
        )
    return source


def assert_refused(path, *words, late=False, **options):
    """Opening fails, or reading if `late`, with one line that has all the `words`."""
    if late:
        reader = source_of(path, **options).reader
        with pytest.raises(InputError) as caught:
            whole(reader)
    else:
        with pytest.raises(InputError) as caught:
            open_input(path, **options)
    message = str(caught.value)
    assert message.isprintable()
    for word in words:
        assert word in message, message


def cut(path, size):
    """Keep `size` bytes of a file, or drop that many if it is negative."""
    path.write_bytes(path.read_bytes()[:size])


def patch(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def set_tags(path, page=0, **values):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tags = tiff.pages[page].tags
        for name, value in values.items():
            tags[name].overwrite(value)


def segments(path, page=0):
    with tifffile.TiffFile(path) as tiff:
        return list(tiff.pages[page].dataoffsets), list(tiff.pages[page].databytecounts)


def write_by_hand(path, strips, tags):
    """A little-endian page with its header last. `tags` maps a code to a number, or to several."""
    data = b"".join(strips)
    counts = [len(strip) for strip in strips]
    tags = {273: np.cumsum([8, *counts[:-1]]).tolist(), 279: counts, **tags}
    entries = b""
    for code, value in sorted(tags.items()):
        text = isinstance(value, bytes)
        packed = value + b"\0" if text else np.array(value, "<u4").tobytes()
        field = packed if len(packed) <= 4 else struct.pack("<I", 8 + len(data))
        entries += struct.pack(
            "<HHI4s", code, 2 if text else 4, len(packed) // (1 if text else 4), field
        )
        data += packed * (len(packed) > 4)
    header = struct.pack("<H", len(tags)) + entries + bytes(4)
    path.write_bytes(b"II*\0" + struct.pack("<I", 8 + len(data)) + data + header)
