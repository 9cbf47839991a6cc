"""Charts of depletion: the steps from the reported ratio, and how it differs between banks and groups."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats, horizon, step_names, wording
from stressgrid.report.charts import reach
from stressgrid.report.charts.blocks import (
    BLUE,
    GREEN,
    INK,
    MOST_ROWS,
    PURPLE,
    RED,
    REPORTED,
    Spec,
    chart,
    mark,
    numbers,
    percent_axis,
    row_chart,
    wrapped,
)
from stressgrid.report.grid import capital_kind, cell_values, has_groups
from stressgrid.report.moves import NOTHING, UNSTRESSED, Moves, moves, steps
from stressgrid.report.views import has_capital

THIN = 0.15  # Of the ratio: steps that span less are drawn on an axis that does not start at zero.
BANDS = 12  # At most about so many, in the spread of depletion.
CLEAR = "rgba(0,0,0,0)"
LABEL_ROOM = 0.1  # Of an axis, for the figure at the end of a bar.


class Bar(NamedTuple):
    label: str
    base: float
    size: float
    colour: str
    text: str
    is_ratio: bool = True  # And no step.


def waterfall(results: xr.Dataset, cell: int) -> Spec | None:
    """From the reported ratio of all the banks together to their lowest. None if nothing moves it."""
    if not has_capital(results):
        return None
    system = moves(results, cell, "system")
    changes = {name: step.item() for name, step in steps(results, cell, system).items() if abs(step.item()) > NOTHING}
    if not changes:
        return None
    bars = _bars(results, system, changes)
    places = list(range(len(bars)))
    trace = {
        "type": "bar",
        "name": "Ratio, or its change",
        "x": places,
        "y": [round(bar.size, 12) for bar in bars],
        "base": [round(bar.base, 12) for bar in bars],
        "width": 0.64,
        "marker": {"color": [bar.colour for bar in bars]},
        "text": [bar.text for bar in bars],
        "textposition": "outside",
        "cliponaxis": False,
        "hovertext": [f"{bar.label}: {bar.text}" for bar in bars],
        "hoverinfo": "text",
        "showlegend": False,
    }
    levels = np.array([bar.base + bar.size for bar in bars])
    title = f"{formats.title('capital_ratio', capital_kind(results))} (% of RWA)"
    y_axis = percent_axis(title, range=_span(levels))
    ticks = [wrapped(bar.label, line=10, longest=12) for bar in bars]
    x_axis = {"tickvals": places, "ticktext": ticks, "showgrid": False, "zeroline": False}
    traces = [trace, _connectors(levels)]
    if y_axis["range"][0] > 0:  # The length of a bar from zero would then overstate the change.
        trace["marker"] = {"color": [CLEAR if bar.is_ratio else bar.colour for bar in bars]}
        traces += [_level(place, bar) for place, bar in enumerate(bars) if bar.is_ratio]
    return chart(traces, x_axis, y_axis, height=380)


def _level(place: int, bar: Bar) -> Spec:
    return {
        "type": "scatter",
        "mode": "lines",
        "x": numbers([place - 0.32, place + 0.32]),
        "y": numbers([bar.size] * 2),
        "line": {"color": bar.colour, "width": 4},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _span(levels: np.ndarray) -> list[float | None]:
    """From zero, unless the steps would then be too thin to see. There is room for the labels."""
    least, most = levels.min(), levels.max()
    if (steps_span := max(most - least, 0.001)) < THIN * least:
        return numbers([math.floor(1000 * (least - 0.3 * steps_span)) / 1000, most + 0.3 * steps_span])
    low, high = min(least, 0), max(most, 0)
    room = 0.1 * (high - low)
    return numbers([low - room if least < room else low, high + room])


def _bars(results: xr.Dataset, system: Moves, changes: dict[str, float]) -> list[Bar]:
    level, judged = system.reported.item(), system.judged.item()
    bars = [Bar("Reported", 0, level, REPORTED, f"{level:.2%}")]
    for name, change in changes.items():
        label, text = step_names.label(name, np.array(change)), f"{formats.signed(horizon.BASIS_POINTS * change)} bp"
        bars.append(Bar(label, level, change, GREEN if change > 0 else PURPLE, text, is_ratio=False))
        level += change
        if name == UNSTRESSED and len(changes) > 1:
            bars.append(Bar("Without stress", 0, level, REPORTED, f"{level:.2%}"))
    last = "After"
    if horizon.over_years(results):
        last = f"Lowest, in {horizon.year_name(results['year'].values[system.year.item()])}"
    return [*bars, Bar(last, 0, judged, BLUE, f"{judged:.2%}")]


def _connectors(levels: np.ndarray) -> Spec:
    """From the end of each bar to the start of the next. A gap after each lifts the pen."""
    places = np.arange(len(levels) - 1)
    return {
        "type": "scatter",
        "mode": "lines",
        "x": numbers(np.column_stack([places + 0.32, places + 0.68, places * np.nan]).ravel()),
        "y": numbers(np.repeat(levels[:-1], 3)),
        "line": {"color": INK, "width": 1},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def bank_depletion(results: xr.Dataset, cell: int, most: int = MOST_ROWS) -> Spec | None:
    """The most depleted banks, beside all of them together."""
    if not has_capital(results) or results.sizes["bank"] == 1:
        return None
    banks = moves(results, cell, "bank")
    below = cell_values(results, "capital_shortfall", cell) > 0
    return _ranked(results, cell, banks, list(banks.names), below, most)


def group_depletion(results: xr.Dataset, cell: int) -> Spec | None:
    """Each group's banks count together, and so by their RWA."""
    if not (has_capital(results) and has_groups(results)):
        return None
    groups = moves(results, cell, "group")
    if len(groups.names) == 1:
        return None
    names = [f"{name} ({count(int(banks), 'bank')})" for name, banks in zip(groups.names, groups.banks)]
    return _ranked(results, cell, groups, names, np.zeros(len(names), bool), MOST_ROWS)


def _ranked(
    results: xr.Dataset, cell: int, moved: Moves, names: list[str], below: np.ndarray, most: int
) -> Spec | None:
    """None if no ratio moves by as much as would be printed."""
    if not moved.depletion_bp.round().any():
        return None
    shown = np.argsort(-moved.depletion_bp, kind="stable")[:most]
    depletion, system = moved.depletion_bp[shown], moves(results, cell, "system").depletion_bp.item()
    kinds = {"Depletion": (~below[shown], BLUE), "Depletion, below the hurdle": (below[shown], RED)}
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": numbers(np.where(own, depletion, np.nan)),
            "text": [formats.whole(points) if is_own else "" for points, is_own in zip(depletion, own)],
            "textposition": "outside",
            "marker": {"color": colour},
        }
        for name, (own, colour) in kinds.items()
        if own.any()
    ]
    low, high = depletion.min(initial=min(system, 0)), depletion.max(initial=max(system, 0))
    room = LABEL_ROOM * (high - low)
    x_axis = _axis(depletion) | {"range": numbers([low - room * (low < 0), high + room])}
    spec = row_chart(traces, [names[row] for row in shown], x_axis, barmode="relative", showlegend=bool(below.any()))
    limits = reach.reach([moved.depletion_bp], moved.rwa, [0, system])
    reach.hold_within(spec, depletion[:, None], limits, [0, system], formats.whole)
    mark(spec, system, _of_system(results, system), INK)
    outwards = np.where(depletion < 0, -1, 1) * (system - depletion) / np.ptp(spec["layout"]["xaxis"]["range"])
    for row in np.flatnonzero((outwards >= 0) & (outwards < LABEL_ROOM)).tolist():
        _over_the_line(spec, row, x=depletion[row].item(), y=row, xanchor="right" if depletion[row] < 0 else "left")
    return spec


def _over_the_line(spec: Spec, bar: int, **place: float | str) -> None:
    """Moves a bar's label to a white ground, which hides the line that would run through it."""
    for trace in spec["data"]:
        if text := trace["text"][bar]:
            spec["layout"]["annotations"].append({"text": text, "showarrow": False, "bgcolor": "white", **place})
            trace["text"][bar] = ""


def _axis(depletion: np.ndarray) -> Spec:
    gains = "; a gain is negative" if (depletion < 0).any() else ""
    return {"title": f"Depletion (basis points{gains})", "tickformat": ",~r", "hoverformat": ",.0f"}


def _of_system(results: xr.Dataset, depletion: float) -> str:
    return f"{wording.all_banks(results)}: {formats.whole(depletion)} bp"


def depletion_spread(results: xr.Dataset, cell: int) -> Spec | None:
    """The share of all RWA that is held by the banks in each band of depletion."""
    if not has_capital(results) or results.sizes["bank"] == 1:
        return None
    banks, system = moves(results, cell, "bank"), moves(results, cell, "system").depletion_bp.item()
    depletion = banks.depletion_bp.round()  # As it is printed, so that no bank stands in the band beside its own.
    if not depletion.any():
        return None
    inside = np.append(depletion[reach.reach([depletion], banks.rwa, [0, system], reach.NEAR).holds(depletion)], system)
    width = _round_width(np.ptp(inside) / BANDS)
    first, last = (int(edge // width) for edge in (inside.min(), inside.max()))
    own_band = (depletion // width).astype(int)
    band, places = own_band.clip(first, last) - first, np.arange(last - first + 1)
    names = [f"{formats.whole(width * at)} to {formats.whole(width * (at + 1) - 1)}" for at in range(first, last + 1)]
    if own_band.min() < first:
        names[0] = f"{formats.whole(width * (first + 1) - 1)} or less"
    if own_band.max() > last:
        names[-1] = f"{formats.whole(width * last)} or more" if last > first or own_band.min() == first else "Any"
    shares = np.bincount(band, banks.rwa, len(places)) / banks.rwa.sum()
    trace = {
        "type": "bar",
        "name": "Share of RWA",
        "x": places.tolist(),
        "y": numbers(shares),
        "text": [count(int(n), "bank") if n else "" for n in np.bincount(band, minlength=len(places))],
        "textposition": "outside",
        "cliponaxis": False,
        "hovertext": [f"{name} bp" for name in names],
        "hoverinfo": "y+text",
        "marker": {"color": BLUE},
        "showlegend": False,
    }
    ticks = [name.replace(" ", "<br>", 1) for name in names]
    x_axis = {"title": _axis(depletion)["title"], "tickvals": trace["x"], "ticktext": ticks}
    y_axis = percent_axis("Share of all RWA (%)", range=numbers([0, 1.15 * shares.max()]))
    spec = chart([trace], x_axis | {"showgrid": False, "zeroline": False}, y_axis)
    mark(spec, system / width - first - 0.5, _of_system(results, system), INK)
    crossed = int(system // width) - first
    _over_the_line(spec, crossed, x=crossed, y=shares[crossed].item(), yanchor="bottom")
    return spec


def _round_width(least: float) -> int:
    """The next of 2, 5, 10, 20, 50 and so on."""
    power = 10 ** int(np.log10(max(least, 1)))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= max(least, 2))
