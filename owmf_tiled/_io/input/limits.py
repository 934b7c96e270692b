"""What no real image exceeds, so that a bad header is refused before anything is allocated."""

import math
from collections.abc import Sequence

import numpy as np

from ..._errors import InputError
from ..._quantities import sized

MAX_SIDE = 2**31 - 1
MAX_PIXELS = 2**48
MAX_CHUNK_BYTES = 4 * 2**30
MAX_XML_BYTES = 2**30


def check_shape(location: str, shape: Sequence[int]) -> None:
    """Refuse an empty or absurd shape."""
    if min(shape) < 1:
        raise InputError(f"{location} has no pixels: its size is {sized(shape)}")
    if max(shape) > MAX_SIDE or math.prod(shape) > MAX_PIXELS:
        raise InputError(
            f"{location} claims a size of {sized(shape)}, so its header is probably damaged: "
            f"the limits are {MAX_SIDE:,} a side and {MAX_PIXELS:,} values in all"
        )


def check_chunk(location: str, kind: str, shape: Sequence[int], dtype: np.dtype) -> None:
    """Refuse a strip, tile or chunk that is too large to decode."""
    size = math.prod(shape) * dtype.itemsize
    if size > MAX_CHUNK_BYTES:
        raise InputError(
            f"{location} claims a {kind} of {size / 2**30:,.1f} GiB, which must be decoded whole; "
            f"the limit is {MAX_CHUNK_BYTES // 2**30} GiB. Save it with smaller ones"
        )
