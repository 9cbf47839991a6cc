"""Parquet files."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from stressgrid.errors import InputError
from stressgrid.tables import options as limits

BYTES_PER_CELL = 8
BUFFER_BYTES = 2**20


def read_parquet(path: Path) -> pa.Table:
    """Its flat columns, with those that name the rows first. Text that repeats much is still held as codes."""
    try:
        meta = pyarrow.parquet.read_metadata(path)
        groups = [meta.row_group(i) for i in range(meta.num_row_groups)]
        # Repeated values take next to no room in the file, whatever they take in memory.
        in_memory = meta.num_rows * meta.num_columns * BYTES_PER_CELL
        _check_size(path, meta, max(in_memory, sum(group.total_byte_size for group in groups)))
        repetitive = [
            meta.schema.column(i).path
            for i in range(meta.num_columns)
            if meta.schema.column(i).physical_type == "BYTE_ARRAY"
            and sum(group.column(i).total_uncompressed_size for group in groups) < BYTES_PER_CELL * meta.num_rows
        ]
        # Through a small buffer, so that the packed file is not held beside the table. And on this thread, which can
        # give back only the memory that it took itself.
        with pyarrow.parquet.ParquetFile(
            path, metadata=meta, read_dictionary=repetitive, pre_buffer=False, buffer_size=BUFFER_BYTES
        ) as file:
            table = file.read(use_threads=False)
        table.validate(full=True)
        _check_size(path, meta, sum(_spelt_out(chunk) for column in table.columns for chunk in column.chunks))
        # pandas writes its index last, and it names the rows.
        index = [
            name for name in (table.schema.pandas_metadata or {}).get("index_columns", []) if name in table.column_names
        ]
        names = index + [name for name in table.column_names if name not in index]
        return table.select([name for name in names if not pa.types.is_nested(table[name].type)])
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{path.name} is a damaged Parquet file ({error}). Write it again.") from None


def has_no_rows(path: Path) -> bool:
    """Whether it is a sound file with none. What is wrong with any other is said when it is read."""
    try:
        return pyarrow.parquet.read_metadata(path).num_rows == 0
    except (pa.ArrowException, OSError, ValueError):
        return False


def _spelt_out(chunk: pa.Array) -> int:
    """How many bytes the values take once each row holds its own."""
    if not pa.types.is_dictionary(chunk.type) or chunk.type.value_type not in (pa.string(), pa.large_string()):
        return int(chunk.nbytes)
    return int(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)


def _check_size(path: Path, meta: pyarrow.parquet.FileMetaData, size: int) -> None:
    if meta.num_rows > limits.MOST_ROWS or meta.num_columns > limits.MOST_COLUMNS or size > limits.MOST_BYTES:
        raise InputError(
            f"{path.name} has {meta.num_rows:,} rows and {meta.num_columns:,} columns, and unpacks to "
            f"{size / 2**30:,.1f} GB. The limits are {limits.MOST_ROWS:,} rows, {limits.MOST_COLUMNS:,} columns and "
            f"{limits.MOST_BYTES // 2**30} GB. Split it by bank."
        )
