"""PDs, asset correlations, LGDs and the volatility of PDs."""

import os
from typing import Any

import numpy as np
import pandas
from scipy import optimize, stats
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from stressgrid.calibrate import history
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, Problems, count, listing, one_of
from stressgrid.exercise.columns import ALL_SECTORS, read_numbers
from stressgrid.exercise.exercise import Exercise
from stressgrid.exercise.settings import read_toml
from stressgrid.findings import note, warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.shapes import date_column, read_series
from stressgrid.tables.table import Table

FLOWS = [("defaults", "obligors"), ("insolvencies", "firms"), ("write_downs", "exposure")]
RATES = ["default_rate", "pd"]
NAMES = ["year", "sector", "write_ups", *RATES, *(name for pair in FLOWS for name in pair)]
CENSORED = 0.005


def _sectors(table: Table, sector: str | None) -> np.ndarray:
    return table.names("sector") if "sector" in table else np.full(len(table), sector or ALL_SECTORS, object)


def _counts(table: Table, flow: str, stock: str) -> tuple[np.ndarray, np.ndarray]:
    events, base = table.full_numbers(flow), table.full_numbers(stock)
    table.refuse(base <= 0, f"{stock} is not above 0", "Correct it, or delete the row.")
    table.refuse((events < 0) | (events > base), f"{flow} is negative, or more than {stock}", "Correct it.")
    return events, base


def default_rates(
    source: Source, sector: str | None, percent: bool | None, options: ReadOptions | None
) -> tuple[pandas.DataFrame, Table]:
    """Rows of sector, rate, weight and, where there is one, date: from counts, flows, or series of rates."""
    table = read_table(source, "history", NAMES, ["sector", "year"], options)
    frame = pandas.DataFrame({"sector": _sectors(table, sector), "weight": 1.0})
    if pair := next((pair for pair in FLOWS if all(name in table for name in pair)), None):
        events, frame["weight"] = _counts(table, *pair)
        frame["rate"] = (events - (table.full_numbers("write_ups") if "write_ups" in table else 0)) / frame["weight"]
    elif rate := next((name for name in RATES if name in table), None):
        frame["rate"] = table.full_numbers(rate)
        frame["weight"] = table.full_numbers("exposure") if "exposure" in table else 1.0
    elif "sector" in table:
        ways = "; ".join(" and ".join(pair) for pair in FLOWS)
        raise InputError(
            f"{table.source} needs the columns {ways}; or default_rate.\n  Rename yours, or map them with --columns."
        )
    else:
        series, table = read_series(source, "history", options)
        series = series.set_axis([sector or ALL_SECTORS], axis=1) if series.shape[1] == 1 else series
        if gaps := int(series.isna().to_numpy().sum()):
            note("values_missing", f"{table.source}: {count(gaps, 'value')} missing, and left out.")
        frame = (
            series.rename_axis(index="date", columns="sector")
            .stack()
            .dropna()
            .rename("rate")
            .reset_index()
            .assign(weight=1.0)
        )
    if "date" not in frame and any(name in table for name in ("year", "date", "quarter", "month", "period")):
        frame["date"] = table.dates(date_column(table))
    if pair is None and history.in_percent(frame["rate"].to_numpy(), percent, table):
        frame["rate"] /= 100
    return frame, table


def pd(
    source: Source,
    mean: float | None = None,
    lgd: float = 1.0,
    floor: float | None = None,
    sector: str | None = None,
    percent: bool | None = None,
    options: ReadOptions | None = None,
) -> Calibration:
    """Estimate each sector's PD from a history of defaults, insolvencies or write-downs.

    A PD is the sector's events over their base, both summed over all periods. From rates it is their mean, weighted by
    `exposure` if the table has that column.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        Rows with `defaults` and `obligors`; `insolvencies` and `firms`; `write_downs`, `exposure` and optionally
        `write_ups`; or `default_rate`. They may have a `sector`, and a `year` or other date. Or else a column of dates,
        and a column of rates for each sector.
    mean : float, optional
        Scale all PDs so that their weighted mean is this. It is done after the floor, and so can take a PD below it.
    lgd : float, default 1.0
        Rates are divided by this, which turns loss rates into PDs.
    floor : float, optional
        Raise lower PDs to this.
    sector : str, optional
        The name of the sector, if the table names none. The default is "*", which stands for all sectors.
    percent : bool, optional
        True if rates are in percent, and False for fractions. By default it is guessed. It has no effect on counts and
        amounts.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a sectors table of `sector` and `pd`. If every sector has three dates or more, it also has
        `pd_volatility`: the standard deviation of the rate over time, divided by the PD before any floor or scaling.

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
    frame, table = default_rates(source, sector, percent, options)
    frame["events"] = frame["rate"] * frame["weight"] / lgd
    totals = frame.groupby("sector")[["events", "weight"]].sum()
    found = pandas.DataFrame({"pd": totals["events"] / totals["weight"], "rows": frame.groupby("sector").size()})
    if "date" in frame:
        dated = frame.groupby(["sector", "date"])[["events", "weight"]].sum()
        rates = (dated["events"] / dated["weight"]).groupby("sector")
        if (rates.size() >= 3).all():
            found.insert(1, "pd_volatility", (rates.std() / found["pd"].where(found["pd"] > 0)))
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
        found["pd"] *= mean / before
        lines.append(f"All PDs are scaled by {mean / before:.4f}, to a mean of {mean:.4%}.")
    if (found["pd"] > 1).any():
        raise InputError(
            f"The PD of {listing(list(found.index[found['pd'] > 1]))} comes out above 1. "
            "Check the units, --mean and --lgd."
        )
    notes = provenance("calibrate pd", [source], mean=mean, lgd=lgd, floor=floor, percent=percent, options=options)
    return Calibration(
        found.drop(columns="rows").reset_index(), "\n".join([shown(found.reset_index()), *lines]), notes + lines
    )


def asset_correlation(source: Source, sector: str | None = None, options: ReadOptions | None = None) -> Calibration:
    """Estimate each sector's PD and asset correlation from yearly counts of defaults.

    Both are the maximum-likelihood estimates in the one-factor model. The correlation is sought from 0 to 0.95, and an
    estimate of 0 gets a warning.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        Rows of `year`, `obligors`, `defaults` and optionally `sector`, with at least five years for each sector.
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
    table = read_table(source, "history", NAMES, ["sector", "year"], options)
    table.require("year", "obligors", "defaults")
    frame = pandas.DataFrame({"sector": _sectors(table, sector), "year": table.names("year")})
    table.refuse_repeats(frame)
    frame["defaults"], frame["obligors"] = _counts(table, "defaults", "obligors")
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
    if (edge := found["asset_correlation"] == 0).any():
        warn(
            "estimate_on_boundary",
            f"For {listing(list(found['sector'][edge]))} the estimate lies on the boundary at 0. "
            "Its interval is the better guide.",
        )
    return Calibration(found, shown(found), provenance("calibrate asset-correlation", [source], options=options))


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


def lgd(source: Source, sector: str | None = None, options: ReadOptions | None = None) -> Calibration:
    """Fit a beta law to each sector's observed LGDs, by maximum likelihood.

    A beta law never gives exactly 0 or 1, so such an LGD counts as one within 0.005 of that end.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        One row for each default, with its `lgd` and optionally its `sector`. Each sector needs at least five.
    sector : str, optional
        The name of the sector, if the table names none. The default is "*", which stands for all sectors.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a sectors table of `sector`, `lgd` and `lgd_sd`: the law's mean and standard deviation.
        ``details["table"]`` adds `observations`, `sample_mean`, `sample_sd`, and the law's parameters `a` and `b`.

    Raises
    ------
    InputError
        If an LGD is missing or outside 0 to 1, or if a sector has too few LGDs, or fewer than two different ones
        between 0 and 1.

    Examples
    --------
    Synthetic LGDs with a true mean of 0.4 and a true standard deviation of 0.2:

    >>> observed = pd.DataFrame({"lgd": np.random.default_rng(0).beta(2, 3, 500)})
    >>> sg.calibrate.lgd(observed, sector="Retail").result.round(2)
       sector   lgd  lgd_sd
    0  Retail  0.41     0.2
    """
    table, problems = read_table(source, "LGDs", ["sector", "lgd"], ["sector"], options), Problems()
    table.require("lgd")
    observed = read_numbers(table, ["lgd"], problems, required=["lgd"])
    problems.raise_any()
    if "lgd_sd" in table:
        warn(
            "lgd_means",
            f"{table.source} looks like means of LGDs, which vary less than single ones. "
            "The fitted lgd_sd is then too low.",
        )
    rows = []
    for name, values in pandas.Series(observed["lgd"]).groupby(_sectors(table, sector)):
        history.refuse_poor(values.to_frame(name), 5, table.source)
        inner, zeros, ones = (
            values[(values > 0) & (values < 1)].to_numpy(),
            int((values == 0).sum()),
            int((values == 1).sum()),
        )
        if len(np.unique(inner)) < 2:
            raise InputError(f'{table.source}: "{name}" has too few LGDs between 0 and 1 for a beta law.')
        if zeros or ones:
            note(
                "lgd_censored",
                f'"{name}": a beta law never gives exactly 0 or 1, so {count(zeros + ones, "such LGD")} '
                f"count as within {CENSORED} of it.",
            )
        sample = (
            stats.CensoredData(inner, left=[CENSORED] * zeros, right=[1 - CENSORED] * ones) if zeros or ones else inner
        )
        law = stats.beta(*stats.beta.fit(sample, floc=0, fscale=1))
        fit = {
            "observations": len(values),
            "sample_mean": values.mean(),
            "sample_sd": values.std(),
            "a": law.args[0],
            "b": law.args[1],
        }
        rows.append({"sector": name, "lgd": law.mean(), "lgd_sd": law.std()} | fit)
    found = pandas.DataFrame(rows)
    return Calibration(
        found[["sector", "lgd", "lgd_sd"]],
        shown(found),
        provenance("calibrate lgd", [source], options=options),
        {"table": found},
    )


def pd_volatility(
    exercise: Exercise | str | os.PathLike[str], scenario: str, resamples: int = 10_000, seed: int = 0
) -> Calibration:
    """Give a scenario again, with the rise in PD volatility that Castrén et al. (section 7) assume after a shock.

    The rows' PDs are resampled, before and after the shock. The scale is the ratio of the median standard deviations.

    Parameters
    ----------
    exercise : Exercise or path
        An exercise, or its file or folder. A store will not do, since the scenario is copied as its files have it.
    scenario : str
        One of the exercise's scenarios, which shocks the PDs.
    resamples : int
        How many samples to draw.
    seed : int
        Of the resampling.

    Returns
    -------
    Calibration
        Its ``result`` is the scenario's keys, with a ``pd_volatility_scale``.

    Raises
    ------
    InputError
        If the scenario is unknown or conditions the factors, or all PDs are the same.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", scenarios={"bad": {"pd_scale": 2}})
    >>> sg.calibrate.pd_volatility(exercise, "bad", resamples=100).result
    {'pd_scale': 2, 'pd_volatility_scale': 2.0}
    """
    if isinstance(exercise, str | os.PathLike):
        exercise = Exercise.load(exercise)
    elif not isinstance(exercise, Exercise):
        raise InputError(
            f"pd_volatility copies a scenario as it was written, which a {type(exercise).__name__} does not hold.\n"
            "  Pass the exercise, or its file."
        )
    one_of(scenario, exercise.settings.scenarios, "scenario")
    exercise = exercise.replace(grid={}) if exercise.axes else exercise
    cell = next(cell for cell in exercise.cells if cell.stress == scenario)
    if cell.factors.conditioned:
        raise InputError(f'"{scenario}" conditions the factors. The bootstrap is for scenarios that shock the PDs.')
    book, rng = exercise.inputs.book, np.random.default_rng(seed)
    pds = np.array([book.pd, cell.apply(book).pd])
    size = min(len(book), 5_000)  # Enough for the deviation, however large the book.
    before, after = np.median(
        [pds[:, rng.integers(len(book), size=size)].std(axis=1) for _ in range(resamples)], axis=0
    )
    if not before > 1e-12:
        raise InputError("The exercise's PDs are constant, so they have no volatility to resample.")
    keys = dict(exercise.settings.scenarios[scenario])
    if "use" in keys:
        path = exercise.sources.one(keys.pop("use"), "scenario")
        keys = (read_toml(path) if path.suffix == ".toml" else {"macro": exercise.macro_values(cell)}) | keys
    line = (
        f"The median standard deviation of PDs goes from {before:.4%} to {after:.4%}, which is "
        f"{after / before:.3f} times."
    )
    notes = provenance("calibrate pd-volatility", [exercise.file], scenario=scenario, resamples=resamples, seed=seed)
    return Calibration(keys | {"pd_volatility_scale": round(float(after / before), 4)}, line, [*notes, line])
