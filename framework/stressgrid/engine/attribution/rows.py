"""The books of two runs, with labels that mean the same in both. A run's own places shift with one new label."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.engine.plan import Plan
from stressgrid.exercise import borrowers
from stressgrid.exercise.cell import Structure
from stressgrid.exercise.inputs import Design
from stressgrid.models.arrays import Floats, Ints, Mask
from stressgrid.models.book import Book

Plans = tuple[Plan, Plan]
CREDIT_LABELS = ("rating", "stage")  # The segments that say how good a loan is, and not what it is.


def places(names: list[str], among: list[str]) -> Ints:
    """-1 for a name that is not among them."""
    place_of = {name: place for place, name in enumerate(among)}
    return np.array([place_of.get(name, -1) for name in names], np.int64)


def joined(first: list[str], second: list[str]) -> list[str]:
    """The first keep their places."""
    return list(dict.fromkeys([*first, *second]))


def all_banks(plans: Plans) -> list[str]:
    return sorted({*plans[0].design.banks, *plans[1].design.banks})


def all_labels(plans: Plans, column: str) -> list[str]:
    """What the numbers in `Rows.labels` stand for."""
    first, second = (plan.design.all_sectors if column == "sector" else plan.design.segments[column] for plan in plans)
    return joined(first, second)


def label_codes(book: Book, design: Design, column: str) -> Ints:
    """By row, the place of its label among the run's own."""
    return book.segment_labels[:, list(design.segments).index(column)][book.segment]


@dataclass(frozen=True, eq=False)
class Rows:
    """One run's book. The arrays are by row, and their numbers stand for the same names in both runs."""

    plan: Plan
    book: Book
    by_formula: Mask  # Whether the loading is the IRB formula's, and so follows the PD.
    bank: Ints
    name: Ints  # -1 for none.
    labels: dict[str, Ints]  # The sector, and the segments that both runs have.

    def names_of(self, rows: Ints) -> pa.Array:
        """Of rows that have a borrower."""
        return _names(self.plan).take(self.book.name[rows])

    def loadings_among(self, rows: Ints) -> Floats:
        """What the IRB formula would give these rows, if their borrowers had no others."""
        book = self.book.take(rows)
        # A rebuilt book has parts of one borrower in several sectors, which is no concern of the formula.
        book = replace(book, sector=np.zeros_like(book.sector), mixing=None)
        return _formula(self.plan, book, np.flatnonzero(book.name >= 0))


def rows_of(plans: Plans, structures: tuple[Structure, Structure]) -> tuple[Rows, Rows]:
    """The books as these keys rebuild them."""
    first, second = (plan.design for plan in plans)
    columns = [name for name in first.segments if name in second.segments and name != "sector"]
    banks, sectors = all_banks(plans), all_labels(plans, "sector")
    found = []
    for plan, structure, names in zip(plans, structures, _name_numbers(plans)):
        design, (book, by_formula) = plan.design, _rebuilt(plan, structure)
        labels = {"sector": places(design.all_sectors, sectors)[book.sector]}
        for column in columns:
            in_both = places(design.segments[column], all_labels(plans, column))
            labels[column] = in_both[label_codes(book, design, column)]
        found.append(Rows(plan, book, by_formula, places(design.banks, banks)[book.bank], names[book.name], labels))
    return found[0], found[1]


def _names(plan: Plan) -> pa.Array:
    assert plan.names is not None
    offsets = np.concatenate([[0], plan.names.end]).astype(np.int64)
    buffers = pa.py_buffer(offsets), pa.py_buffer(np.ascontiguousarray(plan.names.text))
    return pa.LargeStringArray.from_buffers(len(plan.names.end), *buffers)


def _name_numbers(plans: Plans) -> list[Ints]:
    """For each run, a number for each of its names, and last -1 for the rows that have none."""
    first, second = map(_names, plans)
    in_first = pc.index_in(second, first).fill_null(-1).to_numpy()
    of_second = np.where(in_first < 0, len(first) + np.arange(len(second)), in_first)
    return [np.append(numbers, -1) for numbers in (np.arange(len(first)), of_second)]


def _rebuilt(plan: Plan, structure: Structure) -> tuple[Book, Mask]:
    book, by_formula = plan.inputs.book, _by_formula(plan)
    if structure == Structure():
        return book, by_formula
    marked = replace(book, supplied=(*book.supplied, by_formula))  # So that the mark stays with a row's parts.
    rebuilt = replace(plan.inputs, book=marked).restructured(structure, plan.rules)
    return replace(rebuilt, supplied=rebuilt.supplied[:-1]), rebuilt.supplied[-1].astype(bool)


def _by_formula(plan: Plan) -> Mask:
    """A store keeps loadings and not their source, so they are held against what the formula would have given."""
    book = plan.inputs.book
    linked = np.flatnonzero(np.bincount(book.borrower)[book.borrower] > 1)
    return np.isclose(book.loading, _formula(plan, book, linked), rtol=1e-12, atol=0)


def _formula(plan: Plan, book: Book, linked: Ints) -> Floats:
    """The loadings of a book that gives none. Only `linked` rows can share a borrower."""
    unknown = np.broadcast_to(np.nan, len(book))
    given_none = replace(book, loading=unknown)
    return borrowers.joined(given_none, linked, unknown, _names(plan), plan.design.model, plan.rules).loading
