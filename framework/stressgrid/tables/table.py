"""A table as it stood in its file, which can say where each value came from."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stressgrid.errors import InputError, listing, more_like_it, suggest
from stressgrid.findings import note, warn
from stressgrid.models.arrays import looked_up, occurring
from stressgrid.tables import numbers, units
from stressgrid.tables.dates import parse_date
from stressgrid.tables.options import ReadOptions, header_key, setting

Mask = NDArray[np.bool_]
NATIVE = "e0"  # Marks a spreadsheet's own numbers, whose point is never a thousands mark.


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def is_coded(column: pa.Array) -> bool:
    """Text that is held as codes into its distinct values."""
    return bool(pa.types.is_dictionary(column.type))


def coded(column: pa.Array) -> pa.DictionaryArray:
    encoded = column if is_coded(column) else column.dictionary_encode()
    if not len(encoded):  # Older versions of PyArrow cannot combine no chunks of this type.
        return pa.nulls(0, encoded.type)
    return encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded


def _may_be_padded(cells: pa.Array) -> bool:
    """From the first and last byte of each cell, which is far quicker than trimming millions of clean ones."""
    if len(cells) < 10_000 or not pa.types.is_large_string(cells.type):
        return True
    for chunk in (chunk for chunk in getattr(cells, "chunks", [cells]) if len(chunk)):
        _, offsets, text = chunk.buffers()
        edges = np.frombuffer(offsets, np.int64)[chunk.offset : chunk.offset + len(chunk) + 1]
        if edges[-1] > edges[0]:
            signed = np.frombuffer(text, np.int8)  # Bytes beyond ASCII are negative.
            if min(signed.take(places, mode="clip").min() for places in (edges[:-1], edges[1:] - 1)) <= ord(" "):
                return True
    return False


def trimmed(cells: pa.Array) -> pa.Array:
    if not _may_be_padded(cells):
        return cells
    return pc.utf8_trim(cells, " \t\r\n\u00a0\ufeff\u200b")


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    headers: list[str]
    columns: list[pa.Array]  # Text has no nulls: an empty cell is "".
    rows: NDArray[np.integer]  # As the user's editor numbers them.
    options: ReadOptions = field(default_factory=ReadOptions)
    preamble: str = ""
    comma_separated: bool = False
    workbook: bool = False
    totals: "Table | None" = None  # The rows that were skipped as totals.

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, rows: Mask) -> "Table":
        if rows.all():
            return self
        return replace(self, columns=[column.filter(rows) for column in self.columns], rows=self.rows[rows])

    def part(self, rows: Mask, title: str, without: str | None = None) -> "Table":
        """Some rows, which messages name by the source and this title, less the column that chose them."""
        kept, dropped = self.keep(rows), None if without is None else self.find(without)
        places = [at for at in range(len(self.headers)) if at != dropped]
        headers, columns = [kept.headers[at] for at in places], [kept.columns[at] for at in places]
        return replace(kept, source=self.source + title, headers=headers, columns=columns)

    def find(self, name: str) -> int | None:
        """The column of this name, after `columns` has mapped it, in any case or spacing."""
        wanted = self.options.columns.get(name, name)
        found = [i for i, header in enumerate(self.headers) if header_key(header) == header_key(wanted)]
        if len(found) > 1 and self.headers.count(wanted) == 1 and wanted != name:
            return self.headers.index(wanted)
        if len(found) > 1:
            names = listing([self.headers[i] for i in found])
            raise InputError(f'{self.source}: the columns {names} all stand for "{name}". Keep one of them.')
        if not found and wanted != name:  # The mapping serves several tables, and this one may use our name.
            return replace(self, options=ReadOptions()).find(name)
        return found[0] if found else None

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def may_hold(self, name: str) -> bool:
        """For a column that is not read, and so may as well stand twice."""
        return header_key(self.options.columns.get(name, name)) in map(header_key, self.headers)

    def require(self, *names: str) -> None:
        if absent := [name for name in names if name not in self]:
            wanted = [self.options.columns.get(name, name) for name in absent]
            raise InputError(
                f"{self.source}: no column {listing(wanted)}. Its columns are {listing(self.headers, 12)}.\n"
                f'  Rename one, or map it with columns = {{ {absent[0]} = "..." }} under [data], '
                f"or --columns {absent[0]}=..."
            )

    def index(self, name: str | int) -> int:
        if isinstance(name, int):
            return name
        found = (
            self.headers.index(name) if self.headers.count(name) == 1 and not self.options.columns else self.find(name)
        )
        if found is None:
            raise InputError(f'{self.source}: no column "{name}". {suggest(name, self.headers)}')
        return found

    def problem(self, wrong: Mask, cause: str | Callable[[int], str], fix: str) -> list[str]:
        """Names the first wrong row and counts the rest. Empty when none is wrong."""
        where = np.flatnonzero(wrong)
        if not len(where):
            return []
        more = more_like_it(len(where))
        text = cause if isinstance(cause, str) else cause(int(where[0]))
        return [f"{self.source}, row {self.rows[where[0]]}: {text}.\n  {fix}{more}"]

    def refuse(self, wrong: Mask, cause: str | Callable[[int], str], fix: str) -> None:
        if problem := self.problem(wrong, cause, fix):
            raise InputError(problem[0])

    def refuse_repeats(self, keys: pd.DataFrame) -> None:
        def cause(row: int) -> str:
            first = int(np.argmax((keys == keys.iloc[row]).all(axis=1)))
            values = " and ".join(f'{name} "{value}"' for name, value in keys.iloc[row].items())
            return f"{values} also stands in row {self.rows[first]}"

        self.refuse(keys.duplicated().to_numpy(), cause, "Keep one of the two rows.")

    def empty(self, name: str | int) -> Mask:
        column = self.columns[self.index(name)]
        if is_coded(column):
            blank = np.asarray(pc.equal(trimmed(column.dictionary), ""))
            return blank[column.indices.to_numpy()] if blank.any() else np.zeros(len(column), bool)
        if is_text(column):
            return np.asarray(pc.or_(pc.equal(column, ""), pc.utf8_is_space(column)))
        return np.asarray(column.is_null(nan_is_null=True))

    def strings(self, name: str | int) -> pa.Array:
        """As typed, less surrounding space: 007 is not 7, and NA is a name."""
        column = self.columns[self.index(name)]
        if pa.types.is_integer(column.type):
            return column.cast(pa.large_string()).fill_null("")
        if pa.types.is_floating(column.type):
            whole = pc.all(pc.equal(column, pc.floor(column))).as_py() and pc.max(pc.abs(column)).as_py() < 2**63
            column = column.cast(pa.int64(), safe=False) if whole else column
        column = trimmed(column.cast(pa.large_string()).fill_null(""))
        return pc.replace_substring_regex(column, rf"^(-?\d+\.\d+){NATIVE}$", r"\1") if self.workbook else column

    def labels(self, name: str | int) -> pd.Categorical:
        """For columns of few distinct names. An empty cell is the name ""."""
        column = self.columns[self.index(name)]
        encoded = coded(column if is_coded(column) else self.strings(name))
        indices = encoded.indices.to_numpy()
        used = np.flatnonzero(occurring(indices, len(encoded.dictionary)))  # A file may list names that no row has.
        names = [_as_typed(text) for text in trimmed(encoded.dictionary.take(used)).to_pylist()]
        distinct, code = np.unique(np.array(names, object), return_inverse=True)
        recoded = np.zeros(len(encoded.dictionary), np.min_scalar_type(-len(distinct) - 1))
        recoded[used] = code
        return pd.Categorical.from_codes(looked_up(recoded, indices), pd.Index(distinct, dtype=str), validate=False)

    def names(self, name: str | int) -> NDArray[Any]:
        """Labels that every row must have."""
        labels = np.asarray(self.labels(name), object)
        self.refuse(labels == "", f"{self.headers[self.index(name)] or 'the name'} is empty", "Fill it in.")
        return labels

    def numbers(self, name: str | int, rate: bool = False) -> NDArray[np.float64]:
        """NaN where a cell is empty. A `rate` comes as a fraction, whether its header or its cell states the unit."""
        at = self.index(name)
        column, header = self.columns[at], self.headers[at]
        unit = (units.rate_unit(header) if rate else None) or units.FRACTION
        if pa.types.is_temporal(column.type) or pa.types.is_boolean(column.type) and rate:
            raise InputError(f'{self.source}: column "{header}" holds {column.type} values. It must hold numbers.')
        if not is_text(column):
            values = unit.convert(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), units.FRACTION)
        elif unit != units.FRACTION or (plain := self._plain_numbers(column)) is None:
            values = self._written_numbers(column, header, unit)
        else:
            values = plain
        if unit == units.PERCENT and (self.workbook or not is_text(column)) and not (values > 0.01).any():
            raise InputError(
                f'{self.source}: the header "{header}" says percent, but no value is above 1, so they may be '
                "fractions shown as percent.\n  Store fractions, and take the percent sign out of the header."
            )
        return values

    def _plain_numbers(self, column: pa.Array) -> NDArray[np.float64] | None:
        """The quick way, for a clean column whose points cannot be thousands marks."""
        if self.options.decimal == ",":
            return None
        try:
            values = pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
        sure = self.options.decimal or numbers.votes(column[:1000])[0] or not numbers.ambiguous(column).any()
        return values.to_numpy(zero_copy_only=False) if sure else None

    def _written_numbers(self, column: pa.Array, header: str, unit: units.Unit) -> NDArray[np.float64]:
        encoded = coded(trimmed(column))
        written, row_of = encoded.dictionary, encoded.indices.to_numpy()
        cells, absent = numbers.bare(written), numbers.missing(written)

        def shown(row: int) -> str:
            return f'{header} is "{column[row].as_py()[:40]}"'

        decimal = self.options.decimal or _majority([numbers.votes(cells)])
        if decimal is None and (unclear := numbers.ambiguous(cells)).any():
            others = (other[:5000] for other in self.columns if is_text(other))
            decimal = _unanimous(numbers.votes(numbers.bare(other)) for other in others)
            if decimal is None and not (self.comma_separated and not pc.any(pc.match_substring(cells, ",")).as_py()):
                self.refuse(
                    unclear[row_of],
                    lambda row: f"{shown(row)}, which could be about one or about a thousand",
                    f'{setting("decimal", ".")} (or ",").',
                )
        mark = decimal or "."
        self.refuse(
            (~numbers.fits(cells, mark) & ~absent)[row_of],
            lambda row: (
                f"{shown(row)}, which is not a number" + (f' with the decimal mark "{mark}"' if decimal else "")
            ),
            "Write a plain number, or leave the cell empty.",
        )
        if len(signs := numbers.currencies(written)) > 1:
            raise InputError(f"{self.source}: {header} mixes {' and '.join(signs)}. Convert it to one currency.")
        # A cell's own percent sign stands in place of the header's unit, and not on top of it.
        signed = numbers.has_percent(written)
        places = np.where(signed, 2, round(math.log10(1 / unit.size)))
        values = numbers.convert(pc.if_else(absent, None, cells), mark, places)
        if signed.any() and (larger := ~signed & (values > 5 * np.abs(values[signed]).max()) & (places == 0)).any():
            row = int(larger[row_of].argmax())
            warn(
                "percent_sign_missing",
                f"{self.source}, row {self.rows[row]}: {shown(row)}, with no percent sign, and is far above the cells "
                "that have one. It is read as written. If it is percent too, add the sign.",
            )
        return values[row_of]

    def full_numbers(self, name: str | int, rate: bool = False) -> NDArray[np.float64]:
        """Numbers that every row must have."""
        values = self.numbers(name, rate)
        self.refuse(~np.isfinite(values), f"{self.headers[self.index(name)]} is not given", "Fill it in.")
        return values

    def is_numeric(self, name: str | int) -> bool:
        """Whether most of what the column holds looks like numbers."""
        column = self.columns[self.index(name)][:2000]
        if not is_text(column):
            return not pa.types.is_temporal(column.type)
        given = column.filter(~numbers.missing(column))
        if numbers.all_plain(given):
            return True
        cells = numbers.bare(given)
        return bool((numbers.fits(cells, ".") | numbers.fits(cells, ",")).mean() > 0.5)

    def dates(self, name: str | int) -> pd.DatetimeIndex:
        labels = self.labels(name)
        orders = [self.options.date_order] if self.options.date_order else ["dmy", "mdy"]
        readings = [[parse_date(text, order) for text in labels.categories] for order in orders]
        best = min(readings, key=lambda dates: dates.count(None))
        self.refuse(
            np.array([date is None for date in best], bool)[labels.codes],
            lambda row: f'"{labels[row]}" is not a date',
            "Write dates like 2024-12-31, 2024-12, 2024Q4 or 2024.",
        )
        if not any(None in dates for dates in readings):
            self.refuse(
                np.array([one != other for one, other in zip(readings[0], readings[-1])], bool)[labels.codes],
                lambda row: f'"{labels[row]}" could have the day or the month first',
                f'{setting("date_order", "dmy")} (or "mdy").',
            )
        if any(re.fullmatch(r"\d\d?\D+\w+\D+\d\d|[^\W\d]+\W\d\d", text) for text in labels.categories):
            note("century_guessed", f"{self.source}: years of two digits are read as 1969 to 2068.")
        return pd.DatetimeIndex(np.array(best, "datetime64[D]")[labels.codes])


def _as_typed(text: str) -> str:
    """Takes off the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return unicodedata.normalize("NFC", re.sub(r"^'(?=[-=+@])", "", text))


def _majority(votes: Iterable[tuple[int, int]]) -> str | None:
    points, commas = np.sum([(0, 0), *votes], axis=0)
    return None if points == commas == 0 else "." if points >= commas else ","


def _unanimous(votes: Iterable[tuple[int, int]]) -> str | None:
    marks = {_majority([vote]) for vote in votes} - {None}
    return marks.pop() if len(marks) == 1 else None
