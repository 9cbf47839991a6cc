"""How far each bank is from failing: the value of one key at which it reaches its hurdle."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stressgrid import display
from stressgrid.engine.solving import wording
from stressgrid.engine.solving.crossing import Crossing, Search
from stressgrid.engine.solving.gauge import CapitalGauge
from stressgrid.engine.solving.keys import Axis
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError, one_of
from stressgrid.exercise.cell import KEYS
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book
from stressgrid.models.capital import ROUNDING
from stressgrid.models.slices import bank_slices


@dataclass(frozen=True, eq=False, repr=False)
class Solution(display.Summarized):
    """For each bank, the value of a key at which it reaches its hurdle after expected losses.

    Attributes
    ----------
    key, scenario : str
        What was solved for, and in which scenario or cell.
    verdict : str
        The answer in words.
    meaning : str
        What a value stands for: what it replaces of the scenario, and what stays.
    banks : pandas.DataFrame
        A row for each bank, with the nearest to failing first. ``value`` is NaN unless ``status`` is "solved", or
        "jump" where the ratio steps over the hurdle. The other statuses are "never_below", even at the key's limit,
        "always_below", even at its mildest, and "untouched" by the key. ``ratio`` is the bank's lowest, in ``year``:
        at the value, or else at that limit. ``scenario_value``, ``scenario_ratio``, ``hurdle`` and
        ``below_in_scenario`` are those of the scenario as it stands. The first is NaN if it has no single value.
    years : list of int
        Those of the horizon.
    caveats : list of str
        Those of the exercise.

    Examples
    --------
    >>> found = sg.solve("spring", "pd_scale")
    >>> found.banks[["bank", "value", "status"]].round(2)
             bank  value  status
    0   Beta Bank   4.68  solved
    1  Alpha Bank  11.64  solved
    2  Gamma Bank  15.04  solved
    """

    key: str
    scenario: str
    verdict: str
    meaning: str
    banks: pd.DataFrame
    years: list[int]
    caveats: list[str]

    def _summary(self) -> display.Summary:
        lines = {"Verdict": self.verdict, "Meaning": self.meaning}
        if self.caveats:
            lines["Caveats"] = " ".join(self.caveats)
        return display.Summary(f"Solution: {self.key} in {self.scenario}", lines, [], [])


def need_capital(workspace: Workspace) -> None:
    if not workspace.plan.inputs.has_capital:
        raise InputError("Solving for a bank's hurdle needs capital and rwa. Name a banks table under [data].")


def solve(workspace: Workspace, axis: Axis, bank: str | None) -> Solution:
    design, book = workspace.plan.design, workspace.restructured(axis.cell.structure)
    only = None if bank is None else one_of(bank, design.banks, "bank")
    single, start = _single_value(axis, design.sectors), _start(axis, book, design.sectors)
    rows = []
    for banks, part in _slices(book, only):
        rows += _solved(CapitalGauge(workspace, axis, part), banks, single, start)
    table = pd.DataFrame(rows).sort_values(["distance", "margin", "bank"], ignore_index=True)
    table = table.drop(columns=["distance", "margin"])
    table["bank"] = [design.banks[place] for place in table["bank"]]
    table["year"] = [design.years[place] for place in table["year"]]
    meaning = wording.meaning(axis, design, single)
    wording.warn_of_replacing(axis, design, single)
    verdict = wording.verdict(axis, design, table)
    return Solution(axis.key, axis.cell.label, verdict, meaning, table, design.years, list(design.caveats))


def _slices(book: Book, only: int | None) -> Iterator[tuple[Ints, Book]]:
    """A few banks at a time, with their rows, so that memory does not follow the book."""
    if only is not None:
        own = np.flatnonzero(book.bank == only)
        yield np.array([only]), book.take(own if len(own) else slice(1))  # An edit can leave a bank with no row.
        return
    slices, first = bank_slices(book), 0
    for place, rows in enumerate(slices, start=1):
        part = book.take(rows)
        end = book.banks if place == len(slices) else int(part.bank.max()) + 1
        yield np.arange(first, end), part
        first = end


def _single_value(axis: Axis, sectors: list[int]) -> float | None:
    """The one value that gives the scenario as it stands, if there is one."""
    declared = KEYS[axis.key]
    if axis.on_top and declared.key.on_top:
        return float(declared.default)
    if any(own is None for own in axis.own):
        return None
    values = _held(axis.own, sectors)
    return float(values[0]) if (values == values[0]).all() else None


def _held(by_year: list[Any], sectors: list[int]) -> Floats:
    """All the values that reach some loan."""
    return np.hstack([np.array(own)[sectors] if np.ndim(own) else own for own in by_year])


def _start(axis: Axis, book: Book, sectors: list[int]) -> float:
    """Where the search begins, for a key of the loans: at the scenario's value, or at the mean of its values."""
    if (single := _single_value(axis, sectors)) is not None or axis.is_policy:
        return np.nan if single is None else single
    if any(own is None for own in axis.own):
        return float(np.mean(getattr(book, axis.key)))
    return float(_held(axis.own, sectors).mean())


def _solved(gauge: CapitalGauge, banks: Ints, single: float | None, start: float) -> list[dict[str, Any]]:
    axis, span, search = gauge.axis, gauge.axis.span, Search(gauge)
    own, starts = np.full(len(banks), np.nan if single is None else single), np.full(len(banks), start)
    if axis.is_policy and single is None:  # Each bank has its own.
        by_year = getattr(gauge.ledger, axis.key)[:, banks]
        steady = (by_year == by_year[0]).all(axis=0)
        own, starts = np.where(steady, by_year[0], np.nan), np.where(steady, by_year[0], by_year.mean(axis=0))
    starts = starts.clip(min(span.mildest, span.harshest), max(span.mildest, span.harshest))
    if (starts == own).all():
        search.record(starts, banks, gauge.in_scenario[banks])

    passes = search.margin(starts, banks) >= 0
    limits = np.where(passes, span.harshest, span.mildest)
    steps = [[first, *span.steps(first, limit)] for first, limit in zip(starts.tolist(), limits.tolist())]
    crossings = search.crossings(banks, steps)
    untouched = _untouched(search, banks, crossings, np.where(passes, span.mildest, span.harshest))

    margins = gauge.margins(gauge.in_scenario[banks], None, banks).min(axis=0)
    rows = []
    for place, (bank, crossing) in enumerate(zip(banks.tolist(), crossings)):
        trial, hurdle = crossing.trial, gauge.ledger.hurdle[0, bank]
        if crossing.found:
            status, distance = "jump" if crossing.jumps else "solved", span.sign * (trial.value - starts[place])
        else:
            status, distance = ("never_below", np.inf) if passes[place] else ("always_below", -np.inf)
        rows.append(
            {
                "bank": bank,
                "value": trial.value if crossing.found else np.nan,
                "status": "untouched" if untouched[place] else status,
                "year": int(trial.by_year.argmin()),
                "ratio": trial.margin + (trial.value if axis.key == "hurdle" else hurdle),
                "scenario_value": own[place],
                "scenario_ratio": margins[place] + hurdle,
                "hurdle": hurdle,
                "below_in_scenario": bool(margins[place] < -ROUNDING),
                "distance": distance,
                "margin": trial.margin * (not crossing.found),
            }
        )
    return rows


def _untouched(search: Search, banks: Ints, crossings: list[Crossing], other_ends: Floats) -> Floats:
    """By bank, whether no value moves any year's ratio. A cap can hide one side of a key, so the other is tried too."""

    def unmoved(bank: int) -> bool:
        return bool(np.ptp([trial.by_year for trial in search.tried[bank].values()], axis=0).max() < ROUNDING)

    still = np.array([not crossing.found and unmoved(bank) for bank, crossing in zip(banks, crossings)])
    search.at(other_ends[still], banks[still])
    still[still] = [unmoved(bank) for bank in banks[still]]
    return still
