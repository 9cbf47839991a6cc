"""Reading a yearly transition matrix between ratings, as agencies publish it or `calibrate transitions` writes it."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.errors import InputError, Problems, listing
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.segments import loosely
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.header import TOTAL, drop_non_data
from stressgrid.tables.options import ReadOptions, header_key
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table

ROUNDING = 0.003  # How far from 1 the sum of a row may be.
MOST_RATINGS = 100
# A fall of the PD from one rating to a worse one is noise, unless it passes both of these.
CLEAR_FALL, CLEAR_FALL_TIMES = 0.01, 2.0
SIDE = ("rating", "from", "from_rating", "from_to", "grade")  # Headers of the column that names the rows.
DEFAULT = ("default", "defaults", "defaulted", "def", "ausfall")
DEFAULT_IF_LAST = ("d", "sd", "dsd", "sdd", "pd")  # On a bank's own scale, D may be a rating like any other.
WITHDRAWN = ("nr", "wr", "wd", "withdrawn", "notrated", "unrated")
LETTER_GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
AGENCY_SCALES = (
    [grade + notch for grade in ("aaa", "aa", "a", "bbb", "bb", "b", "ccc", "cc", "c") for notch in ("+", "", "-")],
    [
        grade + notch
        for grade in ("aaa", "aa", "a", "baa", "ba", "b", "caa", "ca", "c")
        for notch in ("1", "", "2", "3")
    ],
)
LAYOUT = 'It needs a column "rating", then one for each rating from the best to the worst, and last "default".'
DESCRIBED = {
    "rating": Described(
        Holds.TEXT,
        "The rating that loans come from. Rows run from the best rating to the worst, and each rating has a column "
        "too, with the yearly probability of moving to it.",
        "The order of the columns",
    ),
    "default": Described(
        Holds.NUMBER, "The yearly probability of default. It follows the columns of the ratings.", REQUIRED
    ),
    "withdrawn": Described(
        Holds.NUMBER,
        "The probability that the rating is withdrawn. Each row is scaled to sum to 1 without it. `NR` and `WR` "
        "name it too.",
    ),
}


class Transitions(NamedTuple):
    source: str
    names: list[str]  # From the best rating to the worst.
    default: str  # What the file calls default.
    matrix: Floats  # (rating, rating or default). Each row sums to 1.


def spelling(rating: str) -> str:
    """What two spellings of a rating share. BBB+ and BBB- stay apart."""
    return loosely(re.sub("[−–]", "-", rating))


def read_transitions(source: Source, options: ReadOptions, held: Collection[str] = ()) -> Transitions:
    """`held` are the ratings of the loans. They only decide what a matrix with no names of its own is called."""
    table = read_table(source, "transitions", [*SIDE, "from_states"], options=options, tidy=False)
    if [header_key(header) for header in table.headers[:3]] == ["fromstates", "tostates", "periods"]:
        table = _one_year_of_stack(drop_non_data(table, [0]))
    table = _with_row_names(table, held)
    states = [_without_unit(header) for header in table.headers[1:]]
    columns = [at for at, name in enumerate(states) if not re.fullmatch(TOTAL, name, re.IGNORECASE)]
    withdrawn = [at for at in columns if header_key(states[at]) in WITHDRAWN]
    table = table.keep(np.array([header_key(name) not in WITHDRAWN for name in table.names(0)]))
    _refuse_repeats(table)
    chances = np.zeros((len(table), len(states)))
    for at in columns:
        chances[:, at] = np.nan_to_num(table.numbers(at + 1, rate=True), nan=0.0, posinf=np.inf, neginf=-np.inf)

    ratings = [at for at in columns if at not in withdrawn]
    default = _default_column(table, states, ratings, chances)
    ratings.remove(default)
    is_default = np.array([_names_default(name, states[default], states) for name in table.names(0)])
    cures = chances[is_default][:, ratings].any()
    transposed = np.abs(chances.sum(axis=0)[ratings] / _whole(chances) - 1).max(initial=0) < ROUNDING
    table, chances = table.keep(~is_default), chances[~is_default]
    names = _checked_names(table, [states[at] for at in ratings])
    chances = _checked_chances(table, chances, states, transposed)
    matrix = _without_withdrawn(table, chances[:, [*ratings, default]], [states[at] for at in withdrawn])
    _check_order(table, names, matrix[:, -1])
    if cures:
        text = f'{table.source}: the row "{states[default]}" lets loans leave default. It is ignored: none is cured.'
        warn("transitions_cures", text)
    return Transitions(table.source, names, states[default], matrix)


def _without_unit(header: str) -> str:
    return re.sub(r"\s*(\((in )?(%|percent)\)|\[%\]|(\bin )?%)$", "", header.strip(), flags=re.IGNORECASE)


def _one_year_of_stack(table: Table) -> Table:
    """The layout of the library transitionMatrix: a row of sizes and horizons, then one unnamed matrix for each."""
    sizes = np.array([table.numbers(at)[0] for at in range(len(table.headers))])
    ratings, states, horizons = sizes[0], sizes[1], sizes[3:][~np.isnan(sizes[3:])]
    fits = ratings == len(LETTER_GRADES) and states - ratings in (1, 2) and states <= len(table.headers)
    if not fits or 1 not in horizons or len(table) != 1 + ratings * len(horizons):
        raise InputError(
            f"{table.source} stacks matrices for several horizons, and has no one-year matrix of the seven letter "
            f"grades.\n  Save the one-year matrix alone. {LAYOUT}"
        )
    note(
        "transitions_stacked",
        f"{table.source} stacks matrices for {len(horizons)} horizons. That of one year is used. The file has no "
        f"names, so its ratings are read as {', '.join(LETTER_GRADES)}, and the next column as default.",
    )
    table = table.keep((np.arange(len(table)) - 1) // ratings == list(horizons).index(1))
    headers = [*LETTER_GRADES, "default", "withdrawn"][: int(states)]
    return replace(table, headers=headers, columns=table.columns[: len(headers)])


def _with_row_names(table: Table, held: Collection[str]) -> Table:
    """The table with the rows' names first. A file without them has its rows in the order of its columns."""
    keys = [header_key(header) for header in table.headers]
    side = [header_key(name) for name in (*SIDE, table.options.columns.get("rating", "rating"))]
    named = [at for at, key in enumerate(keys) if key in side]
    named += [at for at in range(len(keys)) if not table.is_numeric(at)]
    first = {spelling(name) for name in table.labels(0).categories}
    if not keys[0] or (len(first) > 1 and first - {""} <= set(map(spelling, table.headers[1:]))):
        named.append(0)
    if named:
        # Remarks are left out, and so are a data frame's row numbers, which have no header.
        rows = {spelling(name) for name in table.labels(named[0]).categories}
        is_state = [table.is_numeric(at) or spelling(header) in rows for at, header in enumerate(table.headers)]
        order = [named[0], *(at for at, key in enumerate(keys) if at != named[0] and key and is_state[at])]
        headers, columns = [table.headers[at] for at in order], [table.columns[at] for at in order]
        return drop_non_data(replace(table, headers=headers, columns=columns), [0])
    table = drop_non_data(table, [0])
    headers = table.headers
    if len(table) > len(headers) or any(re.fullmatch(r"\d*[.,]\d+\s*%?", header) for header in headers):
        raise InputError(f"{table.source} does not name the ratings of its rows.\n  {LAYOUT}")
    numbered = headers == [str(number) for number in range(len(LETTER_GRADES) + 1)]
    if numbered and held and not set(map(spelling, held)) & set(headers):
        headers = [*LETTER_GRADES, "default"]
        note("transitions_unnamed", f"{table.source} numbers its states 0 to 7. They are read as {', '.join(headers)}.")
    names = pa.array([_without_unit(header) for header in headers[: len(table)]], pa.large_string())
    return replace(table, headers=["rating", *headers], columns=[names, *table.columns])


def _refuse_repeats(table: Table) -> None:
    names = table.names(0)
    table.refuse(
        pd.Series(map(spelling, names), dtype=object).duplicated().to_numpy(),
        lambda row: f'rating "{names[row]}" has a row already',
        f"If the file stacks several horizons or years, keep one yearly matrix. {LAYOUT}",
    )


def _default_column(table: Table, states: list[str], columns: list[int], chances: Floats) -> int:
    """By its name, or else the last, if no loan leaves it."""
    named = [at for at in columns if header_key(states[at]) in DEFAULT]
    if len(named) == 1:
        return named[0]
    if len(columns) > 1 and not named:
        last = columns[-1]
        own_row = [spelling(name) == spelling(states[last]) for name in table.names(0)]
        absorbs = any(own_row) and not chances[own_row][:, columns[:-1]].any()
        if absorbs or (header_key(states[last]) in DEFAULT_IF_LAST and not any(own_row)) or _is_agency_d(states, last):
            return last
    raise InputError(f"{table.source} must have one column for default, and has {len(named) or 'none'}.\n  {LAYOUT}")


def _is_agency_d(states: list[str], at: int) -> bool:
    return spelling(states[at]) == "d" and "bbb" in map(spelling, states)


def _names_default(row: str, default: str, states: list[str]) -> bool:
    if spelling(row) in map(spelling, states):
        return spelling(row) == spelling(default)
    return header_key(row) in (*DEFAULT, *DEFAULT_IF_LAST)


def _checked_names(table: Table, across: list[str]) -> list[str]:
    names = list(table.names(0))
    rows, columns = [*map(spelling, names)], [*map(spelling, across)]
    if not names or sorted(rows) != sorted(columns):
        odd = [name for name in (*names, *across) if rows.count(spelling(name)) != columns.count(spelling(name))]
        cause = f"its rows and columns differ in {listing(list(dict.fromkeys(odd)))}" if odd else "it has no rating"
        raise InputError(f"{table.source}: {cause}.\n  {LAYOUT}")
    table.refuse(
        np.array([row != column for row, column in zip(rows, columns)]),
        lambda row: f'rating "{names[row]}" stands where the columns have "{across[row]}"',
        "Put both rows and columns in order, from the best rating to the worst.",
    )
    if len(names) > MOST_RATINGS:
        raise InputError(f"{table.source} has {len(names):,} ratings, and the limit is {MOST_RATINGS}. Group them.")
    return names


def _whole(chances: Floats) -> int:
    """What the rows are meant to sum to."""
    return 100 if np.median(chances.sum(axis=1)) > 10 else 1


def _checked_chances(table: Table, chances: Floats, states: list[str], transposed: bool) -> Floats:
    """As fractions, whose rows sum to 1 but for rounding."""
    names, problems = table.names(0), Problems()
    wrong = (chances < 0) | np.isinf(chances)

    def wrong_chance(row: int) -> str:
        at = wrong[row].argmax()
        return f'the chance from "{names[row]}" to "{states[at]}" is {chances[row, at]:g}'

    fix = "It must be from 0 to 1. Give yearly chances, and not a generator."
    table.refuse(np.asarray(wrong.any(axis=1)), wrong_chance, fix)
    sums, whole = chances.sum(axis=1), _whole(chances)
    off = np.abs(sums / whole - 1) > ROUNDING
    fix = f"Each row must sum to {whole}, with default and any withdrawn ratings. Correct it."
    if off.mean() > 0.5 and whole == 100 and (chances == np.floor(chances)).all():
        fix = "If these are counts, `stressgrid calibrate transitions` makes a matrix of them."
    elif transposed:
        fix = "Its columns do. Transpose it, so that each row is the rating that loans come from."
    for row in np.flatnonzero(off)[: 1 if off.mean() > 0.5 else None]:
        cause = f'the chances of "{names[row]}" sum to {sums[row]:.6g}, and not to {whole}'
        problems += table.problem(off if off.mean() > 0.5 else np.arange(len(off)) == row, cause, fix)
    problems.raise_any()
    if whole == 100:
        note("transitions_percent", f"{table.source}: its rows sum to 100, so it is read as percent.")
    if (gap := np.abs(sums / whole - 1).max()) > 1e-9:
        text = f"{table.source}: its rows miss a sum of 100% by up to {100 * gap:.2g}%. Each is scaled to sum to it."
        note("transitions_rounded", text)
    return chances / whole


def _without_withdrawn(table: Table, kept: Floats, withdrawn: list[str]) -> Floats:
    sums = kept.sum(axis=1)
    table.refuse(sums == 0, "every rating is withdrawn", "Give the chances of those that are not.")
    if withdrawn:
        note(
            "transitions_withdrawn",
            f"{table.source}: the column {listing(withdrawn)} holds withdrawn ratings, up to {1 - sums.min():.1%} of a "
            "row. They are taken to move and default like the others, so each row is scaled to sum to 1 without them.",
        )
    return kept / np.where(np.abs(sums - 1) > 1e-12, sums, 1.0)[:, None]


def _check_order(table: Table, names: list[str], pd: Floats) -> None:
    """A scenario moves loans towards the last rating, so the order decides what a downgrade is."""
    fix = "Put both rows and columns in order, from the best rating to the worst."
    grades = [spelling(name) for name in names]
    scale = next((scale for scale in AGENCY_SCALES if set(grades) <= set(scale)), None)
    if scale is not None:
        falls = np.diff([scale.index(grade) for grade in grades], prepend=-1) < 0
        table.refuse(falls, lambda row: f'rating "{names[row]}" comes after "{names[row - 1]}"', fix)

    def cause(row: int) -> str:
        above = pd[:row].argmax()
        return (
            f'rating "{names[row]}" has a PD of {pd[row]:.2%}, but comes after "{names[above]}", '
            f"which has {pd[above]:.2%}"
        )

    highest = np.maximum.accumulate(pd)
    clear = (highest - pd > CLEAR_FALL) & (highest > CLEAR_FALL_TIMES * pd)
    if scale is None:
        table.refuse(clear | ((np.arange(len(pd)) == len(pd) - 1) & (pd < pd[0])), cause, fix)
    if len(rows := np.flatnonzero(clear if clear.any() else pd < highest)):
        (warn if clear.any() else note)(
            "transitions_not_monotone",
            f"{table.source}: {cause(rows[0])}. The order stands, so such a downgrade lowers a loan's PD.",
        )
