"""A spec's panels: each pair of axes, with its traces and its heading."""

import itertools
from dataclasses import dataclass
from typing import Any

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures import subset
from stressgrid.report.figures.axes import Axis
from stressgrid.report.figures.markup import plain

Domain = tuple[float, float]


@dataclass(eq=False)
class Panel:
    names: tuple[str, str]  # Of its axes, such as "x2" and "y2".
    x: Axis
    y: Axis
    traces: list[Spec]
    heading: Spec | None = None  # The annotation that stands on it.

    @property
    def across(self) -> Domain:
        return _domain(self.x)

    @property
    def upright(self) -> Domain:
        return _domain(self.y)

    def scale(self, letter: str) -> str:
        """The name of the axis that it matches. Axes with the same one have one range."""
        axis, name = (self.x, self.names[0]) if letter == "x" else (self.y, self.names[1])
        return axis.spec.get("matches") or name


def _domain(axis: Axis) -> Domain:
    low, high = axis.spec.get("domain", (0, 1))
    return round(low, 6), round(high, 6)


def panels_of(spec: Spec) -> list[Panel]:
    subset.check(spec)
    layout = spec["layout"]
    by_axes: dict[tuple[str, str], list[Spec]] = {}
    for trace in spec["data"]:
        by_axes.setdefault((trace.get("xaxis", "x"), trace.get("yaxis", "y")), []).append(_with_positions(trace))
    panels = [Panel(names, _axis(spec, names[0]), _axis(spec, names[1]), traces) for names, traces in by_axes.items()]
    for panel in panels:
        panel.heading = next((note for note in subset.annotations_of(layout) if _heads(note, panel)), None)
    _need_grid(panels)
    return panels


def _with_positions(trace: Spec) -> Spec:
    """Plotly numbers the points of a trace that lacks x or y."""
    if trace.get("type") == "heatmap":
        return {"x": list(range(len(trace["z"][0]))), "y": list(range(len(trace["z"])))} | trace
    if trace.get("type") == "box":
        return {"y" if trace.get("orientation") == "h" else "x": list(range(len(trace["median"])))} | trace
    places = list(range(len(trace["x" if "x" in trace else "y"])))
    whole = {"x": places, "y": places} | trace
    points = min(len(whole["x"]), len(whole["y"]))
    return whole | {"x": whole["x"][:points], "y": whole["y"][:points]}


def _axis(spec: Spec, name: str) -> Axis:
    letter = name[0]

    def settings(of: str) -> Spec:
        return spec["layout"].get(f"{letter}axis{of[1:]}", {})

    leader = settings(name).get("matches") or name
    values: list[Any] = []
    for trace in spec["data"]:
        own = trace.get(f"{letter}axis", letter)
        if (settings(own).get("matches") or own) == leader:
            values += trace.get(letter, [])
    shared = {key: settings(leader)[key] for key in ("range", "rangemode", "autorange") if key in settings(leader)}
    axis = Axis.of(settings(name) | shared, values)
    axis.whole_names = _pointed_names(spec) if axis.has_names else []
    return axis


def _pointed_names(spec: Spec) -> list[str]:
    """The text under the pointer is a name, or a name and a colon before its figure."""
    lists = [trace["hovertext"] for trace in spec["data"] if isinstance(trace.get("hovertext"), list)]
    texts = dict.fromkeys(plain(text) for texts in lists for text in texts if "<" not in str(text))
    return [*texts, *(text.rpartition(": ")[0] for text in texts)]


def _heads(note: Spec, panel: Panel) -> bool:
    if note.get("yanchor") != "bottom":
        return False
    if (note.get("xref"), note.get("yref")) == tuple(f"{name} domain" for name in panel.names):
        return note["y"] >= 1
    if (note.get("xref"), note.get("yref")) != ("paper", "paper"):
        return False
    left, right = panel.across
    return left - 1e-6 <= note["x"] < right and -1e-6 <= note["y"] - panel.upright[1] < 0.03


def _need_grid(panels: list[Panel]) -> None:
    places = [(panel.across, panel.upright) for panel in panels]
    if not panels or len(set(places)) < len(places):
        raise subset.UnsupportedChart("panels that lie on each other, or none")
    for domains in zip(*places):
        if any(one[1] > other[0] for one, other in itertools.pairwise(sorted(set(domains)))):
            raise subset.UnsupportedChart("panels that form no grid")
