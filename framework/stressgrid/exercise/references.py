"""Refusing a scenario key that names a sector, a factor or a column which the exercise does not have."""

from typing import Any

from stressgrid.errors import InputError, listing, suggest
from stressgrid.exercise.cell import KEYS, Factors
from stressgrid.exercise.labels import Labels
from stressgrid.exercise.supplied import SUPPLIED_KEYS
from stressgrid.exercise.understood import TableRead
from stressgrid.models.book import COLUMNS


def check_names(key: str, value: Any, where: str, labels: Labels, read: list[TableRead]) -> None:
    if key in SUPPLIED_KEYS and isinstance(value, str):
        _check_column(key, value, where, labels, read)
        return
    names = [value] if key == "concentration_sector" else value if isinstance(value, dict) else []
    by_factor = KEYS[key].owner is Factors
    known = labels.factors if by_factor else labels.sectors
    if key in ("macro", "correlation", "years", "bank_paths") or not (
        unknown := [name for name in names if name not in known]
    ):
        return
    columns = [column for column, own in labels.segments.items() if unknown[0] in own]
    if columns and not by_factor:
        raise InputError(
            f'{where}: {key} goes by sector, and "{unknown[0]}" is a label of {columns[0]}.\n'
            f'  Use a shock, with where = {{ {columns[0]} = "{unknown[0]}" }}.'
        )
    in_matrix = by_factor or set(labels.sectors) <= set(labels.factors)
    raise InputError(
        f"{where}: {key} names {listing(unknown)}, which "
        f"{'the correlation matrix lacks' if in_matrix else 'is no sector of the exposures'}.\n"
        f"  {suggest(unknown[0], known)}"
    )


def _check_column(key: str, name: str, where: str, labels: Labels, read: list[TableRead]) -> None:
    exposures = labels.exposures
    if name in exposures and (name in SUPPLIED_KEYS or name not in (*COLUMNS, *labels.by_column, "borrower")):
        return
    if name in exposures:
        raise InputError(f'{where}: {key} names the column "{name}", which is read as something else. Rename it.')
    spare = [header for table in read if table.kind == "exposures" for header in table.unused]
    fix = suggest(name, spare) if spare else "Add it."
    raise InputError(
        f'{where}: {key} names the column "{name}", which the exposures lack.\n'
        f"  {'Write a number as a fraction, without quotes.' if name[:1].isdigit() else fix}"
    )
