"""Charts of capital ratios: where they end, and what takes them down."""

import numpy as np
import xarray as xr

from stressgrid.report import formats, horizon, ratios
from stressgrid.report.charts.blocks import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MOST_BUSY_ROWS,
    MOST_ROWS,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    YELLOW,
    Spec,
    cell_values,
    dots,
    numbers,
    percent_axis,
    row_chart,
)
from stressgrid.report.grid import baseline_of, capital_kind, has_groups
from stressgrid.report.views import has_capital

# Plotly's name for each mark of a box, and the quantile that it shows.
BOX_QUANTILES = {"lowerfence": 0.05, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 0.95}
# The effects within impairments, and then the other causes, in the order of the results.
FALL_COLOURS = {
    "Direct losses": BLUE,
    "Spill-over": SKY,
    "Higher LGD": ORANGE,
    "Interest income": GREEN,
    "Fee income": PURPLE,
    "Expenses": YELLOW,
    "Other income": GREY,
}
OTHER_WHEN_PROJECTED = "Other income and losses, tax, dividends and RWA"


def _ratio_title(results: xr.Dataset) -> str:
    return f"{formats.title('capital_ratio', capital_kind(results))}, with Before as reported"


def _baseline_ratios(results: xr.Dataset, cell: int) -> np.ndarray | None:
    """None if the cell is itself the baseline, or the results have lost it."""
    baseline = baseline_of(results, cell)
    return None if baseline == cell else horizon.judged_ratio(results).values[:, baseline]


def _after(results: xr.Dataset) -> str:
    return "Lowest" if horizon.over_years(results) else "After"


def _baseline(results: xr.Dataset) -> str:
    return "Lowest in the baseline" if horizon.over_years(results) else "Baseline"


def capital_ratios(results: xr.Dataset, cell: int, most: int = MOST_ROWS) -> Spec | None:
    """Capital ratios as reported, in the baseline and after, for the banks that end nearest to their hurdle."""
    if not has_capital(results):
        return None
    judged, hurdles = horizon.judged_ratio(results).values[:, cell], horizon.hurdles(results).values[:, cell]
    shown = np.argsort(judged - hurdles, kind="stable")[:most]
    before = ratios.reported(results).values[shown]
    after = judged[shown]
    below = cell_values(results, "capital_shortfall", cell)[shown] > 0

    traces = [
        _connecting_lines(before, after),
        dots("Before", before, GREY, "circle-open") | {"legendrank": 1},
        dots(_after(results), np.where(below, np.nan, after), BLUE),
    ]
    if below.any():
        traces.append(dots(f"{_after(results)}, below the hurdle", np.where(below, after, np.nan), RED, "diamond"))
    traces.append(_hurdle_line(hurdles[shown]))
    if (baseline := _baseline_ratios(results, cell)) is not None:
        ticks = dots(_baseline(results), baseline[shown], GREEN, "line-ns-open")
        ticks["legendrank"] = 2
        ticks["marker"] |= {"size": 12, "line": {"width": 2}}
        traces.append(ticks)
    return row_chart(traces, results["bank"].values[shown], percent_axis(_ratio_title(results)))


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
        "line": {"color": INK, "width": 1, "dash": "dot"},
    }


def group_ratios(results: xr.Dataset, cell: int) -> Spec | None:
    """Quartiles of each group's capital ratios before and after, with whiskers to the 5th and 95th percentiles."""
    if not (has_capital(results) and has_groups(results)):
        return None
    group_of = results["bank_group"].values
    before = ratios.reported(results).values
    after = horizon.judged_ratio(results).values[:, cell]
    weakest_first = sorted(set(group_of), key=lambda group: (np.median(after[group_of == group]), group))
    groups = weakest_first[:MOST_ROWS]

    def quantiles(by_bank: np.ndarray) -> np.ndarray:
        """As (quantile, group)."""
        levels = list(BOX_QUANTILES.values())
        return np.column_stack([np.quantile(by_bank[group_of == group], levels) for group in groups])

    quantiles_after = quantiles(after)
    traces = [_boxes("Before", quantiles(before), GREY, -1), _boxes(_after(results), quantiles_after, BLUE, 1)]
    if (baseline := _baseline_ratios(results, cell)) is not None:
        traces.append(_boxes(_baseline(results), quantiles(baseline), GREEN, 0))
    # On a linear scale, a bank with hardly any RWA would squeeze all the other boxes.
    if 0 < 8 * quantiles_after.min() < quantiles_after.max():
        x_axis = percent_axis(f"{_ratio_title(results)} (log scale)", type="log", dtick="D2")
    else:
        x_axis = percent_axis(_ratio_title(results))
    return row_chart(traces, groups, x_axis, row_height=60 if len(groups) < 10 else 30)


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
        "hoverinfo": "x",
        **marks,
    }


def fall_parts(results: xr.Dataset, cell: int) -> dict[str, np.ndarray]:
    """By bank, the parts that sum to the fall from its ratio without stress."""
    impairments = cell_values(results, "impairment_fall", cell)
    other_causes = cell_values(results, "ratio_fall", cell)[:, 1:]  # The first cause is impairments as a whole.
    return dict(zip(FALL_COLOURS, np.hstack([impairments, other_causes]).T))


def fall(results: xr.Dataset, cell: int, most: int = MOST_BUSY_ROWS) -> Spec | None:
    """What takes the capital ratio down, for all banks together and for those that fall most."""
    if "ratio_fall" not in results:
        return None
    parts = fall_parts(results, cell)
    rwa = results["rwa"].values
    several_banks = len(rwa) > 1
    shown = np.argsort(-sum(parts.values()), kind="stable")[:most]
    names = list(results["bank"].values[shown])
    if several_banks:
        names.insert(0, "All banks")

    traces = []
    for cause, part in parts.items():
        falls = list(part[shown])
        if several_banks:
            falls.insert(0, part @ rwa / rwa.sum())
        if np.abs(part).max() > 1e-10:
            name = OTHER_WHEN_PROJECTED if cause == "Other income" and horizon.is_projected(results) else cause
            bars = {"type": "bar", "orientation": "h", "name": name, "marker": {"color": FALL_COLOURS[cause]}}
            traces.append(bars | {"x": numbers(100 * np.array(falls))})
    if not traces:
        return None
    when = " at the end," if horizon.over_years(results) else ""
    x_axis = {"title": f"Fall{when} from the ratio without stress (percentage points)", "hoverformat": ".2f"}
    row_height = 20 if several_banks else 50
    return row_chart(traces, names, x_axis, row_height, barmode="relative", showlegend=True)
