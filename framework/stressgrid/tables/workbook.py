"""Spreadsheets: .xlsx, .xls and .ods."""

import re
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum

from stressgrid.errors import InputError, listing, suggest
from stressgrid.tables import options as limits
from stressgrid.tables.downloads import published_header
from stressgrid.tables.header import SEARCHED_ROWS, find_header
from stressgrid.tables.options import ReadOptions, header_key, plain_name, setting
from stressgrid.tables.packing import BLOCK_BYTES, most_unpacked
from stressgrid.tables.table import NATIVE, Table


def read_workbook(path: Path, kind: str, wanted: Collection[str], options: ReadOptions) -> Table:
    """Without a chosen sheet, takes the one named after the `kind` of table, or the only one that fits."""
    try:
        _check_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        chosen = _named(options.sheet or kind, names)
        if options.sheet and not chosen:
            raise InputError(f'{path.name} has no sheet "{options.sheet}". {suggest(options.sheet, names)}')
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in chosen or names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A damaged file can make the Rust reader panic, which is no Exception.
        raise InputError(f"{path.name} cannot be read as a workbook ({error}). Save it again, unprotected.") from None
    heads = {name: [[_text(cell) for cell in row] for row in rows[:SEARCHED_ROWS]] for name, rows in sheets.items()}
    headed = {name: published_header(head) or find_header(head, wanted) for name, head in heads.items()}
    found = {name: header for name, header in headed.items() if header}
    if not found:
        raise InputError(f"{path.name}: found no table. It needs a row of column names above the data.")
    best = [name for name in found if found[name][0] == max(found.values())[0]]
    if len(best) > 1:
        raise InputError(f"{path.name}: the sheets {listing(best)} all fit.\n  {setting('sheet', best[0])}.")
    name, at = best[0], found[best[0]][1]
    rows = sheets[name][at + 1 :]
    headers = [re.sub(rf"^(-?\d+\.\d+){NATIVE}$", r"\1", cell.strip()) for cell in heads[name][at]]
    columns = [pa.array([_text(row[i]) for row in rows], pa.large_string()) for i in range(len(headers))]
    preamble = "\n".join(" ".join(row) for row in heads[name][:at])
    source = f'{path.name}, sheet "{name}"'
    table = Table(source, headers, columns, np.arange(len(rows)) + at + 2, options, preamble, workbook=True)
    _refuse_error_cells(path, book.sheet_names.index(name), table)
    return table


def _named(wanted: str, names: list[str]) -> list[str]:
    """Sheets may differ only in their brackets, as "Variables (Base)" and "Variables (Stress)" do."""
    if exact := [name for name in names if plain_name(name) == plain_name(wanted)]:
        return exact
    bracketed = plain_name(wanted).replace("_", "") != header_key(wanted)
    alike = [name for name in names if header_key(name) == header_key(wanted)]
    return [name for name in alike if not (bracketed and name.rstrip().endswith((")", "]")))]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell) + ("" if "e" in repr(cell) else NATIVE)
    return str(cell)


def _check_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        most = most_unpacked(path, limits.MOST_WORKBOOK_BYTES)
        if (size := sum(entry.file_size for entry in archive.infolist())) > most:
            raise InputError(
                f"{path.name} unpacks to {size / 2**20:,.0f} MB, and the limit is {most / 2**20:,.0f}. Save it as CSV."
            )
        # One stray cell in the far corner makes the reader lay out everything up to it.
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            letters, end = {b"Z"}, b""
            for xml in _in_pieces(archive, name):
                letters |= set(re.findall(rb' r="([A-Z]{2,3})\d', xml))
                end = (end + xml)[-4096:]
            widest = max(letters, key=lambda ref: (len(ref), ref))
            width = sum((letter - 64) * 26**place for place, letter in enumerate(widest[::-1]))
            height = max(map(int, re.findall(rb' r="[A-Z]*(\d+)"', end)), default=1)
            if width > limits.MOST_COLUMNS or width * height > limits.MOST_WORKBOOK_CELLS:
                raise InputError(
                    f"{path.name} has a sheet that reaches column {widest.decode()} and row {height:,}, which is past "
                    "the limit. Clear the stray cells, or save it as CSV."
                )


def _in_pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A sheet's XML, a few megabytes at a time, cut between tags."""
    rest = b""
    with archive.open(name) as file:
        while block := file.read(BLOCK_BYTES):
            whole, mark, begun = block.rpartition(b">")
            yield rest + whole + mark
            rest = begun


def _refuse_error_cells(path: Path, sheet: int, table: Table) -> None:
    """The reader gives #DIV/0! as an empty cell, which would then take a default in silence."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/_rels/workbook.xml.rels" not in archive.namelist():
            return
        ids = re.findall(rb'<(?:\w+:)?sheet [^>]*?\w+:id="([^"]+)"', archive.read("xl/workbook.xml"))
        links = re.findall(rb"<Relationship [^>]*>", archive.read("xl/_rels/workbook.xml.rels"))
        target = next(
            re.findall(rb'Target="/?(?:xl/)?([^"]+)"', link)[0] for link in links if b'"%s"' % ids[sheet] in link
        )
        pieces = (xml for xml in _in_pieces(archive, "xl/" + target.decode()) if b't="e"' in xml)
        errors = [cell for xml in pieces for cell in re.findall(rb' r="([A-Z]+)(\d+)"[^>]* t="e"', xml)]
    for column, row in errors:
        if len(table) and int(row) >= table.rows[0]:
            raise InputError(
                f"{table.source}, row {int(row)}: cell {column.decode()}{int(row)} holds an error. Mend or clear it."
            )
