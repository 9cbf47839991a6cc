"""Where each row of the exposures came from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.models.arrays import Ints
from stressgrid.tables.table import Table


class Origins:
    """The file and row of each exposure, by its index in the frame."""

    def __init__(self, tables: list[Table]) -> None:
        self.tables = [replace(table, columns=[], totals=None) for table in tables]
        self.starts = np.cumsum([0] + [len(table) for table in tables])

    def slices(self) -> list[slice]:
        return [slice(int(start), int(end)) for start, end in zip(self.starts, self.starts[1:])]

    def file_of(self, index: Any) -> Ints:
        return np.asarray(np.searchsorted(self.starts, index, "right") - 1)

    def where(self, index: int) -> str:
        file = int(self.file_of(index))
        return f"{self.tables[file].source}, row {self.tables[file].rows[index - self.starts[file]]}"

    def problem(self, frame: pd.DataFrame, wrong: Any, cause: str, fix: str) -> list[str]:
        marked = np.zeros(self.starts[-1], bool)
        marked[frame.index[np.asarray(wrong)]] = True
        parts = zip(self.tables, np.split(marked, self.starts[1:-1]))
        return [line for table, rows in parts for line in table.problem(rows, cause, fix)]
