"""What banks lose on each other after the credit losses of each path, and who then breaches or defaults."""

import numpy as np

from stressgrid.engine.reducers.reducer import Reducer
from stressgrid.engine.sampling import Sample
from stressgrid.exercise.inputs import Inputs
from stressgrid.models import breaches, contagion
from stressgrid.models.arrays import Floats
from stressgrid.models.contagion import ContagionSums
from stressgrid.models.frequencies import Estimate, probability
from stressgrid.quantities import AMOUNT, FRACTION, Needs, Variable, declare


class SecondRound(Reducer[ContagionSums, dict[str, Floats]]):
    name = "second_round"
    variables = {
        **declare(
            "bank scenario",
            AMOUNT,
            errors=True,
            needs=Needs.CONTAGION | Needs.SIMULATED,
            contagion_loss=(
                "Mean loss on claims on other banks",
                "The mean over the paths of what the bank loses on other banks.",
            ),
            contagion_caused=(
                "Mean loss of the banks that have lent to this one",
                "The mean over the paths of what the bank's own lenders lose on it.",
            ),
        ),
        **declare(
            "bank scenario",
            FRACTION,
            errors=True,
            needs=Needs.CONTAGION | Needs.SIMULATED,
            breach_probability_after_contagion=(
                "Probability of falling below the hurdle, with the contagion loss",
                "The probability that the bank breaches its hurdle in any year before contagion, or ends below it "
                "after contagion.",
            ),
            bank_default_probability=(
                "Probability of ending below the threshold of [contagion], with that loss",
                "The probability that the bank ends below `[contagion] threshold`, after contagion.",
            ),
        ),
        **declare(
            "scenario",
            AMOUNT,
            errors=True,
            needs=Needs.CONTAGION | Needs.SIMULATED,
            system_contagion_loss=(
                "Mean loss of all banks on each other",
                "The sum of `contagion_loss` over all banks, which is also that of `contagion_caused`.",
            ),
        ),
    }

    @classmethod
    def variables_of(cls, inputs: Inputs) -> dict[str, Variable]:
        return cls.variables if inputs.design.contagion else {}

    def summarize(self, sample: Sample, keep: float) -> ContagionSums:
        weight, chain = sample.draws.weight, self.sampling.chain
        cells = zip(sample.bank_loss_by_year, self.yardsticks.ledgers, self.yardsticks.networks, strict=True)
        cleared = [
            contagion.clear_paths(network, ledger, breaches.standing(losses, ledger), weight, chain)
            for losses, ledger, network in cells
        ]
        return ContagionSums.of(cleared, weight, chain)

    def merge(self, earlier: ContagionSums, later: ContagionSums) -> ContagionSums:
        return earlier + later

    def trim(self, summary: ContagionSums, keep: float) -> ContagionSums:
        return summary

    def finish(self, summary: ContagionSums) -> dict[str, Floats]:
        paths, chain = self.sampling.paths, self.sampling.chain
        network, *_ = self.yardsticks.networks  # All cells have the same debts.
        system = contagion.mean_amount(summary.system, network.lent.sum(), paths, chain)
        estimates = {
            "contagion_loss": contagion.mean_amount(summary.lost, network.lent, paths, chain),
            "contagion_caused": contagion.mean_amount(summary.caused, network.owed, paths, chain),
            "breach_probability_after_contagion": probability(summary.breached, paths, chain),
            "bank_default_probability": probability(summary.defaulted, paths, chain),
            "system_contagion_loss": Estimate(*np.squeeze(system, axis=-1)),
        }
        means = {name: estimate.mean for name, estimate in estimates.items()}
        return means | {f"{name}_se": estimate.error for name, estimate in estimates.items()}

    @staticmethod
    def values(finished: dict[str, Floats]) -> dict[str, Floats]:
        return finished
