"""Counts of rating transitions by year, from a matrix or from long rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressgrid.calibrate.guard import check_options
from stressgrid.errors import InputError, listing, suggest
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.header import TOTAL
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table

NAMES = ["year", "from", "to", "count", "rating"]
DEFAULTED = {"default", "defaults", "defaulted", "def"}
AGENCY_DEFAULTED = {"d", "sd", "rd"}
WITHDRAWN = {"nr", "n_r", "wr", "wd", "withdrawn", "not_rated", "unrated"}
# The grades of S&P and Fitch, and of Moody's, whose letters differ but whose order fits in one list.
AGENCY_GRADES = ["aaa", "aa", "a", "bbb", "baa", "bb", "ba", "b", "ccc", "caa", "cc", "ca", "c"]
NOTCHES = {"+": -1, "1": -1, "": 0, "2": 0, "-": 1, "3": 1}


@dataclass(frozen=True)
class Counts:
    values: Floats  # As (year, from, to). Ratings run from best to worst, and the last of `to` is default.
    years: list[int]  # A table with no years has the one year 0.
    ratings: list[str]
    source: str


def read_counts(
    source: Source,
    ratings: Sequence[str],
    default: Sequence[str],
    withdrawn: Sequence[str],
    options: ReadOptions | None,
) -> Counts:
    table = read_table(source, "transitions", NAMES, ["from", "to", "rating", 0], options)
    check_options(options, [table], NAMES)
    moves = _from_rows(table) if "to" in table else _from_matrix(table)
    _check_whole(moves, table.source)
    labels = list(dict.fromkeys([*moves["from"], *moves["to"]]))
    for label in (*ratings, *default, *withdrawn):
        if label not in labels:
            raise InputError(f'{table.source} has no rating "{label}". {suggest(label, labels)}')
    free = [label for label in labels if label not in (*ratings, *default, *withdrawn)]
    gone = list(withdrawn) or [label for label in free if plain_name(label) in WITHDRAWN]
    defaulted = list(default) or _defaulted(free, table.source)
    rated = [label for label in labels if label not in (*gone, *defaulted)]
    order = _in_order(rated, ratings, table.source)
    moves = _among_the_rated(moves, gone, defaulted, table.source)

    years = sorted(moves["year"].unique().tolist())
    place = {label: at for at, label in enumerate(order)} | dict.fromkeys(defaulted, len(order))
    values = np.zeros((len(years), len(order), len(order) + 1))
    cells = (np.searchsorted(years, moves["year"]), moves["from"].map(place), moves["to"].map(place))
    np.add.at(values, tuple(np.asarray(index, int) for index in cells), moves["count"].to_numpy())
    if empty := [label for label, total in zip(order, values.sum(axis=(0, 2))) if not total]:
        raise InputError(
            f"{table.source}: no borrower starts in {listing(empty)} and is rated or in default a year later.\n"
            "  Add its counts, or merge it with a neighbour. If it is no rating, name it with --default or --withdrawn."
        )
    return Counts(values, years, order, table.source)


def _from_rows(table: Table) -> pd.DataFrame:
    table.require("from", "to", "count")
    moves = pd.DataFrame({"year": _years(table), "from": table.names("from"), "to": table.names("to")})
    table.refuse_repeats(moves if "year" in table else moves.drop(columns="year"))
    return moves.assign(count=_counts(table, table.index("count")))


def _from_matrix(table: Table) -> pd.DataFrame:
    others = [at for at in range(len(table.headers)) if at != table.find("year")]
    first = next((table.index(name) for name in ("from", "rating") if name in table), others[0])
    starts = pd.DataFrame({"year": _years(table), "from": table.names(first)})
    if not set(starts["from"]) & set(table.headers):
        raise InputError(
            f"{table.source} is no matrix of counts, as its first column names none of its other columns.\n"
            "  Put the ratings down the first column and across the header, or give the columns year, from, to, count."
        )
    table.refuse_repeats(starts if "year" in table else starts.drop(columns="year"))
    columns = []
    for at in (at for at in others if at != first):
        header = table.headers[at]
        if table.headers.count(header) > 1:
            raise InputError(f'{table.source} has two columns "{header}". Keep one of them.')
        if re.fullmatch(TOTAL, header, re.IGNORECASE):
            note("columns_skipped", f'{table.source}: the column "{header}" is a total, and is left out.')
        else:
            columns.append(starts.assign(to=header, count=_counts(table, at)))
    return pd.concat(columns, ignore_index=True)


def _years(table: Table) -> np.ndarray:
    if "year" not in table:
        return np.zeros(len(table), int)
    labels = table.names("year")
    table.refuse(
        np.array([not label.isdecimal() for label in labels]),
        lambda row: f'year is "{labels[row]}"',
        "Write the year over which the moves were counted, like 2024.",
    )
    return labels.astype(int)


def _counts(table: Table, at: int) -> Floats:
    values, header = table.numbers(at), table.headers[at]
    table.refuse(~np.isfinite(values), f'"{header}" has no count', "Write 0 if no borrower made this move.")
    table.refuse(values < 0, lambda row: f'"{header}" is {values[row]:g}', "A count cannot be negative.")
    return values


def _check_whole(moves: pd.DataFrame, source: str) -> None:
    if (moves["count"] % 1 == 0).all():
        return
    totals = moves.groupby(["year", "from"])["count"].sum()
    if any(np.allclose(totals[totals > 0], whole, rtol=0.02) for whole in (1, 100)):
        raise InputError(
            f"{source} holds chances, and not counts.\n  A matrix of chances needs no estimate: name it as "
            "transitions under [data]."
        )
    warn(
        "counts_not_whole",
        f"{source}: some counts are not whole numbers. If they are amounts, the matrix is weighted by them, and the "
        "standard errors and the loading are wrong, as they take each unit for a borrower.",
    )


def _defaulted(labels: list[str], source: str) -> list[str]:
    found = [label for label in labels if plain_name(label) in DEFAULTED]
    if not found and "e" not in map(plain_name, labels):  # On a scale from A to G, D is a rating.
        found = [label for label in labels if label.casefold() in AGENCY_DEFAULTED]
    if not found:
        raise InputError(f"{source}: none of {listing(labels, 12)} plainly means default. Name it with --default.")
    return found


def _in_order(rated: list[str], given: Sequence[str], source: str) -> list[str]:
    if not rated:
        raise InputError(f"{source} has no rating beside default and withdrawn. Check --default and --withdrawn.")
    if given:
        if sorted(given) != sorted(rated):
            raise InputError(
                f"--ratings must name each rating of {source} once, from best to worst: {listing(rated, 30)}."
            )
        return list(given)
    if all(_agency_rank(label) for label in rated) and any(len(label.rstrip("+-123")) > 1 for label in rated):
        return sorted(rated, key=_agency_rank)
    order = sorted(rated, key=int) if all(label.isdecimal() for label in rated) else rated
    note("rating_order", f"{source}: from best to worst, the ratings are {listing(order, 30)}. If not, pass --ratings.")
    return order


def _agency_rank(label: str) -> tuple[int, ...]:
    """Empty for a label on no agency's scale. A joint class, like CCC/C or Caa-C, ranks as its best grade."""
    match = re.fullmatch(r"([a-c]+)([-+123]?)(?:[-/_][a-c]+)?", label.casefold())
    return (AGENCY_GRADES.index(match[1]), NOTCHES[match[2]]) if match and match[1] in AGENCY_GRADES else ()


def _among_the_rated(moves: pd.DataFrame, gone: list[str], defaulted: list[str], source: str) -> pd.DataFrame:
    """The moves that start in a rating, and end in one or in default."""
    moves = moves[moves["count"] > 0]
    starts_rated = ~moves["from"].isin([*gone, *defaulted])
    ends_gone = moves["to"].isin(gone)
    if withdrawn := moves["count"][starts_rated & ends_gone].sum():
        note(
            "ratings_withdrawn",
            f"{source}: {withdrawn:,.0f} ratings were withdrawn ({listing(gone)}), "
            f"{withdrawn / moves['count'][starts_rated].sum():.1%} of all. They are left out, which takes them to have "
            "moved like the rest of their rating.",
        )
    if new := moves["count"][moves["from"].isin(gone)].sum():
        note("rows_skipped", f"{source}: left out {new:,.0f} that start with no rating ({listing(gone)}).")
    if cured := moves["count"][moves["from"].isin(defaulted) & ~moves["to"].isin([*gone, *defaulted])].sum():
        note("cures_left_out", f"{source}: left out {cured:,.0f} that leave {listing(defaulted)}, as default is final.")
    return moves[starts_rated & ~ends_gone]
