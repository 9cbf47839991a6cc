"""The files of a register as one table, without holding it twice."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.exercise.exposures import BookFile
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.segments import as_labels, same_label
from stressgrid.exercise.wanted import Wanted
from stressgrid.models.arrays import Floats, looked_up
from stressgrid.tables.memory import give_back
from stressgrid.tables.table import Table

Columns = dict[str, Any]  # Of one file.
RELEASE_BYTES = 2**25  # So much is copied before its memory is given back.


def join_books(books: list[BookFile], origins: Origins, wanted: Wanted) -> pd.DataFrame:
    """It empties the list, so that each file's numbers can be let go as soon as they are copied."""
    if len(books) == 1:
        return books.pop().frame
    tables = [book.table for book in books]
    parts = [{name: column.array for name, column in book.frame.items()} for book in books]
    books.clear()
    places, columns = origins.slices(), {}
    for name in dict.fromkeys(name for part in parts for name in part):
        if name == "borrower":
            columns[name] = _borrowers([part.pop(name, None) for part in parts], places)
        elif name in (*wanted.labels, *wanted.choices):
            columns[name] = _labels([part.pop(name, None) for part in parts], places)
        elif all(part[name].dtype.kind == "f" for part in parts if name in part):
            columns[name] = _numbers(name, parts, tables, places)
        else:
            columns[name] = _others([part.pop(name, None) for part in parts], places)
    return pd.DataFrame(columns, copy=False)


def _labels(parts: list[pd.Categorical | None], places: list[slice]) -> pd.Categorical:
    """Sorted, and only those that occur. The rows of a file that lacks the column have the label ""."""
    given = [same_label("", rows.stop - rows.start) if part is None else part for part, rows in zip(parts, places)]
    names = [part.categories.tolist() for part in given]
    code_of = {name: code for code, name in enumerate(sorted({name for own in names for name in own}))}
    codes = np.empty(places[-1].stop, np.min_scalar_type(-len(code_of) - 1))
    for part, own, rows in zip(given, names, places):
        codes[rows] = looked_up(np.array([code_of[name] for name in own], codes.dtype), part.codes)
    return as_labels(pd.Series(pd.Categorical.from_codes(codes, list(code_of), validate=False), copy=False))


def _numbers(name: str, parts: list[Columns], tables: list[Table], places: list[slice]) -> Floats:
    joined, freed = np.empty(places[-1].stop), 0
    for part, table, rows in zip(parts, tables, places):
        if name not in part:
            joined[rows] = np.nan
            continue
        joined[rows] = values = np.asarray(part.pop(name))
        # Numbers that needed no conversion lie in the table's own memory, which is still searched for repeated rows.
        columns = table.columns
        for at in [at for at, column in enumerate(columns) if _lies_in(values, column)]:
            columns[at] = pa.array(joined[rows])
        if (freed := freed + values.nbytes) > RELEASE_BYTES:
            freed = 0
            give_back()
    return joined


def _lies_in(values: Floats, column: pa.Array) -> bool:
    first, *more = getattr(column, "chunks", None) or [column]
    if more or first.type != pa.float64() or first.null_count or not len(values):
        return False
    return np.may_share_memory(first.to_numpy(), values)


def _borrowers(parts: list[Any], places: list[slice]) -> pd.Series:
    """The files' own texts, end to end with no copy."""
    chunks: list[pa.Array] = []
    for part, rows in zip(parts, places):
        texts = pa.repeat(pa.scalar("", pa.large_string()), rows.stop - rows.start) if part is None else pa.array(part)
        chunks += getattr(texts, "chunks", [texts])
    return pd.Series(pd.array(pa.chunked_array(chunks, pa.large_string()), dtype="str"), copy=False)


def _others(parts: list[Any], places: list[slice]) -> pd.Series:
    """A column for a user's function, which may be numbers in one file and text in another."""
    frames = [
        pd.DataFrame({} if part is None else {0: part}, pd.RangeIndex(rows.stop - rows.start), copy=False)
        for part, rows in zip(parts, places)
    ]
    return pd.concat(frames, ignore_index=True)[0]
