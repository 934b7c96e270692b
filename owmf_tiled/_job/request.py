"""Everything that a user can ask of a file job, checked."""

import os
from dataclasses import dataclass, fields
from typing import Any

from .._checks import integer
from .._errors import InputError
from .._io.sink import OutputOptions
from .._io.storage.locations import normalize
from .._noise.model import NoiseEstimate
from .._options import FilterOptions
from .._quantities import parse_bytes

_LOCATIONS = ("source", "target", "impulse_map", "preview")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `denoise_file`. Locations are absolute, and `memory` is in bytes."""

    source: str
    target: str | None
    impulse_map: str | None = None
    preview: str | None = None
    series: int | str | None = None
    axes: str | None = None
    filter: FilterOptions
    output: OutputOptions
    tile: int | None = None
    workers: int | None = None
    memory: int | None = None
    scheduler: Any = None
    dry_run: bool = False


def make_request(**options: Any) -> Request:
    """Check the keywords of `denoise_file`, and sort them into a `Request`."""
    for name in _LOCATIONS:
        if options.get(name) is not None or name == "source":
            options[name] = _location(name, options[name])
    for name in ("tile", "workers", "levels"):
        if options.get(name) is not None:
            options[name] = integer(name, options[name], 1)
    if "zarr_format" in options:
        options["zarr_format"] = integer("zarr_format", options["zarr_format"], 2, 3)
    if options.get("memory") is not None:
        options["memory"] = parse_bytes("memory", options["memory"])
    _revive(options)
    filtering = FilterOptions(**_take(options, FilterOptions))
    output = OutputOptions(**_take(options, OutputOptions))
    request = Request(filter=filtering, output=output, **options)
    _check_purpose(request)
    return request


def _revive(options: dict[str, Any]) -> None:
    """Take options as an output's provenance spells them, in strict JSON."""
    if isinstance(options.get("nodata"), str) and options["nodata"] in ("nan", "inf", "-inf"):
        options["nodata"] = float(options["nodata"])
    if isinstance(options.get("noise"), dict):
        options["noise"] = NoiseEstimate(**options["noise"])


def _take(options: dict[str, Any], group: type) -> dict[str, Any]:
    return {field.name: options.pop(field.name) for field in fields(group) if field.name in options}


def _location(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(
            f"{name} must be a path or a URL, not {type(value).__name__}; arrays go to denoise()"
        )
    return normalize(os.fsdecode(value))


def _check_purpose(request: Request) -> None:
    if request.target is not None or request.dry_run:
        return
    if request.impulse_map is not None:
        raise InputError("`impulse_map` is written beside an output; name one, such as clean.zarr")
    if request.preview is None:
        raise InputError(
            f"{request.source}: name an output, such as clean.zarr, "
            "or only look with `dry_run` or `preview`"
        )
