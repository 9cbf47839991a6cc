"""Words within a panel, such as the figure at the end of a bar."""

from dataclasses import dataclass, replace

import numpy as np

from stressgrid.report.figures.axes import Axis, Reach
from stressgrid.report.figures.canvas import SHARES, Box, Canvas, Colour
from stressgrid.report.figures.lettering import SMALLEST, Font

GAP = 2.5  # Between a label and what it names.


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
    ground: Colour | None = None  # It hides the lines behind the label.

    def box(self, x: float = 0, y: float = 0) -> Box:
        """For a label that names this place."""
        width, height = self.font.width(self.lines), len(self.lines) * self.font.line_height
        left, top = x + self.right - SHARES[self.across] * width, y + self.down - SHARES[self.up] * height
        return Box(left, top, left + width, top + height)

    def reach(self) -> tuple[Reach, Reach]:
        box = self.box()
        return Reach([self.x], GAP - box.left, GAP + box.right), Reach([self.y], GAP + box.bottom, GAP - box.top)

    def chosen(self, x: Axis, y: Axis) -> "Label | None":
        return self if x.shows(self.x) and y.shows(self.y) else None

    def draw_at(self, canvas: Canvas, x: float, y: float) -> None:
        if self.ground:
            left, top, right, bottom = self.box(x, y)
            canvas.polygons([Box(left - 1, top + 0.5, right + 1, bottom - 0.5).corners()], [self.ground])
        canvas.text(x + self.right, y + self.down, self.lines, self.font, self.across, self.up)


@dataclass
class BarLabel:
    """Within its bar if that has room, and else beyond its end."""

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

    def chosen(self, x: Axis, y: Axis) -> Label | None:
        width, height = np.ptp(x.place(self.x)), np.ptp(y.place(self.y))
        label = self.inside
        if not label or label.font.width(label.lines) + GAP > width or len(label.lines) * label.font.size > height:
            label = self.outside
        return label.chosen(x, y) if label else None


def draw_labels(canvas: Canvas, labels: list[Label | BarLabel], x: Axis, y: Axis) -> None:
    """If some would touch, all are set smaller. One that still has no room is left out, and its axis must tell."""
    chosen = [own for label in labels if (own := label.chosen(x, y))]
    clear = _clear_of_each_other(chosen, x, y)
    if len(clear) < len(chosen):
        smaller = [replace(label, font=replace(label.font, size=SMALLEST)) for label in chosen]
        clear = _clear_of_each_other(smaller, x, y)
    for label in clear:
        label.draw_at(canvas, float(x.place(label.x)), float(y.place(label.y)))


def _clear_of_each_other(labels: list[Label], x: Axis, y: Axis) -> list[Label]:
    clear: list[tuple[Label, Box]] = []
    for label in labels:
        box = label.box(float(x.place(label.x)), float(y.place(label.y)))
        if not any(box.touches(other) for _, other in clear):
            clear.append((label, box))
    return [label for label, _ in clear]
