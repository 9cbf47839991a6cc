"""Everything about a bundle's cells that needs no simulation: expected loss, concentration and the closed forms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stressgrid.engine import expected
from stressgrid.engine.ledger import income_of
from stressgrid.engine.projection import Projection
from stressgrid.engine.segments import BySegment
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Inputs
from stressgrid.findings import Finding
from stressgrid.methods.method import Case, Method, Outcome
from stressgrid.models.arrays import Floats
from stressgrid.quantities import AMOUNT, FRACTION, Variable, declare

VARIABLES = {
    **declare(
        "bank sector scenario",
        AMOUNT,
        exposure=(
            "Exposure at default",
            "The exposure at default under the scenario. Over several years it is the first year's.",
        ),
        expected_loss=(
            "Expected loss",
            "The mean loss on defaults, given the scenario. It is integrated and not simulated, so it has no "
            "standard error. Over several years it is their sum, without provisions.",
        ),
    ),
    **declare(
        "bank sector scenario",
        FRACTION,
        stressed_pd=(
            "PD in the scenario, weighted by exposure",
            "The mean PD under the scenario, weighted by exposure. Over several years it is the probability of "
            "default within the whole horizon.",
        ),
    ),
    **declare(
        "bank scenario",
        AMOUNT,
        income=("Income before impairments", "Income before impairments, summed over the years."),
    ),
    **declare(
        "bank scenario",
        FRACTION,
        sector_hhi=(
            "Herfindahl index of sectors",
            "The Herfindahl-Hirschman index of the first year's exposure: the sum of the sectors' squared shares. "
            "It is 1 for a bank that lends to one sector.",
        ),
        sector_hhi_pd_weighted=(
            "Herfindahl index of sectors, weighted by relative PD",
            "The same index, with each squared share weighted by the sector's PD in this bank over the mean PD of "
            "all banks' loans.",
        ),
        name_hhi=(
            "Herfindahl index of borrowers",
            "The sum of the borrowers' squared shares of the first year's exposure. It is 1/n for n equal borrowers.",
        ),
    ),
}
# What some of them mean over several years.
OVER_YEARS = {
    **declare(
        "bank sector scenario",
        AMOUNT,
        exposure="Exposure at default in the first year",
        expected_loss="Expected loss over the horizon",
    ),
    **declare("bank sector scenario", FRACTION, stressed_pd="PD over the horizon, weighted by exposure"),
    **declare("bank scenario", AMOUNT, income="Income before impairments, over the horizon"),
}
EFFECTS = ["direct", "spillover", "lgd"]


@dataclass(frozen=True, eq=False)
class ClosedForms:
    """Arrays have the bundle's cells on their first axis."""

    values: dict[str, Floats]  # By variable: those above, and those of the methods.
    impairments: Floats | None  # (cell, bank, effect): the rise in impairments. None without capital.
    findings: list[list[Finding]]  # By cell.
    segments: list[BySegment] = field(default_factory=list)  # By cell; empty without segments.
    projections: list[Projection] = field(default_factory=list)  # By cell; empty unless results are by year.


def variables_of(inputs: Inputs) -> dict[str, Variable]:
    variables = VARIABLES | (OVER_YEARS if len(inputs.design.years) > 1 else {})
    for method in inputs.design.closed_forms:
        variables |= method.variables
    return variables


def case_of(workspace: Workspace, cell: Cell) -> Case:
    inputs, book = workspace.plan.inputs, workspace.stressed(cell)
    rates = workspace.rates(cell, book)
    return Case(
        book=book,
        unstressed_pd=workspace.restructured(cell.structure).pd,
        pd=rates.pd,
        loss_rate=rates.loss,
        correlation=cell.factors.correlation(inputs.matrices),
        confidences=inputs.design.model.confidence,
        conditioned=cell.factors.first_year_conditioned(len(inputs.design.factors)),
        copula_df=cell.defaults.copula_df,
        lgd_loading=cell.severity.lgd_loading,
        irb_correlation=cell.irb_correlation,
        regulation=inputs.design.model.regulation,
        pd_volatility=inputs.pd_volatility * cell.pd_volatility_scale,
        factor_weights=inputs.factor_weights,
        simulated=inputs.design.simulated,
    )


def reference_values(workspace: Workspace, method: Method[Any]) -> dict[str, Floats]:
    """A method's variables with no scenario or grid applied."""
    design = workspace.plan.design
    return workspace.cache.get(
        "reference", method.name, lambda: method.compute(case_of(workspace, design.reference), design.model).values
    )


def closed_forms(workspace: Workspace, bundle: int) -> ClosedForms:
    return of_cells(workspace, workspace.plan.cells_of(bundle))


def of_cells(workspace: Workspace, cells: list[Cell]) -> ClosedForms:
    plan = workspace.plan
    by_variable: dict[str, list[Floats]] = {}
    impairments, findings, segments, projections = [], [], [], []
    for cell in cells:
        totals, outcomes = expected.totals(workspace, cell), _outcomes(workspace, cell)
        own = {"expected_loss": totals.expected_loss, "income": income_of(workspace, cell).sum(axis=0)}
        for values in (totals.apart.values, own, *(outcome.values for outcome in outcomes)):
            for name, array in values.items():
                by_variable.setdefault(name, []).append(array)
        findings.append([finding for outcome in outcomes for finding in outcome.findings])
        if plan.design.segments:
            segments.append(BySegment.joined(totals.segments))
        if plan.inputs.has_capital:
            first, last = workspace.projection(plan.design.reference), totals.projection
            impairments.append([first.impairment.sum(axis=0), *totals.apart.impairments, last.impairment.sum(axis=0)])
        if plan.design.projected:
            projections.append(totals.projection)
    stacked = {name: np.array(arrays) for name, arrays in by_variable.items()}
    rises = np.diff(impairments, axis=1).swapaxes(1, 2).copy() if impairments else None
    return ClosedForms(stacked, rises, findings, segments, projections)


def _outcomes(workspace: Workspace, cell: Cell) -> list[Outcome]:
    """Of the methods, which look at the first year alone."""
    design = workspace.plan.design
    if not design.closed_forms:
        return []
    case = case_of(workspace, cell)
    return [method.compute(case, design.model) for method in design.closed_forms]
