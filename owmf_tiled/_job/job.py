"""A request, its opened input and its checked outputs: what is to be made, and from what."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._filters.recipe import Recipe, make_recipe
from .._io.open import open_input
from .._io.source import Input, Source
from .._noise.model import NoiseEstimate
from .._options import FilterOptions
from .._regions import Grid, whole
from .destinations import IMPULSE_MAP, open_outputs
from .plan.budget import Plan
from .plan.windows import Layout, Product
from .planes import planes_of
from .provenance import digest, provenance, without_secrets
from .report import ImageReport, Report
from .request import Request
from .resume.output import Output
from .resume.small_files import persist

_ANY_NOISE = NoiseEstimate(sigma=1.0, impulse_fraction=0.1, data_range=255.0)


class Job:
    """Making one refuses what can be refused without the pixels, and touches nothing.

    Until `use_noise` is called, the recipes are drafts that serve only for planning.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.name = without_secrets(request.source)
        self.input = _open(request, self.name)
        self.sources = self.input.sources
        self.fingerprints = self.take_fingerprints()
        noise = request.filter.noise
        self.use_noise([_ANY_NOISE if isinstance(noise, str) else noise] * len(self.sources))
        dtypes = [np.dtype(recipe.dtype) for recipe in self.recipes]
        self.outputs = open_outputs(request, self.input, dtypes, self.fingerprints)

    def take_fingerprints(self) -> list[str]:
        """Of each source as it is now."""
        return [digest(persist(s.reader.fingerprint, self.name, "reading")) for s in self.sources]

    def options(self, source: Source) -> FilterOptions:
        """The request's, with the file's own nodata value if none was given."""
        return replace(self.request.filter, nodata=source.metadata.nodata)

    def use_noise(self, estimates: Sequence[NoiseEstimate]) -> None:
        """Make each source's recipe. First runs, resumed ones and repeats all come this way."""
        self.noise = tuple(estimates)
        self.recipes = list(map(self._recipe, self.sources, estimates))

    def _recipe(self, source: Source, noise: NoiseEstimate) -> Recipe:
        options = replace(self.options(source), noise=noise)
        return make_recipe(planes_of(source, self.name), options, skip=source.metadata.alpha)

    def products(self, output: Output) -> list[Product]:
        """The images of one output."""
        recipes = self.recipes
        if output.content == IMPULSE_MAP:
            recipes = [recipe.impulse_map() for recipe in recipes]
        return list(map(Product, output.sources, recipes, output.sink.images))

    def all_products(self) -> list[Product]:
        """The images of all outputs, in the order of a plan's layouts."""
        return [product for output in self.outputs for product in self.products(output)]

    def layouts(self, plan: Plan, output: Output) -> tuple[Layout, ...]:
        """Those of one output's images."""
        start = self.outputs.index(output) * len(self.sources)
        return plan.layouts[start : start + len(self.sources)]

    def provenance(self, output: Output) -> list[dict[str, object]]:
        """One entry for each image of an output."""
        return [
            provenance(self.request, source, mark, self.options(source), noise, output.content)
            | {"version": output.version}
            for source, mark, noise in zip(self.sources, self.fingerprints, self.noise, strict=True)
        ]

    def report(self, plan: Plan, workers: int, scheduler: str | None) -> Report:
        """What is known before the first window."""
        request, image = self.request, self.outputs[0]
        images = tuple(map(_describe, self.products(image), self.layouts(plan, image)))
        target, impulse_map, preview = (
            path and without_secrets(path)
            for path in (request.target, request.impulse_map, request.preview)
        )
        return Report(
            source=self.name,
            target=target,
            impulse_map=impulse_map,
            preview=preview,
            dry_run=request.dry_run,
            images=images,
            workers=workers,
            scheduler=scheduler,
            memory=plan.memory,
            pixels=len(self.outputs) * sum(math.prod(image.shape) for image in images),
            warnings=_warnings(images),
        )


def _open(request: Request, name: str) -> Input:
    opening = partial(open_input, request.source, series=request.series, axes=request.axes)
    given = persist(opening, name, "opening")
    if (nodata := request.filter.nodata) is None:
        return given
    sources = (replace(s, metadata=replace(s.metadata, nodata=nodata)) for s in given.sources)
    return replace(given, sources=tuple(sources))


def _describe(product: Product, layout: Layout) -> ImageReport:
    source = product.source
    return ImageReport(
        key=source.key,
        shape=product.shape,
        axes=source.axes,
        dtype=str(source.reader.dtype),
        output_dtype=str(product.dtype),
        nodata=source.metadata.nodata,
        noise=product.recipe.noise,
        halo=product.recipe.halo,
        tile=min(layout.tile, max(layout.piece[axis] for axis in source.plane_axes)),
        window=layout.window,
        windows=len(Grid(whole(product.shape), layout.window)),
        levels=len(product.levels),
    )


def _warnings(images: Sequence[ImageReport]) -> tuple[str, ...]:
    """Each text once, however many images of a plate share it."""
    keys: dict[str, list[str]] = {}
    for image in images:
        for text in image.noise.warnings:
            keys.setdefault(text, []).append(image.key)
    if len(images) == 1:
        return tuple(keys)
    return tuple(
        f"image {found[0]}{f' and {len(found) - 1} more' * (len(found) > 1)}: {text}"
        for text, found in keys.items()
    )
