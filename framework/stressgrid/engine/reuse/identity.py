"""What identifies a cell: all that decides its results, and none of its labels.

Every field of the inputs, the design, the book and the cell counts by its value unless it is named here, and so does a
field that is added later. One of a type that `digest` does not list raises an error. Of the rest of a plan, only the
laws and the variables count. State outside the fields is not seen, nor is a change to the code that uses them.
"""

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel

from stressgrid.engine.plan import Plan
from stressgrid.exercise.cell import Cell, Defaults, Factors, Policy, Severity, Structure, Where, Year
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.exercise.settings import Simulation
from stressgrid.models.arrays import row_stretches
from stressgrid.models.book import Book

FieldPath = tuple[str, ...]  # Like ("design", "simulation", "seed").

# These decide no figure of a cell. What a store keeps of the paths is looked at when they are copied.
LEFT_OUT: dict[type, set[str]] = {
    Design: {"name", "caveats", "axes", "cells", "supplied", "sweep"},
    Simulation: {"keep"},
    Cell: {"label", "stress", "point"},
}
# A new scenario adds entries to these and renumbers the others, so a cell counts the entries that it points to.
TABLES: dict[type, set[str]] = {Inputs: {"matrices", "income", "bank_paths"}, Book: {"supplied", "macro"}}
# Whole numbers in a cell that point into none of the tables.
PLAIN: dict[type, set[str]] = {
    Cell: {"year"},
    Structure: {"concentration_sector", "granularity"},
    Factors: {"cutoffs", "fixed", "years"},
    Where: {"banks", "sectors", "labels"},
}
PLAIN_TYPES = (type(None), bool, int, float, str)  # Their `repr` gives their whole value.
# By `dtype.kind`. A store may hold whole numbers in another width, with or without a sign.
ARRAY_KINDS = {"b": "bool", "i": "whole", "u": "whole", "f": "float", "U": "text"}


def digest(value: Any) -> str:
    """Of plain values and arrays, nested in models, dataclasses, dicts, lists and tuples. Any other type is refused."""
    made = hashlib.sha256()
    if type(value) in (np.ndarray, np.memmap):
        if (kind := ARRAY_KINDS.get(value.dtype.kind)) is None:
            raise TypeError(f"An array of dtype {value.dtype} has no digest.")
        made.update(f"{kind}{value.shape}".encode())
        values = np.atleast_1d(value)
        for rows in row_stretches(len(values)):
            made.update(np.ascontiguousarray(values[rows], np.int64 if kind == "whole" else None).tobytes())
    elif isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
        return digest(_fields(value))
    elif isinstance(value, dict):
        return digest(list(value.items()))
    elif isinstance(value, list | tuple):
        made.update(f"[{','.join(map(digest, value))}]".encode())
    else:
        plain = value.item() if isinstance(value, np.generic) and value.dtype.kind in ARRAY_KINDS else value
        if type(plain) not in PLAIN_TYPES:
            raise TypeError(f"A value of type {type(value).__name__} has no digest.")
        made.update(repr(plain).encode())
    return made.hexdigest()


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, BaseModel):
        return dict(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _named(names: dict[type, set[str]], owner: object) -> set[str]:
    return names.get(type(owner), set())


class Identities:
    """Those of one plan's cells."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.inputs = plan, plan.inputs
        self._entries: dict[tuple[str, int, bool], str] = {}
        self._keys: dict[tuple[int, bool], str] = {}  # By the object, since a grid's cells share most of theirs.

    def shared(self) -> dict[FieldPath, str]:
        """What all cells rest on."""
        return self._by_place(self.inputs, ()) | {("variables",): digest(sorted(self.plan.variables.items()))}

    def _by_place(self, value: Any, place: FieldPath) -> dict[FieldPath, str]:
        if isinstance(value, Cell):
            return {(*place, *inner): own for inner, own in self.by_key(value).items()}
        if not (isinstance(value, BaseModel) or dataclasses.is_dataclass(value)):
            return {place: digest(value)}
        found = {place: "given"}
        for name, own in _fields(value).items():
            if name not in _named(LEFT_OUT, value) | _named(TABLES, value):
                found |= self._by_place(own, (*place, name))
        return found

    def of_cells(self) -> list[str]:
        """Each cell's keys, and the law of its factors as the plan holds it."""
        plan, laws = self.plan, [digest(law) for law in self.plan.laws]
        found = [""] * len(plan.design.cells)
        for bundle in plan.bundles:
            for index in bundle.cells:
                cell = plan.design.cells[index]
                rebuilt = self._rebuilds(cell.structure)
                # Rows merge only where they agree in every supplied column, even one that another cell uses.
                found[index] = self._of_keys(cell, rebuilt) + laws[bundle.law] + (self._supplied if rebuilt else "")
        return found

    def by_key(self, cell: Cell) -> dict[FieldPath, str]:
        rebuilt = self._rebuilds(cell.structure)
        found: dict[FieldPath, str] = {}
        for name, value in self._resolved(cell, rebuilt).items():
            if isinstance(keys := getattr(cell, name), BaseModel):
                found |= {(name, inner): own for inner, own in self._resolved(keys, rebuilt).items()}
            else:
                found[(name,)] = value
        return found

    def _rebuilds(self, structure: Structure) -> bool:
        return self._of_keys(structure, False) != self._of_keys(Cell.model_fields["structure"].default, False)

    def _of_keys(self, keys: BaseModel, rebuilt: bool) -> str:
        if (id(keys), rebuilt) not in self._keys:
            self._keys[id(keys), rebuilt] = digest(repr(self._resolved(keys, rebuilt)))
        return self._keys[id(keys), rebuilt]

    def _resolved(self, keys: BaseModel, rebuilt: bool) -> dict[str, str]:
        """By field. `rebuilt` says whether the cell changes which loans there are."""
        kind, resolved = type(keys), {}
        for name, value in vars(keys).items():
            if name in LEFT_OUT.get(kind, ()):
                continue
            if table := POINTERS.get((kind, name)):
                resolved[name] = self._pointed_to(table, value, rebuilt)
            else:
                resolved[name] = self._written(value, rebuilt, plain=name in PLAIN.get(kind, ()))
        return resolved

    def _written(self, value: Any, rebuilt: bool, plain: bool) -> str:
        if isinstance(value, BaseModel):
            return self._of_keys(value, rebuilt)
        if isinstance(value, tuple):
            return f"({','.join(self._written(entry, rebuilt, plain) for entry in value)})"
        value = value.item() if isinstance(value, np.generic) and value.dtype.kind in ARRAY_KINDS else value
        if type(value) is int and not plain:  # It may point into any table.
            return f"{value} of {self._all_tables}"
        return repr(value) if type(value) in PLAIN_TYPES else digest(value)

    def _pointed_to(self, table: "Table", place: int | tuple[int | None, ...] | None, rebuilt: bool) -> str:
        if isinstance(place, tuple):
            return repr([self._pointed_to(table, each, rebuilt) for each in place])
        if place is None:
            return ""
        if (key := (table.__name__, place, rebuilt)) not in self._entries:
            self._entries[key] = digest(table(self, place, rebuilt))
        return self._entries[key]

    # The entries of the tables.

    def matrix(self, place: int, rebuilt: bool) -> object:
        return self.inputs.matrices[place]

    def forecast(self, place: int, rebuilt: bool) -> object:
        return self.inputs.income[place] if self.inputs.has_income_model else None

    def bank_paths(self, place: int, rebuilt: bool) -> object:
        return self.inputs.bank_paths[place]

    def column(self, place: int, rebuilt: bool) -> object:
        return self.inputs.book.supplied[place]

    def macro_table(self, place: int, rebuilt: bool) -> object:
        """Pairs of sector and segment that no row has get values only once some scenario moves loans."""
        book = self.inputs.book
        assert book.macro is not None
        by_pair = book.macro.values[place][book.macro.group]
        return by_pair if rebuilt else by_pair[self._occurring]

    def prices(self, place: int, rebuilt: bool) -> object:
        return self.macro_table(place, rebuilt), self._pointed_to(Identities.column, -1, False)

    @cached_property
    def _occurring(self) -> np.ndarray:
        book = self.inputs.book
        occurs = np.zeros((book.sectors, book.segments), bool)
        occurs[book.sector, book.segment] = True
        return occurs

    @cached_property
    def _supplied(self) -> str:
        return digest(self.inputs.book.supplied)

    @cached_property
    def _all_tables(self) -> str:
        owners = (self.inputs, self.inputs.book)
        return digest([getattr(owner, name) for owner in owners for name in sorted(_named(TABLES, owner))])


Table = Callable[[Identities, int, bool], object]
# The fields of a cell that point into the tables.
POINTERS: dict[tuple[type, str], Table] = {
    (Factors, "matrix"): Identities.matrix,
    (Cell, "income"): Identities.forecast,
    (Year, "income"): Identities.forecast,
    (Policy, "bank_paths"): Identities.bank_paths,
    (Defaults, "pd_column"): Identities.column,
    (Defaults, "multiple_column"): Identities.column,
    (Defaults, "satellite_table"): Identities.macro_table,
    (Defaults, "link_table"): Identities.macro_table,
    (Severity, "lgd_column"): Identities.column,
    (Severity, "price_tables"): Identities.prices,
}


@dataclass(frozen=True)
class Match:
    """How a plan stands to an earlier one."""

    cells: dict[int, int]  # For each cell that the earlier plan has too, its place there.
    shared: list[FieldPath]  # What differs in that which all cells rest on. If anything does, there are no `cells`.
    changed: dict[str, list[FieldPath]]  # By label, what differs in the first few cells that kept only their label.


def match(plan: Plan, earlier_plan: Plan, most_changed: int = 3) -> Match:
    now, then = Identities(plan), Identities(earlier_plan)
    if shared := _differing(now.shared(), then.shared()):
        return Match({}, shared, {})
    known: dict[str, int] = {}
    for place, identity in enumerate(then.of_cells()):
        known.setdefault(identity, place)
    cells = {cell: known[identity] for cell, identity in enumerate(now.of_cells()) if identity in known}
    by_label = {cell.label: cell for cell in earlier_plan.design.cells}
    others = [cell for place, cell in enumerate(plan.design.cells) if place not in cells and cell.label in by_label]
    changed = {
        cell.label: _differing(now.by_key(cell), then.by_key(by_label[cell.label])) for cell in others[:most_changed]
    }
    return Match(cells, [], changed)


def _differing(one: dict[FieldPath, str], other: dict[FieldPath, str]) -> list[FieldPath]:
    """Where one lacks a whole section, only that is named."""
    places = [place for place in one | other if one.get(place) != other.get(place)]
    return [place for place in places if place[:-1] not in places]
