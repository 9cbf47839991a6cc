"""From the exposures to the model's book, in an order that does not depend on the order of the input."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.errors import listing
from stressgrid.exercise.columns import columns_in_use
from stressgrid.exercise.labels import Labels
from stressgrid.exercise.mixing import check_drivers, mixing_of
from stressgrid.exercise.rules import Rules
from stressgrid.exercise.segments import places, segments_of
from stressgrid.exercise.settings import ExerciseFile, Model, SizeFunction
from stressgrid.exercise.staging import check_provisions
from stressgrid.findings import warn
from stressgrid.models import irb
from stressgrid.models.arrays import Floats, Ints, compacted, ratio, run_starts, sum_by
from stressgrid.models.book import INDEX, Book, Column


class BuiltBook(NamedTuple):
    book: Book
    names: pa.Array  # The sorted names that the book's `name` points into.
    given_loading: Floats  # By row of the book; NaN where a formula gave it.


def build_book(
    frame: pd.DataFrame, supplied: list[Floats], labels: Labels, settings: ExerciseFile, rules: Rules
) -> BuiltBook:
    """`supplied` are by row of the frame."""
    model, in_use = settings.model, columns_in_use(settings)
    segments = segments_of(frame, labels.segments)
    mix, mixing = mixing_of(frame, labels, model)
    unswitched = [name for name, column in in_use.items() if column.switch is None]
    numbers = [*in_use, *(f"supplied {place}" for place in range(len(supplied)))]
    values = [_as_numbers(frame[name], column) for name, column in in_use.items()] + supplied
    columns = dict(zip(numbers, values))
    columns |= {"bank": places(frame["bank"], labels.banks), "sector": places(frame["sector"], labels.sectors)}
    names, columns["name"] = _ranked_names(frame)
    optional = {"segment": segments.of_row} if labels.segments else {}
    columns |= optional | ({"mix": mix} if mixing else {})

    # What is turned on later only breaks ties, so that turning it on leaves each loan its luck.
    sorted_by = dict.fromkeys([*unswitched, "name", *numbers, *optional])
    varying = [name for name, values in columns.items() if (values != values[0]).any() and not np.isnan(values).all()]
    keys = {"pair": columns["bank"].astype(np.int64) * len(labels.sectors) + columns["sector"]}
    keys |= {name: columns[name] for name in sorted_by if name in varying}
    order = pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys]).to_numpy()
    columns = {name: values[order] if name in varying else values.copy() for name, values in columns.items()}
    for name in numbers:
        columns[name] += 0.0  # Turns -0 into 0.
    given_loading = columns["loading"].copy()
    if isinstance(size := model.asset_correlation, SizeFunction):
        given_loading[given_loading == np.sqrt(np.abs(size.asset_correlation(columns["sales"])))] = np.nan

    # A borrower is numbered by its first row, so that renaming it changes nothing.
    borrower, named = np.arange(len(order)), np.flatnonzero((columns["name"] >= 0) & (columns["loans"] == 1))
    first = np.full(len(names), len(order))
    np.minimum.at(first, columns["name"][named], named)
    borrower[named] = first[columns["name"][named]]
    ead = columns["ead"]
    columns["sector"] = _by_most_exposure(columns["sector"], borrower, ead, "sector", names, columns["name"])
    if mixing:
        what = " or ".join(model.mixed_with)
        columns["mix"] = _by_most_exposure(columns["mix"], borrower, ead, what, names, columns["name"])
    # A stated loading belongs to the borrower. One from a formula follows each bank's own view of it.
    owner, by_formula = borrower, np.isnan(given_loading)
    if "irb_class" in columns:
        owner = _apart_if_marked(borrower, by_formula)
    elif rules.loading_by_bank:
        owner = _within_banks(borrower, columns["bank"], by_formula)
    if (from_irb := np.isnan(columns["loading"])).any():
        columns["loading"][from_irb] = _irb_loading(columns, owner, model)[from_irb]
    columns["loading"] = _by_most_exposure(columns["loading"], owner, ead, "loading", names, columns["name"])
    columns |= {name: compacted(columns[name]) for name in numbers}
    columns["name"] = columns["name"].astype(INDEX)
    supplied = [columns.pop(name) for name in numbers if name not in in_use]
    book = Book.of(
        len(labels.banks),
        len(labels.sectors),
        borrower=borrower.astype(INDEX),
        supplied=tuple(supplied),
        segment_labels=segments.codes,
        mixing=mixing,
        **columns,
    )
    check_drivers(book)
    check_provisions(book, labels.banks, settings)
    return BuiltBook(book, names, given_loading)


def _as_numbers(values: pd.Series, column: Column) -> Floats:
    return places(values, column.choices).astype(float) if column.choices else values.to_numpy(float)


def _irb_loading(columns: dict[str, Floats], owner: Ints, model: Model) -> Floats:
    """From the mean PD and sales of the rows that have one owner."""
    known = ~np.isnan(columns["sales"])
    mean_pd = _mean(columns["pd"], owner, columns["ead"])
    sales = ratio(sum_by(owner, np.where(known, columns["sales"], 0)), sum_by(owner, known * 1.0))[owner]
    irb_class = columns.get("irb_class", irb.CORPORATE)
    return np.sqrt(irb.asset_correlation(mean_pd, sales, model.regulation.pd_floor, irb_class))


def _apart_if_marked(borrower: Ints, marked: Ints) -> Ints:
    """Each marked row alone, and a borrower's other rows together, numbered by their first."""
    owner, others = np.arange(len(borrower)), np.flatnonzero(~marked)
    first = np.full(len(borrower), len(borrower))
    np.minimum.at(first, borrower[others], others)
    owner[others] = first[borrower[others]]
    return owner


def _within_banks(borrower: Ints, bank: Ints, marked: Ints) -> Ints:
    """`borrower`, with those that have a marked row kept apart in each bank, and numbered by their first row there."""
    apart = np.zeros(len(borrower), bool)
    apart[borrower[bank != bank[borrower]]] = True
    apart &= sum_by(borrower, marked, len(borrower)) > 0
    rows = np.flatnonzero(apart[borrower])
    _, first, pair = np.unique(
        borrower[rows] * (int(bank.max()) + 1) + bank[rows], return_index=True, return_inverse=True
    )
    owner = borrower.copy()
    owner[rows] = rows[first[pair]]
    return owner


def _ranked_names(frame: pd.DataFrame) -> tuple[pa.Array, Ints]:
    if "borrower" not in frame:
        return pa.array([], pa.large_string()), np.full(len(frame), -1)
    labels = pa.table({"name": frame["borrower"].fillna("")})["name"].cast(pa.large_string()).combine_chunks()
    rank = pc.rank(labels, tiebreaker="dense").to_numpy().astype(np.int64) - 1 - pc.any(pc.equal(labels, "")).as_py()
    example = np.zeros(rank.max() + 2, np.int64)
    example[rank] = np.arange(len(rank))  # The rows with no name have the rank -1, which is the spare last place.
    return labels.take(example[:-1]), rank


def _mean(values: Floats, borrower: Ints, ead: Floats) -> Floats:
    """Exposure-weighted over each borrower's rows, and exact where they agree."""
    return (
        values[borrower]
        + ratio(sum_by(borrower, ead * (values - values[borrower])), sum_by(borrower, ead), 0)[borrower]
    )


def _by_most_exposure(values: Floats, borrower: Ints, ead: Floats, what: str, names: pa.Array, name: Ints) -> Floats:
    torn = np.unique(borrower[values != values[borrower]])
    if not len(torn):
        return values
    rows = np.flatnonzero(np.isin(borrower, torn))
    rows = rows[np.lexsort((values[rows], borrower[rows]))]
    starts = run_starts(borrower[rows], values[rows])[:-1]
    heads, carried = rows[starts], np.add.reduceat(ead[rows], starts)
    heads = heads[np.lexsort((-carried, borrower[heads]))]
    winners = values[heads[run_starts(borrower[heads])[:-1]]]
    values = values.copy()
    values[rows] = winners[np.searchsorted(torn, borrower[rows])]
    disagreeing = names.take(np.unique(name[torn])).to_pylist()
    warn(
        "borrower_disagrees",
        f"The rows of borrower {listing(disagreeing)} disagree on the {what}. "
        "Each takes the one that carries most of its exposure.",
        borrowers=disagreeing,
    )
    return values
