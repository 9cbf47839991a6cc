"""Sector correlations from returns, and the repair of an invalid matrix."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stressgrid.calibrate import history
from stressgrid.calibrate.result import Calibration, provenance
from stressgrid.errors import InputError, count, one_of
from stressgrid.exercise.correlation import read_symmetric
from stressgrid.findings import note, warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source
from stressgrid.tables.shapes import read_series

FEWEST = 10
HOUSEHOLDS = "Private Households"


def correlation(
    source: Source,
    start: str | None = None,
    end: str | None = None,
    window: int | None = None,
    pick: str = "latest",
    focus: str | None = None,
    series: Sequence[str] = (),
    rename: Mapping[str, str] | None = None,
    households: Mapping[str, float] | None = None,
    asset_correlation: float = 0.09,
    prices: bool | None = None,
    table: str | None = None,
    options: ReadOptions | None = None,
) -> Calibration:
    """The matrix, and the loading that gives borrowers the mean `asset_correlation` (Düllmann and Erdelmeier, 3.1).

    With a `window` of so many periods, picks the latest or the one of highest mean correlation, of `focus` if given.
    """
    one_of(pick, ("latest", "highest"), "pick")
    if (window is None and (pick == "highest" or focus)) or (window is not None and window < FEWEST):
        raise InputError(f"Picking among windows needs a --window of at least {FEWEST} periods.")
    returns, read = read_series(source, "returns", options, table)
    returns = history.chosen_series(returns, series, rename, read.source)
    if prices := history.are_prices(returns, prices, read.source):
        returns = np.log(returns).diff().iloc[1:]
    if households:
        weights = pd.Series(
            {history.column_named(name, list(returns), read.source): w for name, w in households.items()}
        )
        if abs(weights.sum() - 1) > 1e-6 or (weights < 0).any():
            raise InputError(f"The household weights sum to {weights.sum():g}. They must be shares that sum to 1.")
        returns[HOUSEHOLDS] = returns[weights.index] @ weights
    returns = history.between(returns, start, end)
    if returns.shape[1] < 2:
        raise InputError(f"{read.source} has one series, and a correlation needs two.")
    history.refuse_poor(returns, window or FEWEST, read.source)
    lines, details = [], {}
    if window is not None:
        means = _rolling_means(returns, window, focus and history.column_named(focus, list(returns), read.source))
        last = returns.index.get_loc(means.idxmax() if pick == "highest" else means.index[-1])
        returns, details["windows"] = returns.iloc[last + 1 - window : last + 1], means
        lines.append(
            f"Over {count(len(means), 'window')}, mean correlation runs from {means.min():.3f} to {means.max():.3f}."
        )
    matrix = returns.corr(min_periods=FEWEST)
    for i, j in np.argwhere(matrix.isna().to_numpy())[:1]:
        raise InputError(
            f'{read.source}: "{matrix.index[i]}" and "{matrix.index[j]}" share too short a stretch, or a constant one.'
        )
    if gaps := int(returns.isna().to_numpy().sum()):
        note(
            "values_missing",
            f"{read.source}: {count(gaps, 'value')} missing, so each pair uses the dates that both have.",
        )
    if np.linalg.eigvalsh(matrix)[0] < -1e-10:
        matrix, change = nearest_valid(matrix)
        warn("matrix_repaired", f"With those gaps the matrix was invalid, and is repaired. {change}")
    mean = float(matrix.to_numpy().mean())
    details["loading"] = loading = float(np.sqrt(asset_correlation / mean)) if mean > asset_correlation >= 0 else np.nan
    lines += [
        f"{len(matrix)} sectors, {len(returns):,} periods from {returns.index[0]:%Y-%m-%d} to "
        f"{returns.index[-1]:%Y-%m-%d}.",
        f"Mean correlation {mean:.3f}, with the diagonal. For a mean asset correlation of {asset_correlation:g}, "
        + (f"set loading = {loading:.3f}." if loading > 0 else "no loading below 1 will do."),
    ]
    settings = {
        "start": start,
        "end": end,
        "window": window,
        "pick": window and pick,
        "focus": focus,
        "households": households,
    }
    notes = provenance("calibrate correlation", [source], **settings, prices=prices, table=table, options=options)
    return Calibration(_as_table(matrix), "\n".join([*lines, "", matrix.round(2).to_string()]), notes + lines, details)


def _rolling_means(returns: pd.DataFrame, window: int, focus: str | None) -> pd.Series:
    """By the window's last date, for the windows that have no gap."""
    values, others, means = returns.to_numpy(), ~np.eye(returns.shape[1], dtype=bool), {}
    if focus:
        others &= (returns.columns == focus)[:, None]
    for end in range(window, len(values) + 1):
        if (values[end - window : end].std(axis=0) > 0).all():
            means[returns.index[end - 1]] = np.corrcoef(values[end - window : end].T)[others].mean()
    if not means:
        raise InputError(f"No window of {window} periods has every series in full. Shorten it, or leave a series out.")
    if skipped := len(values) + 1 - window - len(means):
        note("windows_left_out", f"Left out {count(skipped, 'window')} in which a series is missing or constant.")
    return pd.Series(means)


def nearest_valid(matrix: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """In the Frobenius norm (Higham 2002), and a sentence on the largest change."""
    from statsmodels.stats.correlation_tools import corr_clipped, corr_nearest

    given = matrix.to_numpy()
    with warnings.catch_warnings(action="ignore"):  # It warns at its last iteration; the clipping then makes sure.
        values = corr_clipped(corr_nearest((given + given.T) / 2, 1e-12, n_fact=1 + 2000 // len(given)), 1e-12)
    values = np.clip((values + values.T) / 2, -1, 1)
    np.fill_diagonal(values, 1)
    i, j = np.unravel_index(np.abs(values - given).argmax(), given.shape)
    change = (
        f'The largest change is {abs(values[i, j] - given[i, j]):.4f}: "{matrix.index[i]}" and '
        f'"{matrix.index[j]}", from {given[i, j]:.4g} to {values[i, j]:.4g}.'
    )
    return pd.DataFrame(values, matrix.index, matrix.columns), change


def repair(source: Source, options: ReadOptions | None = None) -> Calibration:
    """The nearest valid correlation matrix. Entries that differ from their mirror image are averaged first."""
    matrix, _ = read_symmetric(source, options, average=True)
    smallest = np.linalg.eigvalsh((matrix + matrix.T) / 2)[0]
    valid = smallest > -1e-12 and matrix.equals(matrix.T)
    repaired, change = (matrix, "The matrix was valid, and is unchanged.") if valid else nearest_valid(matrix)
    lines = [f"The smallest eigenvalue was {smallest:.4g}.", change]
    details = {"largest_change": float((repaired - matrix).abs().to_numpy().max())}
    return Calibration(
        _as_table(repaired),
        "\n".join(lines),
        provenance("calibrate repair", [source], options=options) + lines,
        details,
    )


def _as_table(matrix: pd.DataFrame) -> pd.DataFrame:
    return matrix.rename_axis("sector").reset_index()
