"""The record in a work folder: which job it is for."""

import json
import uuid
from dataclasses import asdict, dataclass, field
from typing import Any

from .._io.locations import join
from .._noise.model import NoiseEstimate
from . import storage
from .provenance import digest

RECORD_FILE = "job.json"
RECORD_FORMAT = 1
_SAME_PIXELS = ("0.1.0",)
"""Earlier versions whose filters, given the noise, make the bits that this one's do."""


@dataclass(frozen=True, kw_only=True)
class Record:
    """Written before the first pixel, and removed after all else."""

    identity: dict[str, Any]
    """The program's version, the input, the options and the layout of the output."""
    noise: tuple[NoiseEstimate, ...] = ()
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Ties the saved progress to this record."""
    companions: tuple[str, ...] = ()
    """The job's other outputs that are published, and whose own records may be gone."""


def save_record(work: str, record: Record) -> None:
    """Replace the record in one step."""
    body = asdict(record)
    content = {"format": RECORD_FORMAT, "checksum": digest(body), **body}
    storage.save(join(work, RECORD_FILE), json.dumps(content, indent=1).encode())


def parse_record(content: bytes) -> Record | None:
    """None if it is damaged. One in another format gets an identity that matches no job's."""
    try:
        body = json.loads(content)
        if (version := body.pop("format")) != RECORD_FORMAT:
            return Record(identity={"format": version})
        if body.pop("checksum") != digest(body):
            return None
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
    if isinstance(given := body["identity"]["options"]["noise"], dict):
        given.setdefault("correlated", [])  # which 0.1.0 doesn't write
    noise = tuple(NoiseEstimate(**figures) for figures in body["noise"])
    return Record(**{**body, "noise": noise, "companions": tuple(body["companions"])})


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """How the identity of a recorded job differs from that of this one, in words."""
    if "format" in old:
        return [f"its record has format {old['format']}, and this version reads {RECORD_FORMAT}"]
    if old["version"] not in (new["version"], *_SAME_PIXELS):
        return [f"it was begun by version {old['version']}, and this is {new['version']}"]
    found = [
        f"`{name}` was {_shown(old['options'].get(name))} and is now {_shown(value)}"
        for name, value in new["options"].items()
        if old["options"].get(name) != value
    ]
    if old["content"] != new["content"]:
        found.append(f"it holds the {old['content']}")
    # Options such as the series change these too, and say more.
    if not found and old["input"] != new["input"]:
        found.append("the input is another file, or has changed since")
    if not found and old["layout"] != new["layout"]:
        found.append("the output is laid out differently")
    return found


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"an estimate ({', '.join(f'{k} {v}' for k, v in value.items() if k != 'warnings')})"
    if isinstance(value, list):
        return ",".join(map(str, value))
    return "not given" if value is None else str(value)
