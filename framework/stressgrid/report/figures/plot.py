"""The panels of a chart, in their grid. The gaps between them are as wide as their words need."""

import numpy as np

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures import overlays, rulers
from stressgrid.report.figures.axes import Axis, Reach
from stressgrid.report.figures.canvas import Canvas, Stroke, colour_of
from stressgrid.report.figures.labels import draw_labels
from stressgrid.report.figures.lettering import PIXEL, Font
from stressgrid.report.figures.markup import is_bold, lines_of, plain
from stressgrid.report.figures.panels import Panel
from stressgrid.report.figures.rulers import Ruler
from stressgrid.report.figures.traces import labels_of, marks_of

AROUND_PLOT = 85  # Of a spec's height, about so many pixels are for the legend and the lower axis.
LEAST_HEIGHT = 45.0
COLUMN_GAP, ROW_GAP, HEADING_GAP = 12.0, 9.0, 3.0


def draw_plot(canvas: Canvas, panels: list[Panel], layout: Spec, left: float, right: float, top: float) -> float:
    """Returns its height."""
    marks = {panel: marks_of(panel, layout) for panel in panels}
    labels = {panel: labels_of(panel, layout) for panel in panels}
    reached = {panel: [each.reach() for each in marks[panel] + labels[panel]] for panel in panels}
    heights = _heights(panels, layout)
    for panel in panels:
        panel.y.fit(_reaches(panel, "y", reached, layout), heights[panel])
    beside = {panel: rulers.upright(panel.y, heights[panel]) for panel in panels}
    _share_width(panels, beside, left, right)
    for panel in panels:
        panel.x.fit(_reaches(panel, "x", reached, layout), panel.x.length)
    below = {panel: rulers.level(panel.x) for panel in panels}

    y = top + overlays.headroom(panels, layout)
    for upright in sorted({panel.upright for panel in panels}, reverse=True):
        row = [panel for panel in panels if panel.upright == upright]
        y += _draw_headings(canvas, row, y)
        for panel in row:
            panel.y.start, panel.y.end = y + heights[panel], y
        y += heights[row[0]] + max(below[panel].room for panel in row) + ROW_GAP

    for panel in panels:
        _draw_grid(canvas, below[panel], beside[panel])
    overlays.draw_shapes(canvas, panels, layout, "below")
    for panel in panels:
        canvas.clip = overlays.box_of(panel)
        for mark in marks[panel]:
            mark.draw(canvas, panel.x, panel.y)
    canvas.clip = None
    overlays.draw_shapes(canvas, panels, layout, "above")
    for panel in panels:  # Words come last, so that no line crosses them.
        draw_labels(canvas, labels[panel], panel.x, panel.y)
        rulers.draw_upright(canvas, beside[panel], panel.x.start)
        rulers.draw_level(canvas, below[panel], panel.y.start)
    overlays.draw_annotations(canvas, panels, layout)
    return y - ROW_GAP - top


def _heights(panels: list[Panel], layout: Spec) -> dict[Panel, float]:
    whole = min((layout.get("height", 450) - AROUND_PLOT) * PIXEL, rulers.TALLEST)
    heights = {}
    for panel in panels:
        names = max(rulers.least_height(other.y) for other in panels if other.upright == panel.upright)
        heights[panel] = max(whole * (panel.upright[1] - panel.upright[0]), names, LEAST_HEIGHT)
    return heights


def _reaches(panel: Panel, letter: str, reached: dict[Panel, list[tuple[Reach, Reach]]], layout: Spec) -> list[Reach]:
    """Of all that lies on this axis, or on one that matches it."""
    side, reaches = "xy".index(letter), []
    for other, own in reached.items():
        if other.scale(letter) == panel.scale(letter):
            axis: Axis = getattr(other, letter)
            reaches += [both[side] for both in own]
            reaches += overlays.reaches(list(reached), layout, axis, other.names[side])
            if axis.categories:
                reaches.append(Reach([-0.3, len(axis.categories) - 0.7]))
    return reaches


def _share_width(panels: list[Panel], beside: dict[Panel, Ruler], left: float, right: float) -> None:
    columns = sorted({panel.across for panel in panels})
    gutters = [max(beside[panel].room for panel in panels if panel.across == column) for column in columns]
    free = right - left - sum(gutters) - COLUMN_GAP * (len(columns) - 1)
    shares = np.diff(columns).ravel()
    for column, gutter, width in zip(columns, gutters, free * shares / shares.sum()):
        for panel in panels:
            if panel.across == column:
                panel.x.start, panel.x.end = left + gutter, left + gutter + width
        left += gutter + width + COLUMN_GAP


def _draw_headings(canvas: Canvas, row: list[Panel], top: float) -> float:
    """Returns their height."""
    headings = []
    for panel in row:
        if note := panel.heading:
            font, lines = Font.of(note.get("font", {}), is_bold(note["text"])), lines_of(note["text"])
            if font.width(lines) > panel.x.length:
                lines = font.wrap([plain(note["text"])], panel.x.length)
            headings.append((panel.x.start, lines, font))
    height = max((len(lines) * font.line_height for _, lines, font in headings), default=0)
    for left, lines, font in headings:
        canvas.text(left, top + height, lines, font, up="bottom")
    return height + HEADING_GAP


def _draw_grid(canvas: Canvas, below: Ruler, beside: Ruler) -> None:
    def rule(axis: Axis, numbers: list[float], colour: str) -> None:
        other = beside.axis if axis is below.axis else below.axis
        places, ends = axis.place(numbers).repeat(3), np.tile([other.start, other.end, np.nan], len(numbers))
        x, y = (places, ends) if axis is below.axis else (ends, places)
        canvas.line(x, y, Stroke(colour_of(colour), PIXEL))

    for ruler in (below, beside):
        if ruler.axis.spec.get("showgrid", True):
            rule(ruler.axis, [tick.number for tick in ruler.ticks], ruler.axis.spec.get("gridcolor", "#EEEEEE"))
    for axis in (below.axis, beside.axis):
        has_zero = axis.first * axis.last <= 0 and not (axis.has_names or axis.is_log)
        if has_zero and axis.spec.get("zeroline", True):
            rule(axis, [0], axis.spec.get("zerolinecolor", "#444444"))
