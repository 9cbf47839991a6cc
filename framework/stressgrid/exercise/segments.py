"""Segments: the combinations of labels that occur in the exposures."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError
from stressgrid.models.arrays import Ints, looked_up, numbered, occurring

MOST_SEGMENTS = 50_000


class Combinations(NamedTuple):
    of_row: Ints
    codes: Ints  # (combination, column), in order.


def as_labels(column: pd.Series) -> pd.Categorical:
    """A column's values as sorted labels that all occur. A number, such as a stage, is its digits."""
    given = pd.Categorical(column)
    written = [*given.categories, ""]  # A missing value has the code -1.
    used = np.flatnonzero(occurring(given.codes, len(written)))
    texts = [_as_text(written[code]) for code in used]
    labels, code = np.unique(np.array(texts, object), return_inverse=True)
    recoded = np.zeros(len(written), np.min_scalar_type(-len(labels) - 1))
    recoded[used] = code
    return pd.Categorical.from_codes(looked_up(recoded, given.codes), pd.Index(labels, dtype=str), validate=False)


def same_label(label: str, rows: int) -> pd.Categorical:
    """A column with one label in all its rows."""
    return pd.Categorical.from_codes(np.zeros(rows, np.int8), [label])


def _as_text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def loosely(label: str) -> str:
    """What spellings of one label share. A spreadsheet turns 01.10 into 1.1, and pandas turns 1 into 1.0."""
    folded = "".join(label.casefold().split())
    return f"{float(folded):.15g}" if re.fullmatch(r"[0-9]+(\.[0-9]*)?", folded) else folded


def places(column: pd.Series, labels: Sequence[str]) -> Ints:
    """By row, the place of its label among `labels`, or -1."""
    own = as_labels(column)
    return looked_up(pd.Index(labels).get_indexer(own.categories).astype(np.int32), own.codes)


def combinations(columns: Sequence[Ints], rows: int) -> Combinations:
    """Of columns of codes from 0."""
    of_row, codes = np.broadcast_to(np.int32(0), rows), np.zeros((1, 0), np.int32)
    for column in columns:
        size = int(column.max()) + 1
        distinct, of_row = numbered(of_row.astype(np.int64) * size + column, len(codes) * size)
        codes = np.column_stack([codes[distinct // size], distinct % size]).astype(np.int32)
    return Combinations(of_row, codes)


def segments_of(frame: pd.DataFrame, labels: dict[str, list[str]]) -> Combinations:
    """`labels` are those of each segment column."""
    found = combinations([places(frame[name], own) for name, own in labels.items()], len(frame))
    if len(found.codes) > MOST_SEGMENTS:
        sizes = ", ".join(f"{name} {len(own):,}" for name, own in labels.items())
        raise InputError(
            f"[data] segments: {len(found.codes):,} combinations of labels occur, and the limit is {MOST_SEGMENTS:,}.\n"
            f"  Leave out a column, or group its labels. Their numbers are: {sizes}."
        )
    return found
