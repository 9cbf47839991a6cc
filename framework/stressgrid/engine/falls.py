"""Why a cell's capital ratio at the horizon's end is below the reference's. Amounts count over the reported RWA."""

import numpy as np

from stressgrid.engine.ledger import income_components
from stressgrid.engine.outturn import Outturn
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Inputs
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Income
from stressgrid.quantities import FRACTION, Needs, declare

VARIABLES = {
    **declare(
        "bank scenario cause",
        FRACTION,
        needs=Needs.CAPITAL,
        ratio_fall=(
            "Fall from the reference capital ratio, by cause",
            "The fall from `reference_capital_ratio` to `capital_ratio`, split between `impairments`, `interest`, "
            "`fees`, `expenses` and `other`. In a projected run, `other` also holds other losses, tax, "
            "dividends, RWA and income from `bank_paths`.",
        ),
    ),
    **declare(
        "bank scenario effect",
        FRACTION,
        needs=Needs.CAPITAL,
        impairment_fall=(
            "Fall in the capital ratio from impairments, by effect",
            "The part of `ratio_fall` that impairments cause, split in this order: the scenario's `direct` "
            "effect, its `spillover` to other sectors, and the change in `lgd`.",
        ),
    ),
}
CAUSES = ["impairments", "interest", "fees", "expenses", "other"]  # After the first, the fields of `Income`.


def values(
    inputs: Inputs, cells: list[Cell], impairments: Floats, outturn: Outturn, reference: Outturn | None
) -> dict[str, Floats]:
    """`reference` is None where capital moves by income and impairments alone."""
    rwa = inputs.accounts.rwa[:, None]
    if inputs.has_income_model:
        income = np.array([income_components(inputs, cell).signed() for cell in cells])
    else:
        income = np.zeros((len(cells), len(rwa), len(Income._fields)))
    income_lost = income_components(inputs, inputs.design.reference).signed() - income
    by_effect = impairments / rwa
    by_cause = np.concatenate([by_effect.sum(axis=2, keepdims=True), income_lost / rwa], axis=2)
    if reference is not None:
        by_cause[..., CAUSES.index("other")] += _other_costs(inputs, outturn) - _other_costs(inputs, reference)
    return {"impairment_fall": by_effect, "ratio_fall": by_cause}


def _other_costs(inputs: Inputs, outturn: Outturn) -> Floats:
    """As (cell, bank), what is taken from the ratio by all but impairments and the components of income."""
    ledger, position, rwa = outturn.ledger, outturn.position, inputs.accounts.rwa
    paid = ledger.other_loss + ledger.other_capital_loss + position.tax + position.dividend
    if not inputs.has_income_model:
        paid = paid - ledger.income
    return paid.sum(axis=0) / rwa + (position.capital[-1] / rwa - position.ratio[-1])
