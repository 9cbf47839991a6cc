"""What every calibration shares: no library speaks to the user, and the result keeps its findings and its inputs."""

import functools
import inspect
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import ParamSpec

import numpy as np
import pandas as pd

from stressgrid.calibrate.result import Calibration
from stressgrid.errors import InputError, StressgridError
from stressgrid.findings import collecting, warn
from stressgrid.tables.options import ReadOptions, header_key
from stressgrid.tables.originals import guarding
from stressgrid.tables.table import Table

Arguments = ParamSpec("Arguments")
LIBRARIES = r"(?:stressgrid|numpy|scipy|pandas|pyarrow|statsmodels)(?:\.|$)"
CHECK_THE_DATA = "Look for extreme values, and for series that are nearly constant or nearly the same."
# These may be empty: a sector with no default has no volatility, and a constant has no range.
OPTIONAL_COLUMNS = ("pd_volatility", "low", "high")


def guarded(function: Callable[Arguments, Calibration]) -> Callable[Arguments, Calibration]:
    @functools.wraps(function)
    def calibrate(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Calibration:
        for name, value in inspect.signature(function).bind(*args, **kwargs).arguments.items():
            _refuse_infinite(name, value)
        with guarding() as originals, collecting() as findings, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", module=LIBRARIES)  # Our own findings point at the user's line.
            try:
                found = function(*args, **kwargs)
            except StressgridError:
                raise
            except (ValueError, ArithmeticError) as error:  # NumPy's LinAlgError is a ValueError.
                raise InputError(
                    f"No estimate can be computed from these data and settings ({error}).\n  {CHECK_THE_DATA}"
                ) from error
        said = [f"{finding.severity.capitalize()}: {finding.text}" for finding in findings]
        return replace(found, source=[*found.source, *said], originals=tuple(originals))

    return calibrate


def _refuse_infinite(name: str, value: object) -> None:
    if isinstance(value, Mapping):
        for key, entry in value.items():
            _refuse_infinite(f'{name}, for "{key}",', entry)
    elif isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{name} is {value}. It must be a finite number.")


def require_finite(estimates: pd.DataFrame | pd.Series, source: str) -> None:
    """An overflow gives no error, only a NaN, which must not be saved as an estimate."""
    numbers = pd.DataFrame(estimates).drop(columns=list(OPTIONAL_COLUMNS), errors="ignore").select_dtypes("number")
    if not np.isfinite(numbers.to_numpy(float)).all():
        raise InputError(f"{source}: the estimate is not a finite number.\n  {CHECK_THE_DATA}")


def no_effect(option: str, reason: str) -> None:
    warn("no_effect", f"{option} has no effect, since {reason}.", confidential=False)


def check_options(options: ReadOptions | None, tables: Collection[Table], used: Collection[str]) -> None:
    """Warns of the reader's options that served no table. `used` are those of our names that were looked for."""
    if options is None:
        return
    if options.sheet and not any(table.workbook for table in tables):
        no_effect("--sheet", "no input is a workbook")
    # Parquet, Stata, SAS and DataFrames have no line for the header, so their data starts in row 1.
    if options.delimiter and all(table.workbook or table.rows[0] == 1 for table in tables):
        no_effect("--delimiter", "no input is a text file")
    if options.encoding and all(table.workbook for table in tables):
        no_effect("--encoding", "a workbook states its own")
    headers = {header_key(header) for table in tables for header in table.headers}
    for ours, theirs in options.columns.items():
        if ours not in used:
            no_effect(f"--columns {ours}={theirs}", f'this calibration reads no column "{ours}" here')
        elif header_key(theirs) not in headers:
            no_effect(f"--columns {ours}={theirs}", f'no input has a column "{theirs}"')
