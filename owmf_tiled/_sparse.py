"""Where a Zarr array that is mostly left out has data."""

import re
from typing import Any

from ._pixels import Region

_MOST_LISTED, _MOST_GIVEN = 100_000, 64


def stored_regions(array: Any) -> list[Region]:
    """The first few of a Zarr array's chunk files; none if its store can't list them."""
    from zarr.core.sync import sync

    prefix = f"{array.path}/".lstrip("/")

    async def listed() -> list[str]:
        keys = []
        async for key in array.store.list_prefix(prefix):
            keys.append(key.removeprefix(prefix))
            if len(keys) >= _MOST_LISTED:
                break
        return keys

    try:
        keys = sync(listed()) if array.store.supports_listing else []
    except (OSError, NotImplementedError):
        return []
    names = (key for key in keys if re.fullmatch(r"(c[./])?\d+([./]\d+)*", key))
    places = sorted(tuple(map(int, re.findall(r"\d+", name))) for name in names)
    sizes = array.shards or array.chunks
    return [
        tuple(
            slice(index * size, (index + 1) * size)
            for index, size in zip(place, sizes, strict=True)
        )
        for place in places[:_MOST_GIVEN]
        if len(place) == len(sizes)
    ]
