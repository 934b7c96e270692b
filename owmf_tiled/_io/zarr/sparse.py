"""Which chunks a Zarr array stores, so that a search for its data can pass over the others."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from ..._pixels import Region

_MOST_LISTED = 100_000


class Stored(NamedTuple):
    """All the chunks that may hold more than the fill value."""

    sizes: tuple[int, ...]
    places: frozenset[tuple[int, ...]]

    def reordered(self, order: Sequence[int]) -> "Stored":
        """With its axes in this order. The number after the last axis adds one of length 1."""
        places = (tuple((*place, 0)[axis] for axis in order) for place in self.places)
        return Stored(tuple((*self.sizes, 1)[axis] for axis in order), frozenset(places))

    def touches(self, region: Region) -> bool:
        spans = zip(region, self.sizes, strict=True)
        ranges = (range(part.start // size, -(-part.stop // size)) for part, size in spans)
        return not self.places.isdisjoint(product(*ranges))

    def regions(self) -> Iterator[Region]:
        for place in sorted(self.places):
            yield tuple(slice(i * n, (i + 1) * n) for i, n in zip(place, self.sizes, strict=True))


def stored_in(reader: Any) -> Stored | None:
    """None unless the reader's format leaves out chunks."""
    return reader.stored() if hasattr(reader, "stored") else None


def stored_chunks(array: Any) -> Stored | None:
    """None if the array's store can't list them, or if they are many."""
    from zarr.core.sync import sync

    prefix = f"{array.path}/".lstrip("/")

    async def listed() -> list[str]:
        keys = []
        async for key in array.store.list_prefix(prefix):
            keys.append(key.removeprefix(prefix))
            if len(keys) > _MOST_LISTED:
                return []
        return keys

    try:
        keys = sync(listed()) if array.store.supports_listing else []
    except Exception:  # each kind of store fails in its own way, and the search can do without
        return None
    names = (key for key in keys if re.fullmatch(r"(c[./])?\d+([./]\d+)*", key))
    places = (tuple(map(int, re.findall(r"\d+", name))) for name in names)
    found = frozenset(place for place in places if len(place) == array.ndim)
    return Stored(array.shards or array.chunks, found) if keys else None
