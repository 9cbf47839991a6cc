"""The lines and words that a layout lays over its panels: Plotly's shapes and annotations."""

from typing import Any

import numpy as np

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures.axes import Axis, Reach
from stressgrid.report.figures.canvas import SHARES, Box, Canvas, colour_of
from stressgrid.report.figures.labels import Label
from stressgrid.report.figures.lettering import PIXEL, Font
from stressgrid.report.figures.marks import AIR
from stressgrid.report.figures.markup import is_bold, lines_of
from stressgrid.report.figures.panels import Panel
from stressgrid.report.figures.subset import UnsupportedChart, annotations_of
from stressgrid.report.figures.traces import stroke_of


def annotations(panels: list[Panel], layout: Spec) -> list[Spec]:
    """Without the headings of panels."""
    return [note for note in annotations_of(layout) if all(note is not panel.heading for panel in panels)]


def reaches(panels: list[Panel], layout: Spec, axis: Axis, name: str) -> list[Reach]:
    """How far they reach along the axis of this name."""
    letter, found = name[0], []
    for shape in layout.get("shapes", []):
        if shape.get(f"{letter}ref", letter) == name:
            found.append(Reach([axis.position(shape[f"{letter}{end}"]) for end in "01"], AIR, AIR))
    for note in annotations(panels, layout):
        if note.get(f"{letter}ref", letter) == name:
            found.append(_label(note).reach()["xy".index(letter)]._replace(numbers=[_number(axis, note[letter])]))
    return found


def headroom(panels: list[Panel], layout: Spec) -> float:
    """For the annotations that stand on the top of the plot."""
    on_top = [note for note in annotations(panels, layout) if note.get("yref") == "paper" and note["y"] >= 1]
    return max((-_label(note).box().top for note in on_top), default=0)


def _number(axis: Axis, value: Any) -> float:
    """An annotation on a log axis is placed by the logarithm, though a shape is not."""
    return 10 ** float(value) if axis.is_log else axis.position(value)


def _label(note: Spec) -> Label:
    font = Font.of(note.get("font", {}), is_bold(note["text"]))
    anchors = [note.get("xanchor", "center"), note.get("yanchor", "middle")]
    if note.get("xref") == "paper" and "xanchor" not in note:  # Plotly then takes the nearest side.
        anchors[0] = ["left", "center", "right"][int(np.clip(3 * note["x"], 0, 2))]
    if note.get("yref") == "paper" and "yanchor" not in note:
        anchors[1] = ["bottom", "middle", "top"][int(np.clip(3 * note["y"], 0, 2))]
    # Plotly keeps two pixels free around the text.
    right = (note.get("xshift", 0) + 2 - 4 * SHARES[anchors[0]]) * PIXEL
    down = (-note.get("yshift", 0) + 2 - 4 * SHARES[anchors[1]]) * PIXEL
    ground = colour_of(note["bgcolor"]) if "bgcolor" in note else None
    return Label(0, 0, lines_of(note["text"]), font, anchors[0], anchors[1], right, down, ground)


def _place(panels: list[Panel], item: Spec, letter: str, value: Any) -> float:
    reference = item.get(f"{letter}ref", letter)
    by_name = {panel.names["xy".index(letter)]: getattr(panel, letter) for panel in panels}
    if reference == "paper":  # The gaps between panels are not those of the spec, so this goes by their edges.
        edges: dict[float, float] = {}
        for axis in by_name.values():
            edges |= dict(zip(axis.spec.get("domain", (0, 1)), (axis.start, axis.end)))
        shares, places = zip(*sorted(edges.items()))
        beyond = value - np.clip(value, shares[0], shares[-1])
        return float(np.interp(value, shares, places) + beyond * (places[-1] - places[0]))
    if (axis := by_name.get(reference.removesuffix(" domain"))) is None:
        raise UnsupportedChart(f'a shape or annotation on "{reference}", which no trace uses')
    if reference.endswith(" domain"):
        return axis.at_share(value)
    return float(axis.place(_number(axis, value) if "text" in item else axis.position(value)))


def draw_shapes(canvas: Canvas, panels: list[Panel], layout: Spec, layer: str) -> None:
    for shape in layout.get("shapes", []):
        if shape.get("layer", "above") != layer:
            continue
        if "type" not in shape:
            raise UnsupportedChart("a shape that is no line")
        x, y = ([_place(panels, shape, letter, shape[f"{letter}{end}"]) for end in "01"] for letter in "xy")
        on = {shape.get("xref", "x"), shape.get("yref", "y")}
        own = [panel for panel in panels if on & set(panel.names)]
        canvas.clip = box_of(own[0]) if len(own) == 1 else None
        canvas.line(x, y, stroke_of(shape))
    canvas.clip = None


def draw_annotations(canvas: Canvas, panels: list[Panel], layout: Spec) -> None:
    for note in annotations(panels, layout):
        _label(note).draw_at(canvas, _place(panels, note, "x", note["x"]), _place(panels, note, "y", note["y"]))


def box_of(panel: Panel) -> Box:
    return Box(panel.x.start, panel.y.end, panel.x.end, panel.y.start)
