"""Scenarios from history: cutoffs that give a sector a stated bad year, and the worst year on record."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from stressgrid.calibrate import history
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, Problems, count, one_of
from stressgrid.exercise.columns import RATE, out_of_range
from stressgrid.findings import note, warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.shapes import read_series

RESAMPLED_YEARS = 100_000
FEWEST_YEARS = 8


def cutoffs(
    source: Source,
    targets: Mapping[str, float],
    method: str = "empirical",
    start: str | None = None,
    end: str | None = None,
    detrend: bool | None = None,
    prices: bool | None = None,
    percent: bool | None = None,
    periods_per_year: int | None = None,
    rename: Mapping[str, str] | None = None,
    table: str | None = None,
    seed: int = 0,
    options: ReadOptions | None = None,
) -> Calibration:
    """Find the factor cutoffs that give sectors a stated bad year.

    For each sector it finds the threshold below which the yearly log return averages the target. The cutoff is the
    standard normal quantile of the chance of such a year.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        A column of returns or prices for each sector, by date or undated, over at least three years and eight periods.
        Returns for less than a year are simple returns. Yearly ones are taken as log returns as they stand.
    targets : mapping of str to float
        Each sector's mean yearly log return in the crisis, as a fraction: -0.10 is a fall of about 10%. A target that
        is no worse than the mean year gets a warning and no cutoff.
    method : {"empirical", "kde"}, default "empirical"
        "empirical" takes the overlapping years of the history (Düllmann and Erdelmeier 2008, 3.2). "kde" resamples its
        periods into 100,000 years, and smooths them (Busch et al. 2015, 3.2.2). A yearly history is smoothed without
        resampling.
    start, end : str, optional
        The first and last date, like "2005", "2005-01" or "2005-01-31". Both count in full.
    detrend : bool, optional
        Whether to take the mean growth off every year. The default is True for "empirical" and False for "kde".
    prices : bool, optional
        True for prices, and False for returns. By default it is guessed, with a note.
    percent : bool, optional
        True if returns are in percent, and False for fractions. By default it is guessed.
    periods_per_year : int, optional
        By default it follows from the dates, and is 1 if there are none.
    rename : mapping of str to str, optional
        New names for columns. `targets` uses the new names.
    table : str, optional
        Where a file holds several tables one below another, a part of the title of the one to read.
    seed : int, default 0
        The seed with which "kde" resamples.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a scenario with the key `cutoffs`. ``details["table"]`` has each sector's `target`, `threshold`,
        `probability` and `cutoff`.

    Raises
    ------
    InputError
        If there is no target, a target names no series or lies below the worst year on record, or a series is constant
        or too short.

    Examples
    --------
    Thirty years of synthetic monthly returns:

    >>> rng = np.random.default_rng(0)
    >>> months = pd.date_range("1990", periods=360, freq="MS")
    >>> returns = pd.DataFrame({"Media": rng.normal(0, 0.05, 360)}, months)
    >>> calibration = sg.calibrate.cutoffs(returns, {"Media": -0.25}, prices=False)
    >>> calibration.details["table"].round(2)
      sector  target  threshold  probability  cutoff
    0  Media   -0.25      -0.16         0.18   -0.91
    >>> round(calibration.result["cutoffs"]["Media"], 2)
    -0.91
    """
    one_of(method, ("empirical", "kde"), "method")
    if not targets:
        raise InputError("Give at least one target, like --target Autos=-0.10 for a fall of 10%.")
    series, read = read_series(source, "history", options, table, undated=start is None and end is None)
    series = history.chosen_series(series, (), rename, read.source)
    targets = {history.column_named(name, list(series), read.source): value for name, value in targets.items()}
    series = history.between(series[list(targets)], start, end)
    periods, detrend = (
        periods_per_year or history.periods_per_year(series.index),
        method == "empirical" if detrend is None else detrend,
    )
    history.refuse_poor(series, max(FEWEST_YEARS, 3 * periods), read.source)
    if (
        isinstance(series.index, pd.DatetimeIndex) and periods <= 12 and not periods_per_year
    ):  # So that no year spans a gap.
        dated = series.to_period(history.FREQUENCIES[periods])
        series = dated.reindex(pd.period_range(dated.index[0], dated.index[-1])) if dated.index.is_unique else series
    if prices := history.are_prices(series, prices, read.source):
        growth = np.log(series).diff().iloc[1:]
    else:
        growth = series / (100 if (percent := history.in_percent(series.to_numpy(), percent, read)) else 1)
        if periods > 1 and (growth <= -1).to_numpy().any():
            raise InputError(f"{read.source} has a return of -100% or less. If it is in percent, pass --percent.")
        growth = np.log1p(growth) if periods > 1 else growth
    rows = []
    for sector, target in targets.items():
        if gaps := int(growth[sector].isna().sum()):
            note("periods_left_out", f'"{sector}": {count(gaps, "period")} missing, and left out.')
        years, known = growth[sector].rolling(periods).sum().dropna().to_numpy(), growth[sector].dropna().to_numpy()
        trend = periods * known.mean() * detrend
        if len(years) < FEWEST_YEARS:
            raise InputError(f'{read.source}: "{sector}" is too short, with {len(years)} whole years between its gaps.')
        if target < (worst := years.min() - trend):
            raise InputError(
                f'The target of {target:g} for "{sector}" is below anything in its history, whose worst year '
                f"is {worst:.3g}.\n"
                "  Raise it, or take a longer history. Targets are fractions: -0.10 is a fall of 10%."
            )
        if method == "kde" and periods > 1:
            rng = np.random.default_rng(seed)
            years = np.sum([rng.choice(known, RESAMPLED_YEARS) for _ in range(periods)], axis=0)
        threshold, probability = (_empirical if method == "empirical" else _smoothed)(
            np.sort(years - trend), target, sector
        )
        rows.append(
            {
                "sector": sector,
                "target": target,
                "threshold": threshold,
                "probability": probability,
                "cutoff": ndtri(probability),
            }
        )
    found = pd.DataFrame(rows)
    cut = found[found["probability"] < 1]
    settings = {
        "method": method,
        "targets": targets,
        "start": start,
        "end": end,
        "detrend": detrend,
        "prices": prices,
        "percent": percent,
    }
    notes = provenance(
        "calibrate cutoffs", [source], **settings, periods_per_year=periods, seed=seed, table=table, options=options
    )
    scenario = {"cutoffs": {sector: round(float(value), 4) for sector, value in zip(cut["sector"], cut["cutoff"])}}
    return Calibration(scenario, shown(found), notes, {"table": found})


def _no_stress(years: np.ndarray, target: float, sector: str) -> bool:
    if target >= years.mean():
        warn(
            "no_cutoff",
            f'The target for "{sector}" is no worse than its mean year, {years.mean():.3g}, so it gets no cutoff.',
        )
    return bool(target >= years.mean())


def _empirical(years: np.ndarray, target: float, sector: str) -> tuple[float, float]:
    if _no_stress(years, target, sector):
        return np.inf, 1.0
    ranks = np.arange(1, len(years) + 1)
    rank = float(np.interp(target, np.cumsum(years) / ranks, ranks))
    if rank < 5:
        warn("few_observations", f'The cutoff for "{sector}" rests on only {rank:.0f} observations.')
    return float(np.interp(rank, ranks, years)), rank / len(years)


def _smoothed(years: np.ndarray, target: float, sector: str) -> tuple[float, float]:
    if _no_stress(years, target, sector):
        return np.inf, 1.0
    width = years.std(ddof=1) * len(years) ** -0.2

    def mean_below(threshold: float) -> float:
        z = (threshold - years) / width
        return float(
            (years * ndtr(z) - width * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)).sum() / max(ndtr(z).sum(), 1e-300)
        )

    if not mean_below(low := years[0] - 6 * width) < target:
        raise InputError(f'The target for "{sector}" is below anything in its resampled history. Raise it.')
    threshold = brentq(lambda value: mean_below(value) - target, low, years[-1] + 9 * width)
    return threshold, float(ndtr((threshold - years) / width).mean())


WAYS = ("rise", "shift", "level", "quantile")
PARAMETERS = {"default_rate": "pd", "lgd": "lgd", "asset_correlation": "asset_correlation"}


def worst_year(
    source: Source, way: str = "rise", rank: int = 1, quantile: float = 0.9, options: ReadOptions | None = None
) -> Calibration:
    """Make a scenario that repeats the worst year on record (Mager and Schmieder 2008, 4.1).

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        At least three rows of `year` and `default_rate`, and optionally `lgd` and `asset_correlation`.
    way : {"rise", "shift", "level", "quantile"}, default "rise"
        "rise" takes the year in which the default rate rose by the largest multiple, and applies that year's changes as
        multiples. "shift" takes the year of the largest difference, and adds the changes, but for the asset
        correlation, which stays a multiple. "level" takes the year of the highest default rate, and "quantile" a
        quantile of each series, both as multiples of the history's mean.
    rank : int, default 1
        1 takes the worst year, 2 the second worst, and so on. It has no effect on "quantile".
    quantile : float, default 0.9
        The quantile that the way "quantile" takes.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a scenario with one key for each series, like `pd_scale` or `lgd_shift`. ``details["year"]`` is the
        year that was taken, or None for "quantile".

    Raises
    ------
    InputError
        If the history is too short or constant, repeats a year or has a rate outside 0 to 1, if `rank` or `quantile` is
        out of range, or if a multiple would start from 0.

    Examples
    --------
    >>> rates = pd.DataFrame({"year": [2007, 2008, 2009], "default_rate": [0.010, 0.018, 0.024]})
    >>> calibration = sg.calibrate.worst_year(rates)
    >>> calibration.details["year"], calibration.result
    (2008, {'pd_scale': 1.8})
    >>> sg.calibrate.worst_year(rates, way="shift").result
    {'pd_shift': 0.008}
    """
    one_of(way, WAYS, "way")
    table, problems = read_table(source, "history", ["year", *PARAMETERS], ["year"], options), Problems()
    table.require("year", "default_rate")
    series = pd.DataFrame({name: table.full_numbers(name, rate=True) for name in PARAMETERS if name in table})
    for name in series:
        problems += out_of_range(table, name, series[name].to_numpy(), RATE)
    problems.raise_any()
    series.index = table.dates("year").year
    table.refuse_repeats(series.index.to_frame(index=False, name="year"))
    series = series.sort_index()
    history.refuse_poor(series[["default_rate"]], 3, table.source)
    base = series.reindex(series.index - 1).set_axis(series.index)  # No change is taken across a gap.
    if way in ("level", "quantile"):
        base = pd.DataFrame([series.mean()] * len(series), series.index)
    changes = series - base if way == "shift" else series / base.where(base > 0)
    order = changes["default_rate"].dropna().sort_values(ascending=False, kind="stable").index
    if not (1 <= rank <= len(order) and 0 < quantile <= 1):
        raise InputError(f"The rank must be from 1 to {len(order)}, and the quantile above 0 and at most 1.")
    year = order[rank - 1]
    stressed, start = series.quantile(quantile) if way == "quantile" else series.loc[year], base.loc[year]
    scenario = {}
    for name in series:
        added = way == "shift" and name != "asset_correlation"
        if not added and not start[name] > 0:
            raise InputError(
                f"{table.source}: {name} starts from 0, so it has no multiple. Use --way shift, or leave it out."
            )
        change = stressed[name] - start[name] if added else stressed[name] / start[name]
        scenario[f"{PARAMETERS[name]}_{'shift' if added else 'scale'}"] = round(float(change), 6)
    found = pd.DataFrame(
        {
            "series": series.columns,
            "from": start,
            "to": stressed,
            "key": list(scenario),
            "value": list(scenario.values()),
        }
    )
    line = (
        f"The {quantile:g} quantile of {len(series)} years."
        if way == "quantile"
        else f"The year is {year}, of {len(series)}."
    )
    notes = provenance(
        "calibrate worst-year",
        [source],
        way=way,
        rank=rank,
        quantile=quantile if way == "quantile" else None,
        options=options,
    )
    return Calibration(
        scenario, f"{line}\n{shown(found)}", [*notes, line], {"year": None if way == "quantile" else int(year)}
    )
