"""Messages about Python's options, turned into messages about flags."""

import re

from .parser import make_parser

_FLAGS = {
    flag[2:].replace("-", "_"): flag
    for flag in re.findall(r"--[a-z][a-z-]+", make_parser().format_help())
}
_NAME = "|".join(_FLAGS)
_MENTIONS = re.compile(
    rf"`?\b(?P<paired>{_NAME})=?`? \(--[a-z-]+\)"
    rf"|`(?P<quoted>{_NAME})(?:=True|=(?P<value>[^`]+))?`(?: \(--[a-z-]+ [a-z]+\))?"
    rf"|^(?P<first>{_NAME})(?= (?:must|has|is|can't|needs|[-\d'\"]))"
)


def with_flags(message: str) -> str:
    """Name flags where `message` names options. Words within paths are left alone."""
    return _MENTIONS.sub(_flag, message)


def _flag(match: re.Match[str]) -> str:
    flag = _FLAGS[match["paired"] or match["quoted"] or match["first"]]
    value = (match["value"] or "").strip("'\"")
    return f"{flag} {value}".rstrip()
