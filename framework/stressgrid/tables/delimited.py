"""Text files: their encoding, delimiter and header."""

import codecs
import csv
import mmap
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from stressgrid.errors import InputError
from stressgrid.findings import note
from stressgrid.tables import downloads, formats, numbers, packing
from stressgrid.tables import options as limits
from stressgrid.tables.header import SEARCHED_ROWS, find_header
from stressgrid.tables.options import ReadOptions, header_key, setting
from stressgrid.tables.table import Table, coded

HEAD_BYTES = 2**20
Bytes = bytes | mmap.mmap


def read_delimited(
    path: Path, form: str | None, wanted: Collection[str], kinds: Mapping[str, str], options: ReadOptions
) -> Table:
    """`form` is the file's packing, if any. `kinds` says which headers' columns hold a "number" or a "label"."""
    source = path.name
    data = _as_utf8(_unpacked(path, form), source, options.encoding)
    lines = [line.decode("utf-8", "ignore") for line in data[:HEAD_BYTES].splitlines(keepends=True)[:SEARCHED_ROWS]]
    found = []
    usual = "\t" if lines and _is_eurostat(lines[0]) else ",;\t|"
    for delimiter in [options.delimiter] if options.delimiter else usual:
        rows = [_split(line, delimiter) for line in lines]
        if header := downloads.published_header(rows) or find_header(rows, wanted):
            found.append((header[0], delimiter, header[1], rows[header[1]]))
    if not found:
        raise InputError(
            f"{source}: found no table in its first {SEARCHED_ROWS} lines.\n"
            "  It needs a row of column names, then data, separated by commas, semicolons or tabs."
        )
    _, delimiter, at, headers = max(found, key=lambda choice: (choice[0], -choice[2], len(choice[3])))
    if len(headers) > limits.MOST_COLUMNS:
        raise InputError(f"{source} has {len(headers):,} columns, and the limit is {limits.MOST_COLUMNS:,}.")
    if len(data) > limits.MOST_ROWS and sum(block.count(b"\n") for block in _blocks(data)) > limits.MOST_ROWS:
        raise InputError(f"{source} has more than {limits.MOST_ROWS:,} rows. Pool the small loans.")
    body = sum(map(len, data[:HEAD_BYTES].splitlines(keepends=True)[: at + 1]))
    columns = None
    if len(data) > HEAD_BYTES and kinds and options.decimal != ",":
        columns = _parse_clean(
            data, body, delimiter, [kinds.get(header_key(header)) for header in headers], lines[at + 1 : -1]
        )
    columns = columns or _parse(data, body, delimiter, len(headers), source, at + 2)
    rows_as_numbered = np.arange(at + 2, at + 2 + len(columns[0]), dtype=np.int32)
    preamble = "".join(lines[:at])
    return Table(source, [h.strip() for h in headers], columns, rows_as_numbered, options, preamble, delimiter == ",")


def _is_eurostat(line: str) -> bool:
    """Its first column is a list with commas, and tabs part the columns."""
    return "\t" in line and bool(downloads.EUROSTAT_CORNER.search(line.partition("\t")[0]))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _blocks(data: Bytes) -> Iterator[bytes]:
    return (data[start : start + 2**16] for start in range(0, len(data), 2**16))


def _unpacked(path: Path, form: str | None) -> Bytes:
    if form is None:
        with path.open("rb") as file:
            large = path.stat().st_size > HEAD_BYTES
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if large else file.read()
    data = packing.unpack_gzip(path) if form == formats.GZIP else packing.unpack_zip(path)
    if inner := formats.file_format(data[: formats.SIGNATURE_BYTES], path.name):
        raise InputError(f"{path.name} holds a file in the format {inner}. Unpack it first.")
    return data


def _as_utf8(data: Bytes, source: str, encoding: str | None) -> Bytes:
    if guessed := encoding is None:
        head = data[:400]
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif head.count(0) > len(head) / 4:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        elif b"\0" not in data[:HEAD_BYTES] and not _is_utf8(data):
            encoding = "cp1252"
            note(
                "encoding_guessed",
                f"{source} is not UTF-8, and is read as Windows-1252. "
                f"If names look wrong: {setting('encoding', 'cp1250')}.",
            )
    try:
        data = str(data, encoding).encode() if encoding else data
    except (UnicodeError, LookupError):
        if guessed and b"\0" in data[:HEAD_BYTES]:
            raise InputError(f"{source} is not a table. Save it as CSV, Excel or Parquet.") from None
        raise InputError(
            f"{source} is not text in {encoding}.\n  {setting('encoding', 'cp1250')}, or the like."
        ) from None
    if b"\0" in data[:HEAD_BYTES]:
        raise InputError(f"{source} is not a table. Save it as CSV, Excel or Parquet.")
    marked = data[:3] == codecs.BOM_UTF8 or data[-1:] == b"\x1a"
    return data[:].removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a") if marked else data


def _is_utf8(data: Bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(data):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _parse_clean(
    data: Bytes, start: int, delimiter: str, kinds: list[str | None], sample: list[str]
) -> list[pa.Array] | None:
    """Numbers as numbers and labels as codes, with no text in between. None if anything needs a closer look."""
    rows = [row for line in sample if len(row := _split(line, delimiter)) == len(kinds)]
    cells = pa.array([row[i] for row in rows for i, kind in enumerate(kinds) if kind == "number"], pa.string())
    if not numbers.votes(cells)[0] or data.find(b'"', start) >= 0:  # The point must be shown to be the decimal mark.
        return None
    types = {"number": pa.float64(), "label": pa.dictionary(pa.int32(), pa.string()), None: pa.large_string()}
    columns = {str(i): types[kind] for i, kind in enumerate(kinds)}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=list(columns)),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=columns, null_values=[""], check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    return [coded(column) if kind == "label" else column for column, kind in zip(table.columns, kinds)]


def _parse(data: Bytes, start: int, delimiter: str, width: int, source: str, first_row: int) -> list[pa.Array]:
    """Every cell as text. Short rows are padded; a row with more values than headers is refused."""
    names, odd = [str(i) for i in range(width)], []
    quoted = data.find(b'"', start) >= 0
    if quoted and data.find(f'{delimiter} "'.encode(), start) >= 0:  # Arrow would take these quotes for text.
        pattern = rb'("(?:[^"]|"")*")|(?<=' + re.escape(delimiter.encode()) + rb') +(?=")'
        data, start = re.sub(pattern, rb"\1", data[start:]), 0

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd.append((row.number, row.text))
        return "skip"

    def parse(threads: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=threads, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=None if threads else set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )

    if start >= len(data):
        return [pa.array([], pa.large_string())] * width
    try:
        table = parse(threads=True)
    except pa.ArrowInvalid:
        try:
            table = parse(threads=False)  # Only then does Arrow number the rows.
        except pa.ArrowInvalid:
            raise InputError(
                f"{source} has a quote that never closes, or a line of over 4 MB. Save it again."
            ) from None
    columns = table.columns
    if odd:
        padded = []
        for number, text in odd:
            cells = _split(text, delimiter) or [text]
            if any(cell.strip() for cell in cells[width:]) and not text.lstrip().startswith("#"):
                raise InputError(
                    f"{source}, row {first_row + number - 1}: {len(cells)} values under {width} column names.\n"
                    f'  Put quotes around a value that holds "{delimiter}".'
                )
            padded.append(([text] if text.lstrip().startswith("#") else cells)[:width] + [""] * width)
        regular = np.ones(len(table) + len(odd), bool)
        regular[[number - 1 for number, _ in odd]] = False
        order = np.argsort(np.concatenate([np.flatnonzero(regular), np.flatnonzero(~regular)]))
        extras = (pa.array([cells[i] for cells in padded], pa.large_string()) for i in range(width))
        columns = [pa.chunked_array([*column.chunks, extra]).take(order) for column, extra in zip(columns, extras)]
    whole_row = rf"[\r\n](?:[^\r\n]*?[{delimiter}]){{{min(width - 1, 50)}}}"
    for column in columns if quoted else []:
        # An unclosed quote swallows the rows after it, which would vanish in silence.
        swallowed = np.asarray(pc.match_substring_regex(column, whole_row))
        if swallowed.any() and width > 1:
            raise InputError(
                f"{source}, row {first_row + swallowed.argmax()}: a quote never closes. Close or remove it."
            )
    return columns
