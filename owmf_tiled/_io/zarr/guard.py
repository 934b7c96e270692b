"""Catching the cut chunk files that zarr reads without complaint.

It takes an empty shard for an absent one, and Blosc decodes whatever lies behind a cut chunk in
memory. A store of our own, not a wrapper, so that each of zarr's ways to read ends in `get`.
"""

import math
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import StorePath

_ABSENT = 2**64 - 1
_CHECKSUM_BYTES = 4
_BLOSC_LENGTH = slice(12, 16)


def guarded(array: zarr.Array) -> zarr.Array:
    """`array`, where reading a cut chunk raises."""
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(_Guard(array), array.path)))


class _Guard(Store):
    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, array: zarr.Array) -> None:
        super().__init__(read_only=True)
        self._store = array.store
        layout: dict[str, Any] = array.metadata.to_dict()
        last = layout["codecs"][-1] if "codecs" in layout else layout.get("compressor") or {}
        name = str(last.get("name", last.get("id")))
        self._blosc = name.endswith("blosc")
        self._sharding = last["configuration"] if name == "sharding_indexed" else None
        self._chunks = math.prod(array.shards or array.chunks) // math.prod(array.chunks)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await self._store.get(key, prototype, byte_range)
        if value is not None and len(value) < self._needed(value.as_numpy_array(), byte_range):
            raise ValueError("the file is truncated")
        return value

    def _needed(self, data: np.ndarray, request: ByteRequest | None) -> int:
        """How many bytes there should be, going by the request or by `data` itself."""
        if isinstance(request, RangeByteRequest):
            return request.end - request.start
        if isinstance(request, SuffixByteRequest):
            return request.suffix
        if request is None and self._blosc:
            return max(_BLOSC_LENGTH.stop, int.from_bytes(data[_BLOSC_LENGTH].tobytes(), "little"))
        if request is None and self._sharding:
            return self._shard_bytes(data, self._sharding)
        return 1

    def _shard_bytes(self, data: np.ndarray, sharding: dict[str, Any]) -> int:
        first, *checksums = sharding["index_codecs"]
        entries = 16 * self._chunks
        size = entries + _CHECKSUM_BYTES * len(checksums)
        if len(data) < size:
            return size
        index = data[:size] if sharding.get("index_location") == "start" else data[-size:]
        big = first.get("configuration", {}).get("endian") == "big"
        spans = np.frombuffer(index[:entries].tobytes(), ">u8" if big else "<u8").reshape(-1, 2)
        return int(spans[spans[:, 0] != _ABSENT].sum(axis=1, dtype=float).max(initial=0))

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    def __eq__(self, other: object) -> bool:
        return self is other

    def _refuse(self, *args: Any) -> NoReturn:
        raise NotImplementedError("this store only gets chunks")

    exists = set = delete = list = list_prefix = list_dir = _refuse  # type: ignore[assignment]
