"""Dynamic panel models from tables: any one equation, and the three of banks' income (Busch et al., 3.1)."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from stressgrid.calibrate import gmm as estimator
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count, listing
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.shapes import read_series
from stressgrid.tables.table import Table

MOST_PERIODS = 400
# The macro variables of each equation, and the banks' own, which are used where the panel has them.
EQUATIONS = {
    "net_interest_income": (["long_rate", "short_rate"], ["llp_ratio", "equity_ratio", "loan_ratio", "funding_gap"]),
    "net_fee_income": (["gdp_growth"], ["llp_ratio", "equity_ratio"]),
    "operating_expenses": (["gdp_growth"], ["equity_ratio", "log_total_assets"]),
}
CARRIED = ["capital", "rwa", "tier1", "hurdle"]


def _keys(table: Table, unit: str, time: str) -> pd.DataFrame:
    table.require(unit, time)
    periods = table.full_numbers(time)
    table.refuse(periods != np.rint(periods), f"{time} is not a whole number", "Number the periods, like years.")
    keys = pd.DataFrame({unit: table.names(unit), time: periods.astype(np.int64)})
    table.refuse_repeats(keys)
    if np.ptp(periods) >= MOST_PERIODS:
        raise InputError(
            f"{table.source}: {time} spans more than {MOST_PERIODS} periods. Number them one by one, like years."
        )
    return keys


class _Grid:
    """Lays a column out as (unit, period)."""

    def __init__(self, units: pd.Series, periods: pd.Series) -> None:
        self.unit, self.period = pd.factorize(units, sort=True)[0], (periods - periods.min()).to_numpy()
        self.first = int(periods.min())

    def __call__(self, values: Floats) -> Floats:
        grid = np.full((self.unit.max() + 1, self.period.max() + 1), np.nan)
        grid[self.unit, self.period] = np.where(np.isfinite(values), values, np.nan)
        return grid


def _summary(found: estimator.Estimate, rows: int, label: str = "") -> tuple[pd.DataFrame, list[str]]:
    if found.instruments > found.units:
        warn(
            "too_many_instruments",
            f"{label}{found.instruments} instruments are too many for {found.units} units, and weaken "
            "Hansen's test. Limit or collapse them.",
        )
    tests = "; ".join(
        f"AR({order}) z = {z:.2f}, p = {2 * ndtr(-abs(z)):.3f}"
        for order, z in enumerate(found.autocorrelation, start=1)
    )
    lines = [
        f"{label}{count(found.units, 'unit')}, {count(found.observations, 'observation')}, "
        f"{count(found.instruments, 'instrument')}. "
        f"{rows - found.observations:,} rows lack a value or a lag, and serve at most as instruments.",
        f"Hansen χ²({found.instruments - len(found.names)}) = {found.hansen:.2f}, p = {found.hansen_p:.3f}; {tests}.",
    ]
    return pd.DataFrame({"variable": found.names, "coefficient": found.coefficients, "std_error": found.errors}), lines


def panel(
    source: Source,
    id: str,
    time: str,
    y: str,
    lags: int = 1,
    x: Sequence[str] = (),
    gmm: Sequence[str] = (),
    iv: Sequence[str] = (),
    difference: bool = False,
    collapse: bool = False,
    steps: int = 2,
    time_dummies: bool = False,
    options: ReadOptions | None = None,
) -> Calibration:
    """Estimate one dynamic panel equation by GMM.

    The default is two-step system GMM (Blundell and Bond 1998) with Windmeijer's errors. The diagnostics have Hansen's
    test, and Arellano and Bond's tests of autocorrelation.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        One row for each unit and period.
    id : str
        The column that names the units.
    time : str
        The column that numbers the periods one by one, like years.
    y : str
        The column to explain.
    lags : int, default 1
        How many lags of `y` are regressors.
    x : sequence of str, optional
        The other regressors. Here and among the instruments, "L1.w" is the first lag of the column `w`.
    gmm : sequence of str, optional
        GMM instruments, like "n:2:4" for the lags 2 to 4 of `n`, or "n:2" for all from the second. The default is all
        lags of `y` from the second, unless `lags` is 0.
    iv : sequence of str, optional
        Standard instruments. If neither `gmm` nor `iv` is given, `x` instruments itself.
    difference : bool, default False
        Use difference GMM (Arellano and Bond 1991), which has no equation in levels and no constant.
    collapse : bool, default False
        Give a GMM instrument one column for each lag, and not one for each lag and period.
    steps : {1, 2}, default 2
        One-step or two-step GMM. The errors are robust in both.
    time_dummies : bool, default False
        Add a dummy for each period used but the first, as a regressor and an instrument.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a table of `variable`, `coefficient` and `std_error`. ``details["estimate"]`` has the attributes
        `covariance`, `hansen`, `hansen_p` and `autocorrelation`, and counts the `units`, `observations` and
        `instruments`.

    Raises
    ------
    InputError
        If a column is missing, a unit repeats a period, an instrument is malformed, there is no regressor, or the
        instruments cannot tell the coefficients apart.

    Examples
    --------
    Synthetic banks whose margin keeps half of last year's value:

    >>> rng = np.random.default_rng(0)
    >>> margin = rng.normal(size=(500, 8))
    >>> for year in range(1, 8):
    ...     margin[:, year] += 0.5 * margin[:, year - 1]
    >>> rows = pd.MultiIndex.from_product([range(500), range(2015, 2023)], names=["bank", "year"])
    >>> accounts = pd.DataFrame({"margin": margin.ravel()}, rows)
    >>> sg.calibrate.panel(accounts, id="bank", time="year", y="margin").result.round(2)
        variable  coefficient  std_error
    0  L1.margin         0.50       0.02
    1      const        -0.02       0.02
    """
    if lags < 0 or steps not in (1, 2):
        raise InputError("Lags cannot be negative, and steps must be 1 or 2.")
    table = read_table(source, "panel", [id, time, y], [id], options)
    keys = _keys(table, id, time)
    grid = _Grid(keys[id], keys[time])

    def series(name: str) -> Floats:
        match = re.fullmatch(r"L(\d+)\.(.+)", name)
        return estimator.lagged(grid(table.numbers(match[2])), int(match[1])) if match else grid(table.numbers(name))

    gmm, iv = (gmm or [f"{y}:2"] * (lags > 0), iv if gmm or iv else x)
    instruments = []
    for entry in gmm:
        match = re.fullmatch(r"(.+?):(\d+)(?::(?:(\d+)|\.)?)?", entry)
        if not match or (last := int(match[3] or 999)) < (first := int(match[2])):
            raise InputError(f'The GMM instrument "{entry}" must be written VARIABLE:FIRST:LAST, like n:2:4.')
        instruments.append((series(match[1]), first, last))
    target = series(y)
    regressors = {f"L{lag}.{y}": estimator.lagged(target, lag) for lag in range(1, lags + 1)} | {
        name: series(name) for name in x
    }
    if not regressors:
        raise InputError("There is nothing to regress on. Give --lags or --x.")
    standard = [series(name) for name in iv]
    if time_dummies:
        used = np.flatnonzero((~np.isnan([target, *regressors.values(), *standard]).any(axis=0)).any(axis=0))
        dummies = {
            f"{time}_{grid.first + period}": np.zeros_like(target) + (np.arange(target.shape[1]) == period)
            for period in used[1:]
        }
        regressors, standard = regressors | dummies, standard + list(dummies.values())
    found = estimator.estimate(target, regressors, instruments, standard, not difference, steps, collapse)
    coefficients, lines = _summary(found, len(table))
    settings = {
        "y": y,
        "lags": lags,
        "x": x,
        "gmm": gmm,
        "iv": iv,
        "difference": difference,
        "collapse": collapse,
        "steps": steps,
    }
    notes = provenance("calibrate panel", [source], **settings, time_dummies=time_dummies, options=options)
    return Calibration(coefficients, "\n".join([shown(coefficients), *lines]), notes + lines, {"estimate": found})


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
    frame = _keys(table, "bank", "year")
    own = dict.fromkeys(name for _, names in EQUATIONS.values() for name in names)
    for name in (
        name for name in ["total_assets", *EQUATIONS, "other_income", "merger", *own, *CARRIED] if name in table
    ):
        frame[name] = table.numbers(name)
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

    grid, trimmed, tables = _Grid(frame["unit"], frame["year"]), 0, []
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
        coefficients, tests = _summary(found, len(frame), f"{equation}: ")
        tables.append(coefficients.assign(equation=equation))
        lines += tests
    model = pd.concat(tables, ignore_index=True)[["equation", "variable", "coefficient", "std_error"]]
    notes = provenance(
        "calibrate income", [source, macro], trim=trim, first_lag=first_lag, last_lag=last_lag, options=options
    )
    return Calibration(model, "\n".join([shown(model), *lines]), notes + lines, {"banks": _last_year(frame, list(own))})


def _with_macro(frame: pd.DataFrame, table: Table, macro: Source | None, options: ReadOptions | None) -> pd.DataFrame:
    names = list(dict.fromkeys(name for drivers, _ in EQUATIONS.values() for name in drivers))
    if macro is None:
        table.require(*names)
        return frame.assign(**{name: table.numbers(name) for name in names})
    series, read = read_series(macro, "macro", options)
    read.require(*names)
    yearly = series.rename(columns=plain_name).groupby(series.index.year).mean()
    yearly = pd.DataFrame({name: yearly[plain_name(read.headers[read.index(name)])] for name in names}).reindex(
        frame["year"]
    )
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
