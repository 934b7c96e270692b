"""Numbers and text from an input, made fit for JSON and XML."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

PROVENANCE_KEY = "owmf_tiled"

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def plain(value: Any) -> Any:
    """`value` in JSON's own types. NaN and infinities become the strings that Zarr uses."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON in ASCII."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def to_embedded_json(value: Any) -> str:
    """JSON without the characters that readers of XML or of ImageJ's text would act on."""
    return re.sub("[<>&=]", lambda match: f"\\u{ord(match[0]):04x}", to_json(value))


def xml_text(text: str) -> str:
    """`text` with the characters that XML can't hold replaced."""
    return _NOT_XML.sub("\ufffd", text)


def channel_color(color: Any) -> str | None:
    """`color` as ``RRGGBB``, if it is one."""
    match = re.fullmatch("#?([0-9A-Fa-f]{6})", color) if isinstance(color, str) else None
    return match[1].upper() if match else None
