"""Percentiles of the capital ratio at each year's end, over the paths: the fan around the ratio's path."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from stressgrid.engine.reducers.reducer import Reducer
from stressgrid.engine.sampling import Sample
from stressgrid.exercise.inputs import Inputs
from stressgrid.models import fan
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.capital import Ledger
from stressgrid.models.fan import Bins, Histograms
from stressgrid.quantities import FRACTION, Needs, Variable, declare

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
NEEDS = Needs.PROJECTED | Needs.CAPITAL | Needs.SIMULATED


class _Fan(Reducer[Histograms, Floats]):
    """Bins are centred on the ratio after expected losses, which no chunk can change."""

    bins: ClassVar[Bins]

    @classmethod
    def variables_of(cls, inputs: Inputs) -> dict[str, Variable]:
        return cls.variables if inputs.has_capital and inputs.design.projected else {}

    @abstractmethod
    def _centre(self, cell: int) -> Floats:
        """With the years on its last axis."""

    @abstractmethod
    def _count(self, cell: int, losses: Floats, weight: Ints) -> Histograms: ...

    def summarize(self, sample: Sample, keep: float) -> Histograms:
        weight = fan.whole_weights(sample.draws.weight, self.sampling.weighted)
        by_cell = enumerate(sample.bank_loss_by_year)
        return Histograms.joined([self._count(cell, losses, weight) for cell, losses in by_cell])

    def merge(self, earlier: Histograms, later: Histograms) -> Histograms:
        return earlier + later

    def trim(self, summary: Histograms, keep: float) -> Histograms:
        return summary

    def finish(self, summary: Histograms) -> Floats:
        centre = np.array([self._centre(cell) for cell in range(len(self.yardsticks.ledgers))])
        distance = fan.quantiles(summary, np.array(PERCENTILES) / 100, self.bins)
        return centre[..., None] + distance.reshape(*centre.shape, -1)


class BankFans(_Fan):
    name = "bank_fans"
    by_block = True
    bins = Bins(finest=1e-4, bits=5)  # Each further bit would double a chunk's record.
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
    )

    def _centre(self, cell: int) -> Floats:
        capital, rwa = self.yardsticks.expected_capital[cell], self.yardsticks.ledgers[cell].rwa
        return (capital[:, self.banks] / rwa[:, self.banks]).T

    def _count(self, cell: int, losses: Floats, weight: Ints) -> Histograms:
        ledger = Ledger(*(item[:, self.banks] for item in self.yardsticks.ledgers[cell]))
        return fan.of_banks(losses[:, self.banks], ledger, self._centre(cell).T, weight, self.bins)

    @staticmethod
    def values(finished: Floats) -> dict[str, Floats]:
        return {"capital_ratio_quantile_by_year": finished}


class SystemFan(_Fan):
    name = "system_fan"
    bins = Bins(finest=1e-5, bits=8)
    variables = declare(
        "scenario year percentile",
        FRACTION,
        needs=NEEDS,
        system_capital_ratio_quantile_by_year=(
            "Percentile of all banks' capital over their RWA at the year's end",
            "A percentile over the paths of all banks' capital over their RWA. It is read to within 0.001 "
            "percentage points plus 1/256 of its distance from `system_capital_ratio_by_year`.",
        ),
    )

    def _centre(self, cell: int) -> Floats:
        return self.yardsticks.expected_capital[cell].sum(axis=1) / self.yardsticks.ledgers[cell].rwa.sum(axis=1)

    def _count(self, cell: int, losses: Floats, weight: Ints) -> Histograms:
        return fan.of_system(losses, self.yardsticks.ledgers[cell], self._centre(cell), weight, self.bins)

    @staticmethod
    def values(finished: Floats) -> dict[str, Floats]:
        return {"system_capital_ratio_quantile_by_year": finished}
