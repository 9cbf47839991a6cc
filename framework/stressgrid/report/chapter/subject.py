"""The results that a report is about, prepared once for all its sections and cells."""

from functools import cached_property

import xarray as xr

from stressgrid.report import about, ratios, segments, sweep, yardsticks
from stressgrid.report.losses import Losses
from stressgrid.report.sweep_spread import Spread, spread_of

# Read one cell at a time, since they are large and a report shows only some cells.
LARGE = ("exceedance", "shortfall_c", "stressed")


class Subject:
    """A `cell` is a place along `scenario` in `results`, and in `with_segments`."""

    def __init__(self, whole: xr.Dataset) -> None:
        self.whole = whole  # With every point of a sweep.
        self.with_segments = sweep.own_cells(self.whole)
        small = segments.without_segments(self.with_segments)
        loaded = {name: small[name].compute() for name in small.data_vars if not str(name).startswith(LARGE)}
        self.results = ratios.with_comparisons(small.assign(loaded))

    @property
    def banks(self) -> int:
        return self.results.sizes["bank"]

    def label(self, cell: int) -> str:
        return self.results["scenario"].values[cell]

    def one_cell(self, cell: int) -> xr.Dataset:
        """At the highest confidence, and with no axes, so that its tables have no columns for them."""
        return self.results.isel(scenario=[cell], confidence=[-1]).assign_attrs(axes=[])

    @cached_property
    def sweep_sentences(self) -> dict[str, str]:
        """By the label of a cell."""
        return sweep.sentences(self.whole)

    @cached_property
    def axis_titles(self) -> dict[str, str]:
        return about.axis_titles(self.results)

    @cached_property
    def losses(self) -> Losses:
        return Losses(self.with_segments)

    @cached_property
    def risk(self) -> yardsticks.Yardstick:
        return yardsticks.risk(self.results)

    @cached_property
    def ratio(self) -> yardsticks.Yardstick | None:
        return yardsticks.ratio(self.results)

    @cached_property
    def spread(self) -> Spread | None:
        """Its rows are the cells."""
        return spread_of(self.whole)
