"""A table laid out by unit and period, and the report on a GMM estimate from it."""

import re

import numpy as np
import pandas as pd
from scipy.special import ndtr

from stressgrid.calibrate import gmm as estimator
from stressgrid.calibrate import history
from stressgrid.calibrate.guard import require_finite
from stressgrid.errors import InputError, count
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.dates import parse_date
from stressgrid.tables.periods import part_beside_year, row_dates
from stressgrid.tables.table import Table

MOST_PERIODS = 400


def unit_periods(table: Table, unit: str, time: str) -> tuple[pd.DataFrame, int]:
    """Each row's unit and the number of its period, and how many periods make a year. Plain numbers count as years."""
    table.require(unit, time)
    units, at = table.names(unit), table.index(time)
    if _holds_dates(table, at):
        dates = row_dates(table, at)
        table.refuse_repeats(pd.DataFrame({unit: units, time: dates.astype(str)}))
        steps = [history.steps_in_days(own) for _, own in pd.Series(dates).groupby(units)]
        if (per_year := history.periods_of_steps(np.concatenate(steps))) > 12:
            raise InputError(f"{table.source}: {time} has dates less than a month apart. Number the periods instead.")
        periods = ((dates.year * 12 + dates.month - 1) // (12 // per_year)).to_numpy()
        table.refuse(
            pd.DataFrame({unit: units, time: periods}).duplicated().to_numpy(),
            f"its {unit} has another row in the same {history.period_name(per_year)}",
            "Keep one row for each period.",
        )
    else:
        periods, per_year = table.full_numbers(time), 1
        table.refuse(periods != np.rint(periods), f"{time} is not a whole number", "Number the periods, like years.")
    if np.ptp(periods) >= MOST_PERIODS:
        raise InputError(
            f"{table.source}: {time} spans more than {MOST_PERIODS} periods. Number them one by one, like years."
        )
    keys = pd.DataFrame({unit: units, time: periods.astype(np.int64)})
    table.refuse_repeats(keys)
    return keys, per_year


def _holds_dates(table: Table, at: int) -> bool:
    """As numbers, 202012 and 202101 would have a gap between them, and so would the quarters 20204 and 20211."""
    labels = table.labels(at).categories
    if not table.is_numeric(at):
        return True
    if part_beside_year(table, at):  # Unless the quarters are numbered right through.
        return (
            at == table.find("year")
            or table.numbers(at).max() <= 4
            or (at == table.find("month") and len(labels) <= 12)
        )
    if at == table.find("quarter") and all(re.fullmatch(r"[12]\d{3}\W?[1-4]", text) for text in labels):
        return True
    return all(re.fullmatch(r"\d{6}|\d{8}", text) and parse_date(text, "dmy") for text in labels)


def finite(table: Table, name: str, values: Floats) -> Floats:
    if infinite := int(np.isinf(values).sum()):
        note("values_missing", f"{table.source}: {count(infinite, 'infinite value')} of {name} taken as missing.")
    return np.where(np.isinf(values), np.nan, values)


def period_label(period: int, per_year: int) -> str:
    year, part = divmod(period, per_year)
    return str(period) if per_year == 1 else f"{year}{ {2: 'H', 4: 'Q', 12: 'M'}[per_year] }{part + 1}"


class Grid:
    """Lays a column out as (unit, period)."""

    def __init__(self, units: pd.Series, periods: pd.Series) -> None:
        self.unit, self.period = pd.factorize(units, sort=True)[0], (periods - periods.min()).to_numpy()
        self.first = int(periods.min())

    def __call__(self, values: Floats) -> Floats:
        grid = np.full((self.unit.max() + 1, self.period.max() + 1), np.nan)
        grid[self.unit, self.period] = np.where(np.isfinite(values), values, np.nan)
        return grid


def summary(found: estimator.Estimate, rows: int, label: str = "") -> tuple[pd.DataFrame, list[str]]:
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
    table = pd.DataFrame({"variable": found.names, "coefficient": found.coefficients, "std_error": found.errors})
    require_finite(table["coefficient"], label.removesuffix(": ") or "The panel")
    if table["std_error"].isna().any():
        warn("no_standard_error", f"{label}The panel is too small to give every coefficient a standard error.")
    return table, lines
