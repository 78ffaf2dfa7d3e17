"""Text that is drawn as it is written: its escapes, its size in points, and where to break it."""

from __future__ import annotations

import re
from functools import lru_cache

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from altmodels.report.frames import glued
from altmodels.report.sections import LATEX_ESCAPES

# The height of a line as a multiple of the font's size.
LINE = 1.22
_MEASURE = TextToPath()
# The characters that LaTeX would not print as they are, for matplotlib's text.usetex.
_TEX = {character: escape for character, escape in LATEX_ESCAPES.items() if character not in "[]"}
_CHARACTERS = {escape: character for character, escape in _TEX.items()}
_ESCAPE = "|".join(map(re.escape, _CHARACTERS))


def plain(text: object, usetex: bool | None = None) -> str:
    """Text as a label: not mathematics or LaTeX, and not hidden from a legend. Apply it once."""
    if rcParams["text.usetex"] if usetex is None else usetex:
        return str(text).translate(str.maketrans(_TEX))
    label = str(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


@lru_cache(maxsize=4096)
def _width(line: str, font: FontProperties) -> float:
    # A power of ten is taken as if its exponent were of full size.
    line = re.sub(r"^\$\\mathdefault\{(.*)\^\{(.*)\}\}\$$", r"\1\2", line).replace(r"{\times}", "x")
    line = re.sub(_ESCAPE, lambda escape: _CHARACTERS[escape[0]], line)
    found = _MEASURE.get_text_width_height_descent(line, font, False)[0]
    return 1.04 * found  # on a screen, letters are widened to whole pixels


def extent(text: str, font: FontProperties) -> tuple[float, float]:
    """The width and the height."""
    if not text:
        return 0.0, 0.0
    lines, font = text.split("\n"), font.copy()  # a copy, since the cache keeps it
    return max(_width(line, font) for line in lines), len(lines) * LINE * font.get_size_in_points()


def _pieces(text: str, font: FontProperties, width: float, depth: int = 0) -> list[str]:
    """Phrases, or else words, parts of words or letters, so that none is wider than `width`."""
    patterns = (r"[^ ]* *", r"[^\0]*\0?", r"[^_(/-]*[_(/-]?", f"{_ESCAPE}|.")
    if depth == len(patterns) or extent(text.replace("\0", " ").rstrip(), font)[0] <= width:
        return [text.replace("\0", " ")]
    parts = filter(None, re.findall(patterns[depth], text))
    return [piece for part in parts for piece in _pieces(part, font, width, depth + 1)]


def wrap(text: str, font: FontProperties, width: float) -> str:
    """The whole text, in lines no wider than `width`."""
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for piece in _pieces(glued(paragraph), font, width):
            if lines[-1].strip() and extent((lines[-1] + piece).rstrip(), font)[0] > width:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)
