"""Several small charts in one, each under a heading of its own."""

import math

from stressgrid.report.charts.blocks import INK, LINE_HEIGHT, Spec, wrapped

PLOT_HEIGHT = 128  # In pixels.
BELOW, ABOVE = 32, 14  # The room for the years under a panel, and that over its heading.
HEADING = 88  # About so many characters of headings fit across a printed page.


def in_panels(spec: Spec, panels: list[tuple[str, list[Spec]]], columns: int, scales: list[Spec] | None = None) -> Spec:
    """`spec` has the axes that each panel copies, and no traces. A panel is its heading and its traces.

    `scales` has each panel's own keys for its upright axis. Without them, the panels of a row share one scale.
    """
    headings = [wrapped(heading, HEADING // columns - 6) for heading, _ in panels]
    above = ABOVE + LINE_HEIGHT * (1 + max(heading.count("<br>") for heading in headings))
    row_height = above + PLOT_HEIGHT + BELOW
    height = math.ceil(len(panels) / columns) * row_height - BELOW
    layout = spec["layout"] | {"height": height + 60, "annotations": []}
    x_axis, y_axis, data, named = layout["xaxis"], layout["yaxis"], [], set()
    gap = 0.07 if scales else 0.035  # The wider one holds a panel's own ticks.
    width = (1 - gap * (columns - 1)) / columns
    for panel, (heading, (_, traces)) in enumerate(zip(headings, panels)):
        row, column = divmod(panel, columns)
        number = str(panel + 1) if panel else ""
        left, top = column * (width + gap), 1 - (row * row_height + above) / height
        across, upright = [left, min(left + width, 1)], [max(top - PLOT_HEIGHT / height, 0), top]
        layout[f"xaxis{number}"] = x_axis | {"domain": across, "anchor": f"y{number}", "tickfont": {"size": 10}}
        layout[f"yaxis{number}"] = y_axis | {"domain": upright, "anchor": f"x{number}"}
        if scales:
            layout[f"yaxis{number}"] |= scales[panel]
        elif column:
            layout[f"yaxis{number}"] |= {"showticklabels": False, "matches": f"y{row * columns + 1 if row else ''}"}
        for trace in traces:
            in_legend = {"legendgroup": trace["meta"], "showlegend": trace["meta"] not in named}
            data.append(trace | in_legend | {"xaxis": f"x{number}", "yaxis": f"y{number}"})
            named.add(trace["meta"])
        layout["annotations"].append(_heading(heading, left, top))
    return {"data": data, "layout": layout}


def _heading(text: str, left: float, top: float) -> Spec:
    place = {"xref": "paper", "yref": "paper", "x": left, "y": top, "xanchor": "left", "yanchor": "bottom"}
    return place | {"text": text, "align": "left", "showarrow": False, "font": {"color": INK, "weight": 600}}
