"""Sector correlations from returns, and the repair of an invalid matrix."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stressgrid.calibrate import history
from stressgrid.calibrate.guard import check_options, guarded, no_effect
from stressgrid.calibrate.result import Calibration, provenance
from stressgrid.calibrate.returns import log_returns, which_are_prices
from stressgrid.errors import InputError, count, one_of
from stressgrid.exercise.correlation import read_symmetric
from stressgrid.findings import note, warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source
from stressgrid.tables.series import read_dated

FEWEST = 10
MOST_UNLIKE = 20  # Returns whose deviations differ by more are likely to be in different units.
HOUSEHOLDS = "Private Households"


@guarded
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
    """Estimate the correlation matrix of sectors from their returns or prices.

    It also gives the loading at which borrowers have a stated mean asset correlation: the root of `asset_correlation`
    over the mean of the matrix, diagonal included (Düllmann and Erdelmeier 2008, 3.1). Where series have gaps, each
    pair uses the dates that both have, and an invalid result is repaired with a warning.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        A column of dates, and a column of returns or prices for each sector.
    start, end : str, optional
        The first and last date, like "2005", "2005-01" or "2005-01-31". Both count in full.
    window : int, optional
        Use one window of so many periods, at least 10, and not the whole span. Windows with a gap are passed over.
    pick : {"latest", "highest"}, default "latest"
        Which window: the latest, or the one with the highest mean correlation between sectors.
    focus : str, optional
        Measure a window by this sector's mean correlation with the others. It needs a `window`.
    series : sequence of str, optional
        The columns to use. The default is every column of numbers.
    rename : mapping of str to str, optional
        New names for columns. `focus` and `households` use the new names.
    households : mapping of str to float, optional
        Adds the sector "Private Households", whose return is the mean of these sectors' returns with these weights. The
        weights sum to 1.
    asset_correlation : float, default 0.09
        The mean asset correlation for which the loading is given.
    prices : bool, optional
        True for prices, of which log returns are taken, and False for returns. By default each column is judged by its
        values, with a note. Columns of several kinds get a warning.
    table : str, optional
        Where a file holds several tables one below another, a part of the title of the one to read.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is the matrix, with its names in the column `sector`. ``details["loading"]`` is the loading, or NaN if
        none below 1 will do. With a `window`, ``details["windows"]`` has each window's mean correlation, by its last
        date.

    Raises
    ------
    InputError
        If there are fewer than two series, one is constant or has fewer than 10 values, prices cannot be told from
        returns, or the arguments do not fit the table or each other.

    Examples
    --------
    Synthetic weekly returns with a true correlation of 0.5:

    >>> rng = np.random.default_rng(0)
    >>> values = 0.02 * (rng.normal(size=(500, 1)) + rng.normal(size=(500, 2)))
    >>> returns = pd.DataFrame(values, pd.date_range("2010", periods=500, freq="W"), ["Media", "Retail"])
    >>> calibration = sg.calibrate.correlation(returns, prices=False)
    >>> calibration.result.round(2)
       sector  Media  Retail
    0   Media   1.00    0.51
    1  Retail   0.51    1.00
    >>> round(calibration.details["loading"], 2)
    0.34
    """
    one_of(pick, ("latest", "highest"), "pick")
    if (window is None and (pick == "highest" or focus)) or (window is not None and window < FEWEST):
        raise InputError(f"Picking among windows needs a --window of at least {FEWEST} periods.")
    read = history.with_our_names(read_dated(source, "returns", options, table), rename)
    check_options(history.left_to_check(options, read), [read.table], history.DATE_NAMES)
    read = history.chosen(read, series)
    history.refuse_poor(read.values, window or FEWEST, read.source)
    history.refuse_mixed_frequencies(read.values, read.source)
    are_prices = which_are_prices(read.values, read, prices, may_omit=True)
    returns = read.values[list(are_prices)]
    if priced := [name for name in are_prices if are_prices[name]]:
        returns = returns.assign(**log_returns(returns[priced])).iloc[1:]
    if focus and pick == "latest":
        no_effect("--focus", "the latest window is taken whatever its correlations. Add --pick highest")
    if households:
        weights = pd.Series(
            {history.column_named(name, list(returns), read.source): w for name, w in households.items()}
        )
        if abs(weights.sum() - 1) > 1e-6 or (weights < 0).any():
            raise InputError(f"The household weights sum to {weights.sum():g}. They must be shares that sum to 1.")
        if (spreads := returns[weights.index].std()).max() > MOST_UNLIKE * spreads.min():
            warn(
                "unit_guessed",
                f'{read.source}: "{spreads.idxmax()}" varies {spreads.max() / spreads.min():,.0f} times as much as '
                f'"{spreads.idxmin()}", and so decides the households\' return. Give both in one unit.',
            )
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
        "series": series,
        "rename": rename,
        "households": households,
        "asset_correlation": asset_correlation,
        "prices": all(are_prices.values()) if len(set(are_prices.values())) == 1 else None,
    }
    notes = provenance("calibrate correlation", [source], **settings, table=table, options=options)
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


@guarded
def repair(source: Source, options: ReadOptions | None = None) -> Calibration:
    """Find the valid correlation matrix that is nearest to an invalid one.

    Nearest is in the Frobenius norm (Higham 2002). Entries that differ from their mirror image are averaged first. A
    valid matrix comes back unchanged, but for the order of its sectors.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        A square table with the same names on both sides. One triangle may be empty.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is the matrix, sorted by the names in its column `sector`. ``details["largest_change"]`` is the most
        that any entry moved.

    Raises
    ------
    InputError
        If rows and columns differ in their names, a pair has no value, an entry lies outside -1 to 1, or the diagonal
        is not 1.

    Examples
    --------
    A cannot move closely with both B and C while those two are independent:

    >>> names = ["A", "B", "C"]
    >>> matrix = pd.DataFrame([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]], names, names)
    >>> sg.calibrate.repair(matrix).result.round(2)
      sector     A     B     C
    0      A  1.00  0.74  0.74
    1      B  0.74  1.00  0.11
    2      C  0.74  0.11  1.00
    """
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
