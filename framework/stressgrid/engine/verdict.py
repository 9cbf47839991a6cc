"""Capital after expected losses: each bank's ratios and shortfalls, and the breakdowns that are gathered with them."""

import numpy as np

from stressgrid.engine import closed, contagion, depletion, falls, groups, outturn
from stressgrid.engine.closed import ClosedForms
from stressgrid.engine.outturn import Outturn
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.income import assumed_in
from stressgrid.exercise.inputs import Inputs
from stressgrid.methods.method import CapitalCase, Outcome
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import lack
from stressgrid.quantities import AMOUNT, FRACTION, Needs, Variable, declare

# Without capital these are NaN.
RATIOS = {
    **declare(
        "bank scenario",
        FRACTION,
        capital_ratio=(
            "Capital over RWA, after income and expected loss",
            "Capital over RWA after income and expected losses, at the end of the last year.",
        ),
        tier1_ratio=(
            "Tier 1 capital over RWA, after income and expected loss",
            "Tier 1 capital over RWA after income and expected losses, at the end of the last year.",
        ),
    ),
    **declare(
        "bank scenario",
        AMOUNT,
        capital_shortfall=(
            "Capital missing to the hurdle",
            "The capital that the bank lacks to reach its hurdle after expected losses, or 0. Over several years "
            "it is the largest of any year.",
        ),
    ),
    **declare(
        "scenario",
        FRACTION,
        system_capital_ratio=(
            "Capital over RWA, all banks together",
            "All banks' capital over their RWA after income and expected losses, at the end of the last year.",
        ),
    ),
}
REFERENCE = declare(
    "bank",
    FRACTION,
    reference_capital_ratio=(
        "Capital ratio with no scenario or grid applied",
        "What `capital_ratio` would be with no scenario or grid applied.",
    ),
)
PROJECTED = {
    **declare(
        "bank scenario year",
        AMOUNT,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        income_by_year=("Income before impairments", "The year's income before impairments."),
        other_loss_by_year=("Other losses, before tax", "The year's other losses before tax, from `bank_paths`."),
        other_capital_loss_by_year=(
            "Losses taken from capital directly",
            "The year's losses that bypass profit and are not taxed, from `bank_paths`.",
        ),
        tax_by_year=("Tax", "The year's tax, after losses carried forward."),
        dividend_by_year=("Dividend", "The year's dividend."),
        capital_by_year=("Capital at the year's end", "The capital that is judged, at the year's end."),
        rwa_by_year=("Risk-weighted assets at the year's end", "Risk-weighted assets at the year's end."),
    ),
    **declare(
        "bank scenario year",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        leverage_ratio_by_year=(
            "Tier 1 capital over the leverage exposure",
            "Tier 1 capital at the year's end over the reported `leverage_exposure`. It is NaN if the banks table "
            "lacks either.",
        ),
    ),
    **declare(
        "bank scenario",
        AMOUNT,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        buffer_shortfall=(
            "Most capital missing in any year to the hurdle and buffer",
            "The most capital that the bank lacks in any year to reach its hurdle plus its buffer.",
        ),
    ),
    **declare(
        "bank scenario",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        scenario_hurdle=(
            "Hurdle that holds in the cell",
            "The hurdle that holds in the cell: that of the scenario or the grid, or else the bank's own.",
        ),
        income_assumed=(
            "1 if income is assumed in some year, and otherwise 0",
            "1 if the bank's income was assumed in any year, since nothing gave it, and otherwise 0.",
        ),
    ),
    **depletion.VARIABLES,
}
# Without capital these are absent.
BREAKDOWNS = falls.VARIABLES | groups.VARIABLES | PROJECTED


def variables_of(inputs: Inputs) -> dict[str, Variable]:
    if not inputs.has_capital:
        return dict(RATIOS)
    variables = RATIOS | falls.VARIABLES | groups.VARIABLES | (PROJECTED if inputs.design.projected else {})
    variables |= contagion.VARIABLES if inputs.design.contagion else {}
    for method in inputs.design.closed_forms:
        if method.ratios:
            variables |= method.ratios.variables
    return variables


def reference_ratio(workspace: Workspace) -> Floats:
    """By bank, at the horizon's end."""
    return outturn.of_reference(workspace).position.ratio[-1].squeeze(axis=0)


def ratios(workspace: Workspace, cells: list[Cell], forms: ClosedForms) -> dict[str, Floats]:
    """Ratios are those at the horizon's end, unless their names say otherwise."""
    inputs, rolled = workspace.plan.inputs, outturn.of_cells(workspace, cells, forms)
    position, rwa, projected = rolled.position, rolled.ledger.rwa[-1], inputs.design.projected
    values = {
        "income": rolled.ledger.income.sum(axis=0),
        "capital_ratio": position.ratio[-1],
        "tier1_ratio": (inputs.accounts.tier1 + position.retained[-1]) / rwa,
        "capital_shortfall": rolled.shortfall,
        "system_capital_ratio": position.capital[-1].sum(axis=1) / rwa.sum(axis=1),
    }
    if forms.impairments is None:
        return values
    reference = outturn.of_reference(workspace) if projected else None
    values |= falls.values(inputs, cells, forms.impairments, rolled, reference) | groups.values(inputs.design, rolled)
    if inputs.design.contagion:
        values |= contagion.values(inputs, rolled)
    if projected:
        values |= _projected(inputs, cells, rolled) | depletion.values(inputs, rolled)
    return values


def method_ratios(workspace: Workspace, forms: ClosedForms, cells: list[Cell]) -> list[Outcome]:
    """By cell, the capital ratios that methods derive from their own figures. Like those, they are the first year's."""
    inputs = workspace.plan.inputs
    outcomes = [Outcome({}) for _ in cells]
    for method in inputs.design.closed_forms:
        if method.ratios is None or not inputs.has_capital:
            continue
        capital = outturn.of_cells(workspace, cells, forms).position.capital[0]
        reference = closed.reference_values(workspace, method)
        for place, outcome in enumerate(outcomes):
            own = {name: forms.values[name][place] for name in method.variables if name in forms.values}
            found = method.ratios.compute(CapitalCase(own, reference, capital[place], inputs.accounts.rwa))
            outcome.values.update(found.values)
            outcome.findings.extend(found.findings)
    return outcomes


def _projected(inputs: Inputs, cells: list[Cell], rolled: Outturn) -> dict[str, Floats]:
    accounts, ledger, position = inputs.accounts, rolled.ledger, rolled.position
    by_year = {
        "income_by_year": ledger.income,
        "other_loss_by_year": ledger.other_loss,
        "other_capital_loss_by_year": ledger.other_capital_loss,
        "tax_by_year": position.tax,
        "dividend_by_year": position.dividend,
        "capital_by_year": position.capital,
        "rwa_by_year": ledger.rwa,
        "leverage_ratio_by_year": (accounts.tier1 + position.retained) / accounts.leverage_exposure,
    }
    above_buffer = position.headroom - ledger.buffer * ledger.rwa
    return {name: np.moveaxis(array, 0, -1) for name, array in by_year.items()} | {
        "buffer_shortfall": lack(above_buffer, position.ratio, ledger.hurdle + ledger.buffer).max(axis=0),
        "scenario_hurdle": ledger.hurdle[0],
        "income_assumed": np.array([assumed_in(inputs, cell).any(axis=0) for cell in cells], float),
    }
