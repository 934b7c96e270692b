"""FITS outputs. From a FITS input, all that isn't filtered is copied byte for byte."""

import gzip
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from ..._errors import InputError
from ..._pixels import storable_nodata
from ..._version import __version__
from ..metadata.axis_order import arrange
from ..metadata.text import plain
from ..output.chunks import ChunkedArray
from ..output.single import SLAB_BYTES, SingleFileSink, slabs
from ..sink import OutputOptions
from ..source import Source, home_of
from ..storage.markers import FITS_PROVENANCE
from ..storage.ranges import File, find
from . import checksum
from .checksum import BLOCK
from .hdus import fits_module, list_hdus
from .read import STORED_TYPES, flipped, other_sign

_BITPIX = {np.dtype(code).newbyteorder("="): bits for bits, code in STORED_TYPES.items()}
_OUTDATED = re.compile(
    rf"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|DATAMIN|DATAMAX"
    rf"|CHECKSUM|DATASUM|Z(HECKSUM|DATASUM|BLANK|QUANTIZ|DITHER0|SCALE|ZERO)|{FITS_PROVENANCE}"
)
_Card = tuple[str, Any]


class FitsSink(SingleFileSink):
    kind = "the FITS file"

    def __init__(
        self,
        target: str,
        sources: Sequence[Source],
        dtypes: Sequence[np.dtype],
        options: OutputOptions,
    ) -> None:
        self._fits = fits_module(target)
        if np.dtype(np.float16) in dtypes:
            raise InputError("{}: FITS can't hold float16; add `dtype='float32'`", target)
        super().__init__(target, options)
        self._sources, self._home = sources, home_of(sources[0], "fits")
        self._arrays = []
        for source, dtype in zip(sources, dtypes, strict=True):
            axes = list(range(len(source.axes)))
            if not self._home:
                axes = [a for a in axes if a not in source.plane_axes] + list(source.plane_axes)
            self._arrays.append(self._stage(source, dtype, arrange(source, axes)))
        took = ["home fits", *["calibration"] * bool(self._home)]
        took += ["nodata"] * all(dtype.kind != "f" for dtype in dtypes)
        self._account(sources, took)

    def _write(self, path: Path, provenance: list[dict[str, Any]]) -> None:
        images = list(zip(self._sources, self._arrays, provenance, strict=True))
        with path.open("wb") as out, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of cards that were not standard in the input
            if self._home is None:
                for source, array, record in images:
                    self._write_image(out, self._header(None, source, array, record), array)
                return
            file, filtered = self._home.file, {image[0].key: image for image in images}
            for hdu in list_hdus(file):
                if (image := filtered.get(str(hdu.index))) is None:
                    _copy(file, hdu.start, hdu.end, out)
                elif hdu.tile:
                    header = self._header(hdu.header, *image)
                    self._write_compressed(out, header, image[1], "SIMPLE" in hdu.header)
                else:
                    self._write_image(out, self._header(hdu.header, *image), image[1])

    def _header(
        self, old: Any, source: Source, array: ChunkedArray, provenance: dict[str, Any]
    ) -> Any:
        """All cards but those that give the HDU's structure."""
        header = self._fits.Header() if old is None else old.copy()
        for key in {key for key in header if _OUTDATED.fullmatch(key)}:
            header.remove(key, remove_all=True)
        zero = 0 if array.dtype in _BITPIX else other_sign(_stored_type(array.dtype))[1]
        if zero:
            header["BSCALE"], header["BZERO"] = 1, zero
        nodata = storable_nodata(source.metadata.nodata, array.dtype)
        if nodata is not None and array.dtype.kind != "f":
            header["BLANK"] = int(nodata) - zero
        header.add_history(f"owmf-tiled {__version__}: {provenance['content']}")
        # Readers disagree about quotes, ampersands and spaces where a long string is cut.
        text = json.dumps(plain(provenance), separators=(",", ":"))
        header[FITS_PROVENANCE] = re.sub("[' &]", lambda match: f"\\u{ord(match[0]):04x}", text)
        header.setdefault("LONGSTRN", "OGIP 1.0")
        return header

    def _write_image(self, out: BinaryIO, header: Any, array: ChunkedArray) -> None:
        cards = _size_cards(array)
        if out.tell():
            cards = [("XTENSION", "IMAGE"), *cards, ("PCOUNT", 0), ("GCOUNT", 1)]
        else:
            cards = [("SIMPLE", True), *cards, ("EXTEND", True)]
        header, start = self._begin(out, cards, header)
        for pixels in _stored(array):
            out.write(pixels.astype(pixels.dtype.newbyteorder(">")).data)
        _finish(out, header, start)

    def _write_compressed(
        self, out: BinaryIO, header: Any, array: ChunkedArray, primary: bool
    ) -> None:
        """Without loss, a tile for each row. astropy would compress the whole image in memory."""
        shape, size = array.layout.shape, array.dtype.itemsize
        rice = array.dtype.kind != "f" and size <= 4
        spans = np.zeros((np.prod(shape[:-1]), 2), ">i8")
        cards: list[_Card] = [("XTENSION", "BINTABLE"), ("BITPIX", 8), ("NAXIS", 2)]
        cards += [("NAXIS1", 16), ("NAXIS2", len(spans)), ("PCOUNT", 0), ("GCOUNT", 1)]
        cards += [("TFIELDS", 1), ("TTYPE1", "COMPRESSED_DATA"), ("TFORM1", "1QB")]
        cards += [("ZIMAGE", True), ("ZSIMPLE", True) if primary else ("ZTENSION", "IMAGE")]
        cards += [(f"Z{key}", value) for key, value in _size_cards(array)]
        cards += [] if primary else [("ZPCOUNT", 0), ("ZGCOUNT", 1)]
        cards.append(("ZCMPTYPE", "RICE_1" if rice else "GZIP_2"))
        cards += [(f"ZTILE{n + 1}", 1 if n else shape[-1]) for n in range(len(shape))]
        if rice:
            cards += [
                ("ZNAME1", "BLOCKSIZE"),
                ("ZVAL1", 32),
                ("ZNAME2", "BYTEPIX"),
                ("ZVAL2", size),
            ]
        elif array.dtype.kind == "f":
            cards.append(("ZQUANTIZ", "NONE"))
        header, start = self._begin(out, cards, header)
        table = out.tell()
        out.write(spans.data)
        rows = (row for pixels in _stored(array) for row in pixels.reshape(-1, shape[-1]))
        for span, row in zip(spans, rows, strict=True):
            data = imagecodecs.rcomp_encode(row, nblock=32) if rice else _shuffled_gzip(row)
            span[:] = len(data), out.tell() - table - spans.nbytes
            out.write(data)
        header["PCOUNT"], header["TFORM1"] = int(spans[-1].sum()), f"1QB({spans[:, 0].max()})"
        out.seek(table)
        out.write(spans.data)
        out.seek(0, 2)
        _finish(out, header, start)

    def _begin(self, out: BinaryIO, structure: list[_Card], rest: Any) -> tuple[Any, int]:
        """Write a header whose sums are still open. Returns it, and where it starts."""
        header, start = self._fits.Header(structure), out.tell()
        header.extend(rest, strip=False, end=True)
        header["CHECKSUM"], header["DATASUM"] = "0" * 16, "0"
        out.write(_bytes(header))
        return header, start


def _finish(out: BinaryIO, header: Any, start: int) -> None:
    """Pad the data, and put the checksums into its header."""
    out.write(bytes(-out.tell() % BLOCK))
    out.flush()
    data, written = start + len(_bytes(header)), find(out.name)
    assert written is not None
    total = checksum.sum_of(written, data, written.size - data)
    header["DATASUM"] = str(total)
    header["CHECKSUM"] = checksum.encoded(checksum.added(total, _bytes(header)))
    out.seek(start)
    out.write(_bytes(header))
    out.seek(0, 2)


def _bytes(header: Any) -> bytes:
    return header.tostring().encode("ascii", "replace")


def _copy(file: File, start: int, end: int, out: BinaryIO) -> None:
    stored = min(end, file.size)
    for at in range(start, stored, SLAB_BYTES):
        out.write(file.read(at, min(SLAB_BYTES, stored - at)))
    out.write(bytes(end - stored))


def _stored_type(dtype: np.dtype) -> np.dtype:
    return dtype if dtype in _BITPIX else other_sign(dtype)[0]


def _stored(array: ChunkedArray) -> Iterator[np.ndarray]:
    """The numbers that the file holds, in whole rows."""
    shape = array.layout.shape
    for _, pixels in slabs(array, (*[1] * (len(shape) - 1), shape[-1])):
        yield pixels if pixels.dtype in _BITPIX else flipped(pixels)


def _size_cards(array: ChunkedArray) -> list[_Card]:
    shape = array.layout.shape
    sizes = [(f"NAXIS{n}", size) for n, size in enumerate(shape[::-1], 1)]
    return [("BITPIX", _BITPIX[_stored_type(array.dtype)]), ("NAXIS", len(shape)), *sizes]


def _shuffled_gzip(row: np.ndarray) -> bytes:
    stored = row.astype(row.dtype.newbyteorder(">")).view(np.uint8).reshape(len(row), -1)
    return gzip.compress(stored.T.tobytes(), 1, mtime=0)
