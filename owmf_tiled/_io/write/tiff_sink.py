"""TIFF outputs. Workers compress tiles into the work folder, and publishing joins them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import InputError, JobError
from ..locations import join
from ..sink import OutputOptions
from ..source import Source
from . import files
from .axes import renaming_notes
from .codecs import Bilevel, Codec, Deflate
from .extras import Extras
from .layout import Layout, Shape, bundle, grid, halved, level_count, tile_side
from .level import StoredLevel
from .ome_xml import PIXEL_TYPES
from .staging import StagedSink
from .tiff_file import Directory, Tags, TiffFormat
from .tiff_pages import Pages, ome_pages, plain_pages
from .tiff_tags import first_page_tags, has_predictor, longs, mask_tags, page_tags, shorts
from .tiles import TiledArray

_PYRAMID_FROM = 4096
_CLASSIC_BYTES = 2**32 - 2**25
_REDUCED, _MASK = 1, 4
_DEFLATE = 8
_TILE_SAMPLES = 4 * 512 * 512


class TiffSink(StagedSink):
    def __init__(
        self, target: str, source: Source, dtype: np.dtype, options: OutputOptions, *, ome: bool
    ) -> None:
        if ome and dtype.name not in PIXEL_TYPES:
            raise InputError(
                f"{target}: OME-TIFF can't hold {dtype} pixels; write a plain .tif or a .zarr, "
                "or choose another type with --dtype"
            )
        self._pages = pages = ome_pages(source, dtype) if ome else plain_pages(source, dtype)
        plane = [pages.shape[axis] for axis in pages.order.plane_axes]
        super().__init__(target, options.overwrite, is_folder=False)
        wanted = options.levels or (None if max(plane) >= _PYRAMID_FROM else 1)
        self.images = (tuple(self._levels(level_count(plane, wanted))),)
        self.notes = (
            *renaming_notes(source, pages.order, "OME-TIFF" if ome else "An ImageJ hyperstack"),
            *Extras(source.location).loss_notes("a TIFF"),
        )

    def _levels(self, count: int) -> Iterator[StoredLevel]:
        pages, order = self._pages, self._pages.order
        chunks = order.to_stored(pages.source.reader.chunks)
        side = tile_side(chunks[order.plane_axes[1]])
        while pages.interleaved and side > 16 and side * side * pages.samples > _TILE_SAMPLES:
            side //= 2
        codec = Deflate(order.plane_axes[1] if has_predictor(pages.dtype) else None)
        for k in range(count):
            shape = halved(pages.shape, order.plane_axes, k)
            tile = _tile(pages, shape, side)
            layout = Layout(shape, tile, bundle(shape, tile, chunks, order.plane_axes))
            valid = None
            if pages.source.metadata.masked:
                shared = layout.flattened(order.position(pages.source.channel_axis))
                valid = self._array(f"mask{k}", shared, np.dtype(np.uint8), Bilevel())
            yield StoredLevel(self._array(str(k), layout, pages.dtype, codec), order, valid)
            chunks = layout.unit

    def _array(self, name: str, layout: Layout, dtype: np.dtype, codec: Codec) -> TiledArray:
        return TiledArray(
            location=join(self.work, "tiles", name),
            scratch=self.scratch,
            layout=layout,
            dtype=dtype,
            codec=codec,
            indexed=True,
        )

    def _complete(self, provenance: list[dict[str, Any]]) -> None:
        pages, levels = self._pages, self.images[0]
        first = first_page_tags(pages, provenance[0])
        images = [
            _Layer.of(pages, level.pixels, page_tags(pages, k), _REDUCED * (k > 0))
            for k, level in enumerate(levels)
        ]
        masks = [
            _Layer.of(pages, level.valid, mask_tags(pages), _MASK | _REDUCED * (k > 0))
            for k, level in enumerate(levels)
            if level.valid is not None
        ]
        layers = images + masks
        data_size = sum(layer.array.compressed_size() for layer in layers)
        size = data_size + sum(map(_tag_bytes, first.values()))
        size += sum(layer.directory_bytes(pages) for layer in layers)
        # Going by the raw size too lets other programs rewrite the file in the same format.
        raw_size = math.prod(pages.shape) * pages.dtype.itemsize
        tiff = TiffFormat(big=max(size, raw_size) > _CLASSIC_BYTES)
        data_end = tiff.header_size + data_size
        start = data_end + data_end % 2

        def body() -> Iterator[bytes]:
            offset = tiff.header_size
            for layer in layers:
                for position, data in layer.array.compressed():
                    layer.spans[position] = offset, len(data)
                    offset += len(data)
                    yield data
            if offset != data_end:
                raise JobError(f"{self.work}: changed while it was read; run the job again")
            yield bytes(start - data_end)
            yield from tiff.chain(_directories(pages, first, images, masks, tiff), start)

        files.stream(self.output, tiff.header(start), body(), size)


@dataclass(frozen=True)
class _Layer:
    """One level of the image or of its mask, across all pages."""

    array: TiledArray
    shared: Tags
    spans: np.ndarray
    """Each tile's offset and length in the file."""

    @classmethod
    def of(cls, pages: Pages, array: TiledArray, tags: Tags, kind: int) -> "_Layer":
        (y, x), layout = pages.order.plane_axes, array.layout
        geometry: Tags = {
            254: longs(kind),
            256: longs(layout.shape[x]),
            257: longs(layout.shape[y]),
            259: shorts(_DEFLATE),
            322: longs(layout.tile[x]),
            323: longs(layout.tile[y]),
        }
        return cls(array, tags | geometry, np.zeros((*grid(layout.shape, layout.tile), 2), "u8"))

    def directory_bytes(self, pages: Pages) -> int:
        """An upper bound."""
        page = sum(map(_tag_bytes, self.shared.values())) + 128
        return math.prod(pages.stack.values()) * page + self.spans.nbytes

    def tags(self, page: Shape, tiff: TiffFormat) -> Tags:
        offsets, lengths = self.spans[page].reshape(-1, 2).astype(tiff.offset_dtype).T
        return self.shared | {324: offsets, 325: lengths}


def _tag_bytes(value: np.ndarray | str) -> int:
    return 24 + (4 * len(value) if isinstance(value, str) else value.nbytes)


def _tile(pages: Pages, shape: Shape, side: int) -> Shape:
    """One page deep, and a multiple of 16 on each side, as TIFF demands."""
    tile = [1] * len(shape)
    for axis in pages.order.plane_axes:
        tile[axis] = min(side, -(-shape[axis] // 16) * 16)
    if pages.interleaved:
        tile[-1] = shape[-1]
    return tuple(tile)


def _directories(
    pages: Pages, first: Tags, images: list[_Layer], masks: list[_Layer], tiff: TiffFormat
) -> Iterator[Directory]:
    """The pages, then their masks. Smaller levels are SubIFDs, or follow a lone page as in GDAL."""
    if pages.flavor == "shaped" and math.prod(pages.stack.values()) == 1:
        page = next(pages.indices())
        yield Directory(images[0].tags(page, tiff) | first)
        for layer in masks[:1] + images[1:] + masks[1:]:
            yield Directory(layer.tags(page, tiff))
        return
    for layers in filter(None, (images, masks)):
        for page in pages.indices():
            full, *smaller = (layer.tags(page, tiff) for layer in layers)
            yield Directory(full | first, tuple(smaller))
            first = {}
