"""The words along an axis: its tick labels and its title, set so that none touches another."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np

from stressgrid.report.figures.axes import Axis, Tick
from stressgrid.report.figures.canvas import Canvas
from stressgrid.report.figures.lettering import SMALLEST, Font
from stressgrid.report.figures.markup import is_bold, lines_of, plain

GAP, TITLE_GAP = 3.5, 5.0
SIDE_GAP = 5.5  # LibreOffice may set the end of a long name some points too far.
TALLEST = 510.0  # Of a plot that still fits on a page with the words around it.
WIDEST_NAME = 185.0
WIDEST_SLANTED = 120.0
MOST_LINES = 4  # Of a name below an axis. One that needs more is slanted.
SLANT = 45


@dataclass
class Ruler:
    axis: Axis
    ticks: list[Tick]
    font: Font
    labels: list[list[str]] = field(default_factory=list)  # The lines of each tick. Empty if ticks have no labels.
    title: list[str] = field(default_factory=list)
    angle: float = 0
    depth: float = 0  # How far the labels reach from the axis.

    @property
    def room(self) -> float:
        """With the title."""
        return self.depth + (TITLE_GAP + len(self.title) * Font().line_height if self.title else 0)


def _font(axis: Axis) -> Font:
    return Font.of(axis.spec.get("tickfont", {}))


def _font_of(ruler: Ruler, tick: Tick) -> Font:
    return replace(ruler.font, bold=True) if is_bold(tick.label) else ruler.font


def _widest(ruler: Ruler) -> float:
    return max((_font_of(ruler, tick).width(lines) for tick, lines in zip(ruler.ticks, ruler.labels)), default=0)


def _title(axis: Axis, length: float) -> list[str]:
    font, lines = Font(), lines_of(axis.title) if axis.title else []
    if len(lines) == 1 and font.width(lines) > length:  # The unit then gets a line of its own.
        lines = re.split(r" (?=\()", lines[0], maxsplit=1)
    return font.wrap(lines, length)


def _beside(axis: Axis, tick: Tick, font: Font) -> list[str]:
    """On one line if that will do, so that thirty rows fit on a page."""
    name = axis.unwrapped(tick.label)
    lines = font.wrap([name], WIDEST_NAME)
    own = lines_of(tick.label)
    return own if len(own) == len(lines) and font.width(own) <= WIDEST_NAME else lines


def _height_of_names(axis: Axis, font: Font) -> float:
    lines = [len(_beside(axis, tick, font)) for tick in axis.named()] if axis.has_names else []
    neighbours = np.add(lines[1:], lines[:-1]) / 2 if len(lines) > 1 else lines
    return (len(lines) + 0.2) * (max(neighbours, default=0) * font.line_height + 1)


def _from_largest(font: Font) -> list[Font]:
    return [replace(font, size=size) for size in range(font.size, SMALLEST - 1, -1)]


def _upright_font(axis: Axis) -> Font:
    fonts = _from_largest(_font(axis))
    return next((font for font in fonts if _height_of_names(axis, font) <= TALLEST), fonts[-1])


def least_height(axis: Axis) -> float:
    """That which the names along an upright axis need."""
    return _height_of_names(axis, _upright_font(axis))


def upright(axis: Axis, length: float) -> Ruler:
    ruler = Ruler(
        axis, axis.ticks(int(max(length / 18, min(length / 10, 7)))), _upright_font(axis), title=_title(axis, length)
    )
    if axis.spec.get("showticklabels", True):
        ruler.labels = [_beside(axis, tick, ruler.font) for tick in ruler.ticks]
        ruler.depth = SIDE_GAP + _widest(ruler)
    return ruler


def level(axis: Axis) -> Ruler:
    """Numbers are thinned until they fit. Names are wrapped, then set smaller, and at last slanted."""
    font = _font(axis)
    for most in range(max(int(axis.length / 38), 3), 0, -1):
        ticks = axis.ticks(most)
        step = np.abs(np.diff(axis.place([tick.number for tick in ticks]))).min(initial=axis.length)
        labels = [lines_of(tick.label) for tick in ticks]
        if _are_clear(font, labels, step) or axis.named():
            break
    ruler = Ruler(axis, ticks, font, title=_title(axis, axis.length))
    if not axis.spec.get("showticklabels", True):
        return ruler
    names = [axis.unwrapped(tick.label) for tick in ticks]
    parts_words = names != [plain(tick.label) for tick in ticks]
    for own in _from_largest(font):
        anew = [own.wrap([name], step - GAP, part_words=False) for name in names]
        for way in [anew] if parts_words else [labels, anew]:
            lines = max(map(len, way), default=0)
            if _are_clear(own, way, step) and lines <= MOST_LINES:
                return replace(ruler, labels=way, font=own, depth=GAP + lines * own.line_height)
    return _slanted(ruler, step)


def _are_clear(font: Font, labels: list[list[str]], step: float) -> bool:
    widths = np.array([font.width(lines) for lines in labels])
    return bool(((widths[1:] + widths[:-1]) / 2 + GAP <= step).all())


def _slanted(ruler: Ruler, step: float) -> Ruler:
    axis, font = ruler.axis, ruler.font
    ruler.angle = SLANT if step * math.sin(math.radians(SLANT)) >= font.size else 90
    sine, cosine = math.sin(math.radians(ruler.angle)), math.cos(math.radians(ruler.angle))
    ruler.ticks = ruler.ticks[:: math.ceil(font.size / step)]  # More than one only for a long run, such as of years.
    ruler.labels = [[axis.unwrapped(tick.label)] for tick in ruler.ticks]
    wrapped = [font.wrap(lines, WIDEST_SLANTED) for lines in ruler.labels]
    if max(map(len, wrapped)) * font.line_height <= step * sine:
        ruler.labels = wrapped
    height = max(map(len, ruler.labels)) * font.line_height
    ruler.depth = GAP + _widest(ruler) * sine + height * cosine / 2
    return ruler


def draw_upright(canvas: Canvas, ruler: Ruler, left: float) -> None:
    axis = ruler.axis
    for tick, lines in zip(ruler.ticks, ruler.labels):
        canvas.text(left - SIDE_GAP, float(axis.place(tick.number)), lines, _font_of(ruler, tick), "right", "middle")
    canvas.text(left - ruler.depth - TITLE_GAP, axis.at_share(0.5), ruler.title, Font(), "center", "bottom", 90)


def draw_level(canvas: Canvas, ruler: Ruler, bottom: float) -> None:
    axis = ruler.axis
    anchor = ("right", "middle") if ruler.angle else ("center", "top")
    for tick, lines in zip(ruler.ticks, ruler.labels):
        canvas.text(float(axis.place(tick.number)), bottom + GAP, lines, _font_of(ruler, tick), *anchor, ruler.angle)
    canvas.text(axis.at_share(0.5), bottom + ruler.depth + TITLE_GAP, ruler.title, Font(), "center")
