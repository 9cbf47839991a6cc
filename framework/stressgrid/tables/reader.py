"""The one way in for every table."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.errors import InputError, suggest
from stressgrid.tables import formats, originals
from stressgrid.tables import options as limits
from stressgrid.tables.delimited import read_delimited
from stressgrid.tables.header import drop_non_data
from stressgrid.tables.options import ReadOptions, header_key
from stressgrid.tables.packing import is_plain_zip
from stressgrid.tables.statistical import read_statistical
from stressgrid.tables.table import Table, coded, is_coded, is_text

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_table(
    source: Source,
    kind: str,
    names: Collection[str] = (),
    keys: Sequence[str | int] = (0,),
    options: ReadOptions | None = None,
    tidy: bool = True,
    numeric: Collection[str] = (),
    labels: Collection[str] = (),
) -> Table:
    """Reads CSV, Excel, Parquet, Stata, SAS or a DataFrame. "book.xlsx#Loans" names a sheet.

    `names` are the columns that may be there, by which the header is found. `keys` are those that name a
    row, by which totals are found. Naming the `numeric` ones, and further `labels` of few distinct values, lets a
    large, clean file be read faster.
    """
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, kind, options)
    elif isinstance(source, str | os.PathLike):
        wanted = {header_key(spelling) for name in names for spelling in (name, options.columns.get(name, name))}
        by_name = dict.fromkeys(numeric, "number") | dict.fromkeys(
            [*map(str, keys), *labels] if numeric else (), "label"
        )
        kinds = {header_key(options.columns.get(name, name)): kind for name, kind in by_name.items()}
        table = _from_file(usable_path(source), kind, wanted, kinds, options)
    else:
        raise InputError(f"{kind} is a {type(source).__name__}. It must be a file or a DataFrame.")
    used = [i for i, header in enumerate(table.headers) if header or not table.empty(i).all()]
    table = replace(table, headers=[table.headers[i] for i in used], columns=[table.columns[i] for i in used])
    table = drop_non_data(table, keys) if tidy and used else table
    if not len(table) or not used:
        raise InputError(f"{table.source} has no rows of data. Add some below the header.")
    return table


def usable_path(given: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """Refuses a path that the system cannot even look up. The file need not exist."""
    path = folder / os.path.expanduser(given)
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{str(given)[:80]!r} cannot be read: {cause}. Check the path, and your right to it."
        ) from None
    return path


def _from_file(path: Path, kind: str, wanted: set[str], kinds: dict[str, str], options: ReadOptions) -> Table:
    if not path.exists() and "#" in path.name:
        name, _, sheet = path.name.partition("#")
        path, options = path.with_name(name), replace(options, sheet=sheet)
    if not path.is_file():
        near = [other.name for other in path.parent.iterdir() if other.is_file()] if path.parent.is_dir() else []
        raise InputError(f"{path}: no such file, for the {kind} table. {suggest(path.name, near) if near else ''}")
    originals.record(path)
    if path.stat().st_size > limits.MOST_BYTES:
        raise InputError(f"{path.name} is over the limit of {limits.MOST_BYTES // 2**30} GB. Split it by bank.")
    try:
        with path.open("rb") as file:
            form = formats.file_format(file.read(formats.SIGNATURE_BYTES), path.name)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if form == formats.PARQUET:
        from stressgrid.tables.parquet import read_parquet

        table = read_parquet(path)
        rows = np.arange(1, len(table) + 1, dtype=np.int32)
        return Table(path.name, table.column_names, _parquet_columns(table, kinds), rows, options)
    if form in (formats.STATA, formats.SAS, formats.SAS_TRANSPORT):
        return replace(_from_frame(read_statistical(path, form, options), kind, options), source=path.name)
    if form == formats.OLD_EXCEL or (form == formats.ZIP and not is_plain_zip(path)):
        from stressgrid.tables.workbook import read_workbook

        return read_workbook(path, kind, wanted, options)
    return read_delimited(path, form, wanted, kinds, options)


def _parquet_columns(table: pa.Table, kinds: dict[str, str]) -> list[pa.Array]:
    """Labels stay codes, unless some numbers are text: all text then has a say in their decimal mark."""
    named = [(kinds.get(header_key(name)), column) for name, column in zip(table.column_names, table.columns)]
    types = [column.type for kind, column in named if kind == "number"]
    clean = all(pa.types.is_integer(each) or pa.types.is_floating(each) for each in types)
    return [_as_codes(column) if clean and kind == "label" else _plain(column) for kind, column in named]


def _as_codes(column: pa.ChunkedArray) -> pa.Array:
    if is_coded(column) and column.type.value_type == pa.string() and not column.null_count and len(column):
        return coded(column.cast(pa.dictionary(pa.int32(), pa.string())))  # Its chunks may have 128 names each.
    plain = _plain(column)
    return coded(plain) if is_text(plain) and len(plain) else plain


def _from_frame(frame: pd.DataFrame, kind: str, options: ReadOptions) -> Table:
    named = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    if named and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    columns = []
    for _, series in frame.items():
        if isinstance(series.dtype, pd.PeriodDtype):
            series = series.dt.start_time
        try:
            columns.append(_plain(pa.array(series, from_pandas=True)))
        except pa.ArrowException:  # Numbers and text in one column.
            columns.append(pa.array(["" if pd.isna(cell) else str(cell) for cell in series], pa.large_string()))
    headers = [str(name).strip() for name in frame.columns]
    return Table(f"the {kind} DataFrame", headers, columns, np.arange(len(frame)) + 1, options, comma_separated=True)


def _plain(column: Any) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if is_text(column) or pa.types.is_null(column.type) or pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string()).fill_null("")
    return column
