"""Text as pixels. Neighbouring dots of a glyph are joined by smooth strokes."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from .glyphs import SHEET

_ROWS, _PITCH = 9, 6
_SPACE = 2
_STAND_INS = str.maketrans({"`": None, "−": "-", "–": "-", "\n": " "})

Dot = tuple[int, int]


@dataclass(frozen=True)
class Font:
    dot: int
    """Pixels from one dot to the next."""
    weight: float
    """A stroke's width in pixels."""

    @property
    def height(self) -> int:
        return (_ROWS + 1) * self.dot

    def render(self, text: str) -> np.ndarray:
        """How much of each pixel the ink covers, from 0 to 1."""
        glyphs = [_glyph(self, character) for character in text.translate(_STAND_INS)]
        return np.hstack([np.zeros((self.height, 0)), *glyphs])

    def wrap(self, text: str, width: int) -> list[str]:
        lines: list[str] = []
        for word in text.split():
            if lines and self.render(f"{lines[-1]} {word}").shape[1] <= width:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        return lines


@cache
def _dots() -> dict[str, frozenset[Dot]]:
    lines = SHEET.strip("\n").split("\n")
    glyphs = {}
    for top in range(0, len(lines), _ROWS + 1):
        for left in range(0, len(lines[top]), _PITCH):
            cells = itertools.product(range(_ROWS), range(_PITCH - 1))
            inked = ((y, x) for y, x in cells if lines[top + 1 + y][left + x] == "#")
            glyphs[lines[top][left]] = frozenset(inked)
    return glyphs | {" ": frozenset()}


def _strokes(dots: frozenset[Dot]) -> list[tuple[Dot, Dot]]:
    strokes = [(dot, dot) for dot in dots]
    for (y, x), (down, right) in itertools.product(dots, ((0, 1), (1, 0), (1, 1), (1, -1))):
        is_corner = down and right and {(y + down, x), (y, x + right)} & dots
        if (y + down, x + right) in dots and not is_corner:
            strokes.append(((y, x), (y + down, x + right)))
    return strokes


@cache
def _glyph(font: Font, character: str) -> np.ndarray:
    dots = _dots().get(character, _dots()["?"])
    columns = max((x + 2 for _, x in dots), default=_SPACE + 1)
    rows, cols = np.mgrid[: font.height, : columns * font.dot]
    points = (rows + 0.5 + 1j * (cols + 0.5)) / font.dot - (0.5 + 0.5j)
    distance = np.full(points.shape, np.inf)
    for start, end in _strokes(dots):
        offset, along = points - complex(*start), complex(*end) - complex(*start)
        share = np.clip((offset / along).real, 0, 1) if along else 0
        distance = np.minimum(distance, abs(offset - share * along))
    return np.clip(font.weight / 2 + 0.5 - distance * font.dot, 0, 1)
