"""The satellite model: each sector's default rate on macro series."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from stressgrid.calibrate import history
from stressgrid.calibrate.defaults import default_rates
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count, one_of
from stressgrid.exercise.columns import ALL_SECTORS
from stressgrid.findings import note
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.reader import Source
from stressgrid.tables.shapes import read_series

LINKS = {"identity": "Identity", "log": "Log", "logit": "Logit", "probit": "Probit"}


def satellite(
    source: Source,
    macro: Source | None = None,
    x: Sequence[str] = (),
    lags: int = 0,
    link: str = "logit",
    sector: str | None = None,
    percent: bool | None = None,
    options: ReadOptions | None = None,
) -> Calibration:
    """Estimate how each sector's default rate follows macro variables.

    The fit is least squares of the linked rate on the variables and their lags, with Newey-West errors. If some rates
    have no link, as 0 has no logit, the same curve is fitted to the rates themselves, so that none is dropped.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        Default rates by date. With `macro`, it may have any form that `calibrate.pd` takes, with one rate for each
        sector and date. Without, it has a column for each sector and for each variable in `x`.
    macro : str, path or pandas.DataFrame, optional
        Macro variables by date. The finer of the two tables is averaged to the other's periods.
    x : sequence of str, optional
        The macro variables. The default is all those in `macro`.
    lags : int, default 0
        How many lags of each variable to add, named like ``L1.gdp_growth``.
    link : {"logit", "probit", "log", "identity"}, default "logit"
        The function of the default rate that is linear in the variables.
    sector : str, optional
        The name of the sector, if the table has one series of rates and no column `sector`.
    percent : bool, optional
        True if the default rates are in percent, and False for fractions. By default it is guessed. The macro variables
        keep their units.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a `pd_model` table of `sector`, `variable`, `coefficient`, `link` and `std_error`, with each
        variable's range in the history in `low` and `high`.

    Raises
    ------
    InputError
        If neither `macro` nor `x` is given, a series is constant or too short, a variable is a combination of the
        others, or the fit does not converge.

    Examples
    --------
    Synthetic quarters in which a point of growth lowers the log-odds of default by 0.2:

    >>> rng = np.random.default_rng(0)
    >>> growth = rng.normal(1, 2, 80)
    >>> rate = 1 / (1 + np.exp(4 + 0.2 * growth + rng.normal(0, 0.1, 80)))
    >>> quarters = pd.date_range("2000", periods=80, freq="QS")
    >>> history = pd.DataFrame({"Retail": rate, "gdp_growth": growth}, quarters)
    >>> model = sg.calibrate.satellite(history, x=["gdp_growth"]).result
    >>> model[["sector", "variable", "coefficient"]].round(2)
       sector    variable  coefficient
    0  Retail       const         -4.0
    1  Retail  gdp_growth         -0.2
    """
    one_of(link, LINKS, "link")
    if lags < 0 or (macro is None and not x):
        raise InputError("Name the macro variables with --x, or their file with --macro. Lags cannot be negative.")
    series, read = read_series(source if macro is None else macro, "macro", options)
    drivers = history.chosen_series(series, x, None, read.source)
    if macro is None:
        rates = series.drop(columns=drivers.columns)
        rates = (
            rates.set_axis([sector or ALL_SECTORS], axis=1)
            if rates.shape[1] == 1 and (sector or "pd" in rates)
            else rates
        )
        rates, table = rates / (100 if history.in_percent(rates.to_numpy(), percent, read) else 1), read
    else:
        frame, table = default_rates(source, sector, percent, options)
        if "date" not in frame or frame.duplicated(["sector", "date"]).any():
            raise InputError(f"{table.source} needs one default rate for each sector and date.")
        rates = frame.pivot(index="date", columns="sector", values="rate").sort_index()
    periods = min(history.periods_per_year(rates.index), history.periods_per_year(drivers.index))
    rates, drivers = (_by_period(frame, periods) for frame in (rates, drivers.rename(columns=plain_name)))
    design = pd.concat([drivers.shift(lag).add_prefix(f"L{lag}." * (lag > 0)) for lag in range(lags + 1)], axis=1)
    tables, lines = [], []
    for name, rate in rates.items():
        rows = design.reindex(rate.dropna().index).dropna()
        if dropped := rate.count() - len(rows):
            note(
                "periods_left_out",
                f'"{name}": left out {count(dropped, "period")} for which a macro variable or its lag is missing.',
            )
        history.refuse_poor(rows.assign(**{str(name): rate}), max(10, design.shape[1] + 5), table.source)
        fit = _fit(rate[rows.index], sm.add_constant(rows), link, str(name))
        terms = {"coefficient": fit.params, "link": link, "std_error": fit.bse, "low": rows.min(), "high": rows.max()}
        tables.append(
            pd.DataFrame(terms).reindex(fit.params.index).rename_axis("variable").reset_index().assign(sector=name)
        )
        explained = 1 - np.var(fit.model.endog - fit.fittedvalues) / np.var(fit.model.endog)
        lines.append(f"{name}: {len(rows)} periods, {rows.index[0]} to {rows.index[-1]}, R² {explained:.3f}.")
    found = pd.concat(tables, ignore_index=True)[
        ["sector", "variable", "coefficient", "link", "std_error", "low", "high"]
    ]
    notes = provenance(
        "calibrate satellite", [source, macro], x=list(drivers), lags=lags, link=link, percent=percent, options=options
    )
    return Calibration(found, "\n".join([shown(found), *lines]), notes + lines)


def _by_period(series: pd.DataFrame, periods: int) -> pd.DataFrame:
    """With a row for every period, so that no lag reaches across a gap."""
    means = series.groupby(series.index.to_period(history.FREQUENCIES[periods if periods != 2 else 1])).mean()
    return means.reindex(pd.period_range(means.index[0], means.index[-1]))


def _fit(rate: pd.Series, design: pd.DataFrame, link: str, name: str) -> Any:
    if np.linalg.matrix_rank(design / design.abs().max()) < design.shape[1]:
        raise InputError("One macro variable is a combination of the others. Choose fewer with --x.")
    function = getattr(sm.families.links, LINKS[link])()
    errors = {"cov_type": "HAC", "cov_kwds": {"maxlags": int(4 * (len(rate) / 100) ** (2 / 9)) + 1}}
    outside = int(((rate <= 0) | (rate >= 1)).sum())
    if link == "identity" or not outside:
        return sm.OLS(function(rate), design).fit(**errors)
    if not rate.mean() > 0:
        raise InputError(f'The default rate of "{name}" is not above zero on average, so no {link} link fits it.')
    note(
        "rates_without_link",
        f'"{name}": {count(outside, "rate")} at or below 0 or at 1 have no {link}, so the curve is fitted to '
        "the rates themselves.",
    )
    start = np.append(function(rate.mean()), np.zeros(design.shape[1] - 1))
    with warnings.catch_warnings(action="ignore"):
        fit = sm.GLM(rate, design, sm.families.Gaussian(function, check_link=False)).fit(
            start, 500, tol=1e-9, tol_criterion="params", **errors
        )
    if not fit.converged:
        raise InputError(f'The fit for "{name}" does not converge. Take fewer variables, or --link identity.')
    return fit
