"""Income, other losses and RWA by bank and year, as other teams supply them."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, listing
from stressgrid.exercise.banks import Terms, in_exercise_money
from stressgrid.exercise.columns import known_labels, read_numbers
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import warn
from stressgrid.models.arrays import Floats, Ints
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table

KIND = "bank_paths"
ITEMS = ("income", "other_loss", "other_capital_loss", "rwa")
# What holds where the table gives nothing.
OTHERWISE = {
    "income": "income is as without the table",
    "other_loss": "it is 0",
    "other_capital_loss": "it is 0",
    "rwa": "RWA are as without the table",
}
DESCRIBED = {
    "bank": Described(Holds.TEXT, "A bank with exposures. Under `[data] consolidate` it is the parent.", REQUIRED),
    "year": Described(Holds.NUMBER, "A label of the horizon, such as 2026.", REQUIRED),
    "income": Described(Holds.AMOUNT, "The year's income before impairments.", "As without the table"),
    "other_loss": Described(
        Holds.AMOUNT, "The year's other loss before tax, as from market or conduct risk. A loss is positive.", "0"
    ),
    "other_capital_loss": Described(
        Holds.AMOUNT,
        "The year's loss that bypasses profit, as through other comprehensive income. It is not taxed.",
        "0",
    ),
    "rwa": Described(Holds.AMOUNT, "The level of risk-weighted assets at the year's end.", "As without the table"),
}


@dataclass
class BankPaths:
    """The tables that the scenarios name, in the order in which they were read."""

    settings: ExerciseFile
    banks: list[str]
    terms: Terms
    tables: list[Floats] = field(default_factory=list)  # Each as (item, year, bank), and NaN where nothing is given.
    names: list[str] = field(default_factory=list)

    def add(self, given: Any, sources: Sources, where: str) -> int:
        """Reads a table, and returns its place. Tables of the same figures share one."""
        if not isinstance(given, str | os.PathLike | pd.DataFrame):
            raise InputError(f'{where}: bank_paths must name a table, like bank_paths = "other_risks.csv".')
        source = sources.one(given)
        table = read_table(source, KIND, ["bank", "year", *ITEMS], ["bank"], sources.options_for(KIND, source))
        values = self._read(table, sources)
        for place, known in enumerate(self.tables):
            if np.array_equal(known, values, equal_nan=True):
                return place
        self.tables.append(values)
        self.names.append(table.source)
        return len(self.tables) - 1

    def in_words(self, place: int) -> str:
        return self.names[place]

    def stacked(self) -> Floats:
        return np.array(self.tables).reshape(-1, len(ITEMS), len(self.settings.years), len(self.banks))

    def _read(self, table: Table, sources: Sources) -> Floats:
        table.require("bank", "year")
        if not (items := [item for item in ITEMS if item in table and not table.empty(item).all()]):
            raise InputError(
                f"{table.source} gives none of {listing(ITEMS)}. Its columns are {listing(table.headers, 12)}.\n"
                "  Fill in at least one, or map it with [data] columns."
            )
        used = ["bank", "year", *ITEMS, *(["currency"] if self.terms.exchange else [])]
        sources.read.append(read := TableRead.of(KIND, table, used))

        problems = Problems()
        bank, year = self._banks(table, problems), self._years(table, problems)
        frame = in_exercise_money(table, pd.DataFrame(read_numbers(table, items, problems)), self.terms, problems)
        problems.raise_any()
        labels = {"bank": np.array(self.banks, object)[bank], "year": np.array(self.settings.years)[year]}
        table.refuse_repeats(pd.DataFrame(labels))

        values = np.full((len(ITEMS), len(self.settings.years), len(self.banks)), np.nan)
        for item in items:
            values[ITEMS.index(item), year, bank] = frame[item]
        self._warn_of_gaps(table, values, items)
        _warn_of_signs(table, frame)
        _warn_of_unused_figures(table, read)
        return values

    def _banks(self, table: Table, problems: Problems) -> Ints:
        table.names("bank")
        parents = self.terms.subsidiaries
        known = known_labels(table, table.labels("bank"), [*self.banks, *parents], "bank", "the exposures", problems)
        names = np.asarray(known, object)
        problems += table.problem(
            known.isin(list(parents)),
            lambda row: f'"{names[row]}" is consolidated into "{parents[names[row]]}"',
            "Give the parent's consolidated figures, and delete this row.",
        )
        return pd.Index(self.banks).get_indexer(names)

    def _years(self, table: Table, problems: Problems) -> Ints:
        labels, written = self.settings.years, table.full_numbers("year")
        place = pd.Index(labels, dtype=float).get_indexer(written)
        span = f"{labels[0]} to {labels[-1]}" if len(labels) > 1 else f"year {labels[0]} alone"
        problems += table.problem(
            place < 0,
            lambda row: f"year {written[row]:g} is outside the horizon, which is {span}",
            "Delete the row, or set start and years under [horizon].",
        )
        return place

    def _warn_of_gaps(self, table: Table, values: Floats, items: list[str]) -> None:
        banks, lacking = np.array(self.banks, object), np.isnan(values)
        absent = np.asarray(lacking.all(axis=(0, 1)))
        if absent.any():
            warn(
                "bank_paths_incomplete",
                f"{table.source} has no figures for {listing(list(banks[absent]))}, which the table then leaves "
                "as they are. Add their rows.",
                banks=banks[absent],
            )
        for item in items:
            if len(gaps := np.argwhere(lacking[ITEMS.index(item)].T & ~absent[:, None])):
                bank, year = gaps[0]
                more = f", nor in {count(len(gaps) - 1, 'more case')}" if len(gaps) > 1 else ""
                warn(
                    "bank_paths_incomplete",
                    f'{table.source}: no {item} for "{banks[bank]}" in year {self.settings.years[year]}{more}. '
                    f"There {OTHERWISE[item]}. Give it for every bank and year.",
                    banks=banks[np.unique(gaps[:, 0])],
                )


def _warn_of_signs(table: Table, frame: pd.DataFrame) -> None:
    """Accounts write losses as negative amounts."""
    for item in ("other_loss", "other_capital_loss"):
        if item in frame and frame[item].sum() < 0:
            warn(
                "bank_paths_sign",
                f"{table.source}: {item} is negative in all, and so adds to capital. Write losses as positive amounts.",
            )
    if "other_loss" in frame and frame["other_loss"].sum() >= 0:
        by_bank = frame["other_loss"].groupby(np.asarray(table.names("bank"))).sum()
        if gaining := list(by_bank.index[by_bank < 0]):
            text = f"{table.source}: the other_loss of {listing(gaining)} is negative in all, and so adds to capital."
            warn("bank_paths_sign", f"{text} Write losses as positive amounts.", banks=gaining)
    if "income" in frame and frame["income"].min() < 0 and frame["income"].max() <= 0:
        warn(
            "bank_paths_sign",
            f"{table.source}: no income is above 0. Check its sign, and that it is before impairments.",
        )


def _warn_of_unused_figures(table: Table, read: TableRead) -> None:
    """A loss under another name would be left out of capital."""
    unused = [at for at, header in enumerate(table.headers) if header in read.unused and not table.empty(at).all()]
    if figures := [table.headers[at] for at in unused if table.is_numeric(at)]:
        warn(
            "column_ignored",
            f"{table.source}: column {listing(figures)} is ignored. Add its amounts into one of {listing(ITEMS)}, "
            "or delete it.",
        )
