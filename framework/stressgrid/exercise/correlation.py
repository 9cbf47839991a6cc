"""Sector correlation matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError
from stressgrid.exercise.sources import Sources
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source
from stressgrid.tables.shapes import read_square

ROUNDING = 1e-8


def is_number(given: Any) -> bool:
    return isinstance(given, int | float) and not isinstance(given, bool)


def read_symmetric(
    source: Source, options: ReadOptions | None = None, average: bool = False
) -> tuple[pd.DataFrame, str]:
    """The matrix with an empty triangle mirrored, and where it came from. It may not be positive semidefinite."""
    matrix, table = read_square(source, "correlation", options)
    names, values = list(matrix.index), matrix.to_numpy(copy=True)
    values = np.where(np.isnan(values), values.T, values)
    np.fill_diagonal(values, np.nan_to_num(np.diag(values), nan=1.0))
    checks = [
        (np.isnan(values), "is empty", "Fill it in."),
        (np.abs(values) > 1 + ROUNDING, "is {value:g}", "Correlations are fractions from -1 to 1, and not percent."),
        (np.diag(np.abs(np.diag(values) - 1) > ROUNDING), "is {value:g}", "The diagonal must be 1."),
        (np.abs(values - values.T) > (2 if average else ROUNDING), "is {value:g}, but {mirror:g} the other way round",
         "The matrix must be symmetric. Correct one of the two."),
    ]  # fmt: skip
    for wrong, cause, fix in checks:
        for i, j in np.argwhere(wrong)[:1]:
            raise InputError(
                f'{table.source}, row {table.rows[i]}: the correlation of "{names[i]}" and "{names[j]}" '
                f"{cause.format(value=values[i, j], mirror=values[j, i])}.\n  {fix}"
            )
    np.fill_diagonal(values, 1)
    return pd.DataFrame(values if average else np.clip((values + values.T) / 2, -1, 1), names, names), table.source


def read_correlation(given: Any, sources: Sources, sectors: Sequence[str] = ()) -> pd.DataFrame:
    """From a file, a shipped name, a DataFrame, or one number for all pairs of `sectors`."""
    if is_number(given):
        if not -1 <= given <= 1:
            raise InputError(f"correlation = {given} must lie from -1 to 1.")
        values = np.where(np.eye(len(sectors)), 1.0, given)
        matrix, source = pd.DataFrame(values, list(sectors), list(sectors)), f"correlation = {given}"
        fix = f"With {len(sectors)} sectors it must be at least {-1 / max(len(sectors) - 1, 1):.4g}. For a table, run"
        file = "FILE"
    else:
        place = sources.one(given, "matrix")
        matrix, source = read_symmetric(place, sources.options_for("correlation", place))
        fix, file = "For the nearest valid one, run", "FILE" if isinstance(place, pd.DataFrame) else str(given)
    smallest = np.linalg.eigvalsh(matrix.to_numpy())[0]
    if smallest < -ROUNDING:
        raise InputError(
            f"{source} is not a valid correlation matrix: its smallest eigenvalue is {smallest:.4g}, and none may be "
            f"negative.\n  {fix}: stressgrid calibrate repair {file} --out repaired.csv"
        )
    return matrix
