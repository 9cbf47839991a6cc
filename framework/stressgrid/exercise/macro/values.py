"""What a scenario says of a macro variable: one number, a dated series, or something else in some years.

Dates are months, counted from January of the year 0.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats
from stressgrid.tables.scenario_files import ANYWHERE

FREQUENCY_WORDS = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}  # By the months in a period.


def frequency_in_words(months: int) -> str:
    return FREQUENCY_WORDS.get(months, f"in periods of {months} months")


def date_in_words(month: int, months: int) -> str:
    """The period of so many `months` that begins in this one."""
    year, within = divmod(month, 12)
    if months == 12 and not within:
        return str(year)
    return f"{year} Q{within // 3 + 1}" if months % 3 == 0 and within % 3 == 0 else f"{year}-{within + 1:02}"


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a dated file."""

    source: str
    header: str
    first: int  # The month in which its first period begins.
    months: int  # In a period.
    by_country: Mapping[str, Floats]  # A value for every period, with NaN in gaps.
    signed: bool = False  # Whether its cells had percent signs, and so are fractions.
    history: "Series | None" = None  # From the same file.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and self.content == other.content

    def __hash__(self) -> int:
        return hash((self.first, self.months))

    @cached_property
    def content(self) -> dict[str, Any]:
        """All that decides results, in a form that JSON can hold."""
        values = {
            country: [None if np.isnan(value) else value for value in own.tolist()]
            for country, own in self.by_country.items()
        }
        history = None if self.history is None else self.history.content
        return {"first": self.first, "months": self.months, "values": values, "history": history}

    @property
    def end(self) -> int:
        """The first month after its last period."""
        return self.first + self.months * len(next(iter(self.by_country.values())))

    @property
    def countries(self) -> list[str]:
        return [country for country in self.by_country if country != ANYWHERE]

    @property
    def span(self) -> str:
        first, last = date_in_words(self.first, self.months), date_in_words(self.end - self.months, self.months)
        return first if first == last else f"{first} to {last}"

    def mean(self, country: str, month: int, months: int, user: str) -> float:
        """Over the period of so many `months` that begins in this one. `user` is what needs it, for messages."""
        if months % self.months:
            raise InputError(
                f"{self.source} is {frequency_in_words(self.months)}, but {user} is {frequency_in_words(months)}.\n"
                f"  Fit a model on {frequency_in_words(self.months)} data, or give a file that is "
                f"{frequency_in_words(months)}."
            )
        if (month - self.first) % self.months:
            raise InputError(
                f"{self.source} is {frequency_in_words(self.months)}, and no period of it begins in "
                f"{date_in_words(month, 1)}, as one of the horizon does.\n  Set [horizon] start to a whole year."
            )
        if month < self.first or month + months > self.end:
            raise InputError(
                f'{self.source} covers {self.span}, but {user} needs "{self.header}" in '
                f"{date_in_words(month, months)}.\n  Add the rows that it lacks."
            )
        at = (month - self.first) // self.months
        values = self._of(country, user)[at : at + months // self.months]
        if len(gaps := np.flatnonzero(np.isnan(values))):
            where = f' for "{country}"' if self.countries and country else ""
            date = date_in_words(month + int(gaps[0]) * self.months, self.months)
            raise InputError(
                f'{self.source}: "{self.header}" has no value{where} in {date}, and {user} needs it.\n'
                "  Fill it in, or use another series."
            )
        return float(values.mean())

    def _of(self, country: str, user: str) -> Floats:
        if len(self.by_country) == 1 and ANYWHERE in (country, *self.by_country):
            return next(iter(self.by_country.values()))
        if country not in self.by_country:
            raise InputError(
                f'{self.source} lacks the country "{country}", which the scenario has, and {user} needs '
                f'"{self.header}" for it.\n  Add its rows.'
            )
        return self.by_country[country]


@dataclass(frozen=True)
class ByYear:
    """A variable that some years override. None stands for the baseline's value."""

    years: tuple[float | Series | None, ...]


Value = float | Series | ByYear
Values = dict[str, Value]  # By the name of a variable, or of a term such as "L1.gdp".


def in_year(value: Value | None, year: int) -> float | Series | None:
    """Years count from 0. Before the horizon a file has its own rows, and a value that is typed by year has none."""
    if not isinstance(value, ByYear):
        return value
    if year < 0:
        return next((part for part in value.years if isinstance(part, Series)), None)
    return value.years[year]


def joined(by_year: list[Values]) -> Values:
    """One set of values for the horizon, from the set that holds in each year."""
    whole: Values = {}
    for name in dict.fromkeys(name for own in by_year for name in own):
        first, *later = (in_year(own.get(name), year) for year, own in enumerate(by_year))
        whole[name] = first if first is not None and all(each == first for each in later) else ByYear((first, *later))
    return whole


def parts_of(value: Value | None) -> list[float | Series]:
    parts = value.years if isinstance(value, ByYear) else [value]
    return [part for part in parts if part is not None]


def series_in(values: Mapping[str, Value]) -> Iterator[Series]:
    for value in values.values():
        yield from (part for part in parts_of(value) if isinstance(part, Series))


def as_json(value: Value | None) -> Any:
    if isinstance(value, ByYear):
        return [as_json(part) for part in value.years]
    return value.content if isinstance(value, Series) else value
