"""The last tasks of the graph, which turn records into result variables. They are quick, and no store keeps them.

Each needs only the records behind its own variables, so that reading one variable computes no more than it must.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from stressgrid.engine import (
    closed,
    condensing,
    contagion,
    contributions,
    outturn,
    projection,
    provisions,
    segments,
    verdict,
)
from stressgrid.engine.plan import Plan
from stressgrid.engine.projection import Projection
from stressgrid.engine.reducers.reduction import reducers_for, reducers_of
from stressgrid.engine.reducers.solvency import BREACH_VARIABLES
from stressgrid.engine.tasks import Closed, Records, Task, contribute_tasks, measure_tasks
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.findings import Finding
from stressgrid.models.arrays import Floats
from stressgrid.quantities import AMOUNT, Needs, Variable, declare

ECONOMIC_CAPITAL = declare(
    "bank scenario confidence",
    AMOUNT,
    errors=True,
    needs=Needs.SIMULATED,
    economic_capital=(
        "Economic capital: value at risk less expected loss",
        "`value_at_risk` less the bank's expected loss in the same cell.",
    ),
)


@dataclass(frozen=True, eq=False)
class Values:
    """Some variables of one bundle. Each array has the cells first, and then its other dimensions as declared."""

    by_variable: dict[str, Floats]
    findings: list[list[Finding]] = field(default_factory=list)  # By cell.


@dataclass(frozen=True)
class Output(Task[Values]):
    bundle: int

    @staticmethod
    @abstractmethod
    def variables(inputs: Inputs) -> dict[str, Variable]:
        """Those that it gives for this exercise, known before anything is computed."""


class Expected(Output):
    """The closed forms, and capital after expected loss."""

    @staticmethod
    def variables(inputs: Inputs) -> dict[str, Variable]:
        return closed.variables_of(inputs) | projection.variables_of(inputs) | verdict.variables_of(inputs)

    def needs(self, plan: Plan) -> list[Closed]:
        return [Closed(self.bundle)]

    def compute(self, workspace: Workspace, records: Records) -> Values:
        plan, forms = workspace.plan, records.read(Closed(self.bundle))
        by_year = [each.values() for each in forms.projections]
        values = forms.values | {name: np.array([own[name] for own in by_year]) for name in next(iter(by_year), {})}
        values |= verdict.ratios(workspace, plan.cells_of(self.bundle), forms)
        outcomes = verdict.method_ratios(workspace, forms, plan.cells_of(self.bundle))
        for name in {name for outcome in outcomes for name in outcome.values}:
            values[name] = np.array([outcome.values[name] for outcome in outcomes])
        findings = [own + outcome.findings for own, outcome in zip(forms.findings, outcomes)]
        for own, cell, projected in zip(findings, plan.cells_of(self.bundle), forms.projections):
            own += _if_no_stress(workspace, cell, projected)
        return Values(values, findings)


def is_meant_as_stress(design: Design, cell: Cell) -> bool:
    """This is all that a cell's outputs take from its labels and its grid. An axis may well go both ways."""
    return not design.grid_axes and not design.is_swept(cell) and cell.stress != "baseline"


def _if_no_stress(workspace: Workspace, cell: Cell, projected: Projection) -> list[Finding]:
    """A wrong sign or unit often makes a crisis milder than no scenario."""
    design = workspace.plan.design
    if not is_meant_as_stress(design, cell):
        return []
    if projected.impairment.sum() >= (1 - 1e-3) * workspace.projection(design.reference).impairment.sum():
        return []
    text = "Impairments are lower than with no scenario. If it is meant as a stress, check its signs and units"
    return [Finding("milder_than_no_scenario", "warning", text, confidential=False)]


class Segments(Output):
    """Exposure and expected loss by segment. Whole arrays can be too large, so each cell has a `BySegment`."""

    @staticmethod
    def variables(inputs: Inputs) -> dict[str, Variable]:
        return segments.variables_of(inputs)

    def needs(self, plan: Plan) -> list[Closed]:
        return [Closed(self.bundle)]

    def compute(self, workspace: Workspace, records: Records) -> Values:
        by_cell = np.array(records.read(Closed(self.bundle)).segments, object)
        return Values(dict.fromkeys(self.variables(workspace.plan.inputs), by_cell))


class Risk(Output):
    """What the reducers found."""

    @staticmethod
    def variables(inputs: Inputs) -> dict[str, Variable]:
        if not inputs.design.simulated:
            return {}
        reduced = {
            name: variable for kind in reducers_for(inputs) for name, variable in kind.variables_of(inputs).items()
        }
        reduced |= contagion.RATIO if inputs.design.contagion else {}
        return reduced | ECONOMIC_CAPITAL | BREACH_VARIABLES | condensing.variables_of(inputs.design)

    def needs(self, plan: Plan) -> list[Task[Any]]:
        return [Closed(self.bundle), *measure_tasks(plan, self.bundle)]

    def compute(self, workspace: Workspace, records: Records) -> Values:
        plan = workspace.plan
        by_block: dict[str, list[Floats]] = {}
        for task in measure_tasks(plan, self.bundle):
            measured = records.read(task)
            for kind in reducers_of(plan, task.block):
                for name, array in kind.values(getattr(measured, kind.name)).items():
                    by_block.setdefault(name, []).append(array)
            if measured.condensed is not None:
                by_block |= {name: [array] for name, array in condensing.values(measured.condensed).items()}
        values = {
            name: np.concatenate(parts, axis=1) if len(parts) > 1 else parts.pop() for name, parts in by_block.items()
        }
        forms = records.read(Closed(self.bundle))
        expected_loss = forms.values["expected_loss"].sum(axis=2)
        values["economic_capital"] = values["value_at_risk"] - expected_loss[..., None]
        values["economic_capital_se"] = values["value_at_risk_se"]
        if not plan.inputs.has_capital:
            values |= dict.fromkeys(BREACH_VARIABLES, np.full(expected_loss.shape, np.nan))
        if plan.design.contagion:
            values |= contagion.ratio_after(outturn.of_cells(workspace, plan.cells_of(self.bundle), forms), values)
        return Values(values)


class Contributions(Output):
    @staticmethod
    def variables(inputs: Inputs) -> dict[str, Variable]:
        wanted = inputs.design.simulated and inputs.design.simulation.contributions
        return contributions.VARIABLES if wanted else {}

    def needs(self, plan: Plan) -> list[Task[Any]]:
        return [*measure_tasks(plan, self.bundle), *contribute_tasks(plan, self.bundle)]

    def compute(self, workspace: Workspace, records: Records) -> Values:
        plan = workspace.plan
        sums = reduce(add, (records.read(task) for task in contribute_tasks(plan, self.bundle)))
        blocks = (records.read(task).banks for task in measure_tasks(plan, self.bundle))
        return Values(contributions.values(plan, sums, blocks))


OUTPUTS: tuple[type[Output], ...] = (Expected, Segments, Risk, Contributions)


@dataclass(frozen=True)
class Reference(Task[dict[str, Floats]]):
    """The variables by bank that belong to no cell."""

    @staticmethod
    def variables(inputs: Inputs) -> dict[str, Variable]:
        return verdict.REFERENCE | provisions.opening_variables(inputs.design)

    def compute(self, workspace: Workspace, records: Records) -> dict[str, Floats]:
        design = workspace.plan.design
        values = {"reference_capital_ratio": verdict.reference_ratio(workspace)}
        if provisions.opening_variables(design):
            for part in workspace.slices(design.reference.structure):
                books = projection.stressed_books(part, design.reference)
                own = provisions.opening_values(projection.outlook_of(part, design, design.reference, books))
                values |= {name: values.get(name, 0) + by_bank for name, by_bank in own.items()}
        return values


def output_kinds(plan: Plan) -> list[type[Output]]:
    return [kind for kind in OUTPUTS if kind.variables(plan.inputs)]


def output_tasks(plan: Plan) -> list[Output]:
    kinds = output_kinds(plan)
    return [kind(bundle) for bundle in range(len(plan.bundles)) for kind in kinds]
