"""Capital ratios and shortfalls after expected loss: by bank, by cause, by group and for the system."""

import numpy as np

from stressgrid.engine import closed
from stressgrid.engine.closed import ClosedForms
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.methods.method import CapitalCase, Outcome
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import ROUNDING, Position, capital_after
from stressgrid.quantities import AMOUNT, FRACTION, Variable, declare

# Without capital these are NaN.
RATIOS = {
    **declare(
        "bank scenario",
        FRACTION,
        capital_ratio="Capital over RWA, after income and expected loss",
        tier1_ratio="Tier 1 capital over RWA, after income and expected loss",
    ),
    **declare("bank scenario", AMOUNT, capital_shortfall="Capital missing to the hurdle"),
    **declare("scenario", FRACTION, system_capital_ratio="Capital over RWA, all banks together"),
}
REFERENCE = declare("bank", FRACTION, reference_capital_ratio="Capital ratio with no scenario or grid applied")
# Without capital these are absent.
BREAKDOWNS = {
    **declare("bank scenario cause", FRACTION, ratio_fall="Fall from the reference capital ratio, by cause"),
    **declare(
        "bank scenario effect", FRACTION, impairment_fall="Fall in the capital ratio from impairments, by effect"
    ),
    **declare("group scenario quartile", FRACTION, group_capital_ratio="Quartiles of the capital ratio in the group"),
    **declare(
        "group scenario band", FRACTION, group_band_share="Share of the group's banks in the band of capital ratios"
    ),
    **declare("group scenario", AMOUNT, group_capital_shortfall="Capital that the group's banks lack"),
    **declare("group scenario", FRACTION, group_banks_below="Number of the group's banks below their hurdle"),
}
CAUSES = ["impairments", "interest", "fees", "expenses", "other"]  # After the first, the fields of `Income`.
QUARTILES = [0.25, 0.5, 0.75]
NO_GROUPS = "all"


def variables_of(inputs: Inputs) -> dict[str, Variable]:
    if not inputs.has_capital:
        return dict(RATIOS)
    variables = RATIOS | BREAKDOWNS
    for method in inputs.design.closed_forms:
        if method.ratios:
            variables |= method.ratios.variables
    return variables


def bank_groups(design: Design) -> list[str]:
    return design.groups or [NO_GROUPS] * len(design.banks)


def reference_ratio(workspace: Workspace) -> Floats:
    income = workspace.income(workspace.plan.design.reference)
    return capital_after(workspace.plan.inputs.accounts, income, workspace.reference_loss()).ratio


def position_of(inputs: Inputs, forms: ClosedForms) -> Position:
    """As (cell, bank)."""
    return capital_after(inputs.accounts, forms.values["income"], forms.values["expected_loss"].sum(axis=2))


def ratios(workspace: Workspace, cells: list[Cell], forms: ClosedForms) -> dict[str, Floats]:
    inputs = workspace.plan.inputs
    position = position_of(inputs, forms)
    values = {
        "capital_ratio": position.ratio,
        "tier1_ratio": position.tier1_ratio,
        "capital_shortfall": position.shortfall,
        "system_capital_ratio": position.capital.sum(axis=1) / inputs.accounts.rwa.sum(),
    }
    if forms.impairments is not None:
        values |= _falls(inputs, cells, forms.impairments) | _by_group(inputs.design, position)
    return values


def method_ratios(workspace: Workspace, forms: ClosedForms) -> list[Outcome]:
    """By cell, the capital ratios that methods derive from their own figures."""
    inputs = workspace.plan.inputs
    capital = position_of(inputs, forms).capital
    outcomes = [Outcome({}) for _ in capital]
    for method in inputs.design.closed_forms:
        if method.ratios is None or not inputs.has_capital:
            continue
        reference = closed.reference_values(workspace, method)
        for place, outcome in enumerate(outcomes):
            own = {name: forms.values[name][place] for name in method.variables if name in forms.values}
            found = method.ratios.compute(CapitalCase(own, reference, capital[place], inputs.accounts.rwa))
            outcome.values.update(found.values)
            outcome.findings.extend(found.findings)
    return outcomes


def _falls(inputs: Inputs, cells: list[Cell], impairments: Floats) -> dict[str, Floats]:
    rwa = inputs.accounts.rwa[:, None]
    income = np.array([inputs.income_components(cell).signed() for cell in cells])
    income_lost = inputs.income_components(inputs.design.reference).signed() - income
    by_effect = impairments / rwa
    by_cause = np.concatenate([by_effect.sum(axis=2, keepdims=True), income_lost / rwa], axis=2)
    return {"impairment_fall": by_effect, "ratio_fall": by_cause}


def _by_group(design: Design, position: Position) -> dict[str, Floats]:
    groups, edges = np.array(bank_groups(design)), design.model.bands
    members = [groups == name for name in sorted(set(groups))]
    band = np.searchsorted(edges, position.ratio + ROUNDING, "right")
    in_band = band[..., None] == np.arange(len(edges) + 1)
    by_group = {
        "group_capital_ratio": [np.quantile(position.ratio[:, own], QUARTILES, axis=1).T for own in members],
        "group_band_share": [in_band[:, own].mean(axis=1) for own in members],
        "group_capital_shortfall": [position.shortfall[:, own].sum(axis=1) for own in members],
        "group_banks_below": [(position.shortfall[:, own] > 0).sum(axis=1, dtype=float) for own in members],
    }
    return {name: np.stack(values, axis=1) for name, values in by_group.items()}
