"""What traces are made of. A mark is in the numbers of its axes, says how far it reaches, and draws itself."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from stressgrid.report.figures.axes import Axis, Reach
from stressgrid.report.figures.canvas import SHARES, Box, Canvas, Colour, Stroke, Symbol
from stressgrid.report.figures.lettering import Font

AIR = 5.0  # Between the data and the edge of a panel.
GAP = 2.5  # Between a label and what it names.


class Mark(Protocol):
    def reach(self) -> tuple[Reach, Reach]:
        """Along x and y."""

    def draw(self, canvas: Canvas, x: Axis, y: Axis) -> None: ...


@dataclass
class Line:
    x: ArrayLike
    y: ArrayLike
    stroke: Stroke

    def reach(self) -> tuple[Reach, Reach]:
        return Reach(self.x, AIR, AIR), Reach(self.y, AIR, AIR)

    def draw(self, canvas: Canvas, x: Axis, y: Axis) -> None:
        canvas.line(x.place(self.x), y.place(self.y), self.stroke)


@dataclass
class Dots:
    x: np.ndarray
    y: np.ndarray
    symbol: Symbol

    def reach(self) -> tuple[Reach, Reach]:
        room = AIR + self.symbol.size / 2
        return Reach(self.x, room, room), Reach(self.y, room, room)

    def draw(self, canvas: Canvas, x: Axis, y: Axis) -> None:
        """A dot on the edge of the panel is drawn whole."""
        panel, across, up = canvas.clip, x.place(self.x), y.place(self.y)
        inside = x.shows(self.x) & y.shows(self.y)
        canvas.clip = None
        canvas.dots(across[inside], up[inside], self.symbol)
        canvas.clip = panel


@dataclass
class Area:
    x: np.ndarray
    y: np.ndarray
    colour: Colour

    def reach(self) -> tuple[Reach, Reach]:
        return Reach(self.x), Reach(self.y)

    def draw(self, canvas: Canvas, x: Axis, y: Axis) -> None:
        canvas.polygons([np.column_stack([x.place(self.x), y.place(self.y)])], [self.colour])


@dataclass
class Rectangles:
    x: np.ndarray  # As (rectangle, 2), and so is y.
    y: np.ndarray
    colours: list[Colour]
    edge: Stroke | None = None
    air: float = AIR

    def reach(self) -> tuple[Reach, Reach]:
        """Bars that stand on zero start at the edge."""
        x, y = (Reach(ends, 0 if ends.min(initial=np.inf) == 0 else self.air, self.air) for ends in (self.x, self.y))
        return x, y

    def draw(self, canvas: Canvas, x: Axis, y: Axis) -> None:
        ends = zip(x.place(self.x), y.place(self.y))
        corners = [Box(left, top, right, bottom).corners() for (left, right), (top, bottom) in ends]
        canvas.polygons(corners, self.colours, self.edge)


@dataclass
class Label:
    x: float
    y: float
    lines: list[str]
    font: Font
    across: str = "center"
    up: str = "middle"
    right: float = 0  # How far it is shifted, in points.
    down: float = 0

    def reach(self) -> tuple[Reach, Reach]:
        width, height = self.font.width(self.lines), len(self.lines) * self.font.line_height
        left, top = self.right - SHARES[self.across] * width, self.down - SHARES[self.up] * height
        return Reach([self.x], GAP - left, GAP + left + width), Reach([self.y], GAP + top + height, GAP - top)

    def draw(self, canvas: Canvas, x: Axis, y: Axis) -> None:
        across, up = float(x.place(self.x)) + self.right, float(y.place(self.y)) + self.down
        if x.shows(self.x) and y.shows(self.y):
            canvas.text(across, up, self.lines, self.font, self.across, self.up)


@dataclass
class BarLabel:
    """Within its bar if that has room, and else beyond its end. With neither place, the figure is in the CSV alone."""

    x: np.ndarray  # From the bar's base to its end, or across it.
    y: np.ndarray
    is_horizontal: bool
    inside: Label | None
    outside: Label | None

    def reach(self) -> tuple[Reach, Reach]:
        if self.outside is None:
            return Reach([]), Reach([])
        x, y = self.outside.reach()
        return (x, Reach([])) if self.is_horizontal else (Reach([]), y)

    def draw(self, canvas: Canvas, x: Axis, y: Axis) -> None:
        width, height = np.ptp(x.place(self.x)), np.ptp(y.place(self.y))
        label = self.inside
        if not label or label.font.width(label.lines) + GAP > width or len(label.lines) * label.font.size > height:
            label = self.outside
        if label:
            label.draw(canvas, x, y)
