"""Results by segment. Most banks hold few of the segments, so records keep only the pairs that occur."""

import math
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pandas as pd

from stressgrid.engine.plan import Plan
from stressgrid.engine.projection import ProjectedRows
from stressgrid.exercise.inputs import Inputs
from stressgrid.models.arrays import Floats, Ints, numbered, sum_by
from stressgrid.quantities import AMOUNT, Needs, Variable, declare

VARIABLES = declare(
    "bank segment scenario",
    AMOUNT,
    needs=Needs.SEGMENTS,
    segment_exposure=(
        "Exposure at default",
        "The first year's exposure in each segment. It is 0 where the bank has no such loans, and the "
        "segments sum to the bank's.",
    ),
    segment_expected_loss=(
        "Expected loss",
        "The expected loss in each segment, over all years. The segments sum to the bank's.",
    ),
)
BY_YEAR = declare(
    "bank segment scenario year",
    AMOUNT,
    needs=Needs.SEGMENTS | Needs.PROJECTED,
    segment_impairment_by_year=(
        "Impairment",
        "`impairment_by_year` in each segment. A loan stays in the segment that it had at the start.",
    ),
)
NO_LABEL = "(none)"


@dataclass(frozen=True, eq=False)
class BySegment:
    """One cell's figures, for each pair of a bank and a segment that it holds."""

    pair: Ints  # bank · segments + segment, in order.
    values: dict[str, Floats]  # By variable, with the pairs on the first axis.

    def dense(self, name: str, banks: slice, segments: int) -> Floats:
        """As (bank, segment), and then any other axis."""
        first, end = banks.start * segments, banks.stop * segments
        own = slice(*np.searchsorted(self.pair, [first, end]))
        others = self.values[name].shape[1:]
        values = np.zeros((end - first, *others))
        values[self.pair[own] - first] = self.values[name][own]
        return values.reshape(-1, segments, *others)

    @classmethod
    def joined(cls, pieces: list["BySegment"]) -> "BySegment":
        """Laid end to end: the slices of one cell, or several cells that are to be `split` again."""
        values = {name: np.concatenate([piece.values[name] for piece in pieces]) for name in pieces[0].values}
        return cls(np.concatenate([piece.pair for piece in pieces]), values)

    def split(self, ends: Ints) -> list["BySegment"]:
        spans = map(slice, [0, *ends], ends)
        return [BySegment(self.pair[own], {name: each[own] for name, each in self.values.items()}) for own in spans]


def variables_of(inputs: Inputs) -> dict[str, Variable]:
    if not inputs.design.segments:
        return {}
    return VARIABLES | BY_YEAR if inputs.design.projected else VARIABLES


def by_segment(rows: ProjectedRows, by_year: bool) -> BySegment:
    book = rows.books[0]
    pairs, pair = numbered(book.bank.astype(np.int64) * book.segments + book.segment, book.banks * book.segments)
    values = {
        "segment_exposure": sum_by(pair, book.ead),
        "segment_expected_loss": sum_by(pair, rows.total_default_loss),
    }
    if by_year:
        impairments = [sum_by(pair, rows.impairment(year)) for year in range(len(rows.books))]
        values["segment_impairment_by_year"] = np.stack(impairments, axis=1)
    return BySegment(pairs, values)


def as_array(name: str, cells: list[BySegment], plan: Plan, most_values: int) -> da.Array:
    """With its declared dimensions, in chunks of at most so many values, which are made one at a time."""
    banks, segments = plan.inputs.book.banks, plan.inputs.book.segments
    years = cells[0].values[name].shape[1:]
    most_values //= math.prod(years)
    bank_step = int(np.clip(most_values // segments, 1, banks))
    cell_step = int(np.clip(most_values // (segments * banks), 1, len(cells)))

    def chunk(block_info: dict) -> Floats:  # type: ignore[type-arg]
        own_banks, _, own_cells, *_ = (slice(*edges) for edges in block_info[None]["array-location"])
        return np.stack([cell.dense(name, own_banks, segments) for cell in cells[own_cells]], axis=2)

    chunks = da.core.normalize_chunks((bank_step, segments, cell_step, *years), (banks, segments, len(cells), *years))
    return da.map_blocks(chunk, chunks=chunks, meta=np.empty((0,) * len(chunks)), name=f"{name}-{plan.fingerprint}")


def labels_of(inputs: Inputs) -> pd.DataFrame:
    """A row for each segment, and a column for each of its labels."""
    columns = zip(inputs.design.segments.items(), inputs.book.segment_labels.T)
    return pd.DataFrame({name: np.array(labels, object)[codes] for (name, labels), codes in columns})


def names_of(labels: pd.DataFrame) -> list[str]:
    """Like "IT / mortgage". Where labels that hold a slash would give two segments one name, all are in quotes."""
    rows = list(zip(*(labels[column].tolist() for column in labels)))
    names = [" / ".join(label or NO_LABEL for label in row) for row in rows]
    return names if len(set(names)) == len(names) else [" / ".join(map(repr, row)) for row in rows]


def free_names(columns: list[str], taken: set[str]) -> dict[str, str]:
    """By column: its own name, or `segment_<name>` where that is `taken`. A slash would be a folder in a store."""
    names: dict[str, str] = {}
    for column in columns:
        name = column.replace("/", "_").replace("\\", "_")
        while name in taken or name in names.values() or name.startswith((".", "__")):
            name = f"segment_{name}"
        names[column] = name
    return names
