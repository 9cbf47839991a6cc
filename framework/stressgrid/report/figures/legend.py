"""The legend, which always lies above the plot, clear of the data."""

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures import heat, traces
from stressgrid.report.figures.canvas import Box, Canvas
from stressgrid.report.figures.lettering import Font
from stressgrid.report.figures.markup import plain
from stressgrid.report.figures.panels import Panel

SWATCH, GAP, BETWEEN = 15, 4, 11
DEFAULT_RANK = 1000


def draw_legend(canvas: Canvas, panels: list[Panel], layout: Spec, left: float, right: float, top: float) -> float:
    """Returns its height."""
    font, x, y, row_height = Font(), left, top, 0.0
    for entry in _entries(panels, layout):
        lines = font.wrap([plain(entry["name"])], right - left - SWATCH - GAP)
        width = SWATCH + GAP + font.width(lines)
        if x > left and x + width > right:
            x, y, row_height = left, y + row_height, 0
        _swatch(canvas, entry, x, y + font.line_height / 2)
        row_height = max(row_height, canvas.text(x + SWATCH + GAP, y, lines, font) + 2)
        x += width + BETWEEN
    y += row_height
    for trace in (trace for panel in panels for trace in panel.traces):
        if trace.get("type") == "heatmap" and trace.get("showscale", True):
            y += heat.colour_bar(canvas, trace, left + 10, y + 2) + 2
    return y - top


def _entries(panels: list[Panel], layout: Spec) -> list[Spec]:
    drawn = [trace for panel in panels for trace in panel.traces if trace.get("type") != "heatmap"]
    entries = [trace for trace in drawn if trace.get("showlegend", True) and trace.get("x", trace.get("y"))]
    entries += [shape for shape in layout.get("shapes", []) if shape.get("showlegend")]
    if not layout.get("showlegend", len(entries) > 1 or any(entry.get("showlegend") for entry in entries)):
        return []
    entries = sorted(
        (each for each in entries if each.get("name")), key=lambda each: each.get("legendrank", DEFAULT_RANK)
    )
    return entries[::-1] if "reversed" in layout.get("legend", {}).get("traceorder", "") else entries


def _swatch(canvas: Canvas, entry: Spec, left: float, middle: float) -> None:
    kind = entry.get("type", "scatter")
    square = Box(left + SWATCH - 10, middle - 3.2, left + SWATCH, middle + 3.2).corners()
    if kind == "bar":
        canvas.polygons([square], traces.colours_of(entry)[:1], traces.edge_of(entry))
    elif kind == "box":
        canvas.polygons([square], [traces.fill_of(entry)], traces.stroke_of(entry))
    else:
        modes = ["lines"] if kind == "line" else traces.modes(entry)
        if entry.get("fill") == "tonexty":
            has_line = "lines" in modes and traces.stroke_of(entry).width
            band = Box(left, middle if has_line else middle - 3.2, left + SWATCH, middle + 3.2)
            canvas.polygons([band.corners()], [traces.fill_of(entry)])
        if "lines" in modes:
            canvas.line([left, left + SWATCH], [middle, middle], traces.stroke_of(entry))
        if "markers" in modes:
            across = SWATCH / 2 if "lines" in modes else SWATCH - 4
            canvas.dots([left + across], [middle], traces.symbols_of(entry)[0])
