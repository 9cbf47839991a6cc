"""What traces are made of. A mark is in the numbers of its axes, says how far it reaches, and draws itself."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from stressgrid.report.figures.axes import Axis, Reach
from stressgrid.report.figures.canvas import Box, Canvas, Colour, Stroke, Symbol

AIR = 5.0  # Between the data and the edge of a panel.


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
        return Reach(self.x), Reach(self.y, AIR, AIR)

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
