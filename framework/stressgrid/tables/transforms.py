"""The terms of a macro model: a series, its growth or its change over a year, each with an optional lag."""

import re
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from stressgrid.errors import InputError
from stressgrid.tables.options import plain_name

Transform = Literal["level", "growth", "change"]

FREQUENCIES = {"monthly": 12, "quarterly": 4, "yearly": 1}  # Periods a year, by a model's column `frequency`.


@dataclass(frozen=True)
class Term:
    """One variable of a model, such as ``L2.growth(house_prices)``."""

    name: str  # Of the series, or "const".
    transform: Transform = "level"
    lag: int = 0  # In the model's periods.

    def __str__(self) -> str:
        lag = f"L{self.lag}." if self.lag else ""
        return lag + (self.name if self.transform == "level" else f"{self.transform}({self.name})")

    def reach(self, periods_a_year: int) -> int:
        """How many periods before its own the term's value needs."""
        return self.lag + (0 if self.transform == "level" else periods_a_year)

    def values(self, series: pd.Series, periods_a_year: int) -> pd.Series:
        """The term in each period, and NaN in the first `reach` of them. Growth is in percent.

        `series` has a row for every period, in order, with NaN where a value is missing.
        """
        if self.transform == "growth":
            if (series <= 0).any():
                raise InputError(
                    f'{self} needs a level above zero, but "{self.name}" falls to {series.min():g}.\n'
                    f"  If it is a growth rate already, write {self.name}. For its difference, write "
                    f"change({self.name})."
                )
            series = 100 * (series / series.shift(periods_a_year) - 1)
        elif self.transform == "change":
            series = series - series.shift(periods_a_year)
        return series.shift(self.lag).rename(str(self))


def split_term(text: str) -> Term:
    """The term, with its series' name as it was written."""
    lag, name = 0, text.strip()
    if lagged := re.fullmatch(r"L(\d+)\.(.*)", name, re.DOTALL):
        lag, name = int(lagged[1]), lagged[2]
    # No space before the bracket: "Growth (%)" is a header with its unit.
    if not (call := re.fullmatch(r"(growth|change)\((.*\w.*)\)", name, re.DOTALL | re.IGNORECASE)):
        return Term(name, "level", lag)
    inner = split_term(call[2])
    if inner.transform != "level":
        raise InputError(f'"{text}" has one transform inside another. Write growth(x) or change(x) of a series.')
    return Term(inner.name, "growth" if call[1].lower() == "growth" else "change", lag + inner.lag)


def parse_term(text: str) -> Term:
    """The term, with its series' name in lower case and with underscores, as models and scenarios are matched."""
    term = split_term(text)
    return Term(plain_name(term.name), term.transform, term.lag)
