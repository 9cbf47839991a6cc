"""What the loans of one borrower must agree in: the sector, the mix of factors, and the loading."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from stressgrid.errors import listing
from stressgrid.exercise.rules import Rules
from stressgrid.exercise.settings import Model
from stressgrid.findings import warn
from stressgrid.models import irb
from stressgrid.models.arrays import Floats, Ints, compacted, ratio, row_stretches, run_starts, sum_by
from stressgrid.models.book import Book


def joined(book: Book, rows: Ints, given_loading: Floats, names: pa.Array, model: Model, rules: Rules) -> Book:
    """The book with a loading in every row, and with one borrower for those of `rows` that have one name.

    Until now each row is a borrower of its own. All but `rows` stay so, and these are mostly few.
    """
    loans = book.take(rows)
    # A borrower is numbered by its first row, so that renaming it changes nothing.
    borrower = _first_of_each(loans.name, len(names))
    agreed = {"borrower": rows[borrower], "sector": _by_most_exposure(loans.sector, borrower, loans, "sector", names)}
    if book.mixing:
        agreed["mix"] = _by_most_exposure(loans.mix, borrower, loans, " or ".join(model.mixed_with), names)
    # A stated loading belongs to the borrower. One from a formula follows each bank's own view of it.
    owner, by_formula = borrower, np.isnan(given_loading[rows])
    if model.classes:
        owner = _apart_if_marked(borrower, by_formula)
    elif rules.loading_by_bank:
        owner = _within_banks(borrower, loans.bank, by_formula)
    agreed["loading"] = _by_most_exposure(_loading(loans, owner, model), owner, loans, "loading", names)

    book = replace(book, loading=_loadings_alone(book, model))
    for name, values in agreed.items():
        if (getattr(book, name)[rows] != values).any():
            column = getattr(book, name).copy()
            column[rows] = values
            book = book.with_columns({name: column})
    return replace(book, loading=compacted(book.loading))


def _first_of_each(group: Ints, groups: int) -> Ints:
    """By row, the first row of its group."""
    first = np.full(groups, len(group), group.dtype)
    np.minimum.at(first, group, np.arange(len(group), dtype=group.dtype))
    return first[group].astype(np.int64)


def _loadings_alone(book: Book, model: Model) -> Floats:
    """As if each row were its own borrower."""
    if not np.isnan(book.loading).any():
        return book.loading
    loading = np.empty(len(book))
    for rows in row_stretches(len(book)):
        loading[rows] = _loading(book.take(rows), np.arange(rows.stop - rows.start), model)
    return loading


def _loading(book: Book, owner: Ints, model: Model) -> Floats:
    """Where none is given, it is the IRB formula's at the mean PD and sales of the rows that have one owner."""
    if not (from_irb := np.isnan(book.loading)).any():
        return book.loading
    known = ~np.isnan(book.sales)
    mean_pd = _mean(book.pd, owner, book.ead)
    sales = ratio(sum_by(owner, np.where(known, book.sales, 0)), sum_by(owner, known * 1.0))[owner]
    correlation = irb.asset_correlation(mean_pd, sales, model.regulation.pd_floor, book.irb_class)
    return np.where(from_irb, np.sqrt(correlation), book.loading)


def _apart_if_marked(borrower: Ints, marked: Ints) -> Ints:
    """Each marked row alone, and a borrower's other rows together, numbered by their first."""
    owner, others = np.arange(len(borrower)), np.flatnonzero(~marked)
    owner[others] = others[_first_of_each(borrower[others], len(borrower))]
    return owner


def _within_banks(borrower: Ints, bank: Ints, marked: Ints) -> Ints:
    """`borrower`, with those that have a marked row kept apart in each bank, and numbered by their first row there."""
    apart = np.zeros(len(borrower), bool)
    apart[borrower[bank != bank[borrower]]] = True
    apart &= sum_by(borrower, marked, len(borrower)) > 0
    rows = np.flatnonzero(apart[borrower])
    if not len(rows):
        return borrower
    _, first, pair = np.unique(
        borrower[rows] * (int(bank.max()) + 1) + bank[rows], return_index=True, return_inverse=True
    )
    owner = borrower.copy()
    owner[rows] = rows[first[pair]]
    return owner


def _mean(values: Floats, borrower: Ints, ead: Floats) -> Floats:
    """Exposure-weighted over each borrower's rows, and exact where they agree."""
    return (
        values[borrower]
        + ratio(sum_by(borrower, ead * (values - values[borrower])), sum_by(borrower, ead), 0)[borrower]
    )


def _by_most_exposure(values: Floats, borrower: Ints, book: Book, what: str, names: pa.Array) -> Floats:
    torn = np.unique(borrower[values != values[borrower]])
    if not len(torn):
        return values
    rows = np.flatnonzero(np.isin(borrower, torn))
    rows = rows[np.lexsort((values[rows], borrower[rows]))]
    starts = run_starts(borrower[rows], values[rows])[:-1]
    heads, carried = rows[starts], np.add.reduceat(book.ead[rows], starts)
    heads = heads[np.lexsort((-carried, borrower[heads]))]
    winners = values[heads[run_starts(borrower[heads])[:-1]]]
    values = values.copy()
    values[rows] = winners[np.searchsorted(torn, borrower[rows])]
    disagreeing = names.take(np.unique(book.name[torn])).to_pylist()
    warn(
        "borrower_disagrees",
        f"The rows of borrower {listing(disagreeing)} disagree on the {what}. "
        "Each takes the one that carries most of its exposure.",
        borrowers=disagreeing,
    )
    return values
