"""Percentiles of the capital ratio at each year's end, over the paths: the fan around the ratio's path."""

from dataclasses import dataclass

import numpy as np

from stressgrid.engine.reducers.reducer import Reducer
from stressgrid.engine.sampling import Sample
from stressgrid.exercise.inputs import Inputs
from stressgrid.models import fan
from stressgrid.models.arrays import Floats
from stressgrid.models.fan import Bins, Histograms
from stressgrid.models.sums import Sums
from stressgrid.quantities import FRACTION, Needs, Variable, declare

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
NEEDS = Needs.PROJECTED | Needs.CAPITAL | Needs.SIMULATED
# Banks are many, and each further bit would nearly double what they add to a chunk's record.
BANK_BINS, SYSTEM_BINS = Bins(finest=1e-4, bits=5), Bins(finest=1e-5, bits=8)


@dataclass(frozen=True, eq=False)
class FanSums(Sums):
    banks: Histograms  # By cell, bank and year.
    system: Histograms  # By cell and year.


class Fan(Reducer[FanSums, dict[str, Floats]]):
    """Bins are centred on the ratio after expected losses, which no chunk can change."""

    name = "fan"
    variables = declare(
        "bank scenario year percentile",
        FRACTION,
        needs=NEEDS,
        capital_ratio_quantile_by_year=(
            "Percentile of the capital ratio at the year's end",
            "The ratio that the bank is below at the year's end on `percentile` percent of the paths, with each path's "
            "own tax and dividends. It is read from a histogram, to within 0.01 percentage points plus 1/32 of its "
            "distance from `capital_ratio_by_year`.",
        ),
    ) | declare(
        "scenario year percentile",
        FRACTION,
        needs=NEEDS,
        system_capital_ratio_quantile_by_year=(
            "Percentile of all banks' capital over their RWA at the year's end",
            "A percentile over the paths of all banks' capital over their RWA. It is read to within 0.001 "
            "percentage points plus 1/256 of its distance from `system_capital_ratio_by_year`.",
        ),
    )

    @classmethod
    def variables_of(cls, inputs: Inputs) -> dict[str, Variable]:
        return cls.variables if inputs.has_capital and inputs.design.projected else {}

    def _centres(self) -> tuple[Floats, Floats]:
        """As (cell, year, bank), and the system's as (cell, year)."""
        capital, rwa = (
            np.array(self.yardsticks.expected_capital),
            np.array([own.rwa for own in self.yardsticks.ledgers]),
        )
        return capital / rwa, capital.sum(axis=-1) / rwa.sum(axis=-1)

    def summarize(self, sample: Sample, keep: float) -> FanSums:
        weight = fan.whole_weights(sample.draws.weight, self.sampling.weighted)
        banks, distances = [], []
        for losses, ledger, centre, of_system in zip(
            sample.bank_loss_by_year, self.yardsticks.ledgers, *self._centres()
        ):
            histograms, capital = fan.of_banks(losses, ledger, centre, weight, BANK_BINS)
            banks.append(histograms)
            distances.append(capital / ledger.rwa.sum(axis=1)[:, None] - of_system[:, None])
        return FanSums(Histograms.joined(banks), fan.of_rows(np.concatenate(distances), weight, SYSTEM_BINS))

    def merge(self, earlier: FanSums, later: FanSums) -> FanSums:
        return earlier + later

    def trim(self, summary: FanSums, keep: float) -> FanSums:
        return summary

    def finish(self, summary: FanSums) -> dict[str, Floats]:
        def around(centre: Floats, histograms: Histograms, bins: Bins) -> Floats:
            distance = fan.quantiles(histograms, np.array(PERCENTILES) / 100, bins)
            return centre[..., None] + distance.reshape(*centre.shape, -1)

        of_banks, of_system = self._centres()
        return {
            "capital_ratio_quantile_by_year": around(of_banks.swapaxes(1, 2), summary.banks, BANK_BINS),
            "system_capital_ratio_quantile_by_year": around(of_system, summary.system, SYSTEM_BINS),
        }

    @staticmethod
    def values(finished: dict[str, Floats]) -> dict[str, Floats]:
        return finished
