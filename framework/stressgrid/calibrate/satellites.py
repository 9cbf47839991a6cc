"""The satellite model: the default rate of each sector or segment on macro series."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from stressgrid.calibrate import default_history, history, satellite_rates
from stressgrid.calibrate.guard import check_options, guarded, require_finite
from stressgrid.calibrate.residuals import residual_cycle
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.calibrate.satellite_data import Reader
from stressgrid.calibrate.satellite_rates import RateHistory, Sources
from stressgrid.calibrate.satellite_terms import Wanted, design_of, series_by_period
from stressgrid.errors import InputError, count, one_of
from stressgrid.findings import note
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.reader import Source
from stressgrid.tables.series import Dated
from stressgrid.tables.transforms import FREQUENCIES

LINKS = {"identity": "Identity", "log": "Log", "logit": "Logit", "probit": "Probit"}
COLUMNS = ["variable", "coefficient", "link", "std_error", "low", "high"]


@dataclass(frozen=True)
class Equation:
    terms: pd.DataFrame  # Its rows of the model.
    figures: dict[str, Any]  # Its row of details["fit"].
    summary: str


@guarded
def satellite(
    source: Sources,
    macro: Source | None = None,
    x: Sequence[str] = (),
    lags: int = 0,
    link: str = "logit",
    sector: str | None = None,
    percent: bool | None = None,
    options: ReadOptions | None = None,
    periods_per_year: int | None = None,
    series: Sequence[str] = (),
    by: Sequence[str] = ("sector",),
    frequency: str | None = None,
    x_for: Mapping[str, Sequence[str]] | None = None,
    define: Mapping[str, str] | None = None,
    annualized: Sequence[str] = (),
    lgd: float | Mapping[str, float] | None = None,
    start: str | None = None,
    end: str | None = None,
) -> Calibration:
    """Estimate how the default rate of each sector or segment follows macro variables.

    The fit is least squares of the linked rate on the variables and their lags, with Newey-West errors. If some rates
    have no link, as 0 has no logit, the same curve is fitted to the rates themselves, so that none is dropped.

    Parameters
    ----------
    source : str, path or pandas.DataFrame, or a list or dict of them
        Default rates in any form that `calibrate.pd` takes, with one rate for each sector and date. Without `macro`, it
        also has a column for each variable in `x`. A dict gives each table its label, like ``{"cards": "cards.xls"}``.
    macro : str, path or pandas.DataFrame, optional
        Macro variables by date. The finer of the two tables is averaged to the other's periods. If `by` has
        "country" and this table has that column, each equation takes its own country's series.
    x : sequence of str, optional
        The macro variables of every equation. Each is a series, ``growth(series)`` in percent over a year, or
        ``change(series)`` over a year, with an optional lag in the fit's periods, like ``L2.growth(house_prices)``. The
        default is those of `define`, or else all the series in `macro`.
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
    by : sequence of str, default ("sector",)
        The columns that key the equations: "sector", or any segments of the loan book. The label of a table, or the
        names of its series, stand for one that it lacks.
    frequency : {"monthly", "quarterly", "yearly"}, optional
        Fit on means over these periods. The default is the coarsest frequency in the data. A yearly scenario needs a
        yearly fit.
    x_for : mapping of str to sequence of str, optional
        Further variables of single equations, by label. Labels of several columns are joined, like "DE / mortgage".
    define : mapping of str to str, optional
        Series to make from others, so that the model names what the scenario publishes, like
        ``{"property_prices": "growth(House Price Index)"}``.
    annualized : sequence of str, optional
        Series that are growth over the period before, in percent at a yearly rate. For a coarser fit they are
        compounded into the growth of one period's mean level over the last's, and not averaged.
    lgd : float or mapping of str to float, optional
        Rates are divided by this, which turns loss rates into default rates. A mapping has a value for each label.
    start, end : str, optional
        Fit on the rates from and to these dates, like "2005" or "2019Q4". Lags may reach before `start`.

    Returns
    -------
    Calibration
        `result` is a `pd_model` table of the key columns, `variable`, `coefficient`, `link`, `std_error` and
        `frequency`, with each variable's range in the history in `low` and `high`. ``details["fit"]`` has a row for
        each equation: its `periods` and `r_squared`, the `loading` and yearly `persistence` that its residuals imply,
        with standard errors, and as `pd` its mean prediction over the last year of the macro history.
        ``details["parameters"]`` has that `pd` and `loading` as a parameters table, and ``details["loadings"]`` the
        `loading` alone.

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
    if lags < 0 or (macro is None and not (x or x_for or define)):
        raise InputError("Name the macro variables with --x, or their file with --macro. Lags cannot be negative.")
    keys = _key_columns(by)
    reader = Reader(keys, percent, options, periods_per_year, series)
    tables = satellite_rates.labelled(source, sector)

    def parse(is_series: Callable[[str], bool]) -> Wanted:
        return Wanted.parse(x, x_for or {}, define or {}, annualized, is_series)

    if macro is not None:
        pasts = [reader.rates(table, label) for label, table in tables]
        macro_table = reader.macro(macro)
        wanted = parse(macro_table.has)
    elif len(tables) == 1:
        label, table = tables[0]
        past, macro_table, wanted = reader.both(table, label, parse)
        pasts = [past]
    else:
        raise InputError("Several files of default rates share one file of macro variables. Name it with --macro.")
    rates = satellite_rates.equations(pasts, lgd, ordered=macro is None)
    satellite_rates.refuse_unknown(wanted.own, [each.name for each in rates], "--x-for")
    countries = [each.labels["country"] if macro_table.by_country else None for each in rates]
    read = {country: macro_table.read(wanted.series, country) for country in dict.fromkeys(countries)}
    check_options(
        reader.unchecked(pasts, list(read.values())),
        [*(past.table for past in pasts), macro_table.table],
        [*default_history.NAMES, *history.DATE_NAMES, *keys],
    )

    periods = _periods(rates, list(read.values()), frequency, wanted)
    whole = frequency is not None or wanted.transformed  # The growth of half a year's mean is not a year's.
    drivers = {country: series_by_period(dated, wanted, periods, whole) for country, dated in read.items()}
    equations = []
    for each, country in zip(rates, countries):
        design = design_of(each.name, drivers[country], read[country], wanted, lags, periods)
        equations.append(_equation(each, _in_sample(each, periods, whole, start, end), design, link, periods))

    model = pd.concat([equation.terms for equation in equations], ignore_index=True)[[*keys, *COLUMNS]]
    require_finite(model, rates[0].source)
    for name in (name for name in FREQUENCIES if FREQUENCIES[name] == periods):
        model["frequency"] = name
    fit = pd.DataFrame([equation.figures for equation in equations])
    lines = [equation.summary for equation in equations]
    residuals = [
        "The factor that the residuals imply, and the model's PD in the last year of the macro history:",
        shown(fit.drop(columns=["periods", "r_squared"]).round(3).assign(pd=fit["pd"])),
    ]
    notes = provenance(
        "calibrate satellite",
        [*(table for _, table in tables), macro],
        x=list(dict.fromkeys(map(str, wanted.common))) if wanted.terms else list(drivers[countries[0]]),
        lags=lags,
        link=link,
        sector=sector,
        labels=[label for label, _ in tables] if isinstance(source, Mapping) else None,
        percent=percent,
        periods_per_year=periods_per_year,
        series=series,
        by=list(keys),
        frequency=frequency,
        x_for=x_for,
        define=define,
        annualized=annualized,
        lgd=lgd,
        start=start,
        end=end,
        options=options,
    )
    details = {"fit": fit, "parameters": fit[[*keys, "pd", "loading"]], "loadings": fit[[*keys, "loading"]]}
    return Calibration(model, "\n".join([shown(model), *lines, "", *residuals]), notes + lines + residuals, details)


def _key_columns(by: Sequence[str]) -> tuple[str, ...]:
    keys = tuple(dict.fromkeys(plain_name(key) for key in ([by] if isinstance(by, str) else by))) or ("sector",)
    for key in keys:
        if key in ("", *COLUMNS, "frequency", "baseline", "pd", "loading", *history.DATE_NAMES):
            raise InputError(f'--by is "{key}". It must name "sector" or a segment of the loan book, like asset_class.')
    return keys


def _periods(rates: list[RateHistory], read: list[Dated], frequency: str | None, wanted: Wanted) -> int:
    """How many periods of the fit make a year."""
    own = {f'{each.source}: "{each.name}"': history.periods_per_year(each.values.index) for each in rates}
    for dated in read:
        own |= {f'{dated.source}: "{name}"': each for name, each in history.own_frequencies(dated.values).items()}
    coarsest = min(own, key=own.__getitem__)
    if frequency is not None:
        one_of(frequency, FREQUENCIES, "frequency")
        if FREQUENCIES[frequency] > own[coarsest]:
            raise InputError(
                f"{coarsest} is by {history.period_name(own[coarsest])}, so no {frequency} model can be fitted.\n"
                "  Leave --frequency out, or choose a coarser one."
            )
        return FREQUENCIES[frequency]
    periods = 1 if own[coarsest] == 2 else own[coarsest]
    if periods not in FREQUENCIES.values():
        text = f"The data are by {history.period_name(periods)}, and a scenario's path by month, quarter or year."
        if wanted.transformed:
            raise InputError(f"{text}\n  Choose one with --frequency.")
        note("no_frequency", f"{text} To follow a path, choose one with --frequency.")
    return periods


def _in_sample(rates: RateHistory, periods: int, whole: bool, start: str | None, end: str | None) -> pd.Series:
    if periods == 12:
        satellite_rates.warn_of_repeated_quarters(rates)
    values = history.between(rates.values.to_frame(), start, end)
    if values.empty:
        raise InputError(f'{rates.source}: "{rates.name}" has no rate between --from and --to. Take a longer period.')
    return history.by_period(values, periods, rates.source, whole)[rates.name].dropna()


def _equation(rates: RateHistory, rate: pd.Series, design: pd.DataFrame, link: str, periods: int) -> Equation:
    name = rates.name
    rows = design.reindex(rate.index).dropna()
    if dropped := len(rate) - len(rows):
        note(
            "periods_left_out",
            f'"{name}": left out {count(dropped, "period")} for which a macro variable or its lag is missing.',
        )
    history.refuse_poor(rows.assign(**{name: rate}), max(10, design.shape[1] + 5), rates.source)
    fit = _fit(rate[rows.index], sm.add_constant(rows), link, name)
    columns = {"coefficient": fit.params, "link": link, "std_error": fit.bse, "low": rows.min(), "high": rows.max()}
    terms = pd.DataFrame(columns).reindex(fit.params.index).rename_axis("variable").reset_index()
    explained = 1 - np.var(fit.model.endog - fit.fittedvalues) / np.var(fit.model.endog)

    known = design.dropna()
    linked = fit.params["const"] + known @ fit.params.drop("const")
    predicted = pd.Series(getattr(sm.families.links, LINKS[link])().inverse(linked), known.index)
    borrowers = rates.borrowers
    if borrowers is not None:
        borrowers = borrowers.groupby(borrowers.index.to_period(history.FREQUENCIES[periods])).mean()
    cycle = residual_cycle(rate[rows.index], predicted, borrowers, periods, len(terms))
    latest = float(predicted.tail(periods).mean())
    figures = {"periods": len(rows), "r_squared": explained, **asdict(cycle), "pd": latest}
    summary = f"{name}: {len(rows)} periods, {rows.index[0]} to {rows.index[-1]}, R² {explained:.3f}."
    return Equation(terms.assign(**rates.labels), rates.labels | figures, summary)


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
        raise InputError(
            f'The fit for "{name}" does not converge. Take fewer variables, or --link identity, or only the other '
            "rates with --series."
        )
    return fit
