"""The variables of a satellite: which macro series they come from, and their values in each period of the fit."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stressgrid.calibrate import history
from stressgrid.calibrate.guard import no_effect
from stressgrid.errors import InputError
from stressgrid.findings import note
from stressgrid.tables.downloads import signed_cells
from stressgrid.tables.options import plain_name
from stressgrid.tables.periods import row_dates
from stressgrid.tables.series import Dated, coded_as_missing
from stressgrid.tables.table import Table
from stressgrid.tables.transforms import Term, split_term


@dataclass(frozen=True)
class Wanted:
    """The terms that the caller asks for, with their series named as the caller wrote them."""

    common: list[Term]  # Of every equation.
    own: dict[str, list[Term]]  # Of one equation, by its name.
    defined: dict[str, Term]  # Series that are made from others, by their plain names.
    annualized: list[str]

    @classmethod
    def parse(
        cls,
        x: Sequence[str],
        x_for: Mapping[str, Sequence[str]],
        define: Mapping[str, str],
        annualized: Sequence[str],
        is_series: Callable[[str], object],
    ) -> "Wanted":
        def term(text: str) -> Term:
            return Term(text) if is_series(text) else split_term(text)  # A header may look like a term.

        def terms(parts: Sequence[str]) -> list[Term]:
            return [term(text) for text in history.rejoined(parts, lambda text: is_series(term(text).name))]

        defined = {plain_name(name): term(text) for name, text in define.items()}
        common, own = terms(x), {name: terms(parts) for name, parts in x_for.items()}
        if not common and not own:
            common = [Term(name) for name in defined]
        used = {plain_name(each.name) for listed in (common, *own.values()) for each in listed}
        for name in sorted(set(defined) - used):
            no_effect(f"--define {name}", "no --x uses it")
            del defined[name]
        return cls(common, own, defined, history.rejoined(annualized, is_series))

    @property
    def terms(self) -> list[Term]:
        return [*self.common, *(term for terms in self.own.values() for term in terms)]

    @property
    def series(self) -> list[str]:
        """What must be read from the macro table. Empty if the caller names none, and so means all."""
        names = [self.defined.get(plain_name(term.name), term).name for term in self.terms]
        return list(dict.fromkeys(names))

    @property
    def transformed(self) -> bool:
        """Whether any value is computed from those of other periods."""
        terms = [*self.terms, *self.defined.values()]
        return bool(self.annualized) or any(term.transform != "level" for term in terms)


def beside_the_rates(table: Table, names: Sequence[str]) -> Dated:
    """With a row for each sector and date, a date's macro values stand in several rows."""
    dates, values, signed = row_dates(table), {}, {}
    for name in history.columns_meant(names, table):
        at = table.index(name)
        label = name if name in table.options.columns else table.headers[at]
        column = pd.Series(table.numbers(at), dates)
        column = column.mask(coded_as_missing(column.to_numpy(), table.source))
        table.refuse(
            (column.notna() & (column != column.groupby(level=0).transform("first"))).to_numpy(),
            f"{label} differs from that in an earlier row of the same date",
            "A macro variable has one value for each date, or with --by country for each country and date.",
        )
        values[label] = column.groupby(level=0).first()
        signed[label] = pd.Series(signed_cells(table, at), dates).groupby(level=0).any()
    return history.chosen(Dated(pd.DataFrame(values), pd.DataFrame(signed), {}, {}, table), ())


def of_one_country(table: Table, country: str, names: Sequence[str]) -> Dated:
    rows = np.array([label.casefold() == country.casefold() for label in table.names("country")])
    if not rows.any():
        raise InputError(
            f'{table.source} has no rows for the country "{country}". Add them, or spell it as the rates do.'
        )
    return beside_the_rates(replace(table.keep(rows), source=f"{table.source}, country {country}"), names)


def series_by_period(read: Dated, wanted: Wanted, periods: int, whole: bool) -> pd.DataFrame:
    """The series, with those that the caller defines, under the names that a scenario will use."""
    _check_names_and_signs(read)
    compounded = []
    for name in wanted.annualized:
        if not read.matches(name):
            raise InputError(f'--annualized names "{name}", which no variable uses. Name its series in {read.source}.')
        compounded.append(read.find(name))
    own = history.own_frequencies(read.values)
    values = read.values.copy()
    for name in values:
        if own[name] > periods and name in compounded:
            values[name] = _level(values[name], own[name], read)
        elif name in compounded:
            no_effect(f"--annualized {name}", "the fit is at that series' own frequency")
        elif own[name] > periods == 1 and re.search("growth|inflation", plain_name(name)):
            note(
                "growth_averaged",
                f'{read.source}: a year\'s "{name}" is the mean of its {history.period_name(own[name])}s. If each is '
                "growth over the one before at a yearly rate, and the scenario compares whole years, "
                "pass --annualized.",
            )
    means = history.by_period(values, periods, read.source, whole)
    for name in (name for name in compounded if own[name] > periods):
        means[name] = 100 * ((means[name] / means[name].shift()) ** periods - 1)
    defined = {name: _values(term, means[read.find(term.name)], periods, read) for name, term in wanted.defined.items()}
    return means.rename(columns=plain_name).assign(**defined)


def design_of(name: str, series: pd.DataFrame, read: Dated, wanted: Wanted, lags: int, periods: int) -> pd.DataFrame:
    """A column for each term of this equation, and then for each of their lags."""
    written = [*wanted.common, *wanted.own.get(name, [])]
    if wanted.terms and not written:
        raise InputError(f'"{name}" has no macro variable. Give it some with --x-for, or all equations with --x.')
    terms = [
        replace(term, name=plain_name(term.name if plain_name(term.name) in wanted.defined else read.find(term.name)))
        for term in written
    ] or [Term(column) for column in series]
    lagged = dict.fromkeys(replace(term, lag=term.lag + lag) for lag in range(lags + 1) for term in terms)
    return pd.concat([_values(term, series[term.name], periods, read) for term in lagged], axis=1)


def _values(term: Term, series: pd.Series, periods: int, read: Dated) -> pd.Series:
    try:
        return term.values(series, periods)
    except InputError as error:
        raise InputError(f"{read.source}: {error}") from None


def _level(growth: pd.Series, periods: int, read: Dated) -> pd.Series:
    """The index whose growth from each period to the next, in percent at a yearly rate, is `growth`."""
    known = growth.dropna()
    if (history.steps_in_days(known.index) > 1.5 * 365.25 / periods).any():
        raise InputError(f'{read.source}: "{growth.name}" has a gap, so it cannot be compounded. Fill it in.')
    if (known <= -100).any() or read.signed[growth.name].any():
        raise InputError(
            f'{read.source}: --annualized needs "{growth.name}" in percent, above -100 and with no % sign.'
        )
    return ((1 + known / 100) ** (1 / periods)).cumprod()


def _check_names_and_signs(read: Dated) -> None:
    for name in read.values.columns[read.signed.any()]:
        if (read.values[name].abs().gt(0) & ~read.signed[name]).any():
            raise InputError(
                f'{read.source}: some values of "{name}" have a percent sign, and some not. Write all alike.'
            )
        note("unit_read", f'{read.source}: "{name}" has percent signs, so a scenario must give 2% as 0.02.')
    names = read.values.columns.map(plain_name)
    for name in names[names.duplicated() | (names == "const")]:
        raise InputError(f'{read.source}: the variable "{name}" would stand twice in the model. Rename one.')
