"""How far each bank is from failing: the value of one key at which it reaches its hurdle."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stressgrid import display
from stressgrid.engine.plan import Plan
from stressgrid.engine.solving import wording
from stressgrid.engine.solving.crossing import Crossing, Search
from stressgrid.engine.solving.gauge import CapitalGauge
from stressgrid.engine.solving.keys import Axis
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.income import assumed_in
from stressgrid.findings import texts_by_severity
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book
from stressgrid.models.capital import ROUNDING
from stressgrid.models.slices import bank_slices
from stressgrid.tables.table import Mask


@dataclass(frozen=True, eq=False, repr=False)
class Solution(display.Summarized):
    """For each bank, the value of a key at which it reaches its hurdle after expected losses.

    Attributes
    ----------
    key, scenario : str
        What was solved for, and in which scenario or cell.
    verdict : str
        The answer in words. It says so where income is assumed, and where contagion is left out.
    meaning : str
        What a value stands for: what it replaces of the scenario, and what stays.
    banks : pandas.DataFrame
        A row for each bank, with the nearest to failing first. ``value`` is NaN unless ``status`` is "solved", or
        "jump" where the ratio steps over the hurdle. The other statuses are "never_below", even at the key's limit,
        "always_below", even at its mildest, and "untouched" by the key. ``ratio`` is the bank's lowest, in ``year``:
        at the value, or else at that limit. ``scenario_value``, ``scenario_ratio``, ``hurdle`` and
        ``below_in_scenario`` are those of the scenario as it stands. The first is NaN if it has no single value,
        and the rows then go by ``scenario_ratio`` less ``hurdle``.
    years : list of int
        Those of the horizon.
    caveats, notes : list of str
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
    notes: list[str]

    def _summary(self) -> display.Summary:
        lines = {"Verdict": self.verdict, "Meaning": self.meaning}
        if self.caveats:
            lines["Caveats"] = " ".join(self.caveats)
        return display.Summary(f"Solution: {self.key} in {self.scenario}", lines, [], [])


def need_capital(plan: Plan) -> None:
    if not plan.inputs.has_capital:
        raise InputError("Solving for a bank's hurdle needs capital and rwa. Name a banks table under [data].")


def solve(workspace: Workspace, axis: Axis, banks: Ints) -> Solution:
    plan, design, book = workspace.plan, workspace.plan.design, workspace.restructured(axis.cell.structure)
    single, start = _single_value(axis, design.sectors), _start(axis, book, design.sectors)
    rows = []
    for own_banks, part in _slices(book, banks):
        rows += _solved(CapitalGauge(workspace, axis, part), own_banks, single, start)
    table = _nearest_first(pd.DataFrame(rows))
    table["bank"] = [design.banks[place] for place in table["bank"]]
    table["year"] = [design.years[place] for place in table["year"]]
    meaning = wording.meaning(axis, design, single)
    wording.warn_of_replacing(axis, design, single)
    verdict = wording.verdict(axis, design, table, assumed_in(plan.inputs, axis.cell)[:, banks])
    _, notes = texts_by_severity(plan.description.findings)
    return Solution(axis.key, axis.cell.label, verdict, meaning, table, design.years, list(design.caveats), notes)


def _slices(book: Book, wanted: Ints) -> Iterator[tuple[Ints, Book]]:
    """A few of the wanted banks at a time, with their rows, so that memory does not follow the book."""
    slices, first = bank_slices(book), 0
    for place, rows in enumerate(slices, start=1):
        end = book.banks if place == len(slices) else int(book.bank[rows].max()) + 1
        banks = wanted[(first <= wanted) & (wanted < end)]
        if len(banks) == end - first:
            yield banks, book.take(rows)
        elif len(banks):
            own = np.flatnonzero(np.isin(book.bank, banks))
            yield banks, book.take(own if len(own) else slice(1))  # An edit can leave a bank with no row.
        first = end


def _nearest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Where no value gives the scenario, none is a distance from it, and the banks' margins in it decide."""
    order = ["distance", "margin_at_limit"] if table["scenario_value"].notna().all() else ["scenario_margin"]
    table = table.sort_values([*order, "bank"], ignore_index=True)
    return table.drop(columns=["distance", "margin_at_limit", "scenario_margin"])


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
    """A row of the table for each bank."""
    own, starts = _own_and_starts(gauge, banks, single, start)
    outcomes = _searched(gauge, banks, own, starts)
    margins = gauge.margins(gauge.in_scenario[banks], None, banks).min(axis=0)
    hurdles = gauge.ledger.hurdle[0, banks]
    return [
        {"bank": bank}
        | _at_crossing(gauge.axis, outcomes[place], hurdles[place])
        | _in_scenario(own[place], margins[place], hurdles[place])
        for place, bank in enumerate(banks.tolist())
    ]


def _own_and_starts(gauge: CapitalGauge, banks: Ints, single: float | None, start: float) -> tuple[Floats, Floats]:
    """By bank, the value that gives the scenario as it stands or else NaN, and the value that its search starts at."""
    axis, span = gauge.axis, gauge.axis.span
    own, starts = np.full(len(banks), np.nan if single is None else single), np.full(len(banks), start)
    if axis.is_policy and single is None:  # Each bank has its own.
        by_year = getattr(gauge.ledger, axis.key)[:, banks]
        steady = (by_year == by_year[0]).all(axis=0)
        own, starts = np.where(steady, by_year[0], np.nan), np.where(steady, by_year[0], by_year.mean(axis=0))
    return own, starts.clip(min(span.mildest, span.harshest), max(span.mildest, span.harshest))


class _Outcome(NamedTuple):
    """Of one bank's search."""

    crossing: Crossing
    start: float
    passes: bool  # At the start.
    untouched: bool

    @property
    def status(self) -> str:
        if self.untouched:
            return "untouched"
        if self.crossing.found:
            return "jump" if self.crossing.jumps else "solved"
        return "never_below" if self.passes else "always_below"


def _searched(gauge: CapitalGauge, banks: Ints, own: Floats, starts: Floats) -> list[_Outcome]:
    """Towards the harsh side for a bank that passes at its start, and otherwise towards the mild one."""
    span, search = gauge.axis.span, Search(gauge)
    if (starts == own).all():
        search.record(starts, banks, gauge.in_scenario[banks])
    passes = search.margin(starts, banks) >= 0
    limits = np.where(passes, span.harshest, span.mildest)
    steps = [[first, *span.steps(first, limit)] for first, limit in zip(starts.tolist(), limits.tolist())]
    crossings = search.crossings(banks, steps)
    untouched = _untouched(search, banks, crossings, np.where(passes, span.mildest, span.harshest))
    return list(map(_Outcome, crossings, starts.tolist(), passes.tolist(), untouched.tolist()))


def _at_crossing(axis: Axis, outcome: _Outcome, hurdle: float) -> dict[str, Any]:
    """The last two only order the rows. Banks with no value are all infinitely far, and go by their margins."""
    trial = outcome.crossing.trial
    if outcome.crossing.found:
        value, distance, margin_at_limit = trial.value, axis.span.sign * (trial.value - outcome.start), 0.0
    else:
        value, distance, margin_at_limit = np.nan, np.inf if outcome.passes else -np.inf, trial.margin
    return {
        "value": value,
        "status": outcome.status,
        "year": int(trial.by_year.argmin()),
        "ratio": trial.margin + (trial.value if axis.key == "hurdle" else hurdle),
        "distance": distance,
        "margin_at_limit": margin_at_limit,
    }


def _in_scenario(value: float, margin: float, hurdle: float) -> dict[str, Any]:
    return {
        "scenario_value": value,
        "scenario_ratio": margin + hurdle,
        "hurdle": hurdle,
        "below_in_scenario": bool(margin < -ROUNDING),
        "scenario_margin": margin,
    }


def _untouched(search: Search, banks: Ints, crossings: list[Crossing], other_ends: Floats) -> Mask:
    """By bank, whether no value moves any year's ratio. A cap can hide one side of a key, so the other is tried too."""

    def unmoved(bank: int) -> bool:
        return bool(np.ptp([trial.by_year for trial in search.tried[bank].values()], axis=0).max() < ROUNDING)

    still = np.array([not crossing.found and unmoved(bank) for bank, crossing in zip(banks, crossings)])
    search.at(other_ends[still], banks[still])
    still[still] = [unmoved(bank) for bank in banks[still]]
    return still
