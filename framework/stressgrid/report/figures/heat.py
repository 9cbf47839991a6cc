"""Heat maps: their tiles, and the bar that explains their colours."""

import numpy as np

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures.axes import Axis
from stressgrid.report.figures.canvas import Box, Canvas, Colour, Stroke, colour_of
from stressgrid.report.figures.lettering import PIXEL, Font
from stressgrid.report.figures.marks import Rectangles
from stressgrid.report.figures.markup import lines_of
from stressgrid.report.figures.panels import Panel
from stressgrid.report.figures.subset import UnsupportedChart

BAR_LENGTH, BAR_THICKNESS, BAR_STEPS = 150, 6, 100


def is_dark(colour: Colour) -> bool:
    red, green, blue, alpha = colour
    return alpha * (1 - 0.299 * red - 0.587 * green - 0.114 * blue) > 0.5


def _limits(trace: Spec) -> tuple[float, float]:
    values = np.array(trace["z"], float)
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = trace.get("zmin", values.min()), trace.get("zmax", values.max())
    return low, high if high > low else low + 1


def _colours(trace: Spec, values: np.ndarray) -> list[Colour]:
    if not isinstance(trace.get("colorscale"), list):
        raise UnsupportedChart("a heat map without a list of colours")
    low, high = _limits(trace)
    stops = [low + share * (high - low) for share, _ in trace["colorscale"]]
    channels = np.array([colour_of(css) for _, css in trace["colorscale"]]).T
    return list(zip(*(np.interp(values, stops, channel) for channel in channels)))


def tiles(trace: Spec, panel: Panel) -> Rectangles:
    values, x, y = np.array(trace["z"], float), panel.x.numbers(trace["x"]), panel.y.numbers(trace["y"])
    if values.shape != (len(y), len(x)) or (np.diff(x) != 1).any() or (np.diff(y) != 1).any():
        raise UnsupportedChart("a heat map whose tiles are not one step apart")
    rows, columns = np.nonzero(np.isfinite(values))
    sides, gap = np.array([-0.5, 0.5]), Stroke(colour_of("white"), trace.get("xgap", 0) * PIXEL)
    return Rectangles(x[columns, None] + sides, y[rows, None] + sides, _colours(trace, values[rows, columns]), gap, 0)


def colour_bar(canvas: Canvas, trace: Spec, left: float, top: float) -> float:
    """It lies above the plot, as a legend does. Returns its height."""
    settings, font = trace.get("colorbar", {}), Font()
    low, high = _limits(trace)
    axis = Axis(settings, first=low, last=high, start=left, end=left + BAR_LENGTH)
    edges = np.linspace(low, high, BAR_STEPS + 1)
    # Each step runs on under the next, so that no seam shows.
    ends = zip(axis.place(edges[:-1]), axis.place(np.append(edges[2:], high)))
    steps = [Box(start, top, end, top + BAR_THICKNESS).corners() for start, end in ends]
    canvas.polygons(steps, _colours(trace, (edges[:-1] + edges[1:]) / 2))
    for tick in axis.ticks(4):
        place, under = float(axis.place(tick.number)), top + BAR_THICKNESS
        canvas.line([place, place], [under, under + 2], Stroke(colour_of(font.colour), 0.4))
        canvas.text(place, under + 2, lines_of(tick.label), font, "center")
    canvas.text(axis.end + 10, top + BAR_THICKNESS / 2, [" ".join(lines_of(axis.title))], font, up="middle")
    return BAR_THICKNESS + 2 + font.line_height
