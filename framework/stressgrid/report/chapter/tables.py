"""A table of the chapter as it is shown: which columns, in what order, and under what headings."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from stressgrid.report import formats, headings
from stressgrid.report.chapter.parts import Table


class Column(NamedTuple):
    name: str
    heading: str
    numeric: bool


def columns(table: Table, results: xr.Dataset) -> list[Column]:
    """Without the standard errors, which go with their figures."""
    idle = headings.idle_columns(results)
    errors = {f"{name}_se" for name in table.frame}
    shown = []
    for name in formats.in_reading_order([name for name in table.frame if name not in errors and name not in idle]):
        numeric = pd.api.types.is_numeric_dtype(table.frame[name])
        heading = table.headings.get(name) or headings.heading(name, results)
        if numeric:
            heading = headings.with_unit(heading, formats.kind(name), results)
        shown.append(Column(name, heading, numeric))
    return shown
