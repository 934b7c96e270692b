"""The tasks of a job: estimate an image's noise, filter a window, and halve one."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._filters.recipe import make_recipe
from ..._io.output.pyramid import halve
from ..._io.source import Source
from ..._noise.model import NoiseEstimate
from ..._options import FilterOptions
from ..._pixels import Region
from ..._regions import (
    Grid,
    Shape,
    coarser,
    describe,
    extent,
    finer,
    inside,
    volume,
    whole,
    widened,
)
from ..._tiling import filter_window
from ..plan.windows import Layout, Product, halving_piece, halving_window
from ..planes import from_canonical, planes_of, read_region, to_canonical
from ..resume.lock import Claim
from ..resume.small_files import persist
from .allocator import release_freed_memory
from .work import Work

_LARGE_PIXELS = 2**20
_compiling = threading.Lock()


@dataclass(frozen=True)
class EstimateTask:
    """Gives the noise of one source."""

    number: int
    source: Source
    options: FilterOptions
    location: str

    def __str__(self) -> str:
        return f"estimating the noise of {self.location} {self.source.key}".rstrip()

    def begin(self) -> Work:
        found: list[NoiseEstimate] = []
        return Work([lambda: found.append(self._estimate())], found.pop)

    def _estimate(self) -> NoiseEstimate:
        planes = planes_of(self.source, self.location)
        return make_recipe(planes, self.options, skip=self.source.metadata.alpha).noise


@dataclass(frozen=True)
class Stage:
    """The making of one level: level 0 by filtering, the others by halving the one before."""

    product: Product
    layout: Layout
    level: int
    claim: Claim
    input: str
    output: str

    @property
    def windows(self) -> Grid:
        window = self.layout.window
        if self.level:
            window = halving_window(self.product, self.level, window)
        return Grid(whole(self.product.levels[self.level].shape), window)

    @cached_property
    def levels_written(self) -> range:
        """Its own, and the coarser ones in which a halved window is still whole units."""
        levels, two = self.product.levels, self.product.on_plane(2, 1)
        region, end = next(iter(self.windows)), self.level + 1
        for level, below in zip(levels[end:], levels[self.level :], strict=False):
            units = finer(coarser(coarser(region, two), level.unit), level.unit, level.shape)
            if finer(units, two, below.shape) != region:
                break
            region, end = units, end + 1
        return range(self.level, end)


@dataclass(frozen=True)
class WindowTask:
    """Writes one window of a stage, and whatever whole units of coarser levels it covers."""

    stage: Stage
    region: Region

    def __str__(self) -> str:
        return f"working on {self._name(self.stage.level, self.region)} of {self.stage.output}"

    @property
    def below(self) -> Region:
        """The region of the level before that a halving task reads."""
        return self._below(self.region)

    def writes(self) -> Iterator[tuple[int, Region]]:
        """Each level that the task writes, and where."""
        region = self.region
        for number in self.stage.levels_written:
            yield number, region
            region = coarser(region, self.stage.product.on_plane(2, 1))

    def begin(self) -> Work:
        product = self.stage.product
        if volume(self.region) >= _LARGE_PIXELS:
            release_freed_memory()
        result = _unfilled(extent(self.region), product)
        level = self.stage.level
        make = self._halve_stored if level else self._filterer()
        piece = halving_piece(product, level) if level else self.stage.layout.piece

        def fill(part: Region) -> None:
            result[inside(part, self.region)] = make(part)

        pieces = [partial(fill, part) for part in Grid(self.region, piece)]
        return Work(pieces, partial(self._write, result))

    def _filterer(self) -> Callable[[Region], np.ndarray]:
        product = self.stage.product
        with _compiling:
            product.recipe.compile()
        box = widened(self.region, product.margin, product.shape)
        pixels = read_region(product.source, box, self.stage.input)
        return partial(_filter_piece, product, self.stage.layout.tile, pixels, box)

    def _below(self, region: Region) -> Region:
        product = self.stage.product
        return finer(region, product.on_plane(2, 1), product.levels[self.stage.level - 1].shape)

    def _halve_stored(self, part: Region) -> np.ndarray:
        number, region = self.stage.level - 1, self._below(part)
        read = partial(self.stage.product.levels[number].read, region)
        pixels = persist(read, self.stage.output, f"reading back {self._name(number, region)}")
        return halve(pixels, self.stage.product.source)

    def _write(self, pixels: np.ndarray) -> None:
        product = self.stage.product
        self.stage.claim.check()
        for number, region in self.writes():
            if number > self.stage.level:
                pixels = halve(pixels, product.source)
            write = partial(product.levels[number].write, region, pixels)
            persist(write, self.stage.output, f"writing {self._name(number, region)}")

    def _name(self, level: int, region: Region) -> str:
        source = self.stage.product.source
        image = f" of image {source.key}" if source.key else ""
        return describe(region, source.axes) + (f" of level {level}" if level else "") + image


def _filter_piece(
    product: Product, tile: int, pixels: np.ndarray, box: Region, part: Region
) -> np.ndarray:
    """Filter `part` of the image, given the `pixels` of a `box` around it.

    The result broadcasts to the shape of `part`.
    """
    source, recipe = product.source, product.recipe
    if source.channel_axis is not None and not recipe.joint:
        recipe = recipe.channels(part[source.channel_axis])
    wide = widened(part, product.margin, product.shape)
    rows, columns = (
        (part[axis].start - wide[axis].start, wide[axis].stop - part[axis].stop)
        for axis in source.plane_axes
    )
    block = to_canonical(pixels[inside(wide, box)], source)
    if _is_blank(np.ma.getdata(block)) and _is_blank(np.ma.getmask(block)):
        # Mirrored, one pixel of each plane is the same blank image, and has the same result.
        block, rows, columns = block[..., :1, :1], (0, 0), (0, 0)
    top, left = (part[axis].start for axis in source.plane_axes)
    result = filter_window(recipe, block, (rows, columns), (top, left), tile)
    result = from_canonical(result, source)
    return result if source.metadata.masked else np.ma.filled(result, 0)


def _is_blank(planes: np.ndarray | np.bool_) -> bool:
    """Whether each plane holds one value, bit for bit."""
    if not isinstance(planes, np.ndarray):
        return True
    bits = planes.view(f"u{planes.itemsize}")
    return all((part == bits[..., :1, :1]).all() for part in (bits[..., ::32, :], bits))


def _unfilled(shape: Shape, product: Product) -> np.ndarray:
    pixels = np.empty(shape, product.dtype)
    if product.source.metadata.masked:
        return np.ma.MaskedArray(pixels, np.zeros(shape, bool))
    return pixels
