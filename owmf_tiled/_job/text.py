"""Text that is safe to print, wherever it came from."""

import unicodedata

_UNSAFE = ("Cc", "Cf", "Cs", "Zl", "Zp")


def printable(text: str) -> str:
    """`text` with control and formatting characters spelled out, newlines aside."""
    return "".join(
        ascii(char)[1:-1] if char != "\n" and unicodedata.category(char) in _UNSAFE else char
        for char in text
    )
