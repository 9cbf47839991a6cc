"""From the exposures to the model's book, in an order that does not depend on the order of the input."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.exercise import borrowers
from stressgrid.exercise.columns import columns_in_use
from stressgrid.exercise.labels import Labels
from stressgrid.exercise.mixing import check_drivers, mixing_of
from stressgrid.exercise.ordering import RankedNames, book_order, rank_names
from stressgrid.exercise.rules import Rules
from stressgrid.exercise.segments import places, segments_of
from stressgrid.exercise.settings import ExerciseFile, SizeFunction
from stressgrid.exercise.staging import check_provisions
from stressgrid.models.arrays import Floats, Ints, compacted, is_constant, looked_up
from stressgrid.models.book import INDEX, Book, Column
from stressgrid.tables.memory import give_back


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
    names, rank, repeated = _ranked_names(frame)
    give_back()
    columns = {name: compacted(_as_numbers(frame[name], column)) for name, column in in_use.items()}
    columns |= {f"supplied_{place}": compacted(values) for place, values in enumerate(supplied)}
    numbers = list(columns)
    columns |= {"bank": places(frame["bank"], labels.banks), "sector": places(frame["sector"], labels.sectors)}
    optional = ({"segment": segments.of_row} if labels.segments else {}) | ({"mix": mix} if mixing else {})
    columns |= {"name": rank} | optional

    # What is turned on later only breaks ties, so that turning it on leaves each loan its luck.
    unswitched = [name for name, column in in_use.items() if column.switch is None]
    sorted_by = [name for name in dict.fromkeys([*unswitched, "name", *numbers, *optional]) if name != "ead"]
    further = [columns[name] for name in sorted_by if not is_constant(columns[name])]
    order = book_order(columns["bank"], columns["sector"], columns["ead"], further)
    for name in columns:  # One by one, so that only one is held twice.
        columns[name] = _numbers_in_order(columns[name], order) if name in numbers else looked_up(columns[name], order)
    linked = np.flatnonzero(looked_up(repeated, order) & (columns["loans"] == 1))
    del rank, repeated, further, order

    given_loading = columns["loading"]
    if isinstance(size := model.asset_correlation, SizeFunction):
        from_sales = given_loading == np.sqrt(np.abs(size.asset_correlation(columns["sales"])))
        given_loading = np.where(from_sales, np.nan, given_loading)
    supplied = [columns.pop(name) for name in numbers if name not in in_use]
    book = Book.of(
        len(labels.banks),
        len(labels.sectors),
        borrower=np.arange(len(frame), dtype=INDEX),
        supplied=tuple(supplied),
        segment_labels=segments.codes,
        mixing=mixing,
        **columns,
    )
    book = borrowers.joined(book, linked, given_loading, names, model, rules)
    check_drivers(book)
    check_provisions(book, labels.banks, settings)
    return BuiltBook(book, names, given_loading)


def _as_numbers(values: pd.Series, column: Column) -> Floats:
    return places(values, column.choices).astype(float) if column.choices else values.to_numpy(float)


def _numbers_in_order(values: Floats, order: Ints) -> Floats:
    """Adding 0 turns -0 into 0."""
    if is_constant(values):
        return np.broadcast_to(values[0] + 0.0, len(values))
    ordered = looked_up(values, order)
    ordered += 0.0
    return compacted(ordered)


def _ranked_names(frame: pd.DataFrame) -> RankedNames:
    if "borrower" not in frame:
        return RankedNames(pa.array([], pa.large_string()), np.full(len(frame), -1, INDEX), np.zeros(len(frame), bool))
    texts = pa.table({"name": frame["borrower"].fillna("")})["name"].cast(pa.large_string())
    return rank_names(texts.chunk(0) if texts.num_chunks == 1 else texts.combine_chunks())
