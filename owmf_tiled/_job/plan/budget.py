"""Choosing workers, tile and windows within the memory allowed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..._errors import InputError
from ..._io.storage.cache import CACHE_BYTES
from ..._quantities import format_bytes, format_shape
from ..._tiling import TILE
from ..request import Request
from .machine import usable_cores, usable_memory
from .windows import (
    Layout,
    Product,
    choose_piece,
    choose_window,
    chunk_bytes,
    has_giant_chunks,
    smallest_window,
    thread_bytes,
    window_bytes,
)

PROGRAM_BYTES = 330 * 10**6
"""Python, the libraries, the compiler at its peak, and the noise estimate's sample."""

_GIANT_COPIES = 4
"""Two are kept, and decoding the next takes two more."""
_SMALLEST_TILE = 128
_DEFAULT_SHARE = 0.8
_SHARES_A_THREAD = 4
_SHARES_A_CLUSTER_THREAD = 8


@dataclass(frozen=True)
class Resources:
    """What one process has."""

    threads: int
    memory: int
    cluster_threads: int = 0
    """Of all workers together; 0 without a cluster."""


@dataclass(frozen=True)
class Plan:
    """How one process runs its part of a job."""

    threads: int
    windows: int
    """How many are open at once."""
    memory: int
    """The projected peak, in bytes."""
    layouts: tuple[Layout, ...]


def local_resources(request: Request) -> Resources:
    """What was asked for, or else what this machine allows."""
    memory = usable_memory()
    allowed = int(memory * _DEFAULT_SHARE) if request.memory is None else request.memory
    return Resources(request.workers or usable_cores(), min(allowed, memory))


def make_plan(products: Sequence[Product], resources: Resources, request: Request) -> Plan:
    """The fastest plan that fits. The tile shrinks first, then the number of threads."""
    # A cluster's workers have their threads already, and each thread opens its own window.
    cluster = bool(resources.cluster_threads)
    pixels = sum(math.prod(product.shape) for product in products)
    shares = _SHARES_A_CLUSTER_THREAD * resources.cluster_threads
    share = pixels // (shares or _SHARES_A_THREAD * resources.threads)
    giant = max((chunk_bytes(p) for p in products if has_giant_chunks(p)), default=0)
    fixed = PROGRAM_BYTES + CACHE_BYTES + _GIANT_COPIES * giant
    smallest = max(window_bytes(product, smallest_window(product)) for product in products)
    # A cluster's pieces are not shared among threads, so small ones would gain nothing.
    piece_share = pixels if cluster or resources.threads == 1 else share
    efforts = [
        (tile, [choose_piece(product, tile, min(piece_share, most)) for product in products])
        for tile, most in _tiles_and_pieces(request.tile, piece_share)
    ]
    costs = [max(map(thread_bytes, products, p, [tile] * len(p))) for tile, p in efforts]

    for threads in [resources.threads] if cluster else range(resources.threads, 0, -1):
        for (tile, pieces), cost in zip(efforts, costs, strict=True):
            room = resources.memory - fixed - threads * cost
            if room >= smallest * (threads if cluster else 1):
                least_open = threads if cluster else min(threads, 2)
                shapes = [
                    choose_window(product, tile, share, room // threads, room // least_open)
                    for product in products
                ]
                largest = max(map(window_bytes, products, shapes))
                windows = min(threads, room // largest)
                layouts = tuple(map(Layout, shapes, pieces, [tile] * len(pieces)))
                return Plan(threads, windows, fixed + threads * cost + windows * largest, layouts)
    need = fixed + threads * (min(costs) + smallest)
    raise _refusal(products, resources, request, need)


def _tiles_and_pieces(tile: int | None, share: int) -> list[tuple[int, int]]:
    """Tiles and the most pixels of a piece, from the fastest to the most frugal."""
    if tile is not None:
        return [(tile, share), (tile, tile**2)]
    sides = [TILE >> n for n in range(TILE.bit_length()) if TILE >> n >= _SMALLEST_TILE]
    # Dask's work for each tile holds the GIL, so larger tiles let more threads run.
    return [(2 * TILE, share), *((side, side**2) for side in sides)]


def _refusal(
    products: Sequence[Product], resources: Resources, request: Request, need: int
) -> InputError:
    remedy = "raise `memory`" if resources.memory == request.memory else "give it more memory"
    where = ""
    if resources.cluster_threads:
        where = f" on a worker with {resources.threads} thread(s)"
    worst = max(products, key=chunk_bytes)
    if has_giant_chunks(worst):
        chunk = format_shape(worst.source.reader.chunks)
        remedy += f", or store it in tiles: a strip or chunk of {chunk} pixels is decoded whole"
    elif request.tile is not None and request.tile > TILE:
        remedy += ", or lower `tile`"
    # Rounded up, so that the figure is enough when it is typed back.
    return InputError(
        f"{request.source}: the job needs at least {format_bytes(need * 1.005)} of memory{where}, "
        f"but {format_bytes(resources.memory)} is allowed; {remedy}"
    )
