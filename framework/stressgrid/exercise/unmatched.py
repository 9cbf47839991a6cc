"""Keys of [data] that match nothing, and columns that were probably meant to be read."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from stressgrid.errors import suggest
from stressgrid.exercise.conversions import uses_maturity
from stressgrid.exercise.macro.equations import MODEL_COLUMNS
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.macro.reading import variable_name
from stressgrid.exercise.places import files
from stressgrid.exercise.settings import Data, Model
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import warn
from stressgrid.tables.options import header_key

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def warn_of_idle_columns(data: Data, read: Sequence[TableRead], macro: MacroModels) -> None:
    """`columns` also renames the series of macro files and the columns of models, which are read elsewhere."""
    for ours, theirs in data.columns.items():
        if macro.may_use(variable_name(ours)) or (macro.any and ours in (*MODEL_COLUMNS, "scenario")):
            continue
        if any(header_key(table.used[ours]) == header_key(theirs) for table in read if ours in table.used):
            continue
        headers = [header for table in read for header in (*table.used.values(), *table.unused)]
        if any(header_key(header) == header_key(theirs) for header in headers):
            cause = f'"{ours}" is not a column that is read from that table. Our name goes on the left.'
        else:
            unused = list(dict.fromkeys(header for table in read for header in table.unused))
            cause = f'no table has a column "{theirs}". {suggest(theirs, unused) if unused else ""}'
        warn("no_effect", f'[data] columns: {ours} = "{theirs}" has no effect, as {cause}'.rstrip())


def warn_of_idle_sheets(data: Data, sources: Sources) -> None:
    for kind, sheet in sources.sheets.items():
        given = getattr(data, kind)
        if not any(map(_is_workbook, sources.many(given) if kind == "exposures" else [sources.one(given)])):
            warn(
                "no_effect",
                f'[data] sheet "{sheet}" has no effect, as [data] {kind} is not a workbook, or names its own sheet.',
            )


def _is_workbook(source: object) -> bool:
    if not isinstance(source, Path) or not source.is_file():
        return False
    with source.open("rb") as file:
        return file.read(4) in WORKBOOK_STARTS


def warn_of_ignored_columns(read: Sequence[TableRead], mapped: Collection[str], model: Model) -> None:
    """A column like "pd_1y" in a file with no "pd", whose rows then take a default."""
    wanted = {
        "exposures": ["pd", "lgd", "loans", "borrower", *(["maturity"] if uses_maturity(model) else [])],
        "sectors": ["pd", "lgd"],
        "banks": ["capital", "rwa", "tier1", "income", "hurdle"],
    }
    ignored: dict[tuple[str, str], list[str]] = defaultdict(list)
    lacking: dict[str, list[str]] = defaultdict(list)
    in_some = {name for table in read if table.kind == "exposures" for name in table.used}
    tabled = {name for table in read if table.kind == "parameters" for name in table.used}
    for table in read:
        used = {*table.used, *tabled, *(["income"] if "net_interest_income" in table.used else [])}
        for name in (name for name in wanted.get(table.kind, []) if name not in used):
            alike = [header for header in table.unused if _stands_for(header, name, table.kind)]
            for header in alike:
                ignored[header, name].append(table.source)
            if table.kind == "exposures" and name in mapped and name in in_some and table.unused and not alike:
                lacking[name].append(table.source)
    for (header, name), sources in ignored.items():
        warn(
            "column_ignored",
            f'{files(sources)}: column "{header}" is ignored. If it is the {name}, map it with [data] columns.',
        )
    for name, sources in lacking.items():
        warn(
            "column_ignored",
            f"{files(sources)}: no column is the {name} that [data] columns finds in other files. "
            "If one of its unused columns is, rename it.",
        )


def _stands_for(header: str, name: str, kind: str) -> bool:
    words = re.split(r"[\W_]+", header.lower())
    if {"date", "ratio", "growth", "type"} & set(words):
        return False
    if name == "income":  # Interest or fee income is only a part of it.
        return bool({"income", "profit", "earnings"} & set(words)) and not {"interest", "fee", "other"} & set(words)
    return words[0] == name if kind == "banks" else name in words
