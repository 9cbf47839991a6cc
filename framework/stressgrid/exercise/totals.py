"""Rows of the exposures that add up other rows. A label only raises the question: the amounts answer it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.errors import InputError, count
from stressgrid.exercise import hashes
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats, Ints
from stressgrid.tables.header import TOTAL
from stressgrid.tables.table import Mask, Table, is_coded, is_text

EVERYTHING = r"alle?(?: (?:banks|sectors|industries|countries|regions|borrowers|loans|exposures|classes))?"
WORD = rf"(?:{TOTAL}|zwischensumme|teilsumme)"
ONLY_TOTAL = rf"^\W*{WORD}\W*$"
LIKE_TOTAL = rf"^\W*{WORD}(?:\b|_)|(?:\b|_){WORD}\W*$|^\W*{EVERYTHING}\W*$"
NO_TOTAL = r"lump.?sum|sum insured|total return"  # Kinds of loan.
# What may follow or precede "Total" in the label of a sure total, beside the row's own bank or sector.
SUMMED = {"", "loans", "exposure", "exposures", "portfolio", "book", "banks", "sectors", "borrowers", "countries"}
OF_WHICH = r"^\W*(?:of which|o/w|thereof|davon|darunter)\b"
STEMS = r"tota|sum|gesamt|all|of which|o/w|thereof|davon|darunter"  # One is in every label that the above match.
KNOWN_LABELS = ("bank", "sector", "country", "borrower")
MOST_ROUNDING = 1e-3  # Of a total. A larger gap to its parts is not put down to rounding.


class Row(NamedTuple):
    """The first of some rows of one table."""

    where: str
    label: str
    amount: float
    parts: float
    rows: int
    banks: list[str]
    borrowers: list[str]


class LeftOut(NamedTuple):
    rows: int
    amount: float


@dataclass
class Totals:
    """Gathers what is found in each file, so that 1,500 files give one finding of each kind."""

    left_out: list[Row] = field(default_factory=list)
    doubtful: list[Row] = field(default_factory=list)
    names: list[Row] = field(default_factory=list)
    unequal: list[Row] = field(default_factory=list)
    of_which: list[Row] = field(default_factory=list)

    def remove(self, table: Table) -> tuple[Table, LeftOut]:
        """The table without its totals, and what they held. That includes those which its reader has skipped."""
        read = {table.find(name) for name in ("ead", "pd", "lgd")}
        labels = [at for at, column in enumerate(table.columns) if at not in read and _is_label(column)]
        skipped = self._check_skipped(table, labels)
        near = {at: rows for at in labels if len(rows := _with_stem(table.columns[at]))}
        if not near:
            return table, skipped
        amounts = _amounts(table)
        parts = np.any([_marked(table, at, rows, OF_WHICH) for at, rows in near.items()], axis=0)
        self.of_which += _first(table, parts, list(near), amounts, amounts)
        marks = {
            at: _marked(table, at, rows, LIKE_TOTAL) & ~_marked(table, at, rows, NO_TOTAL) for at, rows in near.items()
        }
        marks = {at: marked for at, marked in marks.items() if marked.any() and not marked.all()}
        if not marks:
            return table, skipped
        suspect = np.any(list(marks.values()), axis=0)
        adds_up, nearest = _verdicts(table, labels, marks, amounts)
        total = _surely_totals(table, labels, marks, adds_up)
        # "Total SA" among a bank's many loans is too small to be their total.
        doubtful = adds_up | (amounts >= 0.5 * nearest)
        for at, marked in marks.items():
            in_model = at in (table.find("bank"), table.find("sector"))
            doubtful |= marked if in_model else _marked(table, at, near[at], ONLY_TOTAL)
        self.left_out += _first(table, total, list(marks), amounts, nearest)
        self.doubtful += _first(table, suspect & ~total & doubtful, list(marks), amounts, nearest)
        self.names += _first(table, suspect & ~total & ~doubtful, list(marks), amounts, nearest)
        return table.keep(~total), LeftOut(skipped.rows + int(total.sum()), skipped.amount + amounts[total].sum())

    def _check_skipped(self, table: Table, labels: list[int]) -> LeftOut:
        """A bank or sector called Total is never counted. Where it is not the sum, rows may be missing."""
        if (totals := table.totals) is None:
            return LeftOut(0, 0.0)
        stated = _amounts(totals)
        if not stated.any():
            return LeftOut(len(totals), 0.0)
        rows = np.concatenate([table.rows, totals.rows])
        order = np.argsort(rows, kind="stable")
        columns = [_stacked(*pair).take(order) for pair in zip(table.columns, totals.columns)]
        both, skipped = replace(table, columns=columns, rows=rows[order]), order >= len(table)
        amounts = np.concatenate([_amounts(table), stated])[order]
        marks = {at: _marked(both, at, _with_stem(columns[at]), LIKE_TOTAL) for at in labels}
        marks = {at: marked for at, marked in marks.items() if (marked & skipped).any() or not marked.all()}
        total, nearest = _verdicts(both, labels, marks, amounts)
        total |= np.abs(nearest - amounts) <= _rounding(amounts, np.ones(1, int))  # It may have one part.
        self.unequal += _first(both, skipped & ~total & (amounts != 0), list(marks), amounts, nearest)
        return LeftOut(len(totals), stated.sum())

    def announce(self) -> None:
        if rows := self.left_out:
            note("totals_left_out", f"{_opening(rows)} is the sum of other rows, and is left out.{_more(rows)}")
        if rows := self.doubtful:
            warn(
                "total_counted",
                f"{_opening(rows)} looks like a total, but {_against(rows[0])}, so it counts as a loan. "
                f"If it is a total, delete it.{_more(rows)}",
                banks=_banks(rows),
                borrowers=_borrowers(rows),
            )
        if rows := self.names:
            note(
                "total_is_a_name",
                f"{_opening(rows)} is too small to be a total, and counts as a loan.{_more(rows)}",
                banks=_banks(rows),
                borrowers=_borrowers(rows),
            )
        if rows := self.unequal:
            warn(
                "total_disagrees",
                f"{_opening(rows)} is left out as a total, but {_against(rows[0])}. Look for missing rows. "
                f"If it is a loan, give it a bank and a sector that are not called Total.{_more(rows)}",
                banks=_banks(rows),
                borrowers=_borrowers(rows),
            )
        if rows := self.of_which:
            warn(
                "part_counted",
                f"{_opening(rows)} looks like a part of another row, and counts on top of it. "
                f"Delete it, or take it out of the other row.{_more(rows)}",
                banks=_banks(rows),
            )


def _verdicts(table: Table, labels: list[int], marks: dict[int, Mask], amounts: Floats) -> tuple[Mask, Floats]:
    """Which marked rows are the sum of other rows, and for each the sum that comes nearest (NaN if it has no parts)."""
    total, nearest = np.zeros(len(table), bool), np.full(len(table), np.nan)
    if not marks:
        return total, nearest
    depth = np.sum(list(marks.values()), axis=0, dtype=np.int16)
    firms = [marked for at, marked in marks.items() if at not in (table.find("sector"), table.find("country"))]
    # First against plain rows alone. Then also against marked rows that proved no total, such as a firm called Total.
    for second in (False, True):
        rows = np.flatnonzero((depth > 0) & ~total)
        if not len(rows) or (second and len(rows) == 1):
            break
        is_part = ~total if second else depth == 0
        fewest = np.full(len(rows), 2 if second else 1)
        for marked in firms:  # A firm called Total may well owe as much as one other firm.
            fewest[marked[rows]] = 2
        found = np.zeros(len(rows), bool)
        for sums, parts in _sums(table, labels, marks, rows, is_part, amounts):
            gap = np.abs(sums - amounts[rows])
            found |= (parts >= fewest) & (gap <= _rounding(amounts[rows], parts))
            closer = (parts > 0) & ~(gap >= np.abs(nearest[rows] - amounts[rows]))
            nearest[rows[closer]] = sums[closer]
        total[rows[found]] = True
    for marked in firms:  # One part is enough in a column that is seen to hold totals.
        if (total & marked).any():
            total |= marked & (np.abs(nearest - amounts) <= _rounding(amounts, np.ones(1, int)))
    return total, nearest


def _surely_totals(table: Table, labels: list[int], marks: dict[int, Mask], adds_up: Mask) -> Mask:
    """Round amounts add up by chance, so the label must leave no doubt either. "Total SA" is never left out."""
    sure, rows = np.zeros(len(table), bool), np.flatnonzero(adds_up)
    cells = {at: [_bare(text) for text in table.columns[at].take(rows).to_pylist()] for at in labels}
    for at, marked in marks.items():
        if at in (table.find("sector"), table.find("country")):
            sure |= adds_up & marked
            continue
        plain = np.zeros(len(table), bool)
        for place, text in enumerate(cells[at]):
            rest = _bare(re.sub(LIKE_TOTAL, "", text))
            plain[rows[place]] = rest in SUMMED or any(rest == cells[other][place] for other in labels if other != at)
        # Where most such labels are no sums, as with "all" under "recourse", the others are so only by chance.
        alike = _codes(table.columns[at], np.flatnonzero(plain & marked)) >= 0
        if 2 * (plain & marked).sum() >= alike.sum():
            sure |= plain & marked
    return sure


def _bare(label: object) -> str:
    return " ".join(re.sub(r"[\W_]+", " ", str(label)).casefold().split())


def _sums(
    table: Table, labels: list[int], marks: dict[int, Mask], rows: Ints, is_part: Mask, amounts: Floats
) -> Iterator[tuple[Floats, Ints]]:
    """For each way in which `rows` could have parts: their sum, and their number."""
    weights = np.where(is_part, amounts, 0.0)
    codes = {at: _codes(table.columns[at], rows) for at in labels}
    spans = {at: marks[at][rows] if at in marks else np.zeros(len(rows), bool) for at in labels}
    spans = {at: span | _blank(table.columns[at].take(rows)) for at, span in spans.items()}
    known = [at for name in KNOWN_LABELS if (at := table.find(name)) in labels]
    patterns, pattern_of = np.unique(np.array([spans[at] for at in labels]).T, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        own = pattern_of == number
        named = [at for at, span in zip(labels, pattern) if not span]
        # A label that we do not use may be a loan's number, which its total does not share.
        for shared in {tuple(named), tuple(at for at in named if at in known)}:
            members = np.arange(len(table))
            for at in shared:
                members = members[codes[at][members] >= 0]
            group = np.zeros(len(members), np.int64)
            for at in shared:
                group = np.asarray(pa.array(group * len(rows) + codes[at][members]).dictionary_encode().indices, int)
            group_of = group[np.searchsorted(members, rows)]
            sums = np.bincount(group, weights[members])[group_of] - weights[rows]
            parts = np.bincount(group[is_part[members]], minlength=group.max() + 1)[group_of] - is_part[rows]
            yield sums, np.where(own, parts, 0)
    # A subtotal may share no label with its parts, and only stand below them or above them.
    sums, parts = (np.concatenate([[0], np.cumsum(values)]) for values in (weights, is_part))
    edges = np.concatenate([[-1], np.flatnonzero(~is_part), [len(table)]])
    before, after = edges[np.searchsorted(edges, rows) - 1], edges[np.searchsorted(edges, rows, "right")]
    for start, end in ((before + 1, rows), (rows + 1, after)):
        size = parts[end] - parts[start]
        yield sums[end] - sums[start], np.where(size > 1, size, 0)


def _rounding(totals: Floats, parts: Ints) -> Floats:
    """How far a total may be from its parts, if all were rounded to the digits that it shows."""
    step = np.zeros(len(totals))
    for digits in range(6, -1, -1):
        step[np.round(totals, digits) == totals] = 10.0**-digits
    return np.minimum(0.5 * step * (parts + 1), MOST_ROUNDING * np.abs(totals)) + 1e-9 * np.abs(totals)


def _is_label(column: pa.Array) -> bool:
    """Text, unless it is a column of numbers."""
    if is_coded(column):
        return True
    if not is_text(column):
        return False
    return len(column) > 0 and (
        not pc.all(pc.match_substring_regex(column[:100], r"^[-+\d\s.,%e]*$")).as_py()
        or pc.count_distinct(column[:100]).as_py() < 50
        or len(_with_stem(column)) > 0
    )


def _with_stem(column: pa.Array) -> Ints:
    """The rows worth matching. A batch is searched as one text, which is many times quicker than cell by cell."""
    if is_coded(column):
        stems = np.asarray(pc.match_substring_regex(column.dictionary, STEMS, ignore_case=True))
        return np.flatnonzero(stems[column.indices.to_numpy()]) if stems.any() else np.zeros(0, int)
    rows, start = [np.zeros(0, int)], 0
    for batch in hashes.batches(column):
        has_letters = hashes.bytes_of(batch).max(initial=0) >= ord("A")
        text = hashes.joined(batch).lower() if has_letters else b""
        # Looking for one byte is quicker still, and rules out most columns of codes.
        if any(stem[:1] in text and stem[1:2] in text and stem in text for stem in STEMS.encode().split(b"|")):
            rows.append(start + np.flatnonzero(pc.match_substring_regex(batch, STEMS, ignore_case=True)))
        start += len(batch)
    return np.concatenate(rows)


def _marked(table: Table, at: int, rows: Ints, pattern: str) -> Mask:
    marked = np.zeros(len(table), bool)
    cells = table.columns[at].take(rows).cast(pa.large_string())
    marked[rows] = np.asarray(pc.match_substring_regex(cells, pattern, ignore_case=True))
    return marked


def _codes(column: pa.Array, rows: Ints) -> Ints:
    """A number for each label that `rows` have, and -1 for any other."""
    if is_coded(column):
        column = column.indices
    return np.asarray(pc.index_in(column, column.take(rows).unique()).fill_null(-1))


def _blank(cells: pa.Array) -> Mask:
    return np.asarray(pc.equal(pc.utf8_trim_whitespace(cells.cast(pa.large_string())), ""))


def _stacked(upper: pa.Array, lower: pa.Array) -> pa.Array:
    both = pa.chunked_array([chunk for part in (upper, lower) for chunk in getattr(part, "chunks", [part])], upper.type)
    return both.combine_chunks()


def _amounts(table: Table) -> Floats:
    """Zeros where they cannot be read. The reading of the loans then says why."""
    try:
        return np.nan_to_num(table.numbers("ead"), posinf=0, neginf=0)
    except InputError:
        return np.zeros(len(table))


def _first(table: Table, rows: Mask, columns: list[int], amounts: Floats, sums: Floats) -> list[Row]:
    if not rows.any():
        return []
    first, some = int(rows.argmax()), table.keep(rows)
    cells = [str(some.columns[at][0]).strip() for at in columns]
    label = next((cell for cell in cells if re.search(f"{LIKE_TOTAL}|{OF_WHICH}", cell, re.IGNORECASE)), "Total")
    banks, borrowers = (
        [text for text in some.labels(name).unique() if text] if name in some else [] for name in ("bank", "borrower")
    )
    where = f"{table.source}, row {table.rows[first]}"
    return [Row(where, label, amounts[first], sums[first], len(some), banks, borrowers)]


def _opening(rows: list[Row]) -> str:
    return f'{rows[0].where}: "{rows[0].label}", with exposure {rows[0].amount:,.10g},'


def _against(row: Row) -> str:
    if np.isclose(row.parts, row.amount, rtol=MOST_ROUNDING):
        return "its label could be a name, and it may equal other rows by chance"
    return "no other rows add up to it" if np.isnan(row.parts) else f"its parts come to {row.parts:,.10g}"


def _more(rows: list[Row]) -> str:
    more = sum(row.rows for row in rows) - 1
    files = f", in {len(rows):,} files" if len(rows) > 1 else ""
    return f" {count(more, 'more row')} like it{files}." if more else ""


def _banks(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(bank for row in rows for bank in row.banks))


def _borrowers(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(borrower for row in rows for borrower in row.borrowers))
