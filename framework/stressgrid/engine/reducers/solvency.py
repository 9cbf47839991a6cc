"""Who falls below the hurdle on the simulated paths, in any year, and how much capital the system then lacks."""

from dataclasses import dataclass, replace

from stressgrid.engine.reducers import largest
from stressgrid.engine.reducers.largest import TailMeasures, TailSummary
from stressgrid.engine.reducers.reducer import Reducer
from stressgrid.engine.sampling import Sample
from stressgrid.exercise.inputs import Inputs
from stressgrid.models import breaches
from stressgrid.models.arrays import Floats
from stressgrid.models.frequencies import Estimate
from stressgrid.quantities import AMOUNT, FRACTION, Needs, Variable, declare

# Without capital these two are NaN, and the others absent.
BREACH_VARIABLES = declare(
    "bank scenario",
    FRACTION,
    errors=True,
    needs=Needs.SIMULATED,
    breach_probability=(
        "Probability of falling below the hurdle",
        "The probability that the bank ends some year below its hurdle, given the scenario. A 0 means "
        "that no path breached.",
    ),
)
BY_YEAR = declare(
    "bank scenario year",
    FRACTION,
    errors=True,
    needs=Needs.PROJECTED | Needs.SIMULATED | Needs.CAPITAL,
    breach_probability_by_year=(
        "Probability of having fallen below the hurdle by the year's end",
        "The probability that the bank has been below its hurdle at the end of this year or of an earlier one.",
    ),
)


@dataclass(frozen=True, eq=False)
class SolvencySummary:
    sums: breaches.BreachSums
    shortfall: TailSummary


@dataclass(frozen=True, eq=False)
class SolvencyMeasures:
    breach_probability: Floats  # (cell, bank)
    breach_probability_se: Floats
    failure_count_probability: Floats  # (cell, number of banks)
    shortfall_mean: Floats  # By cell.
    shortfall_mean_se: Floats
    shortfall: TailMeasures  # Of one series for each cell.
    by_year: Estimate | None = None  # (cell, bank, year). None where there is one year.


class Solvency(Reducer[SolvencySummary, SolvencyMeasures]):
    name = "solvency"
    variables = {
        **BREACH_VARIABLES,
        **BY_YEAR,
        **declare(
            "scenario failures",
            FRACTION,
            needs=Needs.SIMULATED | Needs.CAPITAL,
            failure_count_probability=(
                "Probability that so many banks are below their hurdle",
                "The probability that exactly this many banks fall below their hurdle in some year.",
            ),
        ),
        **declare(
            "scenario",
            AMOUNT,
            errors=True,
            needs=Needs.SIMULATED | Needs.CAPITAL,
            system_shortfall_mean=(
                "Mean of the capital that all banks lack on a path",
                "The mean over the paths of the capital that all banks lack. On a path, each bank counts with its "
                "worst year.",
            ),
        ),
        **declare(
            "scenario confidence",
            AMOUNT,
            errors=True,
            needs=Needs.SIMULATED | Needs.CAPITAL,
            system_shortfall_quantile=(
                "Quantile of the capital that all banks lack on a path",
                "The capital that all banks lack on a path, at this confidence level.",
            ),
        ),
        **declare(
            "scenario level",
            FRACTION,
            needs=Needs.SIMULATED | Needs.CAPITAL,
            system_shortfall_exceedance=(
                "Probability that all banks lack at least `level` times the system's expected loss",
                "The probability that the capital that all banks lack is at least `level` times their expected loss.",
            ),
        ),
    }

    @classmethod
    def variables_of(cls, inputs: Inputs) -> dict[str, Variable]:
        if not inputs.has_capital:
            return {}
        return {name: each for name, each in cls.variables.items() if inputs.design.projected or name not in BY_YEAR}

    def summarize(self, sample: Sample, keep: float) -> SolvencySummary:
        against = self.yardsticks
        sums, shortfall = breaches.count_breaches(
            sample.bank_loss_by_year,
            against.ledgers,
            sample.draws.weight,
            against.shortfall_bound,
            self.sampling.chain,
            against.shortfall_digits,
        )
        expected = against.expected_loss.sum(axis=1, keepdims=True)
        return SolvencySummary(sums, largest.summarize(shortfall[:, None], expected, sample, keep, self.sampling))

    def merge(self, earlier: SolvencySummary, later: SolvencySummary) -> SolvencySummary:
        return SolvencySummary(earlier.sums + later.sums, earlier.shortfall + later.shortfall)

    def trim(self, summary: SolvencySummary, keep: float) -> SolvencySummary:
        return replace(summary, shortfall=summary.shortfall.trimmed(keep))

    def finish(self, summary: SolvencySummary) -> SolvencyMeasures:
        sums, paths, chain = summary.sums, self.sampling.paths, self.sampling.chain
        cells, banks = self.yardsticks.expected_loss.shape
        estimate = breaches.breach_probability(sums, paths, chain)
        by_year = Estimate(*(each.reshape(cells, -1, banks).swapaxes(1, 2) for each in estimate))
        relative = breaches.relative_shortfall(sums, paths, chain)
        return SolvencyMeasures(
            breach_probability=by_year.mean[..., -1].copy(),
            breach_probability_se=by_year.error[..., -1].copy(),
            failure_count_probability=breaches.failure_count_probability(sums, paths),
            shortfall_mean=relative.mean * self.yardsticks.shortfall_bound,
            shortfall_mean_se=relative.error * self.yardsticks.shortfall_bound,
            shortfall=largest.finish(summary.shortfall, self.sampling, with_paths=False),
            by_year=by_year if by_year.mean.shape[-1] > 1 else None,
        )

    @staticmethod
    def values(finished: SolvencyMeasures) -> dict[str, Floats]:
        by_year = finished.by_year or Estimate(
            finished.breach_probability[..., None], finished.breach_probability_se[..., None]
        )
        return {
            "breach_probability_by_year": by_year.mean,
            "breach_probability_by_year_se": by_year.error,
            "breach_probability": finished.breach_probability,
            "breach_probability_se": finished.breach_probability_se,
            "failure_count_probability": finished.failure_count_probability,
            "system_shortfall_mean": finished.shortfall_mean,
            "system_shortfall_mean_se": finished.shortfall_mean_se,
            "system_shortfall_quantile": finished.shortfall.value_at_risk.squeeze(axis=1),
            "system_shortfall_quantile_se": finished.shortfall.value_at_risk_se.squeeze(axis=1),
            "system_shortfall_exceedance": finished.shortfall.exceedance.squeeze(axis=1),
        }
