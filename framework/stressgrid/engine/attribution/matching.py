"""Which rows of two books are the same loan. A store has no number for a loan, and sorts its rows by value.

Rows can only pair within a *relation*: a bank and a named borrower, or else a bank, a sector and the segments other
than rating and stage. Where a relation has several rows, those that agree most pair first. The rule is the same from
either side.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.engine.attribution.rows import CREDIT_LABELS, Rows
from stressgrid.exercise.columns import columns_in_use
from stressgrid.models.arrays import Floats, Ints, Mask, run_starts

# The part that a change in each column belongs to, but for the exceptions in changes.py.
COLUMNS_OF = {
    "exposure": ("ead", "maturity", "irb_class"),
    "pd": ("pd", "stage", "stage2_multiple", "to_stage2", "to_stage1"),
    "lgd": ("lgd", "lgd_sd", "collateral", "haircut"),
    "rwa": ("risk_weight",),
    "model": ("loading", "sales"),
}
IDLE = ("loans", "provision")  # No expected figure depends on these.


class Pairs(NamedTuple):
    before: Ints
    after: Ints
    by_size: Mask  # Whether only its size told a row from others, which may be another loan.


class _Step(NamedTuple):
    agree_in: list[str]
    whole: bool = False  # Whether all rows of a relation must find their match.
    balanced: bool = False  # Whether as many rows must agree before as after.
    weak: bool = False  # Whether a choice among several rows can move the parts.


def match(before: Rows, after: Rows) -> Pairs:
    """Below, the rows of both books are numbered in one run."""
    size = len(before.book)
    is_after = np.arange(size + len(after.book)) >= size
    relation = _relations(before, after)
    counts = [np.bincount(own, minlength=relation.max() + 1) for own in np.split(relation, [size])]
    alone, in_both = ((counts[0] == 1) & (counts[1] == 1))[relation], ((counts[0] > 0) & (counts[1] > 0))[relation]

    row_after = np.zeros(len(counts[0]), np.int64)
    row_after[relation[size:]] = np.arange(size, len(relation))
    single = np.flatnonzero(alone[:size])
    found = [(single, row_after[relation[single]], np.zeros(len(single), bool))]

    rows = np.flatnonzero(in_both & ~alone)
    for first, second, by_size in _among_several(relation[rows], is_after[rows], _values(before, after, rows)):
        found.append((rows[first], rows[second], by_size))
    first, second, by_size = map(np.concatenate, zip(*found))
    order = np.argsort(first, kind="stable")
    return Pairs(first[order], second[order] - size, by_size[order])


def _relations(before: Rows, after: Rows) -> Ints:
    """By row, the number of its relation. A bank's names count if both runs have some."""
    bank, name = np.concatenate([before.bank, after.bank]), np.concatenate([before.name, after.name])
    has_names = [np.bincount(rows.bank, rows.name >= 0, bank.max() + 1) > 0 for rows in (before, after)]
    named = (name >= 0) & (has_names[0] & has_names[1])[bank]
    unnamed = np.flatnonzero(~named)
    kinds = [column for column in before.labels if column not in CREDIT_LABELS]
    labels = (np.concatenate([before.labels[column], after.labels[column]])[unnamed] for column in kinds)
    name[unnamed] = name.max() + 1 + pd.factorize(_hashed(map(pd.util.hash_array, labels)))[0]
    return pd.factorize(bank * (name.max() + 1) + name)[0]


def _values(before: Rows, after: Rows, rows: Ints) -> dict[str, Floats]:
    """Of these rows, the columns and labels that both runs have."""
    in_before, in_after = rows[rows < len(before.book)], rows[rows >= len(before.book)] - len(before.book)
    shared = [name for name in columns_in_use(before.plan.design) if name in columns_in_use(after.plan.design)]

    def of_run(own: Rows, taken: Ints) -> dict[str, Floats]:
        values = {name: getattr(own.book, name)[taken] for name in shared if name not in IDLE}
        values["loading"] = np.where(own.by_formula[taken], np.nan, values["loading"])
        return values | {f"label {name}": codes[taken] for name, codes in own.labels.items()}

    first, second = of_run(before, in_before), of_run(after, in_after)
    return {name: np.nan_to_num(np.concatenate([first[name], second[name]]), nan=-1) for name in first}


def _steps(names: list[str]) -> list[_Step]:
    """First the relations in which one input explains every difference, and then single rows by what they share."""
    labels = [name for name in names if name.startswith("label ")]
    credit = [f"label {name}" for name in CREDIT_LABELS]
    one_input: list[Iterable[str]] = [
        ["ead"],
        [*COLUMNS_OF["exposure"], "collateral", *(name for name in labels if name not in credit)],
        [*COLUMNS_OF["pd"], *credit],
        COLUMNS_OF["lgd"],
        [*COLUMNS_OF["model"], *COLUMNS_OF["rwa"]],
    ]
    kind = [name for name in (*labels, "stage", "irb_class") if name in names]
    return [
        *(_Step([name for name in names if name not in changed], whole=True) for changed in one_input),
        _Step(names),
        _Step(["ead", *kind]),
        _Step(["ead"]),
        _Step([name for name in names if name not in ("ead", "collateral")], balanced=True),
        # Where some of like loans have changed, those that have not would pair with the largest, whichever they were.
        *(_Step([*rates, *kind], balanced=True, weak=True) for rates in (["pd", "lgd"], ["pd"], ["lgd"], [])),
        _Step(["pd", "lgd", *kind], weak=True),
        _Step(kind, weak=True),
        _Step([], weak=True),
    ]


def _among_several(relation: Ints, is_after: Mask, values: dict[str, Floats]) -> Iterator[tuple[Ints, Ints, Mask]]:
    """Step by step: the rows of each pair, and whether a weak step chose it among several."""
    if not len(relation):
        return
    hashes = {name: pd.util.hash_array(column) for name, column in values.items() if np.ptp(column)}
    left = np.lexsort((values["lgd"], values["pd"], -values["ead"]))  # Rows that a step cannot tell apart go by size.
    free = np.ones(len(relation), bool)
    for step in _steps(list(values)):
        if not len(left := left[free[left]]):
            return
        agreeing = (hashes[name][left] for name in step.agree_in if name in hashes)
        key = pd.factorize(_hashed([pd.util.hash_array(relation[left]), *agreeing]))[0]
        first, second, several = _in_order(key, is_after[left])
        if step.balanced:
            even = (np.bincount(key, np.where(is_after[left], 1, -1)) == 0)[key[first]]
            first, second, several = first[even], second[even], several[even]
        first, second = left[first], left[second]
        if step.whole:
            rows, paired = (np.bincount(relation[own], minlength=relation.max() + 1) for own in (left, first))
            complete = (rows == 2 * paired)[relation[first]]
            first, second, several = first[complete], second[complete], several[complete]
        free[first] = free[second] = False
        yield first, second, several & step.weak


def _in_order(key: Ints, is_after: Mask) -> tuple[Ints, Ints, Mask]:
    """Pairs the first row of each key before with its first after, and so on. Marks the keys that have more rows."""
    order = np.argsort(2 * key + is_after, kind="stable")
    starts = run_starts(key[order])
    size, after = np.diff(starts), np.bincount(key[is_after], minlength=key.max() + 1)
    own = key[order]
    rank = np.arange(len(key)) - starts[own]
    first = np.flatnonzero(rank < np.minimum(size - after, after)[own])
    return order[first], order[first + (size - after)[own[first]]], size[own[first]] > 2


def _hashed(hashes: Iterable[Ints]) -> Ints:
    """One hash for several columns' hashes, of which there is at least one."""
    first, *others = hashes
    for column in others:
        first = first * np.uint64(0x9E3779B97F4A7C15) + column
    return first
