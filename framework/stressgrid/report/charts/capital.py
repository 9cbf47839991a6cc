"""Charts of capital ratios: where they end, and what takes them down."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from stressgrid.report import formats, horizon, moves, ratios, step_names, wording
from stressgrid.report.charts import reach
from stressgrid.report.charts.blocks import (
    BLUE,
    GREEN,
    GREY,
    MOST_BUSY_ROWS,
    MOST_ROWS,
    ORANGE,
    PURPLE,
    RED,
    REPORTED,
    SKY,
    YELLOW,
    Spec,
    dots,
    label,
    mark,
    name_above,
    numbers,
    percent_axis,
    row_chart,
)
from stressgrid.report.grid import baseline_of, capital_kind, cell_values, has_groups
from stressgrid.report.views import has_capital

# Plotly's name for each mark of a box, and the quantile that it shows.
BOX_QUANTILES = {"lowerfence": 0.05, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 0.95}
FALL_COLOURS = dict(zip(moves.CAUSES, [BLUE, SKY, ORANGE, GREEN, PURPLE, YELLOW, GREY], strict=True))
OTHER_WHEN_PROJECTED = "Other income and losses, tax, dividends and RWA"


def ratio_axis(results: xr.Dataset) -> Spec:
    return percent_axis(f"{formats.title('capital_ratio', capital_kind(results))} (% of RWA)")


def _baseline_ratios(results: xr.Dataset, cell: int) -> np.ndarray | None:
    """None if the cell is itself the baseline, or the results have lost it."""
    baseline = baseline_of(results, cell)
    return None if baseline == cell else horizon.judged_ratio(results).values[:, baseline]


def after_name(results: xr.Dataset) -> str:
    return "Lowest" if horizon.over_years(results) else "After"


def _baseline(results: xr.Dataset) -> str:
    return "Lowest in the baseline" if horizon.over_years(results) else "Baseline"


def capital_ratios(results: xr.Dataset, cell: int, most: int = MOST_ROWS) -> Spec | None:
    """Capital ratios as reported, in the baseline and after, for the banks that end nearest to their hurdle."""
    if not has_capital(results):
        return None
    reported, judged = ratios.reported(results).values, horizon.judged_ratio(results).values[:, cell]
    hurdles, series = horizon.hurdles(results).values[:, cell], [reported, judged]
    shown = np.argsort(moves.headroom(results, cell), kind="stable")[:most]
    before, after = reported[shown], judged[shown]
    below = cell_values(results, "capital_shortfall", cell)[shown] > 0

    traces = [
        _connecting_lines(before, after),
        dots("Before", before, REPORTED, "circle-open") | {"legendrank": 1},
        dots(after_name(results), np.where(below, np.nan, after), BLUE),
    ]
    if below.any():
        traces.append(dots(f"{after_name(results)}, below the hurdle", np.where(below, after, np.nan), RED, "diamond"))
    traces.append(_hurdle_line(hurdles[shown]))
    if (baseline := _baseline_ratios(results, cell)) is not None:
        ticks = dots(_baseline(results), baseline[shown], GREY, "line-ns-open")
        ticks["legendrank"] = 2
        ticks["marker"] |= {"size": 12, "line": {"width": 2}}
        traces.append(ticks)
        series.append(baseline)
    spec = row_chart(traces, results["bank"].values[shown], ratio_axis(results))
    _hold_ratios(spec, np.column_stack(series)[shown], series, results["rwa"].values, hurdles)
    return spec


def _hold_ratios(spec: Spec, rows: np.ndarray, series: list[np.ndarray], rwa: np.ndarray, hurdles: np.ndarray) -> None:
    """`rows` are the ratios that are drawn, and `series` those of all banks."""
    anchors = [hurdles.min(), hurdles.max()]
    limits = reach.reach(series, rwa, [0, *anchors], reach.NEAR)
    reach.hold_within(spec, rows, limits, anchors, "{:,.1%}".format)


def _connecting_lines(before: np.ndarray, after: np.ndarray) -> Spec:
    """One trace for all rows. A gap after each row's two points lifts the pen."""
    rows = np.arange(len(before))
    gaps = np.full(len(before), np.nan)
    return {
        "type": "scatter",
        "mode": "lines",
        "hoverinfo": "skip",
        "x": numbers(np.column_stack([before, after, gaps]).ravel()),
        "y": numbers(np.repeat(rows, 3)),
        "line": {"color": "#C5CAD0", "width": 2},
        "showlegend": False,
    }


def _hurdle_line(hurdles: np.ndarray) -> Spec:
    """A line down the rows, which steps aside where a bank has another hurdle."""
    rows = np.arange(len(hurdles))
    return {
        "type": "scatter",
        "mode": "lines",
        "hoverinfo": "skip",
        "name": "Hurdle",
        "x": numbers(np.repeat(hurdles, 2)),
        "y": numbers(np.column_stack([rows - 0.5, rows + 0.5]).ravel()),
        "line": {"color": RED, "width": 1.5, "dash": "dot"},
    }


def group_ratios(results: xr.Dataset, cell: int) -> Spec | None:
    """Quartiles of each group's capital ratios before and after, with whiskers to the 5th and 95th percentiles."""
    if not (has_capital(results) and has_groups(results)):
        return None
    groups = moves.moves(results, cell, "group")
    after = horizon.judged_ratio(results).values[:, cell]
    series = {"Before": ratios.reported(results).values, after_name(results): after}
    if (baseline := _baseline_ratios(results, cell)) is not None:
        series[_baseline(results)] = baseline
    # As (group, series, quantile).
    quantiles = _quantiles(np.array(list(series.values())), groups)
    shown = np.argsort(quantiles[:, 1, 2], kind="stable")[:MOST_ROWS]
    quantiles, names = quantiles[shown], groups.names[shown]

    styles = zip(series, (REPORTED, BLUE, GREY), (-1, 1, 0))
    traces = [_boxes(name, quantiles[:, at].T, colour, place) for at, (name, colour, place) in enumerate(styles)]
    traces[0]["fillcolor"] = "white"  # Open, as is its marker in the chart by bank.
    spec = row_chart(traces, names, ratio_axis(results), row_height=60 if len(names) < 10 else 30)
    hurdles, rwa = horizon.hurdles(results).values[:, cell], results["rwa"].values
    spec["layout"]["xaxis"]["range"] = padded(np.append(quantiles, hurdles))
    _hold_ratios(spec, quantiles.reshape(len(names), -1), list(series.values()), rwa, hurdles)
    mark_hurdles(spec, hurdles, (groups.summed(hurdles * rwa) / groups.rwa)[shown])
    spec["layout"]["annotations"] += [
        _hover(row, name, dict(zip(series, own))) for row, (name, own) in enumerate(zip(names, quantiles))
    ]
    return spec


def _quantiles(series: np.ndarray, groups: moves.Moves) -> np.ndarray:
    levels = list(BOX_QUANTILES.values())
    members = np.split(np.argsort(groups.place_of_bank, kind="stable"), groups.banks.cumsum()[:-1])
    return np.array([np.quantile(series[:, own], levels, axis=1).T for own in members])


def padded(values: np.ndarray) -> list[float | None]:
    room = max(0.05 * np.ptp(values), 0.002)
    return numbers([values.min() - room, values.max() + room])


def mark_hurdles(spec: Spec, by_bank: np.ndarray, by_row: np.ndarray) -> None:
    if not np.ptp(by_bank):
        mark(spec, by_bank[0], f"Hurdle: {formats.percent(by_bank[0])}", RED)
        return
    style = {"type": "line", "line": {"color": RED, "width": 1.5, "dash": "dot"}}
    spec["layout"]["shapes"] = [
        style | {"x0": hurdle, "x1": hurdle, "y0": row - 0.5, "y1": row + 0.5}
        for row, hurdle in enumerate(numbers(by_row))
    ]
    name_above(spec, by_row[0], "Hurdle, mean by RWA", RED)


def _hover(row: int, group: str, quantiles: dict[str, np.ndarray]) -> Spec:
    """A blank patch over a row. Plotly's own hover would call the whiskers "min" and "max", and cannot be reworded."""
    lines = [f"<b>{label(group)}</b>: 5th percentile, lower quartile, median, upper quartile, 95th percentile"]
    lines += [f"{name}: {', '.join(f'{ratio:.2%}' for ratio in own)}" for name, own in quantiles.items()]
    place = {"xref": "paper", "x": 0.5, "y": row, "width": 2000, "height": 24, "showarrow": False}
    return place | {"text": " ", "hovertext": "<br>".join(lines), "hoverlabel": {"bgcolor": "white"}}


def _boxes(name: str, quantiles: np.ndarray, colour: str, place: int) -> Spec:
    """`place` is -1, 0 or 1, from the top of each group's row."""
    marks = {mark: numbers(values) for mark, values in zip(BOX_QUANTILES, quantiles)}
    return {
        "type": "box",
        "orientation": "h",
        "name": name,
        "y": numbers(np.arange(quantiles.shape[1]) + 0.27 * place),
        "width": 0.2,
        "legendrank": 2 + place,
        "marker": {"color": colour},
        "line": {"width": 1.5},
        "hoverinfo": "none",
        **marks,
    }


def fall(results: xr.Dataset, cell: int, most: int = MOST_BUSY_ROWS) -> Spec | None:
    """What takes the ratio down from that without stress, for all banks together and for those that fall most."""
    if not (falls := _falls(results, cell)):
        return None
    names = {cause: _name_of_cause(results, cause, part) for cause, part in falls.items()}
    if "direct" in names:  # Programs select it by this name, which is true of either sign.
        names["direct"] = step_names.STEPS["direct"].either
    shown = np.argsort(-np.sum(list(falls.values()), axis=0), kind="stable")[:most]
    when = " at the end," if horizon.over_years(results) else ""
    rises = "; a rise is negative" if any((part < -moves.NOTHING).any() for part in falls.values()) else ""
    x_axis = {"title": f"Fall{when} from the ratio without stress (percentage points{rises})", "hoverformat": ".2f"}
    sizes = {cause: 100 * part for cause, part in falls.items()}
    return _stacked(results, sizes, names, shown, x_axis, "{:,.2f}".format)


def effects(results: xr.Dataset, cell: int) -> Spec | None:
    """`fall` for the chapter: with the waterfall's signs and unit, and for the banks that move most either way."""
    if not (falls := _falls(results, cell)):
        return None
    names = {cause: _name_of_cause(results, cause, part) for cause, part in falls.items()}
    total = np.sum(list(falls.values()), axis=0)
    shown = np.argsort(-np.abs(total), kind="stable")[:MOST_BUSY_ROWS]
    shown = shown[np.argsort(-total[shown], kind="stable")]
    x_axis = {
        "title": "Change from the ratio without stress (basis points)",
        "tickformat": ",~r",
        "hoverformat": ",.0f",
    }
    sizes = {cause: -horizon.BASIS_POINTS * part for cause, part in falls.items()}
    return _stacked(results, sizes, names, shown, x_axis, formats.whole)


def _falls(results: xr.Dataset, cell: int) -> dict[str, np.ndarray]:
    """Those that move some bank's ratio."""
    if "ratio_fall" not in results:
        return {}
    return {cause: part for cause, part in moves.falls(results, cell).items() if np.abs(part).max() > moves.NOTHING}


def _name_of_cause(results: xr.Dataset, cause: str, falls: np.ndarray) -> str:
    if cause == "other" and horizon.is_projected(results):
        return OTHER_WHEN_PROJECTED
    return step_names.label(cause, -falls)


def _stacked(
    results: xr.Dataset,
    sizes: dict[str, np.ndarray],
    names: dict[str, str],
    shown: np.ndarray,
    x_axis: Spec,
    text: Callable[[float], str],
) -> Spec:
    """A row for all banks together, and one for each that is `shown`. `sizes` and `names` go by cause."""
    by_bank, rwa = np.column_stack(list(sizes.values())), results["rwa"].values
    banks, rows = list(results["bank"].values[shown]), by_bank[shown]
    if several_banks := len(rwa) > 1:
        banks, rows = [wording.all_banks(results), *banks], np.vstack([rwa @ by_bank / rwa.sum(), rows])
    bars = {"type": "bar", "orientation": "h"}
    traces = [
        bars | {"name": names[cause], "marker": {"color": FALL_COLOURS[cause]}, "x": numbers(own)}
        for cause, own in zip(sizes, rows.T)
    ]
    spec = row_chart(traces, banks, x_axis, 20 if several_banks else 50, barmode="relative", showlegend=True)
    reach.hold_within(spec, _ends(rows), reach.reach(list(_ends(by_bank).T), rwa, [0]), [0], text)
    return spec


def _ends(parts: np.ndarray) -> np.ndarray:
    """By row, how far its stacked bars reach to the left and to the right."""
    return np.column_stack([parts.clip(max=0).sum(axis=1), parts.clip(min=0).sum(axis=1)])
