"""Interbank debts in the central case, where every bank has just its expected loss, and what each default would add."""

import numpy as np

from stressgrid.engine.outturn import Outturn
from stressgrid.exercise.inputs import Inputs
from stressgrid.models import contagion
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Ledger, lack
from stressgrid.models.contagion import Network
from stressgrid.quantities import AMOUNT, FRACTION, Needs, declare

VARIABLES = {
    **declare(
        "bank scenario",
        AMOUNT,
        needs=Needs.CONTAGION,
        central_contagion_loss=(
            "Loss on interbank claims, if every bank has just its expected loss",
            "What the bank loses on other banks in the central case, in which every bank has just its expected loss.",
        ),
        central_shortfall_after_contagion=(
            "Capital missing to the hurdle in any year, or at the end after that loss",
            "`capital_shortfall` after `central_contagion_loss`, which is taken at the end of the last year.",
        ),
        contagion_if_default=(
            "What the other banks lose if this one defaults outright, with all knock-on losses",
            "How much more the other banks lose, after expected losses, if this bank defaults outright than if it "
            "is rescued. Its lenders then lose `lgd` of their claims, or all if `[contagion]` has no `lgd`.",
        ),
    ),
    **declare(
        "bank scenario",
        FRACTION,
        needs=Needs.CONTAGION,
        central_ratio_after_contagion=(
            "Capital ratio less the central contagion loss",
            "`capital_ratio` after `central_contagion_loss`.",
        ),
        further_defaults=(
            "Number of other banks that default if this one does",
            "How many more of the other banks default, after expected losses, if this bank defaults outright than "
            "if it is rescued.",
        ),
    ),
}
RATIO = declare(
    "bank scenario",
    FRACTION,
    errors=True,
    needs=Needs.CONTAGION | Needs.SIMULATED,
    capital_ratio_after_contagion=(
        "Capital ratio less the mean contagion loss",
        "`capital_ratio`, less `contagion_loss` over RWA.",
    ),
)


def network_of(inputs: Inputs, ledger: Ledger) -> Network:
    terms = inputs.design.contagion
    assert terms is not None and inputs.debts is not None
    total_assets = inputs.accounts.total_assets
    return Network.of(inputs.debts, total_assets, ledger, terms.threshold, terms.bankruptcy_cost, terms.lgd)


def values(inputs: Inputs, rolled: Outturn) -> dict[str, Floats]:
    """At the horizon's end."""
    by_cell = []
    for cell, capital in enumerate(rolled.position.capital[-1]):
        ledger = Ledger(*(item[:, cell] for item in rolled.ledger))
        by_cell.append(contagion.stakes(network_of(inputs, ledger), capital))
    lost, position = np.array([stakes.lost for stakes in by_cell]), rolled.position
    ratio = position.ratio[-1] - lost / rolled.ledger.rwa[-1]
    shortfall = lack(position.headroom[-1] - lost, ratio, rolled.ledger.hurdle[-1])
    return {
        "central_contagion_loss": lost,
        "central_ratio_after_contagion": ratio,
        "central_shortfall_after_contagion": np.maximum(rolled.shortfall, shortfall),
        "contagion_if_default": np.array([stakes.loss_to_others for stakes in by_cell]),
        "further_defaults": np.array([stakes.further_defaults for stakes in by_cell]),
    }


def ratio_after(rolled: Outturn, simulated: dict[str, Floats]) -> dict[str, Floats]:
    """From the second round's variables."""
    rwa = rolled.ledger.rwa[-1]
    return {
        "capital_ratio_after_contagion": rolled.position.ratio[-1] - simulated["contagion_loss"] / rwa,
        "capital_ratio_after_contagion_se": simulated["contagion_loss_se"] / rwa,
    }
