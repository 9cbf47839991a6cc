"""Cutoffs that give a sector a stated bad year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from stressgrid.calibrate import history, rates
from stressgrid.calibrate.guard import check_options, guarded, no_effect
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.calibrate.returns import log_returns, when, which_are_prices
from stressgrid.errors import InputError, count, one_of
from stressgrid.findings import note, warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source
from stressgrid.tables.series import Dated, read_dated

RESAMPLED_YEARS = 100_000
FEWEST_YEARS = 8
LARGEST_USUAL_YEAR = 0.5  # The root mean square of a whole sector's yearly returns.


@guarded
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
        Returns for less than a year are simple returns. Yearly or undated ones are taken as log returns.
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
        Whether to take the mean of the years off each, in a yearly history too.
        The default is True for "empirical" and False for "kde".
    prices : bool, optional
        True for prices, and False for returns. By default it is guessed, with a note.
    percent : bool, optional
        True if returns are in percent, and False for fractions. By default each column's cells or header decide, or
        else its size, with a warning if that leaves doubt.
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
    0  Media   -0.25      -0.16         0.17   -0.96
    >>> round(calibration.result["cutoffs"]["Media"], 2)
    -0.96
    """
    one_of(method, ("empirical", "kde"), "method")
    if not targets:
        raise InputError("Give at least one target, like --target Autos=-0.10 for a fall of 10%.")
    if periods_per_year is not None and periods_per_year < 1:
        raise InputError("periods_per_year must be at least 1.")
    read = read_dated(source, "history", options, table, undated=start is None and end is None)
    read = history.with_our_names(read, rename)
    check_options(history.left_to_check(options, read), [read.table], history.DATE_NAMES)
    targets = {read.find(name): value for name, value in targets.items()}
    read = history.chosen(read, list(targets))
    read = replace(
        read, values=history.between(read.values, start, end), signed=history.between(read.signed, start, end)
    )
    periods = periods_per_year or history.periods_per_year(read.values.index)
    detrend = method == "empirical" if detrend is None else detrend
    resampled = method == "kde" and periods > 1
    if seed and not resampled:
        no_effect("--seed", 'only the method "kde" draws random numbers, from periods of less than a year')
    history.refuse_poor(read.values, max(FEWEST_YEARS, 3 * periods), read.source)
    history.refuse_mixed_frequencies(read.values, read.source)
    if not periods_per_year:
        read = _with_every_period(read, periods)
    are_prices = which_are_prices(read.values, read, prices, may_omit=False)
    growth = _log_growth(read, are_prices, percent, periods)
    rows = []
    for sector, target in targets.items():
        if gaps := int(growth[sector].isna().sum()):
            note("periods_left_out", f'"{sector}": {count(gaps, "period")} missing, and left out.')
        years, known = growth[sector].rolling(periods).sum().dropna().to_numpy(), growth[sector].dropna().to_numpy()
        if len(years) < FEWEST_YEARS:
            raise InputError(f'{read.source}: "{sector}" is too short, with {len(years)} whole years between its gaps.')
        # Overlapping years give the first and last periods less weight than resampled years do.
        trend = (periods * known.mean() if resampled else years.mean()) if detrend else 0.0
        if target < (worst := years.min() - trend):
            raise InputError(
                f'The target of {target:g} for "{sector}" is below anything in its history, whose worst year '
                f"is {worst:.3g}.\n"
                "  Raise it, or take a longer history. Targets are fractions: -0.10 is a fall of 10%."
            )
        if resampled:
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
        "prices": all(are_prices.values()) if len(set(are_prices.values())) == 1 else None,
        "percent": percent,
        "rename": rename,
    }
    notes = provenance(
        "calibrate cutoffs", [source], **settings, periods_per_year=periods, seed=seed, table=table, options=options
    )
    scenario = {"cutoffs": {sector: round(float(value), 4) for sector, value in zip(cut["sector"], cut["cutoff"])}}
    return Calibration(scenario, shown(found), notes, {"table": found})


def _with_every_period(read: Dated, periods: int) -> Dated:
    """With an empty row for each period that the file skips, so that no year spans a gap."""
    dates = read.values.index
    if not isinstance(dates, pd.DatetimeIndex):
        note(
            "period_read",
            f"{read.source} has no dates, and each row is taken as a year. If not, pass --periods-per-year.",
        )
        return read
    note("period_read", f"{read.source} has a row for each {history.period_name(periods)}.")
    if periods > 12:
        return read
    months = 12 // periods
    places = pd.Index((dates.year * 12 + dates.month - 1) // months)
    if not places.is_unique:
        warn("period_guessed", f"{read.source} has some dates that lie closer together. Give rows of one length.")
        return read
    every = range(places[0], places[-1] + 1)
    starts = pd.DatetimeIndex((np.array(every) * months - 1970 * 12).astype("datetime64[M]").astype("datetime64[D]"))
    values = read.values.set_axis(places).reindex(every).set_axis(starts)
    signed = read.signed.set_axis(places).reindex(every, fill_value=False).set_axis(starts)
    return replace(read, values=values, signed=signed)


def _log_growth(read: Dated, are_prices: dict[str, bool], percent: bool | None, periods: int) -> dict[str, pd.Series]:
    """Each series' log return in each period."""

    def too_large(returns: pd.Series) -> bool:
        return bool(np.sqrt(periods * (returns**2).mean()) > LARGEST_USUAL_YEAR)

    priced = [name for name in are_prices if are_prices[name]]
    growth = dict(log_returns(read.values[priced]).iloc[1:].items())
    if len(priced) == len(are_prices):
        if percent is not None:
            no_effect("--percent" if percent else "--fractions", f"{read.source} holds prices")
        return growth
    returns = rates.as_fractions(read.only(name for name in are_prices if name not in priced), percent, too_large)
    if periods == 1:
        note("log_returns", f"{read.source}: yearly returns are taken as log returns.")
        return growth | dict(returns.items())
    for name in returns.columns[(returns <= -1).any()]:
        raise InputError(
            f'{read.source}: "{name}" has a return of -100% or less {when(returns[name].le(-1).idxmax())}. '
            "If it is in percent, pass --percent."
        )
    return growth | dict(np.log1p(returns).items())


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
