"""What a sweep says of each scenario, worked out once over all its points."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from stressgrid.report import by_sweep, horizon, phrases, sobol, sweep, wording, yardsticks
from stressgrid.report.grid import swept_ranges
from stressgrid.report.yardsticks import Yardstick


@dataclass(frozen=True, eq=False)
class Spread:
    """A row is one of the scenarios' own cells, in the order of `sweep.own_cells`."""

    swept: sweep.Swept
    figure: Yardstick  # The judged ratio of all banks together, or without capital their expected loss.
    keys: list[str]
    indices: sobol.Indices | None  # By key and row. None if the points are too few for any.
    # By bank and cell of the whole results, and None without capital.
    ratios: np.ndarray | None = None
    hurdles: np.ndarray | None = None
    below: np.ndarray | None = None

    @property
    def titles(self) -> list[str]:
        return [key_title(key) for key in self.keys]

    def own(self, row: int) -> float:
        return float(self.figure.by_cell[self.swept.own[row]])

    def at_points(self, row: int) -> np.ndarray:
        return self.figure.by_cell[self.swept.points[row]]

    def ranking(self, row: int) -> np.ndarray:
        """The places of the keys, from the largest total index. It is empty where there are no indices."""
        if self.indices is None or np.isnan(self.indices.total[:, row]).any():
            return np.array([], int)
        return np.argsort(-self.indices.total[:, row].round(9), kind="stable")


def key_title(key: str) -> str:
    """In plain words: "pd_scale.Retail" is "Multiple of PDs in Retail"."""
    name, _, rest = key.partition(".")
    if name in ("years", "shocks"):
        place, _, inner = rest.partition(".")
        return f"{key_title(inner)}, in {'shock' if name == 'shocks' else 'year'} {place}"
    if name == "macro":
        return wording.sentence(phrases.name_in_words(rest))
    name, space, number = name.partition(" ")  # A report without names has "pd_scale (key 1)".
    return phrases.title(name) + space + number + f" in {rest}" * bool(rest)


def spread_of(results: xr.Dataset) -> Spread | None:
    """None unless the results hold a whole sweep."""
    if (swept := sweep.cells_of_sweep(results)) is None:
        return None
    figure = yardsticks.ratio(results) or yardsticks.expected_loss(results)
    keys, indices = [own.key for own in swept_ranges(results)], None
    if swept.points.shape[1] >= sobol.fewest_points(len(keys)):
        indices = by_sweep.trusted_indices(sweep.unit_points(results, swept.points[0]), figure.by_cell[swept.points].T)
    if not figure.is_ratio:
        return Spread(swept, figure, keys, indices)
    ratios, hurdles = horizon.judged_ratio(results).values, horizon.hurdles(results).values
    return Spread(swept, figure, keys, indices, ratios, hurdles, results["capital_shortfall"].values > 0)
