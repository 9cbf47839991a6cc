"""The part of Plotly that can be drawn. Any other key or value is refused, since leaving it out could mislead."""

import re
from collections.abc import Iterator
from typing import Any

from stressgrid.errors import StressgridError
from stressgrid.report.charts.blocks import Spec


class UnsupportedChart(StressgridError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"A figure cannot show {what}. This is a fault in stressgrid. The report's page has the chart."
        )


def _any(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split())


# Each key has the keys that it may hold, the values that it may take, or None for any value.
FONT = _any("size color family weight")
DASHES = ["solid", "dot", "dash", "longdash", "dashdot"]
STROKE = _any("color width") | {"dash": DASHES}
IN_LEGEND = _any("name showlegend legendrank legendgroup opacity")
TRACE = IN_LEGEND | _any("type x y xaxis yaxis meta customdata uid")
TEXT = _any("text texttemplate cliponaxis") | {"textfont": FONT}
POSITIONS = [f"{up} {across}" for up in ("top", "middle", "bottom") for across in ("left", "center", "right")]
TICKS = _any("tickformat tickvals ticktext ticksuffix tickprefix dtick tick0 nticks") | {"tickfont": FONT}
TITLE = _any("text standoff side") | {"font": FONT}
MARKER = _any("color opacity") | {"line": _any("color width")}

SCATTER = {
    "mode": ["none", "lines", "markers", "text", "lines+markers", "lines+text", "markers+text", "lines+markers+text"],
    "line": STROKE | {"shape": ["linear", "hv", "vh"]},
    "marker": MARKER | _any("symbol size"),
    "fill": ["none", "tonexty"],
    "fillcolor": None,
    "textposition": POSITIONS,
}
BAR = _any("base width constraintext") | {
    "orientation": ["h", "v"],
    "marker": MARKER,
    "textposition": ["auto", "inside", "outside", "none"],
    "insidetextanchor": ["middle"],
    "textangle": [0],
}
BOX = _any("lowerfence q1 median q3 upperfence width fillcolor") | {
    "orientation": ["h", "v"],
    "marker": _any("color"),
    "line": _any("color width"),
    "boxpoints": [False],
}
PLACE_OF_BAR = _any("thickness outlinewidth lenmode len x y xanchor yanchor")
HEATMAP = _any("z zmin zmax colorscale xgap ygap showscale") | {"colorbar": TICKS | PLACE_OF_BAR | {"title": TITLE}}
TRACES = {"scatter": TRACE | TEXT | SCATTER, "bar": TRACE | TEXT | BAR, "box": TRACE | BOX, "heatmap": TRACE | HEATMAP}

AXIS = (
    TICKS
    | _any("range domain anchor matches showticklabels showgrid gridcolor zeroline zerolinecolor zerolinewidth")
    | _any("automargin fixedrange ticklabelstandoff tickangle showline linecolor ticks categoryarray")
    | {
        "title": TITLE,
        "type": ["linear", "log", "category"],
        "rangemode": ["normal", "tozero"],
        "autorange": [True, False, "reversed"],
        "tickmode": ["auto", "linear", "array"],
        "categoryorder": ["trace", "array"],
        "exponentformat": ["none"],
    }
)
SHAPE = IN_LEGEND | _any("x0 x1 y0 y1 xref yref") | {"type": ["line"], "line": STROKE, "layer": ["above", "below"]}
ANNOTATION = _any("name text x y xref yref xshift yshift align bgcolor borderpad") | {
    "font": FONT,
    "showarrow": [False],
    "xanchor": ["left", "center", "right"],
    "yanchor": ["top", "middle", "bottom"],
}
LAYOUT = _any("height margin paper_bgcolor plot_bgcolor showlegend bargap bargroupgap dragmode uniformtext meta") | {
    "template": {},
    "font": FONT,
    "legend": _any("orientation x y xanchor yanchor xref yref font traceorder itemclick itemdoubleclick tracegroupgap"),
    "barmode": ["group", "stack", "relative", "overlay"],
    "xaxis": AXIS,
    "yaxis": AXIS,
    "shapes": SHAPE,
    "annotations": ANNOTATION,
}


def annotations_of(layout: Spec) -> list[Spec]:
    """Without those that are blank, which are only there to be pointed at."""
    return [note for note in layout.get("annotations", []) if str(note["text"]).strip()]


def check(spec: Spec) -> None:
    notes = annotations_of(spec["layout"])
    strange = list(_strange(spec["layout"] | {"annotations": notes}, LAYOUT, "layout"))
    for trace in spec["data"]:
        kind = trace.get("type", "scatter")
        strange += _strange(trace, TRACES[kind], kind) if kind in TRACES else [f"a trace of type {kind}"]
    if any("showarrow" not in annotation for annotation in notes):
        strange.append("an annotation with an arrow")
    if strange:
        raise UnsupportedChart(", ".join(dict.fromkeys(strange)))


def _strange(given: Any, allowed: Any, where: str) -> Iterator[str]:
    if allowed is None:
        return
    if isinstance(given, list):
        for each in given:
            yield from _strange(each, allowed, where)
    elif isinstance(given, dict) and isinstance(allowed, dict):
        for key, value in given.items():
            name = re.sub(r"(?<=axis)\d+$", "", key)
            if name in allowed:
                yield from _strange(value, allowed[name], f"{where}.{key}")
            elif "hover" not in key:  # Paper has no pointer.
                yield f"{where}.{key}"
    elif isinstance(allowed, dict) or given not in allowed:
        yield f"{where} = {given!r}"
