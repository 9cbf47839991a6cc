"""The report's charts, as Plotly figures for notebooks. Each takes results or a store, and one scenario.

A chart for which the results have no data is None. The default scenario is the worst.
"""

import functools
import html
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import formats
from stressgrid.report.grid import Results, axes, baseline_of, opened, worst_first
from stressgrid.report.views import has_capital, has_groups

Spec = dict[str, Any]
# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, YELLOW, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#F0E442",
    "#8A9199",
)
COLOURS, SYMBOLS = [BLUE, ORANGE, GREEN, PURPLE, RED, SKY], ["circle", "square", "diamond", "triangle-up", "x", "cross"]
MOST_BANKS = 30
BUILDERS: dict[str, Callable[..., Spec | None]] = {}
__all__ = [
    "capital_ratios",
    "group_ratios",
    "fall",
    "heat_map",
    "loss_tail",
    "grid_axis",
    "assumptions",
    "methods",
    "concentration",
    "joint_failures",
]


def chart(build: Callable[..., Spec | None]) -> Callable[..., Any]:
    """The page takes the plain specification, since checking thousands of figures would be slow."""
    BUILDERS[build.__name__] = build

    @functools.wraps(build, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def figure(results: Results, scenario: str | None = None, **options: Any) -> Any:
        import plotly.graph_objects as go

        dataset = opened(results)
        cell = worst_first(dataset)[0] if scenario is None else one_of(scenario, dataset["scenario"].values, "scenario")
        spec = build(dataset, cell, **options)
        return None if spec is None else go.Figure(spec)

    del figure.__wrapped__  # So that help() shows the signature that users call.
    return figure


def _text(labels: Any, most: int = 200) -> list[str]:
    """Plotly reads markup in labels."""
    return [
        html.escape(text if len(text := str(label)) <= most else text[: most - 1] + "…", quote=False)
        for label in labels
    ]


def _short(values: Any) -> list[Any]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values, float)]


def _spec(traces: list[Spec], x: Spec, y: Spec, height: int = 340, **layout: Any) -> Spec:
    axis = {
        "gridcolor": "#E6E8EB",
        "zerolinecolor": "#B8BEC5",
        "automargin": True,
        "fixedrange": True,
        "exponentformat": "none",
        "ticklabelstandoff": 4,
    }
    x, y = ({**axis, **given, "title": {"text": _text([given.get("title", "")])[0], "standoff": 8}} for given in (x, y))
    font = {
        "family": "system-ui, -apple-system, Segoe UI, Helvetica, Arial, sans-serif",
        "size": 12,
        "color": "#22272E",
    }
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"}
    frame = {
        "margin": {"l": 10, "r": 16, "t": 30, "b": 10},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
    }
    return {
        "data": traces,
        "layout": {"template": {}, "xaxis": x, "yaxis": y, "height": height, "font": font, "legend": legend}
        | frame
        | layout,
    }


def _rows(traces: list[Spec], labels: Any, x: Spec, each: int = 20, **layout: Any) -> Spec:
    """One row for each label, from the top. Rows are numbered, so that shortened names may coincide."""
    y = {
        "tickvals": list(range(len(labels))),
        "ticktext": _text(labels, 34),
        "range": [len(labels) - 0.4, -0.6],
        "zeroline": False,
    }
    hover = {"y": list(range(len(labels))), "hovertext": _text(labels), "hoverinfo": "x+text+name"}
    return _spec([hover | trace for trace in traces], x, y, 110 + each * len(labels), **layout)


def _percent(title: str, **more: Any) -> Spec:
    return {"title": title, "tickformat": "~%", "hoverformat": ".2%"} | more


def _amount(results: xr.Dataset, title: str, **more: Any) -> Spec:
    unit = results.attrs["unit"]
    return {"title": title + f" ({unit})" * bool(unit), "tickformat": ",~r", "hoverformat": ",.4~r"} | more


def _at(results: xr.Dataset, name: str, cell: int | list[int]) -> np.ndarray:
    """One cell's values, at the highest confidence."""
    return results[name].isel(scenario=cell, confidence=-1, missing_dims="ignore").values


def _dots(name: str, x: Any, colour: Any, symbol: str = "circle") -> Spec:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": _short(x),
        "marker": {"color": colour, "symbol": symbol, "size": 9},
    }


@chart
def capital_ratios(results: xr.Dataset, cell: int, most: int = MOST_BANKS) -> Spec | None:
    """Capital ratios before and after, for the banks that end nearest to their hurdle."""
    if not has_capital(results):
        return None
    after, hurdle = _at(results, "capital_ratio", cell), results["hurdle"].values
    order = np.argsort(after - hurdle, kind="stable")[:most]
    before, after, hurdle, below = (
        results["reference_capital_ratio"].values[order],
        after[order],
        hurdle[order],
        _at(results, "capital_shortfall", cell)[order] > 0,
    )
    gaps, place = np.full(len(order), np.nan), np.arange(len(order))
    line = {"type": "scatter", "mode": "lines", "hoverinfo": "skip"}
    traces = [
        line
        | {
            "x": _short(np.ravel([before, after, gaps], "F")),
            "y": _short(np.repeat(place, 3)),
            "line": {"color": "#C5CAD0", "width": 2},
            "showlegend": False,
        },
        _dots("Before", before, GREY, "circle-open"),
        _dots("After", np.where(below, np.nan, after), BLUE),
        *[_dots("After, below the hurdle", np.where(below, after, np.nan), RED, "diamond")] * bool(below.any()),
        line
        | {
            "name": "Hurdle",
            "x": _short(np.repeat(hurdle, 2)),
            "y": _short(np.ravel([place - 0.5, place + 0.5], "F")),
            "line": {"color": "#22272E", "width": 1, "dash": "dot"},
        },
    ]
    return _rows(traces, results["bank"].values[order], _percent("Capital ratio"))


@chart
def group_ratios(results: xr.Dataset, cell: int) -> Spec | None:
    """Quartiles of each group's capital ratios before and after, with whiskers to the 5th and 95th percentiles."""
    if not (has_capital(results) and has_groups(results)):
        return None
    member, after = results["bank_group"].values, _at(results, "capital_ratio", cell)
    groups = sorted(set(member), key=lambda group: (np.median(after[member == group]), group))[:MOST_BANKS]
    traces = []
    for name, ratios, colour in (("Before", results["reference_capital_ratio"].values, GREY), ("After", after, BLUE)):
        levels = np.array([np.quantile(ratios[member == group], [0.05, 0.25, 0.5, 0.75, 0.95]) for group in groups]).T
        box = dict(zip(("lowerfence", "q1", "median", "q3", "upperfence"), map(_short, levels)))
        traces.append(
            {
                "type": "box",
                "orientation": "h",
                "name": name,
                "marker": {"color": colour},
                "line": {"width": 1.5},
                "hoverinfo": "x",
            }
            | box
        )
    x = _percent("Capital ratio")
    if 0 < 8 * levels.min() < levels.max():  # A bank with hardly any RWA would squeeze all the other boxes.
        x = _percent("Capital ratio (log scale)", type="log", dtick="D2")
    return _rows(traces, groups, x, 44 if len(groups) < 10 else 24, boxmode="group")


def fall_parts(results: xr.Dataset, cell: int) -> dict[str, np.ndarray]:
    """By bank, the parts that sum to the fall in its ratio."""
    names = ["Direct losses", "Spill-over", "Higher LGD", "Interest income", "Fee income", "Expenses", "Other income"]
    return dict(
        zip(names, np.hstack([_at(results, "impairment_fall", cell), _at(results, "ratio_fall", cell)[:, 1:]]).T)
    )


@chart
def fall(results: xr.Dataset, cell: int, most: int = 20) -> Spec | None:
    """What takes the capital ratio down, for all banks together and for those that fall most."""
    if "ratio_fall" not in results:
        return None
    parts, rwa = fall_parts(results, cell), results["rwa"].values
    order, several = np.argsort(-sum(parts.values()), kind="stable")[:most], len(rwa) > 1
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "marker": {"color": colour},
            "x": _short(100 * np.array([*[part @ rwa / rwa.sum()] * several, *part[order]])),
        }
        for (name, part), colour in zip(parts.items(), [BLUE, SKY, ORANGE, GREEN, PURPLE, YELLOW, GREY])
        if np.abs(part).max() > 1e-10
    ]
    labels, x = (
        [*["All banks"] * several, *results["bank"].values[order]],
        {"title": "Fall in the capital ratio (percentage points)", "hoverformat": ".2f"},
    )
    return _rows(traces, labels, x, 20 if several else 50, barmode="relative", showlegend=True) if traces else None


@chart
def heat_map(results: xr.Dataset, cell: int, most: int = MOST_BANKS) -> Spec | None:
    """Expected loss by bank and sector, as a share of the bank's exposure, for the banks with the highest."""
    loss, exposure = _at(results, "expected_loss", cell), _at(results, "exposure", cell)
    rate = loss / np.where(exposure.sum(axis=1) > 0, exposure.sum(axis=1), 1)[:, None]
    rows = np.argsort(-rate.sum(axis=1), kind="stable")[:most]
    columns = np.argsort(-rate[rows].sum(axis=0), kind="stable")[:MOST_BANKS]
    banks, sectors = results["bank"].values[rows], results["sector"].values[columns]
    trace = {
        "type": "heatmap",
        "z": [_short(row) for row in np.where(exposure > 0, rate, np.nan)[np.ix_(rows, columns)]],
        "colorscale": [[0, "#F1F6FA"], [0.25, "#9CC7E4"], [0.6, BLUE], [1, "#08304F"]],
        "zmin": 0,
        "xgap": 1,
        "ygap": 1,
        "colorbar": {
            "tickformat": ".2~%",
            "thickness": 12,
            "outlinewidth": 0,
            "lenmode": "pixels",
            "len": 140,
            "y": 1,
            "yanchor": "top",
        },
        "hovertemplate": "%{y}<br>%{x}: %{z:.3%}<extra></extra>",
        "hoverongaps": False,
    }
    spec = _rows(
        [trace],
        banks,
        {
            "tickvals": list(range(len(sectors))),
            "ticktext": _text(sectors, 30),
            "tickangle": -40,
            "showgrid": False,
            "zeroline": False,
        },
    )
    del spec["data"][0]["hovertext"]
    spec["layout"]["yaxis"]["showgrid"], spec["layout"]["height"] = False, spec["layout"]["height"] + 70
    return spec


@chart
def loss_tail(results: xr.Dataset, cell: int, bank: str | None = None) -> Spec | None:
    """The chance of losing at least each amount, beside the baseline's: for one `bank`, or for the system."""
    if "exceedance_probability" not in results:
        return None
    system = "system_" * (bank is None and results.sizes["bank"] > 1)
    if bank is not None:
        one_of(bank, results["bank"].values, "bank")
    own, confidence = results if bank is None else results.sel(bank=[bank]), float(results["confidence"][-1])
    floor = (1 - confidence) / 10
    traces: list[Spec] = []
    for index, colour in {baseline_of(results, cell): GREY, cell: BLUE}.items():
        loss, chance = (
            own["level"].values * _at(own, "expected_loss", index).sum(),
            _at(own, f"{system}exceedance_probability", index).ravel(),
        )
        shown = np.arange(len(chance)) <= (chance >= floor).sum()
        name = _text([own["stress"].values[index]], 40)[0]
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": name,
                "x": _short(loss[shown]),
                "y": _short(chance[shown]),
                "line": {"color": colour},
            }
        )
        point = _dots(
            f"Value at risk, {formats.percent(confidence)}",
            _at(own, f"{system}value_at_risk", index).ravel(),
            colour,
            "diamond",
        )
        traces.append(point | {"y": [1 - confidence], "showlegend": index == cell})
    chances = _percent(
        "Chance of at least this loss",
        type="log",
        range=[float(np.log10(floor)), 0.05],
        dtick=1,
        hoverformat=".2~p",
        tickformat="~p",
    )
    return _spec(traces, _amount(results, "Loss", rangemode="tozero"), chances)


def _yardstick(results: xr.Dataset) -> tuple[str, np.ndarray]:
    """One figure for each cell, by which assumptions are compared: the first of these that every cell has."""
    cells = list(range(results.sizes["scenario"]))
    for name in ("value_at_risk", "creditriskplus_value_at_risk", "pykhtin_capital", "irb_capital"):
        if name in results and np.isfinite(values := _at(results, name, cells)).all():
            return formats.title(name) + ", summed over banks" * (results.sizes["bank"] > 1), values.sum(axis=0)
    return "Expected loss", results["expected_loss"].values.sum(axis=(0, 1))


def _along(results: xr.Dataset, cell: int, axis: str, stress: str) -> np.ndarray:
    """The cells that differ from this one in the axis alone, under one scenario."""
    same = results["stress"].values == stress
    for other in (other for other in axes(results) if other != axis):
        same &= results[other].values == results[other].values[cell]
    return np.flatnonzero(same)


@chart
def grid_axis(results: xr.Dataset, cell: int, axis: str | None = None) -> Spec | None:
    """How risk moves along one axis of the grid, with the other axes as in this cell."""
    if not axes(results):
        return None
    axis = axis or axes(results)[0]
    one_of(axis, axes(results), "axis")
    (title, values), traces = _yardstick(results), []
    points = results[axis].values
    numeric = points.dtype.kind == "f" and bool(np.isfinite(points).all())
    stresses = list(dict.fromkeys([results["stress"].values[cell], *results["stress"].values]))[: len(COLOURS)]
    for stress, colour, symbol in zip(stresses, COLOURS, SYMBOLS):
        cells = _along(results, cell, axis, stress)
        cells = cells[np.argsort(points[cells])] if numeric else cells
        trace = _dots(_text([stress], 30)[0], [], colour, symbol) | {
            "x": _short(points[cells]) if numeric else _text(points[cells]),
            "y": _short(values[cells]),
        }
        traces.append(trace | {"mode": "lines+markers" if numeric else "markers"})
    return _spec(
        traces,
        {"title": axis, "type": "linear" if numeric else "category"},
        _amount(results, title.partition(",")[0], rangemode="tozero"),
        300,
    )


@chart
def assumptions(results: xr.Dataset, cell: int) -> Spec | None:
    """The axes of the grid, ranked by how far each alone moves risk from this cell."""
    if not axes(results):
        return None
    title, values = _yardstick(results)
    spans = {axis: values[_along(results, cell, axis, results["stress"].values[cell])] for axis in axes(results)}
    ranked = sorted(spans, key=lambda axis: -np.ptp(spans[axis]))
    low, high = (np.array([extreme(spans[axis]) for axis in ranked]) for extreme in (np.min, np.max))
    bars = {
        "type": "bar",
        "orientation": "h",
        "name": "Range over the axis",
        "base": _short(low),
        "x": _short(high - low),
        "marker": {"color": SKY},
        "width": 0.6,
    }
    here = _dots("This cell", np.full(len(ranked), values[cell]), "#22272E", "diamond")
    return _rows([bars, here], ranked, _amount(results, title), 36)


METHODS = {
    "irb_capital": "IRB",
    "pykhtin_single_factor_capital": "Single factor",
    "pykhtin_capital": "Pykhtin, adjusted",
    "economic_capital": "Simulated",
}


@chart
def methods(results: xr.Dataset, cell: int, most: int = 20) -> Spec | None:
    """Capital beyond expected loss by each method, as a share of exposure, for the largest banks."""
    exposure = _at(results, "exposure", cell).sum(axis=1)
    capital = {label: _at(results, name, cell) for name, label in METHODS.items() if name in results}
    if "creditriskplus_value_at_risk" in results:
        capital["CreditRisk+"] = _at(results, "creditriskplus_value_at_risk", cell) - _at(
            results, "expected_loss", cell
        ).sum(axis=1)
    order = np.argsort(-exposure, kind="stable")[: min(most, np.count_nonzero(exposure))]
    styles = dict(
        zip(
            [*METHODS.values(), "CreditRisk+"],
            zip([ORANGE, GREY, GREEN, BLUE, PURPLE], ["square", "circle-open", "diamond-open", "circle", "x"]),
        )
    )
    traces = [
        _dots(label, values[order] / exposure[order], *styles[label])
        for label, values in capital.items()
        if np.isfinite(values).any()
    ]
    return (
        _rows(traces, results["bank"].values[order], _percent("Capital over exposure", rangemode="tozero"), 22)
        if len(traces) > 1
        else None
    )


@chart
def concentration(results: xr.Dataset, cell: int, index: str = "sector_hhi") -> Spec | None:
    """Each bank's economic capital against its `sector_hhi` or `name_hhi`."""
    name = next((name for name in ("economic_capital", "pykhtin_capital") if name in results), None)
    exposure, x = _at(results, "exposure", cell).sum(axis=1), _at(results, index, cell)
    if name is None or (shown := (exposure > 0) & (x > 0) & np.isfinite(_at(results, name, cell))).sum() < 2:
        return None
    trace: Spec = _dots("", x[shown], BLUE) | {
        "y": _short(_at(results, name, cell)[shown] / exposure[shown]),
        "hovertext": _text(results["bank"].values[shown]),
    }
    trace["marker"] |= {"size": 8 if shown.sum() < 200 else 4, "opacity": 0.7 if shown.sum() < 200 else 0.4}
    scale = (
        {"type": "log", "dtick": 1 if np.ptp(np.log10(x[shown])) > 2 else "D2", "tickformat": "~r"}
        if index == "name_hhi"
        else {}
    )
    return _spec(
        [trace],
        {"title": formats.title(index)} | scale,
        _percent("Economic capital over exposure", rangemode="tozero"),
        320,
    )


@chart
def joint_failures(results: xr.Dataset, cell: int) -> Spec | None:
    """The chance that at least so many banks fall below their hurdle in the same year."""
    if "failure_count_probability" not in results or results.sizes["bank"] < 2:
        return None
    traces, most = [], 0
    for index, colour in {baseline_of(results, cell): GREY, cell: BLUE}.items():
        at_least = np.cumsum(_at(results, "failure_count_probability", index)[::-1])[::-1][1:]
        seen = int((at_least > 0.1 / results.attrs["paths"]).sum())
        trace = _dots(_text([results["stress"].values[index]], 40)[0], np.arange(1, seen + 1), colour) | {
            "y": _short(at_least[:seen])
        }
        traces.append(
            trace | {"mode": "lines+markers" if seen < 40 else "lines", "marker": {"color": colour, "size": 6}}
        )
        most = max(most, seen)
    counts = {"title": "Banks below their hurdle", "rangemode": "tozero", "tickformat": ",d"} | (
        {"dtick": 1} if most < 12 else {}
    )
    chances = _percent("Chance of at least so many", type="log", dtick=1, hoverformat=".2~p", tickformat="~p")
    return _spec(traces, counts, chances, showlegend=True) if most else None
