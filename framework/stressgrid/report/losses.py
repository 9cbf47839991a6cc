"""The credit losses of all banks together: by year, and by the labels of a segment column or by sector.

A loss is the impairment in a projected run, and the expected loss in any other. Only losses on defaults are known by
sector.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import horizon, segments

MOST_LABELS = 10
FIRST_COLUMNS = ("asset_class", "country")


class Split(NamedTuple):
    """One cell's figures by label."""

    labels: np.ndarray
    exposure: np.ndarray  # In the first year.
    by_year: np.ndarray  # (label, year). It has one column where the years are not known apart.

    @property
    def loss(self) -> np.ndarray:
        return self.by_year.sum(axis=1)

    @property
    def rate(self) -> np.ndarray:
        return self.loss / np.where(self.exposure > 0, self.exposure, np.nan)


class Ranked(NamedTuple):
    """Splits with the same labels, from the largest loss in the chosen cell."""

    by_cell: dict[int, Split]
    others: int  # So many labels are summed in the last row.


class Losses:
    """Keeps what it has read of each cell, since the variables by segment are large and many cells share a baseline."""

    def __init__(self, results: xr.Dataset) -> None:
        self.results = results
        self._labels = {  # Each column's labels, and the place among them of each segment's.
            column: np.unique(segments.labels(results, coordinate), return_inverse=True)
            for column, coordinate in segments.columns(results).items()
        }
        self._by_segment: dict[int, np.ndarray] = {}

    @property
    def columns(self) -> list[str]:
        """The segment columns, by the user's names. The class and the country come first."""
        first = [name for name in FIRST_COLUMNS if name in self._labels]
        return first + [name for name in self._labels if name not in first]

    def split(self, cell: int, column: str | None) -> Split:
        """By sector, if there is no `column`."""
        if column is None:
            exposure, loss = (_over_banks(self.results, name, cell) for name in ("exposure", "expected_loss"))
            return Split(segments.labels(self.results, "sector"), exposure, loss[:, None])
        one_of(column, self.columns, "segment column")
        labels, of_segment = self._labels[column]
        sums = np.column_stack([np.bincount(of_segment, figure, len(labels)) for figure in self._read(cell).T])
        return Split(np.where(labels == "", segments.NO_LABEL, labels), sums[:, 0], sums[:, 1:])

    def _read(self, cell: int) -> np.ndarray:
        """As (segment, figure): the exposure, and then each year's loss."""
        if cell not in self._by_segment:
            loss = "segment_impairment_by_year" if horizon.is_projected(self.results) else "segment_expected_loss"
            figures = [_over_banks(self.results, name, cell) for name in ("segment_exposure", loss)]
            self._by_segment[cell] = np.column_stack(figures)
        return self._by_segment[cell]

    def ranked(self, cells: list[int], column: str | None, most: int = MOST_LABELS) -> Ranked:
        """The last of the `cells` decides the order. Labels that none of them holds are left out."""
        splits = {cell: self.split(cell, column) for cell in cells}
        chosen = splits[cells[-1]]
        held = np.any([(split.exposure != 0) | split.by_year.any(axis=1) for split in splits.values()], axis=0)
        order = np.lexsort([-chosen.exposure, -chosen.loss])
        order = order[held[order]]
        shown, others = (order, order[:0]) if len(order) <= most + 1 else (order[:most], order[most:])
        return Ranked({cell: _with_others(split, shown, others) for cell, split in splits.items()}, len(others))


def _with_others(split: Split, shown: np.ndarray, others: np.ndarray) -> Split:
    if not len(others):
        return Split(split.labels[shown], split.exposure[shown], split.by_year[shown])
    return Split(
        np.append(split.labels[shown], remainder(len(others))),
        np.append(split.exposure[shown], split.exposure[others].sum()),
        np.vstack([split.by_year[shown], split.by_year[others].sum(axis=0)]),
    )


def remainder(labels: int) -> str:
    """The name of the row that sums so many. It avoids "other", which many books have as a label."""
    return f"The remaining {labels:,}"


def _over_banks(results: xr.Dataset, name: str, cell: int) -> np.ndarray:
    own = results.variables[name].isel(scenario=cell)
    return own.values.sum(axis=own.get_axis_num("bank"))


def by_year(results: xr.Dataset, cell: int) -> np.ndarray:
    """A run that is not projected has one year."""
    if horizon.is_projected(results):
        return _over_banks(results, "impairment_by_year", cell)
    return _over_banks(results, "expected_loss", cell).sum(keepdims=True)


def exposure(results: xr.Dataset, cell: int) -> float:
    return float(_over_banks(results, "exposure", cell).sum())


def has_provisions(results: xr.Dataset) -> bool:
    """Whether impairments are more than the losses on defaults."""
    return "opening_provision" in results


def noun(results: xr.Dataset, by_sector: bool = False) -> str:
    """What the losses are called, within a sentence."""
    if not horizon.is_projected(results):
        return "expected loss"
    return "losses on defaults" if by_sector and has_provisions(results) else "impairments"


def rate_noun(results: xr.Dataset, by_sector: bool = False) -> str:
    """A loss rate is of losses on defaults alone, here as in the tables by segment."""
    return "impairment rate" if has_provisions(results) and not by_sector else "loss rate"


def during(results: xr.Dataset) -> str:
    """To follow a loss within a sentence, and empty where there is one year."""
    return f" over {horizon.span(results)}" if horizon.over_years(results) else ""
