"""Result variables that are read from the plan, with nothing to compute."""

import numpy as np

from stressgrid.engine import ledger
from stressgrid.engine.plan import Plan
from stressgrid.exercise.inputs import Inputs
from stressgrid.models.arrays import Floats
from stressgrid.quantities import AMOUNT, FRACTION, Needs, Variable, declare

ACCOUNTS = {
    **declare(
        "bank",
        AMOUNT,
        capital=(
            "Reported capital",
            "The reported capital of the kind that is judged, which `[capital] ratio` chooses.",
        ),
        rwa=("Risk-weighted assets", "The reported risk-weighted assets."),
        tier1=("Reported Tier 1 capital", "The reported Tier 1 capital."),
    ),
    **declare(
        "bank",
        FRACTION,
        hurdle=(
            "Lowest acceptable capital ratio",
            "The bank's lowest acceptable capital ratio, unless a scenario sets another. See `scenario_hurdle`.",
        ),
    ),
}
# Without capital these are absent.
REPORTED = {
    **declare(
        "bank",
        FRACTION,
        needs=Needs.CAPITAL,
        reported_capital_ratio=(
            "Reported capital over RWA",
            "The reported capital over the reported RWA, which is where the bank starts.",
        ),
    ),
    **declare(
        "bank",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        buffer=("Buffer above the hurdle", "The bank's buffer above its hurdle, as a share of RWA."),
    ),
}
INTERBANK = declare(
    "bank",
    AMOUNT,
    needs=Needs.CONTAGION,
    interbank_assets=("Lent to the other banks", "What the bank has lent to the other banks of the exercise."),
    interbank_liabilities=("Owed to the other banks", "What the bank owes to the other banks of the exercise."),
)
PROBABILITY = declare(
    "scenario",
    FRACTION,
    scenario_probability=(
        "Probability of the cutoffs",
        "The probability that all of the cell's cutoffs hold, with or without spill-over. It is 1 without "
        "cutoffs, and NaN for fixed factors.",
    ),
)
INCOME = declare(
    "bank scenario",
    AMOUNT,
    needs=Needs.INCOME_MODEL,
    net_interest_income=(
        "Net interest income",
        "Net interest income as the income model forecasts it, summed over the years.",
    ),
    net_fee_income=("Net fee income", "Net fee income as the income model forecasts it, summed over the years."),
    operating_expenses=(
        "Operating expenses",
        "Operating expenses as the income model forecasts them, summed over the years. They are positive.",
    ),
    other_income=(
        "Other income",
        "Other income, summed over the years. Where `bank_paths` replaces the model's income, this takes the "
        "difference.",
    ),
)


def variables_of(inputs: Inputs) -> dict[str, Variable]:
    variables = ACCOUNTS | PROBABILITY | (REPORTED if inputs.has_capital else {})
    variables |= INTERBANK if inputs.design.contagion else {}
    if not inputs.design.projected:
        variables.pop("buffer", None)
    return variables | (INCOME if inputs.has_income_model else {})


def values(plan: Plan) -> dict[str, Floats]:
    """By variable, with the dimensions that it declares."""
    inputs, cells = plan.inputs, plan.design.cells
    found = {name: inputs.accounts[name] for name in ACCOUNTS}
    found["reported_capital_ratio"] = inputs.accounts.capital / inputs.accounts.rwa
    found["buffer"] = ledger.own_rate(inputs, "buffer")
    if inputs.debts is not None:
        found |= {"interbank_assets": inputs.debts.lent, "interbank_liabilities": inputs.debts.owed}
    probability = np.zeros(len(cells))
    for bundle in plan.bundles:
        probability[bundle.cells] = np.exp(plan.laws[bundle.law].log_probability)
    found["scenario_probability"] = np.where([bool(cell.factors.fixed) for cell in cells], np.nan, probability)
    if inputs.has_income_model:
        by_cell = [ledger.income_components(inputs, cell) for cell in cells]
        found |= {name: np.transpose([getattr(income, name) for income in by_cell]) for name in INCOME}
    return found
