"""All the reducers of one block of banks, taken together."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from stressgrid.engine.contagion import network_of
from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.plan import Plan
from stressgrid.engine.probe import Probe
from stressgrid.engine.reducers.fan import Fan, FanSums
from stressgrid.engine.reducers.largest import TailMeasures, TailSummary
from stressgrid.engine.reducers.losses import BankLosses, SystemLoss
from stressgrid.engine.reducers.reducer import Reducer, Yardsticks
from stressgrid.engine.reducers.second_round import SecondRound
from stressgrid.engine.reducers.solvency import Solvency, SolvencyMeasures, SolvencySummary
from stressgrid.engine.sampling import Sample
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Inputs
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import roll_forward, shortfall_bound, side_by_side
from stressgrid.models.condensed.losses import Extent
from stressgrid.models.contagion import ContagionSums

SYSTEM_BLOCK = 0  # What concerns all banks together rides with this block.
REDUCERS: tuple[type[Reducer[Any, Any]], ...] = (BankLosses, SystemLoss, Solvency, SecondRound, Fan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    """What each reducer needs of some paths."""

    banks: TailSummary
    system: TailSummary | None = None
    solvency: SolvencySummary | None = None
    second_round: ContagionSums | None = None
    fan: FanSums | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured:
    """What each reducer found from all paths."""

    banks: TailMeasures
    system: TailMeasures | None = None
    solvency: SolvencyMeasures | None = None
    second_round: dict[str, Floats] | None = None
    fan: dict[str, Floats] | None = None
    probe: Probe | None = None
    condensed: Extent | None = None

    def worst_error(self) -> float:
        return worst_error(self.banks.value_at_risk, self.banks.value_at_risk_se)


def worst_error(value_at_risk: Floats, error: Floats) -> float:
    """The largest relative error of a value at risk, by which `precision` is judged."""
    positive = value_at_risk > 0
    return float((error[positive] / value_at_risk[positive]).max(initial=0))


def reducers_for(inputs: Inputs) -> list[type[Reducer[Any, Any]]]:
    """Those of a new run."""
    return [kind for kind in REDUCERS if kind.variables_of(inputs)]


def reducers_of(plan: Plan, block: int) -> list[type[Reducer[Any, Any]]]:
    """Those of one block. The plan of an old store names no variable of a later reducer, and so goes without it."""
    return [
        kind
        for kind in reducers_for(plan.inputs)
        if (kind.by_block or block == SYSTEM_BLOCK) and any(name in plan.variables for name in kind.variables)
    ]


class Reduction:
    def __init__(self, workspace: Workspace, bundle: int, block: int) -> None:
        plan = workspace.plan
        yardsticks = workspace.cache.get("yardsticks", bundle, lambda: _yardsticks(workspace, bundle))
        self.sampling = plan.sampling(bundle)
        self.reducers = [kind(self.sampling, yardsticks, plan.banks_of(block)) for kind in reducers_of(plan, block)]

    def summarize(self, sample: Sample, keep: float) -> Summary:
        return Summary(**{each.name: each.summarize(sample, keep) for each in self.reducers})

    def merge(self, summaries: Iterable[Summary]) -> Summary:
        """They must come in the order of their paths. They are taken one at a time, so that few are held whole."""

        def both(earlier: Summary, later: Summary) -> Summary:
            return Summary(
                **{
                    each.name: each.merge(getattr(earlier, each.name), getattr(later, each.name))
                    for each in self.reducers
                }
            )

        return reduce(both, summaries)

    def trim(self, summary: Summary, keep: float) -> Summary:
        return Summary(**{each.name: each.trim(getattr(summary, each.name), keep) for each in self.reducers})

    def finish(self, summary: Summary) -> Measured:
        return Measured(**{each.name: each.finish(getattr(summary, each.name)) for each in self.reducers})


def _yardsticks(workspace: Workspace, bundle: int) -> Yardsticks:
    plan, cells = workspace.plan, workspace.plan.cells_of(bundle)
    expected = [workspace.expected_loss(cell) for cell in cells]
    ledgers, bounds = [], np.zeros(0)
    if plan.inputs.has_capital:
        ledgers = [ledger_of(workspace, cell) for cell in cells]
        bounds = [_most_lost(workspace, cell) for cell in cells] + shortfall_bound(side_by_side(ledgers)).sum(axis=1)
    networks = [network_of(plan.inputs, ledger) for ledger in ledgers] if plan.design.contagion else []
    capital = []
    if plan.design.projected:
        losses = [workspace.projection(cell).default_loss for cell in cells]
        capital = [roll_forward(ledger, loss).capital for ledger, loss in zip(ledgers, losses)]
    return Yardsticks(np.array(expected), ledgers, bounds, plan.rules.shortfall_digits, networks, capital)


def _most_lost(workspace: Workspace, cell: Cell) -> float:
    """By all banks. A loan defaults once, at worst in the year of its largest exposure."""
    years = cell.each_year()
    parts = workspace.slices(cell.structure)
    return sum(reduce(np.maximum, (part.stressed(year).ead for year in years)).sum() for part in parts)
