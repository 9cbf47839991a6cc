"""One unit and one currency for the amounts of all tables."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from stressgrid.errors import InputError, listing
from stressgrid.exercise.places import Place, places
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables import numbers, units
from stressgrid.tables.options import header_key
from stressgrid.tables.table import Table, is_text
from stressgrid.tables.units import Unit

CURRENCY_COLUMN = re.compile(r"(currency|ccy|curr|crrncy|währung|waehrung|devise)(code)?")
UNIT_COLUMN = re.compile(r"units?|scale|einheit")


def stated_unit(table: Table, name: str) -> Unit | None:
    """A scale in the column's header, else one in the lines above the table, else the header's bare currency."""
    header = table.headers[table.index(name)]
    return units.scale(header) or units.scale_in_title(table.preamble) or units.amount_unit(header)


@dataclass(frozen=True)
class Money:
    """The unit of the exercise's amounts, and how it was found."""

    unit: Unit | None  # None where no table states one.
    columns: dict[Unit | None, list[Place]]
    label: str
    currencies: frozenset[str] = frozenset()  # Those that the headers, or the banks table, state.

    @classmethod
    def of(cls, columns: Iterable[tuple[Table, str]], label: str) -> "Money":
        """Nothing is converted unless it must be. Then the label decides, or the banks' RWA, or the largest unit."""
        by_unit: dict[Unit | None, list[Place]] = defaultdict(list)
        of_rwa, codes = None, frozenset[str]()
        for table, name in columns:
            by_unit[unit := stated_unit(table, name)].append(Place(table.source, name))
            of_rwa = unit if name == "rwa" else of_rwa
            codes |= _currencies_of(table, name) if name == "rwa" else stated_currencies(table, name)
        stated = [unit for unit in by_unit if unit is not None]
        if len(by_unit) == 1:
            return cls(stated[0] if stated else None, dict(by_unit), label, codes)
        common = units.scale(label) or of_rwa or max(stated, key=lambda unit: unit.size)
        return cls(common, dict(by_unit), label, codes)

    def converted(self, values: Floats, table: Table, name: str) -> Floats:
        unit = stated_unit(table, name)
        return values if unit is None or self.unit is None else unit.convert(values, self.unit)

    @property
    def others(self) -> list[Unit]:
        """The units that are converted."""
        return [unit for unit in self.columns if unit not in (None, self.unit)]

    @property
    def converts_exposures(self) -> bool:
        return any(place.column == "ead" for unit in self.others for place in self.columns[unit])

    def lines(self) -> list[str]:
        if self.unit is None:
            assumed = f'be in "{self.label}"' if self.label else "share one"
            return [f"Amounts: no table states a unit, so all are assumed to {assumed}."]
        lines = [f"Amounts: in {self.unit.name}."]
        for unit, where in self.columns.items():
            if unit is None:
                lines.append(f"No unit stated, so {self.unit.name} assumed: {places(where)}.")
            else:
                change = "" if unit == self.unit else f", and converted to {self.unit.name}"
                lines.append(f"Stated in {unit.name}{change}: {places(where)}.")
        return lines

    def announce(self) -> None:
        if self.unit is None:
            return
        for unit in self.others:
            note("unit_converted", f"Converted from {unit.name} to {self.unit.name}: {places(self.columns[unit])}.")
        if silent := self.columns.get(None):
            # With two units to choose from it is a guess, unless the label makes it and RWA can show it to be wrong.
            has_rwa = any(place.column == "rwa" for where in self.columns.values() for place in where)
            guessed = bool(self.others) and not (units.scale(self.label) and has_rwa)
            (warn if guessed else note)(
                "unit_assumed",
                f"No unit is stated for {places(silent)}, though other amounts have one. "
                f'It is taken to be {self.unit.name}. State it in the header, like "{silent[0].column} (million)".',
            )
        if (labelled := units.amount_unit(self.label)) is not None and labelled != self.unit:
            warn(
                "unit_label_disagrees",
                f'The results are labelled unit = "{self.label}", but the tables state {self.unit.name}, and so the '
                f"results are in {self.unit.name} and not in {labelled.name}. Correct the label.",
            )


def to_exercise_unit(frame: pd.DataFrame, table: Table, money: Money) -> pd.DataFrame:
    """For the amounts of a table that is read once the unit is settled, and so has no say in it."""
    common, by_unit = money.unit or units.scale(money.label), defaultdict(list)
    for name in frame:
        by_unit[stated_unit(table, name)].append(name)
    for unit, names in by_unit.items():
        where = places([Place(table.source, name) for name in names])
        if unit is None and money.unit is not None:
            (warn if money.others or len(by_unit) > 1 else note)(
                "unit_assumed",
                f"No unit is stated for {where}, though other amounts have one. It is taken to be {money.unit.name}. "
                f'State it in the header, like "{names[0]} (million)".',
            )
        elif unit is not None and common is None:
            text = f"{where} is in {unit.name}, but the exposures and the banks table state no unit."
            if len(by_unit) > 1:
                raise InputError(f'{text}\n  Say theirs at the top of the exercise, like unit = "million".')
            note("unit_assumed", f"{text} They are taken to be in {unit.name} too.")
        elif unit is not None and common is not None and unit != common:
            frame = frame.assign(**{name: unit.convert(frame[name].to_numpy(), common) for name in names})
            note("unit_converted", f"Converted from {unit.name} to {common.name}: {where}.")
    return frame


def warn_of_other_currencies(table: Table, names: list[str], money: Money) -> None:
    """For a table that is read after the others, where there are no rates."""
    own = {code for name in names for code in _currencies_of(table, name)}
    labelled = units.currency(money.label)
    if own and len(codes := own | money.currencies | ({labelled} if labelled else set())) > 1:
        warn(
            "currencies_mixed",
            f"{table.source} and the other amounts are in {listing(sorted(codes))}, and are used as if these were one "
            "currency. Give rates with [data] fx.",
        )


def currencies(columns: Sequence[tuple[Table, str]], label: str) -> list[str]:
    """Warns where amounts are in several currencies, and there are no rates. Returns a line on what was found."""
    found: dict[str, list[Place]] = defaultdict(list)
    for table, name in columns:
        for code in _currencies_of(table, name):
            found[code].append(Place(table.source, name))
    if len(found) > 1:
        shown = "; ".join(f"{code} in {places(where)}" for code, where in sorted(found.items())[:5])
        warn(
            "currencies_mixed",
            f"The amounts are in {len(found):,} currencies, and are used as if they were one: {shown}. "
            'Give rates with [data] fx. If they are converted already, say so in the header, like "ead (EUR million)".',
        )
    elif found and (labelled := units.currency(label)) and labelled not in found:
        warn(
            "unit_label_disagrees",
            f'The results are labelled unit = "{label}", but the tables state {next(iter(found))}. Correct the label.',
        )
    return [f"Currency: {', '.join(sorted(found))}."] if found else []


def _currencies_of(table: Table, name: str) -> set[str]:
    """Under a header that names the currency, a column of currencies only says what each loan was made in."""
    if stated := stated_currencies(table, name):
        return stated
    return {units.currency(text) or text.upper() for text in _labels_under(table, CURRENCY_COLUMN)}


def stated_currencies(table: Table, name: str) -> set[str]:
    """By the column's header, by the table's title, or by the signs in its cells."""
    at = table.index(name)
    column, titled = table.columns[at], units.scale_in_title(table.preamble)
    if code := units.currency(table.headers[at]) or (titled and units.currency(table.preamble)):
        return {code}
    return set(numbers.currencies(pa.array(column[:100].to_pylist(), pa.string()))) if is_text(column) else set()


def warn_of_unit_columns(columns: Sequence[tuple[Table, str]], money: Money) -> None:
    """A column that gives each row's unit is not applied."""
    found: dict[Unit, str] = {}
    for table in dict.fromkeys(table for table, _ in columns):
        for text in _labels_under(table, UNIT_COLUMN)[:100]:
            if unit := units.amount_unit(text):
                found.setdefault(unit, table.source)
    if len({*found, money.unit or units.scale(money.label)} - {None}) > 1:
        warn(
            "unit_column_ignored",
            f"{next(iter(found.values()))}: a column gives the unit as {listing([unit.name for unit in found])}, "
            "and is not applied. "
            'Give each file one unit, and state it in the header, like "ead (thousand)".',
        )


def _labels_under(table: Table, pattern: re.Pattern[str]) -> list[str]:
    columns = [at for at, header in enumerate(table.headers) if pattern.fullmatch(header_key(header))]
    return [text for at in columns for text in table.labels(at).unique() if text]
