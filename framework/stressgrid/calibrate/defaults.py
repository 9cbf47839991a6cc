"""PDs and asset correlations, from a history of defaults."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas
from scipy import optimize, stats
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from stressgrid.calibrate import history
from stressgrid.calibrate.default_history import (
    NAMES,
    DefaultHistory,
    counts,
    default_rates,
    per_year,
    periods_covered,
    read_history,
    sectors_of,
)
from stressgrid.calibrate.guard import check_options, guarded, require_finite
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count, listing
from stressgrid.findings import note, warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.periods import has_dates, row_dates
from stressgrid.tables.reader import Source
from stressgrid.tables.table import Table

FEWEST_FOR_VOLATILITY = 3


@guarded
def pd(
    source: Source,
    mean: float | None = None,
    lgd: float = 1.0,
    floor: float | None = None,
    sector: str | None = None,
    percent: bool | None = None,
    options: ReadOptions | None = None,
    periods_per_year: int | None = None,
    series: Sequence[str] = (),
) -> Calibration:
    """Estimate each sector's one-year PD from a history of defaults, insolvencies or write-downs.

    A PD is the sector's events over their base, both summed over all periods. From rates it is their mean, weighted by
    `exposure` if the table has that column. A rate q for one of n periods in a year is compounded to 1 - (1 - q)^n.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        Rows with `defaults` and `obligors`; `insolvencies` and `firms`; `write_downs`, `exposure` and optionally
        `write_ups`; or `default_rate`. They may have a `sector`, and a `year` or other date. Or else a column of dates,
        and a column of rates for each sector, or a row for each sector and a column for each year.
    mean : float, optional
        Scale all PDs so that their weighted mean is this. No PD is taken below the floor.
    lgd : float, default 1.0
        Rates are divided by this, which turns loss rates into PDs.
    floor : float, optional
        Raise lower PDs to this.
    sector : str, optional
        The name of the sector, if the table names none. The default is "*", which stands for all sectors.
    percent : bool, optional
        True if rates are in percent, and False for fractions. By default each column's cells or header decide, or
        else its size, with a warning if that leaves doubt. It has no effect on counts and amounts.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.
    periods_per_year : int, optional
        How many of the periods that one row covers make a year: 4 if a row counts one quarter's defaults, and 1 if it
        counts twelve months'. By default counts and amounts cover the time between their dates, and rates are yearly.
    series : sequence of str, optional
        The sectors, or the series of rates, to use. The default is all.

    Returns
    -------
    Calibration
        `result` is a sectors table of `sector` and `pd`. If every sector has three dates or more, it also has
        `pd_volatility`: the standard deviation of the rate over time, divided by the PD before any floor or scaling.
        Compounded rates need three years for it, and the deviation is then that of overlapping years.

    Raises
    ------
    InputError
        If the table has none of these forms or impossible counts, if `mean`, `lgd` or `floor` is not a fraction, or if
        a PD comes out below 0 or above 1.

    Examples
    --------
    >>> counts = pd.DataFrame({"year": [2021, 2022, 2023], "obligors": 1000, "defaults": [10, 20, 30]})
    >>> sg.calibrate.pd(counts, sector="Retail").result.round(3)
       sector    pd  pd_volatility
    0  Retail  0.02            0.5
    """
    if not (0 < lgd <= 1 and (mean is None or 0 < mean < 1) and (floor is None or 0 <= floor < 1)):
        raise InputError("The mean, the LGD and the floor must be fractions between 0 and 1.")
    if mean is not None and floor is not None and mean < floor:
        raise InputError(f"No PDs at or above a floor of {floor:g} have a mean of {mean:g}. Lower the floor.")
    past = default_rates(source, sector, percent, options, periods_per_year, series)
    check_options(past.options, [past.table], [*NAMES, *history.DATE_NAMES])
    frame, table = past.rows.assign(events=past.rows["rate"] * past.rows["weight"] / lgd), past.table
    totals = frame.groupby("sector")[["events", "weight"]].sum()
    if (weightless := totals["weight"] == 0).any():
        raise InputError(f"{table.source}: {listing(list(totals.index[weightless]))} has no exposure. Leave it out.")
    by_period = totals["events"] / totals["weight"]
    _refuse_above_one(by_period)
    yearly = per_year(by_period, pandas.Series(past.periods)[totals.index])
    found = pandas.DataFrame({"pd": yearly, "rows": frame.groupby("sector").size()})
    if (deviations := _yearly_deviations(frame, past)) is not None:
        found.insert(1, "pd_volatility", deviations / found["pd"].where(found["pd"] > 0))
    if floor is not None and (low := found["pd"] < floor).any():
        note("pd_floored", f"The floor of {floor:g} raises the PD of {listing(list(found.index[low]))}.")
        found["pd"] = found["pd"].clip(lower=floor)
    if (negative := found["pd"] < 0).any():
        raise InputError(
            f"{table.source}: write-ups pass write-downs in {listing(list(found.index[negative]))}.\n"
            "  Take a longer period, or set a --floor."
        )
    if (none := found["pd"] == 0).any():
        warn("no_defaults", f"{listing(list(found.index[none]))} saw no default, so its PD is 0. Consider a --floor.")
    lines = [f"The weighted mean PD is {(before := np.average(found['pd'], weights=totals['weight'])):.4%}."]
    if mean is not None:
        if not before > 0:
            raise InputError(f"{table.source} has no default, so its PDs cannot be scaled. Set a --floor.")
        scale = _scale_to_mean(found["pd"], totals["weight"], mean, floor or 0.0)
        held = list(found.index[found["pd"] * scale < (floor or 0.0)])
        found["pd"] = (found["pd"] * scale).clip(lower=floor)
        but = f" The floor holds {listing(held)}." if held else ""
        lines.append(f"All PDs are scaled by {scale:.4f}, to a mean of {mean:.4%}.{but}")
    _refuse_above_one(found["pd"])
    require_finite(found, table.source)
    notes = provenance(
        "calibrate pd",
        [source],
        mean=mean,
        lgd=lgd,
        floor=floor,
        sector=sector,
        percent=percent,
        periods_per_year=periods_per_year,
        series=series,
        options=options,
    )
    return Calibration(
        found.drop(columns="rows").reset_index(), "\n".join([shown(found.reset_index()), *lines]), notes + lines
    )


def _refuse_above_one(pds: pandas.Series) -> None:
    if (pds > 1).any():
        raise InputError(
            f"The PD of {listing(list(pds.index[pds > 1]))} comes out above 1. Check the units, --mean and --lgd."
        )


def _scale_to_mean(pds: pandas.Series, weights: pandas.Series, mean: float, floor: float) -> float:
    """The scale that gives the mean when no PD may fall below the floor. Each PD held there lowers it for the rest."""
    held = pandas.Series(False, pds.index)
    while (free := float((pds * weights)[~held].sum())) > 0:
        scale = float(mean * weights.sum() - floor * weights[held].sum()) / free
        if not (below := ~held & (pds * scale < floor)).any():
            break
        held |= below
    return scale


def _yearly_deviations(frame: pandas.DataFrame, past: DefaultHistory) -> pandas.Series | None:
    """Of each sector's yearly default rate. Single quarters vary more than years do, so they are averaged first."""
    if "date" not in frame:
        return None
    dated = frame.groupby(["sector", "date"])[["events", "weight"]].sum()
    deviations = {}
    for sector, rates in (dated["events"] / dated["weight"]).groupby("sector"):
        periods = past.periods[sector]
        if rates.count() < FEWEST_FOR_VOLATILITY * periods:
            note("no_volatility", f'"{sector}" has under three years of history, so no pd_volatility is written.')
            return None
        deviations[sector] = per_year(rates.rolling(periods).mean() if periods > 1 else rates, periods).std()
    return pandas.Series(deviations)


@guarded
def asset_correlation(source: Source, sector: str | None = None, options: ReadOptions | None = None) -> Calibration:
    """Estimate each sector's PD and asset correlation from yearly counts of defaults.

    Both are the maximum-likelihood estimates in the one-factor model. The correlation is sought from 0 to 0.95, and an
    estimate of 0 gets a warning.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        Rows of `year`, `obligors`, `defaults` and optionally `sector`, with at least five years for each sector.
        Counts by quarter or month get a warning, and their PD is compounded to a year.
    sector : str, optional
        The name of the sector, if the table names none. The default is "*", which stands for all sectors.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a sectors table of `sector`, `pd` and `asset_correlation`, with the correlation's 95%
        profile-likelihood interval in `lower_95` and `upper_95`.

    Raises
    ------
    InputError
        If a sector has too few years or repeats one, if its counts are impossible, or if none or all of its obligors
        default.

    Examples
    --------
    >>> defaults = [12, 7, 25, 41, 18, 9, 5, 14, 30, 11]
    >>> counts = pd.DataFrame({"year": range(2010, 2020), "obligors": 1000, "defaults": defaults})
    >>> sg.calibrate.asset_correlation(counts, sector="Retail").result.round(3)
       sector     pd  asset_correlation  lower_95  upper_95
    0  Retail  0.017               0.05     0.019     0.144
    """
    table = read_history(source, options)
    table.require(*([] if has_dates(table) else ["year"]), "obligors", "defaults")
    check_options(options, [table], ["sector", "obligors", "defaults", *history.DATE_NAMES])
    frame = pandas.DataFrame({"sector": sectors_of(table, sector)} | _dates_or_numbers(table))
    table.refuse_repeats(frame.astype(str))
    frame["defaults"], frame["obligors"] = counts(table, "defaults", "obligors")
    frame = frame.dropna()
    if frame.empty:
        raise InputError(f"{table.source} has no row with all its numbers. Fill them in.")
    periods = periods_covered(frame, table, ("defaults", "obligors"), None)
    if (finest := max(periods.values())) > 1:
        warn(
            "period_guessed",
            f"{table.source}: the correlation is that of single {history.period_name(finest)}s, which is as a rule "
            "lower than that of years. Give yearly counts.",
        )
    rows = []
    for name, years in frame.groupby("sector", sort=False):
        if len(years) < 5:
            raise InputError(
                f'{table.source}: "{name}" is too short, with {count(len(years), "year")} where 5 are needed.'
            )
        if not 0 < years["defaults"].sum() < years["obligors"].sum():
            raise InputError(
                f'{table.source}: the default rate of "{name}" is constant at 0 or 1, so it has no '
                "correlation. Leave it out."
            )
        rows.append({"sector": name} | _fit_one_factor(years["defaults"].to_numpy(), years["obligors"].to_numpy()))
    found = pandas.DataFrame(rows)
    found["pd"] = per_year(found["pd"], found["sector"].map(periods))
    require_finite(found, table.source)
    if (edge := found["asset_correlation"] == 0).any():
        warn(
            "estimate_on_boundary",
            f"For {listing(list(found['sector'][edge]))} the estimate lies on the boundary at 0. "
            "Its interval is the better guide.",
        )
    notes = provenance("calibrate asset-correlation", [source], sector=sector, options=options)
    return Calibration(found, shown(found), notes)


def _dates_or_numbers(table: Table) -> dict[str, Any]:
    """Years may be numbered 1, 2, 3, or named like "2019/20"."""
    try:
        return {"date": row_dates(table)}
    except InputError:
        if "year" not in table:
            raise
        return {"year": table.names("year")}


def _fit_one_factor(defaults: np.ndarray, obligors: np.ndarray) -> dict[str, float]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)
    d, n = defaults[:, None], obligors[:, None]

    def log_likelihood(threshold: float, rho: float) -> float:
        """With many obligors each year's integrand is a narrow peak, so the nodes are put on it."""
        level, slope, x = threshold / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho)), np.zeros_like(d, float)
        for _ in range(60):
            z = level - slope * x
            up, down = (np.exp(-z * z / 2 - 0.9189385332046727 - log_ndtr(sign * z)) for sign in (1, -1))
            curvature = 1 + slope**2 * (d * up * (z + up) + (n - d) * down * (down - z))
            step = np.clip((-x - slope * (d * up - (n - d) * down)) / curvature, -3, 3)
            x = x + step
            if np.abs(step).max() < 1e-8:
                break
        x = x + nodes / np.sqrt(curvature)
        z = level - slope * x
        terms = d * log_ndtr(z) + (n - d) * log_ndtr(-z) + (nodes**2 - x**2 - np.log(curvature)) / 2
        return float(logsumexp(terms, axis=1, b=weights).sum())

    def profile(rho: float) -> Any:
        start = ndtri(defaults.sum() / obligors.sum())
        return optimize.minimize_scalar(
            lambda threshold: -log_likelihood(threshold, rho), (start - 0.1, start + 0.1), tol=1e-6
        )

    best = optimize.minimize_scalar(
        lambda rho: profile(rho).fun, bounds=(0, 0.95), method="bounded", options={"xatol": 1e-6}
    )
    rho = float(best.x) if best.fun < profile(0).fun else 0.0
    limit = profile(rho).fun + stats.chi2.ppf(0.95, 1) / 2
    low, high = (
        end if profile(end).fun <= limit else optimize.brentq(lambda r: profile(r).fun - limit, end, rho, xtol=1e-5)
        for end in (0.0, 0.95)
    )
    return {"pd": float(ndtr(profile(rho).x)), "asset_correlation": rho, "lower_95": low, "upper_95": high}
