"""Finding the header among title rows, and telling data from totals and footers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.errors import count
from stressgrid.findings import note
from stressgrid.tables.options import header_key, plain_name
from stressgrid.tables.table import Mask, Table, coded, is_coded, is_text, trimmed

SEARCHED_ROWS = 200
DATA_LIKE = re.compile(r"^\W{0,4}\d[\d\W]*(e[-+]?\d+)?\W*$", re.IGNORECASE)
TOTAL = r"(?:(?:grand|sub)[- ]?)?totals?|sum|summe|gesamt|insgesamt|gesamtsumme|totale|totaal"
# What a macro file calls its parts, as plain names.
HISTORY = re.compile(r"history|historic(al)?(_data)?|actuals?")
PROJECTIONS = re.compile(r"projections?|forecasts?")


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int] | None:
    """How many of the wanted keys the header holds, and its index.

    That is the first row to hold the most `wanted` keys, or else the first full row above numbers.
    """
    filled = [(i, [cell.strip() for cell in row if cell.strip()]) for i, row in enumerate(rows[:SEARCHED_ROWS])]
    filled = [(i, cells) for i, cells in filled if cells and not _titles_a_part(cells)]
    best: tuple[int, int] | None = None
    for place, (i, cells) in enumerate(filled):
        if rows[i][0].lstrip().startswith("#") and rows[i][0].strip() != "#":
            continue
        below = [others for _, others in filled[place + 1 : place + 4]]
        known = len({header_key(cell) for cell in cells} & set(wanted))
        full = len(rows[i]) > 1 and all(
            len(cells) >= len(others) - 1 and 2 * len(cells) >= len(others) for others in below
        )
        above_numbers = bool(below) and any(DATA_LIKE.match(cell) for cell in below[0])
        titled = len(cells) > 1 or (not rows[i][0].strip() and len(filled) == place + 2)
        if (known or (full and above_numbers and titled)) and (best is None or known > best[0]):
            best = (known, i)
    return best


def _titles_a_part(cells: list[str]) -> bool:
    """Such a row may stand between the header and its numbers."""
    return len(cells) == 1 and any(title.fullmatch(plain_name(cells[0])) for title in (HISTORY, PROJECTIONS))


def drop_non_data(table: Table, keys: Sequence[str | int]) -> Table:
    """Drops blank rows, and with a notice totals, footers and repeats of the header. `keys` name the rows."""
    columns = [key for key in keys if isinstance(key, int) or key in table]
    empty = np.array([table.empty(i) for i in range(len(table.headers))]).reshape(len(table.headers), len(table))
    filled = len(empty) - empty.sum(axis=0, dtype=np.int16)
    unnamed = np.zeros(len(table), bool)
    for key in columns:
        unnamed |= empty[table.index(key)]
    total, repeat = np.zeros(len(table), bool), np.full(len(table), bool(columns))
    for key in columns:
        header = table.headers[table.index(key)]
        total |= _matching(table, key, rf"^(?:{TOTAL})\W*$|^total (?:of )?all\b")
        repeat &= _matching(table, key, f"^{re.escape(header)}$") if header else False
    if unnamed.any():  # "Total Bank" is a name, unless the row lacks its other names.
        for i in range(len(table.headers)):
            total[unnamed] |= _matching(table.keep(unnamed), i, rf"^(?:{TOTAL})\b|\b(?:{TOTAL})\W*$")
    footer = _footer(table, empty, filled, total)
    for rows, what in ((total, "total row"), (footer, "footer row"), (repeat, "repeated header")):
        if rows.any():
            first = int(rows.argmax())
            text = ", ".join(str(column[first]) for column, gap in zip(table.columns, empty) if not gap[first])
            note(
                "rows_skipped",
                f'{table.source}: skipped {count(rows.sum(), what)}, from row {table.rows[first]}: "{text[:60]}".',
            )
    kept = table.keep((filled > 0) & ~(total | footer | repeat))
    return replace(kept, totals=table.keep(total)) if total.any() else kept


def _matching(table: Table, key: str | int, pattern: str) -> Mask:
    column = table.columns[table.index(key)]
    if is_text(column) or is_coded(column):
        column = coded(column)
        if (hits := np.asarray(pc.match_substring_regex(trimmed(column.dictionary), pattern, ignore_case=True))).any():
            return hits[column.indices.to_numpy()]
    return np.zeros(len(table), bool)


def _footer(table: Table, empty: Mask, filled: np.ndarray, total: Mask) -> Mask:
    """Last rows that hold a remark. A name from above, or a number, is a row that was cut short."""
    footer, usual = np.zeros(len(table), bool), int(np.median(head)) if len(head := filled[filled > 0][:1000]) else 0
    for row in range(len(table) - 1, max(0, len(table) - SEARCHED_ROWS), -1):
        if total[row] or not filled[row]:
            continue
        first = table.columns[int(empty[:, row].argmin())]
        text = str(first[row]).strip()
        if text == "*":  # The row for all others, whose other cells may be empty.
            break
        remark = re.match(r"(?i)#|\*|(source|note|quelle|generated|exported|printed|page|copyright|end of)s?\b.", text)
        if (
            usual < 2
            or not (is_text(first) or is_coded(first))
            or DATA_LIKE.match(text)
            or filled[row] > (usual - 1 if remark else 1)
        ):
            break
        if pc.index(first[:row].cast(pa.large_string()), str(first[row])).as_py() >= 0 and not remark:
            break
        footer[row] = True
    return footer
