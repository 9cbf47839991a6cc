"""Result variables that are read from the plan, with nothing to compute."""

import numpy as np

from stressgrid.engine import ledger
from stressgrid.engine.plan import Plan
from stressgrid.exercise.inputs import Inputs
from stressgrid.models.arrays import Floats
from stressgrid.quantities import AMOUNT, FRACTION, Variable, declare

ACCOUNTS = {
    **declare("bank", AMOUNT, capital="Reported capital", rwa="Risk-weighted assets", tier1="Reported Tier 1 capital"),
    **declare("bank", FRACTION, hurdle="Lowest acceptable capital ratio"),
}
# Without capital these are absent.
REPORTED = declare(
    "bank", FRACTION, reported_capital_ratio="Reported capital over RWA", buffer="Buffer above the hurdle"
)
INTERBANK = declare(
    "bank", AMOUNT, interbank_assets="Lent to the other banks", interbank_liabilities="Owed to the other banks"
)
PROBABILITY = declare("scenario", FRACTION, scenario_probability="Probability of the cutoffs")
INCOME = declare(
    "bank scenario",
    AMOUNT,
    net_interest_income="Net interest income",
    net_fee_income="Net fee income",
    operating_expenses="Operating expenses",
    other_income="Other income",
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
