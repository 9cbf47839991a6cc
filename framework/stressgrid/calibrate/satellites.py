"""The satellite model: each sector's default rate on macro series."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from stressgrid.calibrate import default_history, history
from stressgrid.calibrate.default_history import DefaultHistory
from stressgrid.calibrate.guard import check_options, guarded, require_finite
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count, listing, one_of
from stressgrid.exercise.columns import ALL_OTHERS
from stressgrid.findings import note
from stressgrid.tables.downloads import signed_cells
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.periods import row_dates
from stressgrid.tables.reader import Source
from stressgrid.tables.series import Dated, coded_as_missing, read_dated
from stressgrid.tables.table import Table

# A series whose name has no other words says what it measures, and not of which sector.
RATE_WORDS = {"default", "loss", "npl", "npe", "pd", "odr", "charge", "off", "rate", "rates", "ratio", "obs", "value"}
UNIT_WORDS = {"in", "pct", "percent", "bp", "bps", "annual", "yearly"}
LINKS = {"identity": "Identity", "log": "Log", "logit": "Logit", "probit": "Probit"}


@guarded
def satellite(
    source: Source,
    macro: Source | None = None,
    x: Sequence[str] = (),
    lags: int = 0,
    link: str = "logit",
    sector: str | None = None,
    percent: bool | None = None,
    options: ReadOptions | None = None,
    periods_per_year: int | None = None,
    series: Sequence[str] = (),
) -> Calibration:
    """Estimate how each sector's default rate follows macro variables.

    The fit is least squares of the linked rate on the variables and their lags, with Newey-West errors. If some rates
    have no link, as 0 has no logit, the same curve is fitted to the rates themselves, so that none is dropped.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        Default rates in any form that `calibrate.pd` takes, with one rate for each sector and date. Without `macro`, it
        also has a column for each variable in `x`.
    macro : str, path or pandas.DataFrame, optional
        Macro variables by date. The finer of the two tables is averaged to the other's periods.
    x : sequence of str, optional
        The macro variables. The default is all those in `macro`.
    lags : int, default 0
        How many lags of each variable to add, named like ``L1.gdp_growth``.
    link : {"logit", "probit", "log", "identity"}, default "logit"
        The function of the default rate that is linear in the variables.
    sector : str, optional
        The name of the sector, if the table has one series of rates and no column `sector`. The default is "*",
        for all sectors, unless that series stands beside the variables under a name of its own, like "Retail".
    percent : bool, optional
        True if the default rates are in percent, and False for fractions. By default it is found as in
        `calibrate.pd`. The macro variables keep their units.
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
    if macro is None:
        past, read = _from_one_table(source, x, sector, percent, options, periods_per_year, series)
    else:
        past = default_history.default_rates(source, sector, percent, options, periods_per_year, series)
        read = history.chosen(history.with_our_names(read_dated(macro, "macro", options)), x)
    table, names = past.table, [*default_history.NAMES, *history.DATE_NAMES]
    check_options(history.left_to_check(past.options, read), [table, read.table], names)
    if "date" not in past.rows or past.rows.duplicated(["sector", "date"]).any():
        raise InputError(f"{table.source} needs one default rate for each sector and date.")
    rates = past.rows.pivot(index="date", columns="sector", values="rate").sort_index()
    rates = rates[list(past.rows["sector"].unique())] if macro is None else rates
    rates = default_history.per_year(rates, pd.Series(past.periods)[rates.columns])
    drivers = _drivers(read)
    periods = min(*history.own_frequencies(rates).values(), *history.own_frequencies(drivers).values())
    rates, drivers = history.by_period(rates, periods, table.source), history.by_period(drivers, periods, read.source)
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
    require_finite(found, table.source)
    notes = provenance(
        "calibrate satellite",
        [source, macro],
        x=list(drivers),
        lags=lags,
        link=link,
        sector=sector,
        percent=percent,
        periods_per_year=periods_per_year,
        series=series,
        options=options,
    )
    return Calibration(found, "\n".join([shown(found), *lines]), notes + lines)


def _from_one_table(
    source: Source,
    x: Sequence[str],
    sector: str | None,
    percent: bool | None,
    options: ReadOptions | None,
    periods_per_year: int | None,
    series: Sequence[str],
) -> tuple[DefaultHistory, Dated]:
    """The default rates and the macro variables, where they stand side by side."""
    table = default_history.read_history(source, options)
    if default_history.names_its_rates(table):
        past = default_history.default_rates(source, sector, percent, options, periods_per_year, series)
        return past, _beside_the_rates(table, x)
    dated = history.with_our_names(read_dated(source, "macro", options))
    drivers = history.chosen(dated, x)
    if not (names := series or [name for name in dated.names if name not in drivers.values]):
        raise InputError(f"{dated.source} has no default rates beside the macro variables. Add a column default_rate.")
    rates = history.chosen(dated, names)
    words = set(plain_name(rates.names[0]).split("_"))
    lone = ALL_OTHERS if words <= RATE_WORDS | UNIT_WORDS else rates.names[0]
    rows = default_history.from_series(rates, sector, percent, lone)
    if (sectors := list(rows["sector"].unique())) not in ([sector], [ALL_OTHERS]):
        note("sectors_named", f"{dated.source}: {listing(sectors)} taken as sectors, each with its default rates.")
    periods = default_history.periods_covered(rows, dated.table, None, periods_per_year)
    return DefaultHistory(rows, periods, dated.table, history.left_to_check(options, dated)), drivers


def _beside_the_rates(table: Table, x: Sequence[str]) -> Dated:
    """With a row for each sector and date, a date's macro values stand in several rows."""
    dates, values, signed = row_dates(table), {}, {}
    for name in history.columns_meant(x, table):
        at = table.index(name)
        label = name if name in table.options.columns else table.headers[at]
        column = pd.Series(table.numbers(at), dates)
        column = column.mask(coded_as_missing(column.to_numpy(), table.source))
        table.refuse(
            (column.notna() & (column != column.groupby(level=0).transform("first"))).to_numpy(),
            f"{label} differs from that in an earlier row of the same date",
            "A macro variable has one value for each date.",
        )
        values[label] = column.groupby(level=0).first()
        signed[label] = pd.Series(signed_cells(table, at), dates).groupby(level=0).any()
    return history.chosen(Dated(pd.DataFrame(values), pd.DataFrame(signed), {}, {}, table), ())


def _drivers(read: Dated) -> pd.DataFrame:
    """Under the names that a scenario will use."""
    for name in read.values.columns[read.signed.any()]:
        if (read.values[name].abs().gt(0) & ~read.signed[name]).any():
            raise InputError(
                f'{read.source}: some values of "{name}" have a percent sign, and some not. Write all alike.'
            )
        note("unit_read", f'{read.source}: "{name}" has percent signs, so a scenario must give 2% as 0.02.')
    drivers = read.values.rename(columns=plain_name)
    for name in drivers.columns[drivers.columns.duplicated() | (drivers.columns == "const")]:
        raise InputError(f'{read.source}: the variable "{name}" would stand twice in the model. Rename one.')
    return drivers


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
