"""The tables of a sweep: the range of a figure over its points, and the keys ranked by their Sobol' indices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import InputError, count, listing, suggest
from stressgrid.findings import note, warn
from stressgrid.quantities import POINT
from stressgrid.report import horizon, pooled, sobol
from stressgrid.report.grid import swept_ranges
from stressgrid.report.pooled import Level
from stressgrid.report.rows import Columns, frame_of
from stressgrid.report.sweep import AFTER_CONTAGION, Swept, cells_of_sweep, own_cells, unit_points

QUANTILES = {"minimum": 0, "percentile_5": 0.05, "median": 0.5, "percentile_95": 0.95, "maximum": 1}
JUDGED = ("lowest_capital_ratio", "capital_ratio", "median_ratio", "expected_loss")  # The first that there is.
BY_BANK = [("bank", "scenario"), ("bank", "scenario", "confidence")]  # Any such variable can be studied too.
SIMULATED = ("value_at_risk", "economic_capital", "expected_shortfall", "breach_probability")
# Beyond these, a ranking is called unsafe.
MOST_UNEXPLAINED, FEWEST_POINTS, FEWEST_POINTS_FOR_A_KEY = 0.1, 32, 10
NO_INDICES_ABOVE = 0.5  # Of the variance unexplained. Indices near 0 would then read as if no key mattered.


@dataclass(frozen=True)
class Figure:
    """One figure at every point, for each row of a table."""

    name: str
    rows: pd.DataFrame  # Their labels.
    own: np.ndarray  # By row, in the scenario's own cell.
    values: np.ndarray  # (point, row)


def need_whole_sweep(results: xr.Dataset) -> Swept:
    if (swept := cells_of_sweep(results)) is None:
        raise InputError(
            "These results hold only some points of the sweep, which are no longer evenly spread.\n"
            "  Keep all of a scenario's cells, and choose scenarios with where."
        )
    return swept


def figure_of(results: xr.Dataset, columns: Columns, level: Level, name: str | None) -> Figure:
    """`columns` are those of the usual table at this level."""
    if level == "bank":
        columns = {str(name): own for name, own in results.data_vars.items() if own.dims in BY_BANK} | columns
    if level == "bank" and "hurdle" in columns:
        columns = columns | {"headroom": horizon.judged_ratio(results) - horizon.hurdles(results)}
    known = [name for name, column in columns.items() if not name.endswith("_se") and column.notnull().any()]
    name = name or next(judged for judged in JUDGED if judged in known)
    if name not in known:
        fix = _why_no_figure(results, level, name) or suggest(name, known)
        raise InputError(f'The table by {level} has no figure "{name}". {fix}')
    column = columns[name].broadcast_like(columns["expected_loss"])  # Some figures have no cell, or no bank.
    labelled = {"figure": xr.zeros_like(column.isel(scenario=need_whole_sweep(results).own))}
    scenarios = own_cells(results).drop_dims("group", errors="ignore")
    rows = frame_of(scenarios, labelled, *([] if level == "system" else [level])).assign(figure=name)
    by_point = _by_point(results, column, level)
    return Figure(name, rows, by_point[0], by_point[1:])


def _why_no_figure(results: xr.Dataset, level: Level, name: str) -> str | None:
    if name in SIMULATED and "value_at_risk" not in results:
        return "It needs a simulation, and this run has none. expected_only under [sweep] leaves it out."
    of_each_bank = name in results and results[name].dims in BY_BANK
    if level != "bank" and (of_each_bank or name == "headroom"):
        cause = "Each bank has its own"
        if level == "system" and f"system_{name}" in results and results.attrs.get("filtered_banks"):
            cause = "It is known for each bank and for all banks, but not for some together"
        return f"{cause}. Ask for bank,sweep or bank,sensitivity."
    return None


def _by_point(results: xr.Dataset, column: xr.DataArray, level: Level) -> np.ndarray:
    """As (point, row), from point 0 on. The rows are in the order that `frame_of` gives them."""
    swept = need_whole_sweep(results)
    by_cell = column.transpose("scenario", level, "confidence", missing_dims="ignore").values.astype(float)
    cells = np.column_stack([swept.own, swept.points]).T
    return by_cell[cells].reshape(len(cells), -1)


def by_sweep(results: xr.Dataset, figure: Figure, level: Level) -> pd.DataFrame:
    quantiles = np.quantile(figure.values, list(QUANTILES.values()), axis=0)
    frame = figure.rows.assign(central=figure.own, **dict(zip(QUANTILES, quantiles)))
    _warn_of_missing(figure, "range")
    nowhere = ~sobol.varies(figure.values)  # A figure that is missing or constant has no point that stands out.
    frame["point_of_minimum"] = pd.arrays.IntegerArray(figure.values.argmin(axis=0) + 1, nowhere, copy=True)
    frame["point_of_maximum"] = pd.arrays.IntegerArray(figure.values.argmax(axis=0) + 1, nowhere, copy=True)
    if not results["capital"].notnull().all():
        return frame
    name = "share_below_hurdle" if level == "bank" else "share_with_a_bank_below"
    shortfalls = {name: results["capital_shortfall"]}
    if AFTER_CONTAGION in results:
        shortfalls[f"{name}_after_contagion"] = results[AFTER_CONTAGION]
    for column, shortfall in shortfalls.items():
        below = pooled.summed(results, shortfall > 0, level) > 0
        share = _by_point(results, below, level)[1:].mean(axis=0)
        frame[column] = share.repeat(len(frame) // len(share))  # A row for each confidence.
    return frame


def by_sensitivity(results: xr.Dataset, figure: Figure, level: Level) -> pd.DataFrame:
    """Within each row of the figure, the keys come by their total index."""
    keys = np.array([own.key for own in swept_ranges(results)], object)
    points = unit_points(results, need_whole_sweep(results).points[0])
    if len(points) < (fewest := sobol.fewest_points(len(keys))):
        raise InputError(
            f"The sweep has {len(points):,} points, and indices for {count(len(keys), 'key')} need at least {fewest}.\n"
            f"  Set [sweep] points to {_enough_points(len(keys)):,} or more, and run it with --reuse."
        )
    found = trusted_indices(points, figure.values)
    _tell_of_doubts(figure, found, len(points))
    if "hurdle" in keys and figure.name in JUDGED:
        text = (
            "The hurdle moves a ratio only through dividends. For its weight in the verdict, rank the keys by the "
            "figure capital_shortfall, or a bank's by headroom."
        )
        note("hurdle_swept", text, confidential=False)
    order = np.argsort(-found.total.round(9), axis=0, kind="stable")

    def ranked(by_key: np.ndarray) -> np.ndarray:
        return np.take_along_axis(by_key, order, axis=0).T.ravel()

    frame = figure.rows.loc[figure.rows.index.repeat(len(keys))].reset_index(drop=True)
    return frame.assign(
        key=keys[order].T.ravel(),
        first_order=ranked(found.first_order),
        first_order_se=ranked(found.first_order_error),
        total=ranked(found.total),
        total_se=ranked(found.total_error),
        unexplained=found.unexplained.repeat(len(keys)),
    )


def trusted_indices(points: np.ndarray, figures: np.ndarray) -> sobol.Indices:
    """As `sobol.sobol_indices`, but with none for a figure whose variance is mostly unexplained."""
    found = sobol.sobol_indices(points, figures)
    for indices in (found.first_order, found.first_order_error, found.total, found.total_error):
        indices[:, found.unexplained > NO_INDICES_ABOVE] = np.nan
    return found


def are_too_few(points: int, keys: int) -> bool:
    """For a safe ranking."""
    return points < max(FEWEST_POINTS, FEWEST_POINTS_FOR_A_KEY * keys)


def _enough_points(keys: int) -> int:
    return 2 ** (max(FEWEST_POINTS, FEWEST_POINTS_FOR_A_KEY * keys) - 1).bit_length()


def _warn_of_missing(figure: Figure, lacked: str) -> np.ndarray:
    """Marks the rows in which some point has no value."""
    missing = ~np.isfinite(figure.values).all(axis=0)
    if missing.any():
        text = f"{figure.name} is not given at every point in {_named(figure, missing)}, and so has no {lacked} there."
        warn("figure_missing", text)
    return missing


def _tell_of_doubts(figure: Figure, found: sobol.Indices, points: int) -> None:
    keys, missing = len(found.total), _warn_of_missing(figure, "indices")
    if (still := np.isnan(found.unexplained) & ~missing).any():
        text = f"{figure.name} does not vary over the sweep in {_named(figure, still)}, and so has no indices there."
        note("figure_constant", text)
    if are_too_few(points, keys):
        text = (
            f"The ranking is unsafe: {points:,} points are too few for {count(keys, 'key')}. "
            f"Set [sweep] points to {_enough_points(keys):,} or more, and run it with --reuse."
        )
        warn("ranking_unsafe", text, confidential=False)
    if (rough := found.unexplained > MOST_UNEXPLAINED).any():
        most = found.unexplained[rough].max()
        text = (
            f"The ranking is unsafe in {_named(figure, rough)}: up to {most:.0%} of the variance of {figure.name} is "
            "unexplained, and may belong to any key. "
        )
        if most > NO_INDICES_ABOVE:
            text += f"Where that is over {NO_INDICES_ABOVE:.0%}, no indices are given. "
        warn("ranking_unsafe", f"{text}Take more points, fewer keys, or a smoother figure.")


def _named(figure: Figure, marked: np.ndarray) -> str:
    labels = figure.rows.loc[marked, [name for name in ("scenario", "bank", "group") if name in figure.rows][:2]]
    return listing([": ".join(row) for row in labels.drop_duplicates().itertuples(index=False)], 3)


def with_swept_values(frame: pd.DataFrame, results: xr.Dataset) -> pd.DataFrame:
    """For the usual tables: after the number of each row's point, what the sweep sets there."""
    if POINT not in frame or "scenario" not in frame or not swept_ranges(results):
        return frame
    cells = results.get_index("scenario").get_indexer(frame["scenario"])
    values = {own.coordinate: results[own.coordinate].values[cells] for own in swept_ranges(results)}
    at = list(frame).index(POINT) + 1
    return pd.concat([frame.iloc[:, :at], pd.DataFrame(values, frame.index), frame.iloc[:, at:]], axis=1)


VIEWS = {"sweep": by_sweep, "sensitivity": by_sensitivity}
