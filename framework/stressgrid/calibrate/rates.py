"""The unit of rates and returns. It belongs to one column, is applied once, and is always stated.

The first of these decides: a percent sign in the cell, the caller, the column's header, the title above the table, and
the size of the values. Only the last two can be a guess, and a guess that could be wrong gets a warning.
"""

import re
from collections.abc import Callable

import pandas as pd

from stressgrid.calibrate.guard import no_effect
from stressgrid.errors import InputError, listing
from stressgrid.findings import note, warn
from stressgrid.tables import units
from stressgrid.tables.downloads import is_published
from stressgrid.tables.periods import is_date_header
from stressgrid.tables.series import Dated
from stressgrid.tables.table import Table, is_text
from stressgrid.tables.units import FRACTION, PERCENT, Unit
from stressgrid.tables.writer import OUR_MARK

HIGHEST_USUAL_DEFAULT_RATE = 0.1
TooLarge = Callable[[pd.Series], bool]  # Whether values are unusually large, if they are fractions.
OVERRULE = "Pass --percent or --fractions to say which."


def high_for_default_rates(values: pd.Series) -> bool:
    return bool(values.mean() > HIGHEST_USUAL_DEFAULT_RATE)


def as_fractions(dated: Dated, percent: bool | None, too_large: TooLarge) -> pd.DataFrame:
    """Every series as fractions. `percent` is what the caller says of the numbers that have no percent sign."""
    bare = dated.values.where(~dated.signed)
    signed = [name for name in bare if dated.signed[name].any() and not (bare[name].abs() > 0).any()]
    _state(dated.source, signed, PERCENT, "by the sign in each cell")
    rest = bare.drop(columns=signed)
    if percent is False and signed and rest.columns.empty:
        no_effect("--fractions", "every value has a percent sign")
    if percent is None:
        found = _stated_by_headers(rest, dated)
        found |= _guessed(rest.drop(columns=list(found)), dated, too_large)
    else:
        found = _stated_by_caller(rest, dated, PERCENT if percent else FRACTION)
    converted = pd.DataFrame({name: found.get(name, FRACTION).convert(bare[name], FRACTION) for name in bare})
    return converted.where(~dated.signed, dated.values)


def _state(source: str, names: list[str], unit: Unit, why: str) -> None:
    if names:
        note("unit_read", f"{source}: {listing(names)} read as {unit.name}, {why}.")


def _stated_by_caller(bare: pd.DataFrame, dated: Dated, unit: Unit) -> dict[str, Unit]:
    for name in bare:
        stated = units.rate_unit(dated.descriptions[name])
        if stated not in (None, unit) and not _may_be_formatted(bare[name], stated, dated.table):
            warn(
                "unit_overruled",
                f'{dated.source}: "{name}" is read as {unit.name}, as asked, though the file says {stated.name}.',
            )
    return dict.fromkeys(bare, unit)


def _stated_by_headers(bare: pd.DataFrame, dated: Dated) -> dict[str, Unit]:
    found = {name: unit for name in bare if (unit := units.rate_unit(dated.descriptions[name]))}
    for unit in dict.fromkeys(found.values()):
        _take_as_stated(bare[[name for name in found if found[name] == unit]], unit, dated.table, "as the file says")
    return found


def _take_as_stated(bare: pd.DataFrame, unit: Unit, table: Table, why: str) -> None:
    doubtful = [name for name in bare if _may_be_formatted(bare[name], unit, table)]
    _state(table.source, [name for name in bare if name not in doubtful], unit, why)
    if doubtful:
        warn(
            "unit_guessed",
            f"{table.source}: {listing(doubtful)} read as percent, {why}. But no value is above 1, so they may be "
            f"fractions that a spreadsheet showed as percent. {OVERRULE}",
        )


def _may_be_formatted(values: pd.Series, unit: Unit | None, table: Table) -> bool:
    """A spreadsheet stores 2% as 0.02, under a header that may still say percent."""
    stored = table.workbook or not all(is_text(column) for column in table.columns)
    return unit == PERCENT and stored and not (values.abs() > 1).any()


def _guessed(bare: pd.DataFrame, dated: Dated, too_large: TooLarge) -> dict[str, Unit]:
    """For the series whose own cells and header state nothing."""
    if bare.columns.empty:
        return {}
    source, titled = dated.source, _unit_in_title(dated.table)
    if titled and not _has_other_numbers(dated):
        _take_as_stated(bare, titled, dated.table, "as its title says")
        return dict.fromkeys(bare, titled)
    sizes = bare.abs()
    beyond_one = [name for name in bare if sizes[name].quantile(0.9) > 1]
    small = [name for name in bare if name not in beyond_one]
    if beyond_one or (titled and (sizes.max().max() > 1 or any(too_large(bare[name].dropna()) for name in bare))):
        unit = titled if titled and titled != FRACTION else PERCENT
        _state(source, beyond_one, unit, "since no fractions could be so large")
        if large := [name for name in beyond_one if too_large(unit.convert(bare[name].dropna(), FRACTION))]:
            warn(
                "unit_guessed",
                f"{source}: {listing(large)} is unusually large even in {unit.name}. "
                'Pass --percent, or put its unit in the header, like "(bp)".',
            )
        if small:
            like = f'like "{beyond_one[0]}"' if beyond_one else "as its title says"
            warn(
                "unit_guessed", f"{source}: {listing(small)} read as {unit.name}, {like}, which is a guess. {OVERRULE}"
            )
        return dict.fromkeys(bare, unit)
    if above := [name for name in bare if sizes[name].max() > 1]:
        raise InputError(f"{source} has values above 1 in {listing(above)}, and may be in percent. {OVERRULE}")
    doubts = {name: doubt for name in bare if (doubt := _doubt(name, bare[name].dropna(), dated, titled, too_large))}
    for doubt in dict.fromkeys(doubts.values()):
        names = listing([name for name in doubts if doubts[name] == doubt])
        warn("unit_guessed", f"{source}: {names} read as fractions, so that 0.2 is 20%, though {doubt}. {OVERRULE}")
    if usual := [name for name in bare if name not in doubts]:
        note("unit_read", f"{source}: {listing(usual)} read as fractions, so that 0.02 is 2%. If not, pass --percent.")
    return dict.fromkeys(bare, FRACTION)


def _doubt(name: str, values: pd.Series, dated: Dated, titled: Unit | None, too_large: TooLarge) -> str | None:
    if dated.signed[name].any():
        return "other cells there have a percent sign"
    if titled not in (None, FRACTION):
        return f"the title speaks of {titled.name}"
    return "that makes the values unusually large" if too_large(values) else None


def _unit_in_title(table: Table) -> Unit | None:
    if table.preamble.startswith(OUR_MARK):
        return FRACTION
    return units.rate_unit(re.sub(r"(?i)\d\s*(?:%|per ?cent|bps?\b|basis points?)|\bdecimals?\b", " ", table.preamble))


def _has_other_numbers(dated: Dated) -> bool:
    """Whether the title could be about another column."""
    table = dated.table
    ours = {dated.descriptions[name] for name in dated.values}
    return not is_published(table) and any(
        header not in ours and not is_date_header(header) and table.is_numeric(at) and not table.empty(at).all()
        for at, header in enumerate(table.headers)
        if at > 0
    )


def amounts(table: Table, names: list[str], like: str) -> dict[str, pd.Series]:
    """Columns of amounts or counts, all in the scale of the column `like`, so that one can be divided by another."""
    headers = {name: table.headers[table.index(name)] for name in (*names, like)}
    stated = {name: units.amount_unit(header) for name, header in headers.items()}
    if len(currencies := sorted({code for header in headers.values() if (code := units.currency(header))})) > 1:
        raise InputError(f"{table.source}: its columns mix {' and '.join(currencies)}. Convert them to one currency.")
    common, found = stated[like], {}
    for name in names:
        values, unit = table.numbers(name), stated[name]
        if unit and common and unit != common:
            note("unit_read", f'{table.source}: "{headers[name]}" is converted to {common.name}.')
            values = unit.convert(values, common)
        elif unit != common and (unit or common) != units.ONES:
            warn(
                "unit_guessed",
                f'{table.source}: of "{headers[name]}" and "{headers[like]}", only one states its scale, and both are '
                'taken to be in it. State it in both headers, like "(EUR)" or "(thousands)".',
            )
        found[name] = pd.Series(values)
    return found
