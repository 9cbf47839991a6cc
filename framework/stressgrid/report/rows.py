"""Variables of results, laid out as the rows and columns of a table."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import InputError
from stressgrid.report.grid import axes, has_groups

Columns = dict[str, xr.DataArray]


def present(results: xr.Dataset, *names: str) -> Columns:
    """Each variable that the results have, with its standard error."""
    return {column: results[column] for name in names for column in (name, f"{name}_se") if column in results}


def frame_of(results: xr.Dataset, columns: Columns, *dims: str) -> pd.DataFrame:
    """One row for each cell and label of `dims`. Columns that are NaN throughout are left out."""
    dims = ("scenario", *dims, *["confidence"] * any("confidence" in column.dims for column in columns.values()))
    shape = {
        dim: results.sizes[dim]
        if dim in results.sizes
        else next(c.sizes[dim] for c in columns.values() if dim in c.dims)
        for dim in dims
    }

    def flat(array: xr.DataArray) -> np.ndarray:
        values = array.values.astype(object) if array.dtype.kind in "TU" else array.values
        return xr.Variable(array.dims, values).set_dims(shape).values.ravel()

    frame = {name: flat(results[name]) for name in ["scenario", *(["stress", *axes(results)] if axes(results) else [])]}
    for dim in dims[1:]:
        frame[dim] = flat(
            results[dim] if dim in results.coords else next(c[dim] for c in columns.values() if dim in c.dims)
        )
        if dim == "bank" and has_groups(results):
            frame["group"] = flat(results["bank_group"])
    values = {name: flat(column) for name, column in columns.items()}
    return pd.DataFrame(frame | {name: column for name, column in values.items() if not pd.isna(column).all()})


def need(results: xr.Dataset, name: str, what: str) -> None:
    if name not in results:
        raise InputError(f"This table needs {what}, which the exercise did not have.")
