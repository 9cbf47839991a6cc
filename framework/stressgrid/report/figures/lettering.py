"""Type: its sizes, how wide a text is, where its lines break, and which fonts have its letters."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import matplotlib
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from stressgrid.report.charts.blocks import INK, Spec

PIXEL = 0.6  # In points. Plotly's type of 12 pixels becomes 7 points, as is usual in a printed chart.
# matplotlib ships this font. It is wider than those that a viewer of the SVG may put in its place, so text stays clear.
FAMILY = "DejaVu Sans"
SMALLEST = 6
LEADING = 1.25


@dataclass(frozen=True)
class Font:
    size: int = 7  # LibreOffice misplaces the text of an SVG whose size is no whole number.
    colour: str = INK
    bold: bool = False

    @classmethod
    def of(cls, spec: Spec, bold: bool = False, colour: str = INK) -> "Font":
        weight = spec.get("weight", "normal")
        bold = bold or weight == "bold" or (isinstance(weight, int) and weight >= 600)
        return cls(max(int(spec.get("size", 12) * PIXEL), SMALLEST), spec.get("color", colour), bold)

    @property
    def line_height(self) -> float:
        return LEADING * self.size

    def properties(self, text: str) -> FontProperties:
        others = dict.fromkeys(family for letter in text if (family := _family_with(letter)))
        families = [FAMILY, *(family for family in others if family != FAMILY)]
        return FontProperties(family=families, size=self.size, weight="bold" if self.bold else "normal")

    def width(self, lines: Iterable[str]) -> float:
        """Of the widest line. Adding up letters leaves out kerning, which only narrows a text, and is far quicker."""
        return self.size * max((sum(_advance(letter, self.bold) for letter in line) for line in lines), default=0)

    def wrap(self, lines: Iterable[str], width: float, part_words: bool = True) -> list[str]:
        """A line that is too wide is broken at spaces, or failing that within a word."""
        wrapped = []
        for text in lines:
            line = ""
            for word in re.findall(r" *[^ ]+", text):
                if line and self.width([line + word]) > width:
                    wrapped.append(line)
                    line, word = "", word.lstrip(" ")
                line += word
                while part_words and len(line) > 1 and self.width([line]) > width:
                    fits = next(end for end in range(len(line), 0, -1) if end == 1 or self.width([line[:end]]) <= width)
                    wrapped.append(line[:fits])
                    line = line[fits:]
            wrapped.append(line)
        return wrapped


def missing_letters(text: str) -> set[str]:
    """Those that no font on this machine has."""
    return {letter for letter in set(text) if _family_with(letter) is None}


def is_turned_around(text: str) -> bool:
    """Whether a PNG would have it from left to right, though it is read the other way, as Arabic and Hebrew are."""
    is_shaped = matplotlib.__version_info__ >= (3, 11)
    return not is_shaped and any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in set(text))


@functools.cache
def _advance(letter: str, bold: bool) -> float:
    """In ems."""
    if (family := _family_with(letter)) is None:
        return 1.2
    file = font_manager.findfont(FontProperties(family=[family], weight="bold" if bold else "normal"))
    font = font_manager.get_font(file)
    font.set_size(text_to_path.FONT_SCALE, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / text_to_path.FONT_SCALE


@functools.cache
def _family_with(letter: str) -> str | None:
    if ord(letter) in _letters_of(FAMILY):
        return FAMILY
    # The font "Last Resort" has a box for every letter, and the other fonts that matplotlib ships are for formulas.
    families = {font.name for font in font_manager.fontManager.ttflist if "mpl-data" not in font.fname}
    sans_first = sorted(families, key=lambda name: ("Sans" not in name, name))
    return next((name for name in sans_first if "Last" not in name and ord(letter) in _letters_of(name)), None)


@functools.cache
def _letters_of(family: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError, ValueError):  # A system's font may be damaged, or gone.
        file = font_manager.findfont(FontProperties(family=[family]), fallback_to_default=False)
        return frozenset(font_manager.get_font(file).get_charmap())
    return frozenset()
