"""A table as the content of a file, in the format that the file's ending names."""

import gzip
import io
import math
from pathlib import Path
from typing import Any

import pandas as pd

from stressgrid.errors import InputError
from stressgrid.tables.writer import csv_text

MOST_ROWS, LONGEST_TEXT = 1_048_575, 32_767  # Excel's, below a header and in one cell.


def table_content(frame: pd.DataFrame, path: Path) -> str | bytes:
    """A workbook, Parquet or gzipped CSV by the ending, and otherwise CSV."""
    ending = path.suffix.lower()
    if ending == ".xlsx":
        return _workbook(frame, path)
    if ending == ".parquet":
        content = io.BytesIO()
        frame.to_parquet(content, index=False)
        return content.getvalue()
    return gzip.compress(csv_text(frame).encode()) if ending == ".gz" else csv_text(frame)


def write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """Into a cell of an XlsxWriter sheet, so that no name becomes a formula, a link, a number or markup."""
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own XML.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _workbook(frame: pd.DataFrame, path: Path) -> bytes:
    import xlsxwriter

    too_large = InputError(f"{path.name}: this table is more than a sheet can hold. End the file in .parquet or .csv.")
    if len(frame) > MOST_ROWS:
        raise too_large
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        for column, name in enumerate(frame.columns):
            write_text(sheet, 0, column, str(name))
        for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
            for column, cell in enumerate(cells):
                if isinstance(cell, int | float) and math.isfinite(cell):
                    sheet.write_number(row, column, cell)
                elif len(str(cell)) > LONGEST_TEXT:
                    raise too_large
                elif not pd.isna(cell) and cell != "":
                    write_text(sheet, row, column, str(cell))
    return content.getvalue()
