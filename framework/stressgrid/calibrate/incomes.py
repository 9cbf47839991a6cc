"""The three equations of banks' income (Busch et al., 3.1)."""

import numpy as np
import pandas as pd

from stressgrid.calibrate import gmm as estimator
from stressgrid.calibrate import history, rates
from stressgrid.calibrate.guard import check_options, guarded
from stressgrid.calibrate.panel_data import Grid, finite, summary, unit_periods
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count, listing
from stressgrid.findings import note
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.periods import date_column, has_dates
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.series import read_dated
from stressgrid.tables.table import Table

# The macro variables of each equation, and the banks' own, which are used where the panel has them.
EQUATIONS = {
    "net_interest_income": (["long_rate", "short_rate"], ["llp_ratio", "equity_ratio", "loan_ratio", "funding_gap"]),
    "net_fee_income": (["gdp_growth"], ["llp_ratio", "equity_ratio"]),
    "operating_expenses": (["gdp_growth"], ["equity_ratio", "log_total_assets"]),
}
CARRIED = ["capital", "rwa", "tier1", "hurdle"]
AMOUNTS = ["total_assets", *EQUATIONS, "other_income", "capital", "rwa", "tier1"]


@guarded
def income(
    source: Source,
    macro: Source | None = None,
    trim: float = 0.001,
    first_lag: int = 3,
    last_lag: int = 5,
    options: ReadOptions | None = None,
) -> Calibration:
    """Estimate how banks' interest income, fee income and expenses follow the economy (Busch et al. 2015, 3.1).

    Each of the three is taken in percent of total assets, and regressed on its own lag, macro variables and the bank's
    ratios, by two-step system GMM with collapsed instruments. Interest income follows the interest rates, and the other
    two follow growth.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        One row for each `bank` and `year`, with the amounts `total_assets`, `net_interest_income`, `net_fee_income` and
        `operating_expenses`. `llp_ratio`, `equity_ratio`, `loan_ratio` and `funding_gap` are used if they are there. A
        `merger` of 1 starts a new bank in that year.
    macro : str, path or pandas.DataFrame, optional
        `gdp_growth`, `short_rate` and `long_rate` by date, which are averaged by year. Without it, they are columns of
        `source`.
    trim : float, default 0.001
        A bank's value below this quantile, or above its counterpart at the top, counts as missing.
    first_lag : int, default 3
        The first lag of the explained variable that serves as an instrument. It is at least 2.
    last_lag : int, default 5
        The last such lag.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is an `income_model` table of `equation`, `variable`, `coefficient` and `std_error`.
        ``details["banks"]`` is the banks table of the last year, with any `other_income` as its three-year average.

    Raises
    ------
    InputError
        If a column is missing, a bank repeats a year or has no assets, `macro` lacks a year, an argument is out of
        range, or the panel is too short to tell the coefficients apart.

    Examples
    --------
    Synthetic banks in which a point of growth adds 0.05% of assets to each item. Two equations look for that:

    >>> rng = np.random.default_rng(0)
    >>> years = pd.Index(range(2010, 2022), name="year")
    >>> macro = pd.DataFrame(rng.normal(2, 1, (12, 3)), years, ["gdp_growth", "short_rate", "long_rate"])
    >>> assets = rng.uniform(500, 5000, (200, 1)).repeat(12, axis=1)
    >>> rows = pd.MultiIndex.from_product([range(200), years], names=["bank", "year"])
    >>> accounts = pd.DataFrame({"total_assets": assets.ravel()}, rows)
    >>> for name in ["net_interest_income", "net_fee_income", "operating_expenses"]:
    ...     percent = rng.normal(1, 0.1, (200, 1)) + rng.normal(0.05 * macro["gdp_growth"], 0.02, (200, 12))
    ...     accounts[name] = (percent / 100 * assets).ravel()
    >>> model = sg.calibrate.income(accounts, macro).result
    >>> model.loc[model["variable"] == "gdp_growth", ["equation", "coefficient"]].round(2)
                 equation  coefficient
    5      net_fee_income         0.05
    8  operating_expenses         0.05
    """
    if not (0 <= trim < 0.5 and 2 <= first_lag <= last_lag):
        raise InputError("trim must be from 0 to below 0.5, and the instruments' lags must start at 2 or more.")
    table = read_table(source, "accounts", ["bank", "year", "total_assets", *EQUATIONS], ["bank"], options)
    table.require("total_assets", *EQUATIONS)
    time = "year" if "year" in table or not has_dates(table) else table.headers[date_column(table)]
    frame, per_year = unit_periods(table, "bank", time)
    if per_year > 1:
        raise InputError(f"{table.source} has a row for each {history.period_name(per_year)}. Give yearly accounts.")
    frame = frame.rename(columns={time: "year"})
    own = dict.fromkeys(name for _, names in EQUATIONS.values() for name in names)
    amounts = rates.amounts(table, [name for name in AMOUNTS if name in table], like="total_assets")
    for name in (name for name in [*AMOUNTS, "merger", *own, "hurdle"] if name in table):
        column = amounts[name].to_numpy() if name in amounts else table.numbers(name, rate=name == "hurdle")
        frame[name] = finite(table, name, column)
    table.refuse(
        (frame["total_assets"] <= 0).to_numpy(), "total_assets is not above 0", "Correct it, or delete the row."
    )
    frame["log_total_assets"] = np.log(frame["total_assets"])
    if "group" in table:
        frame["group"] = np.asarray(table.labels("group"))
    frame = _with_macro(frame, table, macro, options).sort_values(["bank", "year"], ignore_index=True)
    merged = frame.get("merger", pd.Series(0, frame.index)).fillna(0) != 0
    frame["unit"] = ((frame["bank"] != frame["bank"].shift()) | merged).cumsum()
    lines = [
        f"{count(frame['bank'].nunique(), 'bank')}, and {count(int(merged.sum()), 'merger')} after which a "
        "bank counts as new."
    ]
    if absent := [name for name in own if name not in frame]:
        note("variables_absent", f"{table.source} has no {listing(absent)}, so the equations go without.")

    grid, trimmed, tables = Grid(frame["unit"], frame["year"]), 0, []
    values = {name: 100 * frame[name] / frame["total_assets"] for name in EQUATIONS} | {
        name: frame[name] for name in own if name in frame
    }
    for name, column in values.items():
        values[name] = column.where(column.between(*column.quantile([trim, 1 - trim])))
        trimmed += column.count() - values[name].count()
    lines.append(f"{count(trimmed, 'value')} beyond the {trim:.1%} quantiles count as missing.")
    for equation, (drivers, controls) in EQUATIONS.items():
        y = grid(values[equation].to_numpy())
        x = {name: grid(values.get(name, frame[name]).to_numpy()) for name in (*drivers, *controls) if name in frame}
        found = estimator.estimate(
            y, {"lag": estimator.lagged(y, 1)} | x, [(y, first_lag, last_lag)], list(x.values()), collapse=True
        )
        coefficients, tests = summary(found, len(frame), f"{equation}: ")
        tables.append(coefficients.assign(equation=equation))
        lines += tests
    model = pd.concat(tables, ignore_index=True)[["equation", "variable", "coefficient", "std_error"]]
    notes = provenance(
        "calibrate income", [source, macro], trim=trim, first_lag=first_lag, last_lag=last_lag, options=options
    )
    return Calibration(model, "\n".join([shown(model), *lines]), notes + lines, {"banks": _last_year(frame, list(own))})


def _with_macro(frame: pd.DataFrame, table: Table, macro: Source | None, options: ReadOptions | None) -> pd.DataFrame:
    names = list(dict.fromkeys(name for drivers, _ in EQUATIONS.values() for name in drivers))
    known = [*names, "bank", "group", "merger", *AMOUNTS, *CARRIED, *history.DATE_NAMES]
    known += [name for _, own in EQUATIONS.values() for name in own]
    if macro is None:
        table.require(*names)
        check_options(options, [table], known)
        return frame.assign(**{name: finite(table, name, table.numbers(name)) for name in names})
    read = history.with_our_names(read_dated(macro, "macro", options))
    check_options(history.left_to_check(options, read), [table, read.table], known)
    series = history.chosen(read, names).values.set_axis(names, axis=1)
    yearly = history.by_period(series, 1, read.source)
    yearly = yearly.set_axis(yearly.index.year).reindex(frame["year"])
    if (gaps := yearly.isna().any(axis=1)).any():
        raise InputError(
            f"{read.source} lacks values for {listing(sorted(set(yearly.index[gaps])))}, which the panel has. Add them."
        )
    return frame.assign(**{name: yearly[name].to_numpy() for name in names})


def _last_year(frame: pd.DataFrame, own: list[str]) -> pd.DataFrame:
    banks = frame[frame["year"] == frame["year"].max()].copy()
    if "other_income" in frame:  # Over fewer years for a bank that merged since.
        recent = frame[frame["year"] > frame["year"].max() - 3]
        banks["other_income"] = (
            banks["unit"].map((recent["other_income"] / recent["total_assets"]).groupby(recent["unit"]).mean())
            * banks["total_assets"]
        )
    return banks[
        [
            name
            for name in ["bank", "group", *CARRIED, "total_assets", *EQUATIONS, "other_income", *own]
            if name in banks
        ]
    ]
