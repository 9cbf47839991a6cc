"""The exercise's sets of macro values, and what each does to PDs, collateral and income in each year.

An effect that goes by sector alone becomes a scale in the cell. Any other is a table of the book, with a value for
each group of rows that share an equation and a country, and the cell names the table by its place.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError
from stressgrid.exercise.labels import Labels
from stressgrid.exercise.macro import countries, income, prices, satellite
from stressgrid.exercise.macro.equations import NO_EQUATION
from stressgrid.exercise.macro.links import LINKS
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.macro.values import Values, joined, series_in
from stressgrid.exercise.segments import as_labels, combinations, places
from stressgrid.exercise.settings import Collateral, SeriesKind
from stressgrid.exercise.supplied import NotSupplied
from stressgrid.findings import warn
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book, MacroTables
from stressgrid.models.capital import Income
from stressgrid.tables.scenario_files import ANYWHERE
from stressgrid.tables.transforms import Term, parse_term


class Moment(NamedTuple):
    """One year under one set of macro values. The set 0 is the baseline."""

    set: int = 0
    year: int = 0


class Group(NamedTuple):
    equation: int
    country: str  # As the loans have it.


class TableKey(NamedTuple):
    of: Literal["pd", "link", "price"]
    moment: Moment = Moment()
    series: str = ""


class OnPds(NamedTuple):
    by_sector: Floats
    table: int | None = None
    link_table: int | None = None  # Given where `table` holds shifts, and not multiples.


@dataclass
class Effects:
    """`held` is the `Expander`'s own, which adds to it as it resolves keys."""

    models: MacroModels
    labels: Labels
    held: set[str]
    collateral: Collateral | None
    homes: dict[str, str]  # Each bank's country, where the banks table has them.
    sets: list[Values] = field(default_factory=lambda: [{}])
    closed: bool = False  # Once all cells are made, nothing is added.
    tables: list[TableKey] = field(default_factory=list)
    users: dict[int, str] = field(default_factory=dict)  # For each set that a cell has: its first scenario.
    _responses: dict[int, dict[satellite.Application, Floats]] = field(default_factory=dict)
    _scales: dict[tuple[int, str, str], Floats] = field(default_factory=dict)
    kinds: dict[str, SeriesKind] = field(default_factory=dict)
    _by_sector: dict[int, Floats] = field(default_factory=dict)
    _groups: list[Group] | None = None

    def index(self, values: Values) -> int:
        if not self.models.any:
            return 0
        if values not in self.sets:
            if self.closed:
                raise NotSupplied
            self.sets.append(values)
        return self.sets.index(values)

    def use(self, by_year: list[int], where: str) -> int:
        """The one set for the horizon, from the set that holds in each year. It is checked when first used."""
        index = by_year[0] if len(set(by_year)) == 1 else self.index(joined([self.sets[own] for own in by_year]))
        if index not in self.users:
            if self.closed and not self._is_typed(index):
                raise NotSupplied
            if not self.users and self.models.prices:
                prices.check_given(self.models, self.sets)
            if self.models.any:
                self.models.timeline.check(self.sets[index])
            self.users[index] = where
            self._check(index)
        return index

    def forecast(self, moment: Moment) -> int:
        """Its place among the forecasts of income."""
        return moment.set * self.models.years + moment.year

    def moment(self, forecast: int) -> Moment:
        return Moment(*divmod(forecast, self.models.years))

    def on_pds(self, moment: Moment) -> OnPds:
        unchanged = np.ones(len(self.labels.sectors))
        if self.models.satellite is None or not moment.set:
            return OnPds(unchanged)
        if moment.set in self._by_sector:
            return OnPds(self._by_sector[moment.set][:, moment.year])
        shifts = self.models.settings.apply == "shift"
        return OnPds(unchanged, self._place(TableKey("pd", moment)), self._place(TableKey("link")) if shifts else None)

    def on_collateral(self, moment: Moment) -> tuple[int | None, ...]:
        """A table for each series that collateral follows, and None for one that the scenario lacks."""
        values, names = self.sets[moment.set], self.models.prices
        if not any(name in values for name in names):
            return ()
        return tuple(self._place(TableKey("price", moment, name)) if name in values else None for name in names)

    def close(self) -> None:
        self.closed = True
        files = [series for own in (self.models.baseline, *self.sets) for series in series_in(own)]
        files += self.models.timeline.history.values()
        if self.models.fallback and not any(series.countries for series in files):
            warn("no_effect", "[macro] fallback has no effect, as no macro file goes by country.", confidential=False)

    def forecasts(self, banks: pd.DataFrame) -> Floats:
        """As (forecast, component, bank). A set that is only a part of others has none of its own, but NaN."""
        found = np.full((len(self.sets), self.models.years, len(Income._fields), len(banks)), np.nan)
        for index, values in enumerate(self.sets):
            if index in self.users or self._is_typed(index):
                where = self.users.get(index, "[macro]")
                found[index] = income.forecast(self.models, values, banks, self.homes, where)
        return found.reshape(-1, *found.shape[2:])

    @property
    def income_by_country(self) -> bool:
        files = (self.models.files_behind(values, self.models.income_terms) for values in self.sets)
        return any(map(countries.deciding, files))

    def book_tables(self, book: Book, loans_move: bool) -> MacroTables | None:
        """Where `loans_move`, any sector may meet any segment."""
        if not self.tables:
            return None
        sector, segment = np.indices((book.sectors, book.segments)).reshape(2, -1)
        occurs = np.zeros((book.sectors, book.segments), bool)
        occurs[book.sector, book.segment] = True
        if loans_move:
            occurs[[self.labels.sectors.index(name) for name in self.held]] = True
        codes = {name: book.segment_labels[segment, at] for at, name in enumerate(self.labels.segments)}
        groups, group = self._grouped(codes | {"sector": sector}, occurs.ravel())
        group = group.reshape(occurs.shape)
        secured: dict[str, set[str]] = {}
        for place, name in enumerate(self.models.prices):
            rows = book.collateral_series == place
            secured[name] = {groups[own].country for own in np.unique(group[book.sector[rows], book.segment[rows]])}
        return MacroTables(group, np.array([self._table(table, groups, secured) for table in self.tables]))

    def _is_typed(self, index: int) -> bool:
        """Such a set can be worked out whether or not a cell has it."""
        return not self.models.by_date and all(isinstance(value, float) for value in self.sets[index].values())

    def _place(self, table: TableKey) -> int:
        if table not in self.tables:
            if self.closed:
                raise NotSupplied
            self.tables.append(table)
        return self.tables.index(table)

    def _check(self, index: int) -> None:
        """Works out all that the loans as read need of this set, so that what is wrong with it is said at once."""
        model, values = self.models.satellite, self.sets[index]
        if model is not None:
            by_country = countries.deciding(self.models.files_behind(values, model.terms))
            if model.keys == ["sector"] and self.models.settings.apply == "multiple" and not by_country:
                self._by_sector[index] = self._multiples_by_sector(index)
            else:
                self._on_groups(index, self._groups_as_read())
        if followed := [name for name in self.models.prices if name in values]:
            exposures = self.labels.exposures
            by_row = prices.series_by_row(exposures, self.collateral)
            for name in followed:
                has_countries = "country" in self.labels.segments
                own = as_labels(exposures["country"][by_row == name]).categories if has_countries else [ANYWHERE]
                self._on_prices(index, name, list(own))

    def _multiples_by_sector(self, index: int) -> Floats:
        """(sector, year)"""
        model, held = self.models.satellite, pd.DataFrame({"sector": sorted(self.held)})
        assert model is not None
        equations = model.equations_of(held, True)
        if not self._by_sector:
            model.tell_of_stars(held, equations, self.labels.by_column)
        multiples = np.ones((len(self.labels.sectors), self.models.years))
        groups = [Group(int(equation), ANYWHERE) for equation in equations]
        multiples[[self.labels.sectors.index(name) for name in held["sector"]]] = self._on_groups(index, groups)
        return multiples

    def _groups_as_read(self) -> list[Group]:
        if self._groups is None:
            exposures, by_column = self.labels.exposures, self.labels.by_column
            codes = {name: places(exposures[name], by_column[name]) for name in self._columns()}
            self._groups, _ = self._grouped(codes, np.ones(len(exposures), bool), tell=True)
        return self._groups

    def _columns(self) -> list[str]:
        """Those whose labels decide a row's group."""
        keys = self.models.satellite.keys if self.models.satellite else []
        return list(dict.fromkeys(["sector", *keys, *(["country"] if "country" in self.labels.segments else [])]))

    def _grouped(self, codes: dict[str, Ints], needed: Ints, tell: bool = False) -> tuple[list[Group], Ints]:
        """The groups, and each entry's place among them. Entries that are not `needed` share a group of no effect."""
        columns, model = self._columns(), self.models.satellite
        found = combinations([codes[name] for name in columns], len(needed))
        known = self.labels.by_column
        labels = pd.DataFrame({name: np.array(known[name], object)[own] for name, own in zip(columns, found.codes.T)})
        in_use = np.bincount(found.of_row[needed], minlength=len(labels)) > 0
        equations = model.equations_of(labels, in_use) if model else np.full(len(labels), NO_EQUATION)
        if model and tell:
            model.tell_of_stars(labels, equations, known)
        own = [
            Group(int(equation), country) if used else Group(NO_EQUATION, ANYWHERE)
            for equation, country, used in zip(equations, labels.get("country", [ANYWHERE] * len(labels)), in_use)
        ]
        place = {group: at for at, group in enumerate(sorted(set(own)))}
        return list(place), np.array([place[group] for group in own], np.int32)[found.of_row]

    def _followed(self, index: int, terms: list[Term], labels: Collection[str]) -> dict[str, str]:
        files = countries.deciding(self.models.files_behind(self.sets[index], terms))
        exposures = self.labels.exposures
        unkept = "country" in exposures and "country" not in self.labels.segments
        if files and len(files[0].countries) > 1 and unkept and any(as_labels(exposures["country"]).categories):
            raise InputError(
                f"{files[0].source} goes by country, but the loans' country is not a segment.\n"
                '  Add "country" to [data] segments.'
            )
        return countries.followed(labels, files, self.models.fallback, "loans")

    def _on_groups(self, index: int, groups: list[Group]) -> Floats:
        """The satellite's response, as (group, year)."""
        assert self.models.satellite is not None
        modelled = [group for group in groups if group.equation != NO_EQUATION]
        follows = self._followed(index, self.models.satellite.terms, {group.country for group in modelled})
        cases = {group: satellite.Application(group.equation, follows[group.country]) for group in modelled}
        known = self._responses.setdefault(index, {})
        if new := sorted(set(cases.values()) - set(known)):
            known |= satellite.responses(self.models, self.sets[index], new, self.users[index])
        unchanged = np.full(self.models.years, 0.0 if self.models.settings.apply == "shift" else 1.0)
        return np.array([known[cases[group]] if group in cases else unchanged for group in groups])

    def _on_prices(self, index: int, name: str, labels: Collection[str]) -> dict[str, Floats]:
        """For each of these countries of the loans, the scale of collateral by year."""
        if name not in self.kinds:
            self.kinds[name] = prices.kind_of(name, self.collateral or Collateral(), self.models, self.sets)
        follows, kind = self._followed(index, [parse_term(name)], labels), self.kinds[name]
        for country in sorted(set(follows.values())):
            if (key := (index, name, country)) not in self._scales:
                self._scales[key] = prices.scales(self.models, self.sets[index], name, kind, country, self.users[index])
        return {label: self._scales[index, name, country] for label, country in follows.items()}

    def _table(self, table: TableKey, groups: list[Group], secured: dict[str, set[str]]) -> Floats:
        index, year = table.moment
        if table.of == "pd":
            return self._on_groups(index, groups)[:, year]
        if table.of == "price":
            scales = self._on_prices(index, table.series, secured[table.series])
            return np.array([scales[group.country][year] if group.country in scales else 1.0 for group in groups])
        assert self.models.satellite is not None
        links = [list(LINKS).index(equation.link) for equation in self.models.satellite.equations]
        return np.array([links[group.equation] for group in groups], float)
