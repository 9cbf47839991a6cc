"""From the traces of a panel to marks, with Plotly's defaults for what a trace leaves unsaid."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from stressgrid.report.charts.blocks import INK, Spec
from stressgrid.report.figures import bars, heat
from stressgrid.report.figures.bars import each, is_horizontal
from stressgrid.report.figures.canvas import Colour, Stroke, Symbol, colour_of
from stressgrid.report.figures.labels import GAP, BarLabel, Label
from stressgrid.report.figures.lettering import PIXEL, Font
from stressgrid.report.figures.marks import Area, Dots, Line, Mark, Rectangles
from stressgrid.report.figures.markup import is_bold, lines_of
from stressgrid.report.figures.panels import Panel
from stressgrid.report.figures.subset import UnsupportedChart
from stressgrid.report.figures.ticks import formatted

OPPOSITE = {"left": "right", "right": "left", "top": "bottom", "bottom": "top"}
DIRECTION = {"left": -1, "right": 1, "top": -1, "bottom": 1}


def _of_type(panel: Panel, kind: str) -> list[Spec]:
    return [trace for trace in panel.traces if trace.get("type", "scatter") == kind]


def marks_of(panel: Panel, layout: Spec) -> list[Mark]:
    """From the bottom up, in Plotly's order."""
    marks: list[Mark] = [heat.tiles(trace, panel) for trace in _of_type(panel, "heatmap")]
    marks += map(_bars, _of_type(panel, "bar"), bars.arranged(_of_type(panel, "bar"), panel, layout))
    for trace in _of_type(panel, "box"):
        marks += _boxes(trace, panel)
    scatters = _of_type(panel, "scatter")
    for previous, trace in zip([None, *scatters], scatters):
        if trace.get("fill") == "tonexty":
            marks.append(_band(trace, previous, panel))
    for trace in scatters:
        marks += _scatter(trace, panel)
    return marks


def labels_of(panel: Panel, layout: Spec) -> list[Label | BarLabel]:
    labels: list[Label | BarLabel] = []
    bar_traces = _of_type(panel, "bar")
    is_stacked = layout.get("barmode") in ("stack", "relative") and len(bar_traces) > 1
    for trace, own in zip(bar_traces, bars.arranged(bar_traces, panel, layout)):
        labels += _bar_labels(trace, own, is_stacked)
    for trace in _of_type(panel, "scatter"):
        if "text" in modes(trace):
            labels += _point_labels(trace, panel)
    return labels


def modes(trace: Spec) -> list[str]:
    return trace.get("mode", "lines+markers" if len(trace["x"]) < 20 else "lines").split("+")


def _css(trace: Spec, first: str, second: str) -> Any:
    """A line takes the colour of its markers, and markers that of their line."""
    colour = trace.get(first, {}).get("color") or trace.get(second, {}).get("color")
    if colour is None:
        raise UnsupportedChart("a trace with no colour")
    return colour


def stroke_of(trace: Spec) -> Stroke:
    line = trace.get("line", {})
    if line.get("width") == 0:
        return Stroke(colour_of(INK), 0)
    colour = colour_of(_css(trace, "line", "marker"), trace.get("opacity", 1))
    return Stroke(colour, line.get("width", 2) * PIXEL, line.get("dash", "solid"))


def edge_of(trace: Spec) -> Stroke:
    line = trace.get("marker", {}).get("line", {})
    return Stroke(colour_of(line.get("color", INK)), line.get("width", 0) * PIXEL)


def colours_of(trace: Spec) -> list[Colour]:
    """Of each marker or bar."""
    points = len(trace["x"])
    colours, opacities = (
        each(_css(trace, "marker", "line"), points),
        each(trace.get("marker", {}).get("opacity", 1), points),
    )
    return [colour_of(css, opacity * trace.get("opacity", 1)) for css, opacity in zip(colours, opacities)]


def symbols_of(trace: Spec) -> list[Symbol]:
    marker, points, edge = trace.get("marker", {}), len(trace["x"]), edge_of(trace)
    settings = zip(each(marker.get("symbol", "circle"), points), each(marker.get("size", 6), points), colours_of(trace))
    return [Symbol(name, size * PIXEL, colour, edge) for name, size, colour in settings]


def fill_of(trace: Spec) -> Colour:
    if "fillcolor" in trace:
        return colour_of(trace["fillcolor"], trace.get("opacity", 1))
    return colour_of(_css(trace, "line", "marker"), 0.5 * trace.get("opacity", 1))


def _path(trace: Spec, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    x, y = panel.x.numbers(trace["x"]), panel.y.numbers(trace["y"])
    match trace.get("line", {}).get("shape"):
        case "hv":
            return x.repeat(2)[1:], y.repeat(2)[:-1]
        case "vh":
            return x.repeat(2)[:-1], y.repeat(2)[1:]
    return x, y


def _band(trace: Spec, previous: Spec | None, panel: Panel) -> Area:
    if previous is None:
        raise UnsupportedChart("a fill with no trace before it")
    (x, y), (back_x, back_y) = _path(trace, panel), _path(previous, panel)
    x, y = np.append(x, back_x[::-1]), np.append(y, back_y[::-1])
    known = np.isfinite(x + y)
    return Area(x[known], y[known], fill_of(trace))


def _scatter(trace: Spec, panel: Panel) -> Iterator[Mark]:
    x, y = panel.x.numbers(trace["x"]), panel.y.numbers(trace["y"])
    known = np.flatnonzero(np.isfinite(x + y)).tolist()
    if "lines" in modes(trace):
        yield Line(*_path(trace, panel), stroke_of(trace))
    symbols = symbols_of(trace) if "markers" in modes(trace) else []
    for symbol in dict.fromkeys(symbols):
        own = [point for point in known if symbols[point] == symbol]
        yield Dots(x[own], y[own], symbol)


def _point_labels(trace: Spec, panel: Panel) -> Iterator[Label]:
    x, y = panel.x.numbers(trace["x"]), panel.y.numbers(trace["y"])
    symbols = symbols_of(trace) if "markers" in modes(trace) else []
    texts, positions = _texts(trace), each(trace.get("textposition", "middle center"), len(x))
    for point in np.flatnonzero(np.isfinite(x + y)).tolist():
        if texts[point]:
            up, across = positions[point].split()
            away = GAP + (symbols[point].size / 2 if symbols else 0)
            shift = away * DIRECTION.get(across, 0), (away - 1) * DIRECTION.get(up, 0)
            lines, font = lines_of(texts[point]), _font(trace, point, texts[point])
            yield Label(x[point], y[point], lines, font, OPPOSITE.get(across, across), OPPOSITE.get(up, up), *shift)


def _texts(trace: Spec) -> list[str]:
    points = len(trace["x"])
    texts = ["" if text is None else str(text) for text in each(trace.get("text"), points)]
    if "texttemplate" not in trace:
        return texts

    def filled(point: int) -> str:
        def field(found: re.Match[str]) -> str:
            name, _, form = found[1].partition(":")
            if name not in ("x", "y", "text", "customdata"):
                raise UnsupportedChart(f"the field {found[0]}")
            value = trace[name][point]
            return "" if value is None else formatted(value, form) if form else str(value)

        return re.sub(r"%\{(.*?)\}", field, trace["texttemplate"])

    return [filled(point) for point in range(points)]


def _font(trace: Spec, point: int, text: str, colour: str = INK) -> Font:
    settings = {key: each(value, point + 1)[point] for key, value in trace.get("textfont", {}).items()}
    return Font.of(settings, is_bold(text), colour)


def _turned(trace: Spec, sides: Any, ends: Any) -> tuple[Any, Any]:
    """As x and y."""
    return (ends, sides) if is_horizontal(trace) else (sides, ends)


def _bars(trace: Spec, own: bars.Bars) -> Rectangles:
    known, colours = np.flatnonzero(np.isfinite(own.ends[:, 1])), colours_of(trace)
    x, y = _turned(trace, own.sides[known], own.ends[known])
    return Rectangles(x, y, [colours[bar] for bar in known], edge_of(trace))


def _bar_labels(trace: Spec, own: bars.Bars, is_stacked: bool) -> Iterator[BarLabel]:
    positions, colours = each(trace.get("textposition", "auto"), len(own.ends)), colours_of(trace)
    for bar, (text, position, sides, ends) in enumerate(zip(_texts(trace), positions, own.sides, own.ends)):
        if not text or position == "none" or np.isnan(ends[1]):
            continue
        inside = outside = None
        if position != "outside":
            font = _font(trace, bar, text, "white" if heat.is_dark(colours[bar]) else INK)
            inside = Label(*_turned(trace, sides.mean(), ends.mean()), lines_of(text), font)
        if position == "outside" or (position == "auto" and not (is_stacked and "base" not in trace)):
            outside = Label(*_turned(trace, sides.mean(), ends[1]), lines_of(text), _font(trace, bar, text))
            outside.ground = colour_of("white")
            rises = ends[1] >= ends[0]
            if is_horizontal(trace):
                outside.across, outside.right = ("left", GAP) if rises else ("right", -GAP)
            else:
                outside.up, outside.down = ("bottom", -1) if rises else ("top", 1)
        yield BarLabel(*_turned(trace, sides, ends), is_horizontal(trace), inside, outside)


def _boxes(trace: Spec, panel: Panel) -> Iterator[Mark]:
    places = panel.y.numbers(trace["y"]) if is_horizontal(trace) else panel.x.numbers(trace["x"])
    q1, median, q3 = (np.array(trace[name], float) for name in ("q1", "median", "q3"))
    low, high = np.array(trace.get("lowerfence", q1), float), np.array(trace.get("upperfence", q3), float)
    half, stroke, gaps = trace.get("width", 0.5) / 2, stroke_of(trace), np.full(len(places), np.nan)

    def strokes(sides: tuple[float, float], start: np.ndarray, end: np.ndarray) -> Line:
        across = np.column_stack([places + sides[0], places + sides[1], gaps]).ravel()
        return Line(*_turned(trace, across, np.column_stack([start, end, gaps]).ravel()), stroke)

    x, y = _turned(trace, np.column_stack([places - half, places + half]), np.column_stack([q1, q3]))
    yield Rectangles(x, y, [fill_of(trace)], stroke)
    yield from [strokes((0, 0), low, q1), strokes((0, 0), q3, high), strokes((-half, half), median, median)]
    yield from [strokes((-half / 2, half / 2), fence, fence) for fence in (low, high)]
