"""Everything about a bundle's cells that needs no simulation: expected loss, concentration and the closed forms."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from stressgrid.engine.ledger import income_of
from stressgrid.engine.projection import ProjectedRows, Projection
from stressgrid.engine.segments import BySegment, by_segment
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Inputs
from stressgrid.findings import Finding
from stressgrid.methods.method import Case, Method, Outcome
from stressgrid.models import concentration
from stressgrid.models.arrays import Floats, ratio
from stressgrid.quantities import AMOUNT, FRACTION, Variable, declare

VARIABLES = {
    **declare("bank sector scenario", AMOUNT, exposure="Exposure at default", expected_loss="Expected loss"),
    **declare("bank sector scenario", FRACTION, stressed_pd="PD in the scenario, weighted by exposure"),
    **declare("bank scenario", AMOUNT, income="Income before impairments"),
    **declare(
        "bank scenario",
        FRACTION,
        sector_hhi="Herfindahl index of sectors",
        sector_hhi_pd_weighted="Herfindahl index of sectors, weighted by relative PD",
        name_hhi="Herfindahl index of borrowers",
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
    plan = workspace.plan
    by_variable: dict[str, list[Floats]] = {}
    impairments, findings, segments, projections = [], [], [], []
    for cell in plan.cells_of(bundle):
        rows, outcomes = workspace.projected_rows(cell), _outcomes(workspace, cell)
        apart = _apart_from_lgd(workspace, cell, rows)
        for values in (apart.values, _expected(workspace, cell, rows), *(outcome.values for outcome in outcomes)):
            for name, array in values.items():
                by_variable.setdefault(name, []).append(array)
        findings.append([finding for outcome in outcomes for finding in outcome.findings])
        if plan.design.segments:
            segments.append(by_segment(rows, plan.design.projected))
        if plan.inputs.has_capital:
            impairments.append([*apart.impairments, rows.by_bank.impairment.sum(axis=0)])
        if plan.design.projected:
            projections.append(rows.by_bank)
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


def _expected(workspace: Workspace, cell: Cell, rows: ProjectedRows) -> dict[str, Floats]:
    book, held = rows.books[0], workspace.plan.design.sectors
    return {
        "expected_loss": book.by_bank_and_sector(rows.total_default_loss).take(held, axis=1),
        "income": income_of(workspace, cell).sum(axis=0),
    }


class _ApartFromLgd(NamedTuple):
    """What a cell's own LGDs do not decide."""

    values: dict[str, Floats]
    impairments: list[Floats]  # By step and bank. Empty without capital.


def _apart_from_lgd(workspace: Workspace, cell: Cell, rows: ProjectedRows) -> _ApartFromLgd:
    def computed() -> _ApartFromLgd:
        impairments = _impairments(workspace, cell, rows) if workspace.plan.inputs.has_capital else []
        return _ApartFromLgd(_exposures(workspace, rows), impairments)

    if workspace.plan.design.projected or not workspace.is_small:
        return computed()
    key = cell.structure, cell.factors, cell.defaults, cell.severity.lgd_loading, rows.books[0].ead.tobytes()
    return workspace.kept_if_small("apart from LGD", key, computed)


def _exposures(workspace: Workspace, rows: ProjectedRows) -> dict[str, Floats]:
    book, held = rows.books[0], workspace.plan.design.sectors
    exposure = book.by_bank_and_sector(book.ead)[:, held]
    sector_hhi, sector_hhi_pd_weighted, name_hhi = concentration.indices(book)
    return {
        "exposure": exposure,
        "stressed_pd": ratio(book.by_bank_and_sector(book.ead * rows.total_defaulting)[:, held], exposure),
        "sector_hhi": sector_hhi,
        "sector_hhi_pd_weighted": sector_hhi_pd_weighted,
        "name_hhi": name_hhi,
    }


def _impairments(workspace: Workspace, cell: Cell, rows: ProjectedRows) -> list[Floats]:
    """At the reference's LGDs, in steps: the reference's own, with each sector's own stress, and with spill-over."""
    reference = workspace.plan.design.reference
    old = reference.severity
    restructured = workspace.restructured(cell.structure)
    old_lgd = workspace.kept_if_small("old LGD", cell.structure, lambda: old.apply(restructured).lgd)
    later = tuple(year.model_copy(update={"severity": old}) for year in cell.later)
    at_old_lgd = cell.model_copy(update={"severity": old, "later": later})
    books = [replace(book, lgd=old_lgd) for book in rows.books]

    with_spillover = rows.by_bank
    same_loading = all(year.severity.lgd_loading == old.lgd_loading for year in cell.each_year())
    if not (same_loading and all(np.array_equal(old_lgd, book.lgd) for book in rows.books)):
        with_spillover = workspace.projected_rows(at_old_lgd, books).by_bank
    direct = with_spillover
    if cell.factors.conditioned and cell.factors.spillover:
        alone = cell.factors.model_copy(update={"spillover": False})
        direct = workspace.projected_rows(at_old_lgd.model_copy(update={"factors": alone}), books).by_bank
    return [step.impairment.sum(axis=0) for step in (workspace.projection(reference), direct, with_spillover)]
