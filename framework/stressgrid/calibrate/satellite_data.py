"""Reading a satellite's history: which tables hold the rates, and which the macro series of each equation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from stressgrid.calibrate import default_history, history
from stressgrid.calibrate.default_history import DefaultHistory
from stressgrid.calibrate.satellite_terms import Wanted, beside_the_rates, of_one_country
from stressgrid.errors import InputError, listing
from stressgrid.exercise.columns import ALL_OTHERS
from stressgrid.findings import note
from stressgrid.tables import downloads
from stressgrid.tables.header import PROJECTIONS, drop_non_data
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.scenario_files import ANYWHERE, read_scenario_file
from stressgrid.tables.series import Dated, dated_from, read_dated
from stressgrid.tables.table import Table

# A series whose name has no other words says what it measures, and not of which sector.
RATE_WORDS = {"default", "loss", "npl", "npe", "pd", "odr", "charge", "off", "rate", "rates", "ratio", "obs", "value"}
UNIT_WORDS = {"in", "pct", "percent", "bp", "bps", "annual", "yearly"}


@dataclass(frozen=True)
class MacroTable:
    """Macro series by date, or else a long table in which a date has several rows."""

    table: Table
    dated: Dated | None = None
    by_country: bool = False

    def has(self, name: str) -> bool:
        if self.dated is not None:
            return bool(self.dated.matches(name))
        return name in self.table.options.columns or plain_name(name) in map(plain_name, self.table.headers)

    def read(self, names: Sequence[str], country: str | None) -> Dated:
        if self.dated is not None:
            return history.chosen(self.dated, names)
        if not names:
            raise InputError(f"{self.table.source} has series by country. Name those to use with --x.")
        return beside_the_rates(self.table, names) if country is None else of_one_country(self.table, country, names)


@dataclass(frozen=True)
class Reader:
    """How the caller wants the tables read."""

    by: tuple[str, ...]
    percent: bool | None
    options: ReadOptions | None
    periods_per_year: int | None
    series: Sequence[str]

    def rates(self, source: Source, label: str | None) -> DefaultHistory:
        return default_history.default_rates(
            source, label, self.percent, self.options, self.periods_per_year, self.series, self.by
        )

    def macro(self, source: Source) -> MacroTable:
        table = read_table(source, "macro", options=self.options, tidy=False)
        if "country" in self.by and "country" in table and not downloads.is_published(table):
            return MacroTable(drop_non_data(table, [0]), by_country=True)
        if any(PROJECTIONS.fullmatch(plain_name(cell)) for cell in table.strings(0).to_pylist()):
            dated = _above_the_projections(source, table)
        else:
            dated = dated_from(table)
        return MacroTable(dated.table, history.with_our_names(dated))

    def both(
        self, source: Source, label: str | None, parse: Callable[[Callable[[str], bool]], Wanted]
    ) -> tuple[DefaultHistory, MacroTable, Wanted]:
        """Where the default rates and the macro series stand side by side."""
        table = default_history.read_history(source, self.options, self.by)
        if default_history.names_its_rates(table):
            macro = MacroTable(table, by_country="country" in self.by and "country" in table)
            return self.rates(source, label), macro, parse(macro.has)
        dated = history.with_our_names(read_dated(source, "macro", self.options))
        macro = MacroTable(dated.table, dated)
        wanted = parse(macro.has)
        drivers = history.chosen(dated, wanted.series)
        if not (names := self.series or [name for name in dated.names if name not in drivers.values]):
            raise InputError(
                f"{dated.source} has no default rates beside the macro variables. Add a column default_rate."
            )
        rates = history.chosen(dated, names)
        words = set(plain_name(rates.names[0]).split("_"))
        lone = ALL_OTHERS if words <= RATE_WORDS | UNIT_WORDS else rates.names[0]
        default_history.refuse_several_keys(self.by, dated.source)
        rows = default_history.from_series(rates, label, self.percent, lone)
        if (labels := list(rows["sector"].unique())) not in ([label], [ALL_OTHERS]):
            what = "sectors" if self.by == ("sector",) else f"labels of {self.by[0]}"
            note("sectors_named", f"{dated.source}: {listing(labels)} taken as {what}, each with its default rates.")
        periods = default_history.periods_covered(rows, dated.table, None, self.periods_per_year)
        past = DefaultHistory(rows, periods, dated.table, history.left_to_check(self.options, dated), self.by)
        return past, macro, wanted

    def unchecked(self, pasts: Sequence[DefaultHistory], read: Sequence[Dated]) -> ReadOptions | None:
        """The options less the `columns` that have named a series in any of the tables."""
        options = self.options
        for past in pasts:
            if options is not None and past.options is not None:
                columns = {ours: theirs for ours, theirs in options.columns.items() if ours in past.options.columns}
                options = replace(options, columns=columns)
        for dated in read:
            options = history.left_to_check(options, dated)
        return options


def _above_the_projections(source: Source, table: Table) -> Dated:
    """The history in a sheet that goes on to a scenario, as the Bank of England's do."""
    past = read_scenario_file(source, table.options).history
    if past is None or ANYWHERE not in past.by_country:
        raise InputError(f"{table.source} has no single history above its projections. Name a file of history.")
    note("rows_skipped", f"{table.source}: only the history is used, and not the projections below it.")
    values = past.by_country[ANYWHERE]
    signed = pd.DataFrame({name: values[name].notna() & (name in past.signed) for name in values})
    return Dated(values, signed, {name: name for name in values}, {}, table)
