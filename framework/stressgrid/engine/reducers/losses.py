"""The tails of each bank's loss, and of the system's."""

from stressgrid.engine.reducers import largest
from stressgrid.engine.reducers.largest import TailMeasures, TailSummary
from stressgrid.engine.reducers.reducer import Reducer
from stressgrid.engine.sampling import Sample
from stressgrid.models.arrays import Floats
from stressgrid.models.sums import sum_in_order
from stressgrid.quantities import AMOUNT, FRACTION, Needs, declare


class _Losses(Reducer[TailSummary, TailMeasures]):
    def merge(self, earlier: TailSummary, later: TailSummary) -> TailSummary:
        return earlier + later

    def trim(self, summary: TailSummary, keep: float) -> TailSummary:
        return summary.trimmed(keep)

    def finish(self, summary: TailSummary) -> TailMeasures:
        return largest.finish(summary, self.sampling)


class BankLosses(_Losses):
    name = "banks"
    by_block = True
    variables = declare(
        "bank scenario confidence",
        AMOUNT,
        errors=True,
        needs=Needs.SIMULATED,
        value_at_risk=(
            "Value at risk",
            "The smallest loss on defaults, over the whole horizon, that is not exceeded with the probability "
            "`confidence`.",
        ),
        expected_shortfall=(
            "Expected shortfall",
            "The mean loss on defaults in the tail beyond the confidence level. It measures losses, and is "
            "not the capital shortfall.",
        ),
    ) | declare(
        "bank scenario level",
        FRACTION,
        needs=Needs.SIMULATED,
        exceedance_probability=(
            "Probability of a loss of at least `level` times expected loss",
            "The probability that the bank loses at least `level` times its expected loss.",
        ),
    )

    def summarize(self, sample: Sample, keep: float) -> TailSummary:
        expected = self.yardsticks.expected_loss[:, self.banks]
        return largest.summarize(sample.bank_loss[:, self.banks], expected, sample, keep, self.sampling)

    @staticmethod
    def values(finished: TailMeasures) -> dict[str, Floats]:
        return {
            "value_at_risk": finished.value_at_risk,
            "value_at_risk_se": finished.value_at_risk_se,
            "expected_shortfall": finished.expected_shortfall,
            "expected_shortfall_se": finished.expected_shortfall_se,
            "exceedance_probability": finished.exceedance,
        }


class SystemLoss(_Losses):
    """One series for each cell."""

    name = "system"
    variables = declare(
        "scenario confidence",
        AMOUNT,
        errors=True,
        needs=Needs.SIMULATED,
        system_value_at_risk=(
            "Value at risk of the sum over banks",
            "The value at risk of all banks' losses, which are summed path by path.",
        ),
        system_expected_shortfall=(
            "Expected shortfall of the sum over banks",
            "The expected shortfall of all banks' losses, which are summed path by path.",
        ),
    ) | declare(
        "scenario level",
        FRACTION,
        needs=Needs.SIMULATED,
        system_exceedance_probability=(
            "Probability of a system loss of at least `level` times its expected loss",
            "The probability that all banks together lose at least `level` times their expected loss.",
        ),
    )

    def summarize(self, sample: Sample, keep: float) -> TailSummary:
        total = sum_in_order(sample.bank_loss)[:, None]
        expected = self.yardsticks.expected_loss.sum(axis=1, keepdims=True)
        return largest.summarize(total, expected, sample, keep, self.sampling)

    @staticmethod
    def values(finished: TailMeasures) -> dict[str, Floats]:
        return {f"system_{name}": values.squeeze(axis=1) for name, values in BankLosses.values(finished).items()}
