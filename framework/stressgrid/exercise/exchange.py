"""Exchange rates: from each amount's own currency to the exercise's."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, listing, suggest
from stressgrid.exercise.amounts import stated_currencies
from stressgrid.exercise.columns import out_of_range
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.places import files
from stressgrid.exercise.segments import same_label
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import TableRead, figure
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats, sum_by
from stressgrid.models.ranges import POSITIVE
from stressgrid.tables import units
from stressgrid.tables.options import header_key
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table

# No currency is worth this much in one of these, so such a rate is quoted the other way round.
DEAR_CURRENCIES, HIGHEST_RATE = {"EUR", "USD", "GBP", "CHF"}, 5.0
QUANTITY = re.compile(r"units?|per|quantity|amount|nominal|multiplier")
DESCRIBED = {
    "currency": Described(
        Holds.TEXT, "The currency's code, like `USD`. The currency that `unit` names needs no row.", REQUIRED
    ),
    "rate": Described(
        Holds.NUMBER,
        "What one unit of it is worth in the exercise's currency. With euros, a dollar is about 0.9, and not 1.1.",
        REQUIRED,
    ),
}


@dataclass
class Exchange:
    source: str
    rates: dict[str, float]  # By code: what one unit is worth in the exercise's currency.
    exposure: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # As written, by code.
    unstated: list[str] = field(default_factory=list)  # The files of exposures that name no currency.

    @classmethod
    def read(cls, given: Any, sources: Sources, label: str) -> "Exchange":
        """The currency that the exercise's `label` names needs no row."""
        source, names = sources.one(given), ["currency", "rate"]
        table = read_table(source, "fx", names, ["currency"], sources.options_for("fx", source))
        table.require(*names)
        sources.read.append(TableRead.of("fx", table, names))
        codes, rates = np.array([_code(text) for text in table.names("currency")]), table.full_numbers("rate")
        table.refuse_repeats(pd.DataFrame({"currency": codes}))
        problems, home = Problems(out_of_range(table, "rate", rates, POSITIVE)), units.currency(label)
        cause = f'{home} is the currency of unit = "{label}", but its rate is not 1'
        problems += table.problem((codes == home) & (rates != 1), cause, f"Give each currency's worth in {home}.")
        problems.raise_any()
        if DEAR_CURRENCIES & {home, *codes[rates == 1]} and (high := rates > HIGHEST_RATE).any():
            warn(
                "rates_inverted",
                f"{table.source}: one {codes[high][0]} is taken to be worth {rates[high][0]:g}, so the rates look "
                "quoted the other way round. Give what one unit is worth in the exercise's currency.",
            )
        _refuse_other_quotes(table, {home, *codes[rates == 1]})
        return cls(table.source, ({home: 1.0} if home else {}) | dict(zip(codes.tolist(), rates.tolist())))

    def by_row(self, table: Table, name: str, problems: Problems, like: str = "") -> Floats:
        """The rates for a column of amounts. One with no currency of its own has that of the column `like`.

        Its own is in its header, or in a column such as `collateral_currency`.
        """
        column = f"{name}_currency" if name != "ead" and f"{name}_currency" in table else "currency"
        stated = stated_currencies(table, name)
        if like and not stated and column == "currency":
            stated = stated_currencies(table, like)
        written = table.labels(column) if column in table else None
        if stated and written is not None and name == "ead" and set(map(_code, written.unique())) - stated:
            warn(
                "currency_column_ignored",
                f'{table.source}: "{table.headers[table.index(name)]}" is stated in {min(stated)}, so the column '
                "currency is not applied. If each row is in its own currency, take that out of the header.",
            )
        if stated or written is None:
            written = same_label(min(stated, default=""), len(table))
        if not stated and column not in table:
            self.unstated += [table.source] if name == "ead" else []
            return np.ones(len(table))
        codes = [_code(text) for text in written.categories]
        rates = np.array([self.rates.get(code, np.nan) for code in codes])[written.codes]
        given = ~table.empty(name)
        for text, code in zip(written.categories, codes):
            if code not in self.rates:
                cause = f'the currency "{text}" is not in {self.source}' if text else f"{column} is empty"
                fix = f"{suggest(text, self.rates)} Or add its rate." if text else "Fill it in."
                problems += table.problem((written == text) & given, cause, fix)
        return rates

    def tally(self, table: Table, ead: Floats) -> None:
        """For the account of the reading."""
        if stated := stated_currencies(table, "ead"):
            self.exposure[min(stated)] += ead.sum()
        elif "currency" in table:
            written = table.labels("currency")
            for text, amount in zip(written.categories, sum_by(written.codes, ead)):
                self.exposure[_code(text)] += amount

    def announce(self) -> None:
        if not self.exposure:
            warn(
                "no_effect",
                f'[data] fx has no effect on the loans, as {files(self.unstated)} has no column "currency". '
                "Add it, or map it with [data] columns.",
            )
        elif self.unstated:
            warn(
                "currency_assumed",
                f"{files(self.unstated)} names no currency, though other files do. It is taken to be in the "
                'exercise\'s own. State it in the header, like "ead (EUR million)".',
            )

    def lines(self) -> list[str]:
        return [
            f"{code}: {figure(amount)} at {self.rates[code]:.10g} is {figure(amount * self.rates[code])}."
            for code, amount in sorted(self.exposure.items())
            if code in self.rates
        ]

    def convert_banks(self, table: Table, frame: pd.DataFrame, names: list[str], problems: Problems) -> None:
        converted = []
        for name in names:
            rates = self.by_row(table, name, problems)
            if (rates[frame[name].notna()] != 1).any():
                frame[name] = frame[name] * rates
                converted.append(name)
        if converted:
            note("currency_converted", f"{table.source}: {listing(converted)} converted by {self.source}.")

    def warn_if_unstated(self, table: Table, names: list[str]) -> None:
        columns = {name: "currency" in table or f"{name}_currency" in table for name in names}
        if unstated := [name for name in names if not columns[name] and not stated_currencies(table, name)]:
            warn(
                "currency_assumed",
                f"{table.source} names no currency for {listing(unstated)}, so it is taken to be the exercise's own. "
                f'Add a column "currency", or state it in the header, like "{unstated[0]} (EUR million)".',
            )


def _refuse_other_quotes(table: Table, home: set[str | None]) -> None:
    """Central banks publish dollars per euro, and some the price of 100 yen."""
    fix = "Give what one unit is worth in the exercise's currency"
    header = table.headers[table.index("rate")]
    if (per := re.search(r"(?i)(?:\bper\b|/)(.*)", header)) and units.currency(per[1]) in home - {None}:
        raise InputError(f'{table.source}: "{header}" is quoted the other way round.\n  {fix}: 1 over these rates.')
    for at, name in enumerate(table.headers):
        if QUANTITY.fullmatch(header_key(name)) and table.is_numeric(at):
            several = np.nan_to_num(table.numbers(at), nan=1) != 1
            table.refuse(several, f'"{name}" is not 1', f"{fix}, and delete that column.")


def _code(text: str) -> str:
    """ "usd" and "€" are USD and EUR. A longer name, such as "Canadian dollar", is only itself."""
    return (units.currency(text) if len(text) == 1 else None) or text.upper()
