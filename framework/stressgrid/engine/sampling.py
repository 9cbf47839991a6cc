"""Simulating some paths of a bundle. Every path that a run measures, stores or recomputes comes from here."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from stressgrid.engine import arranging
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design
from stressgrid.models import factors
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.kernel.losses import Draws
from stressgrid.quantities import AMOUNT, FRACTION, Needs, Variable, declare

VARIABLES = {
    **declare(
        "bank sector scenario path",
        AMOUNT,
        needs=Needs.SIMULATED,
        loss=(
            "Loss",
            'The loss on defaults on each path, summed over the years. It is stored with `keep = "cube"`, and '
            "otherwise computed again when it is read.",
        ),
    ),
    **declare(
        "bank scenario path",
        AMOUNT,
        needs=Needs.SIMULATED,
        bank_loss=(
            "Loss of the bank",
            '`loss`, summed over the sectors. It is stored with `keep = "cube"` or `"banks"`.',
        ),
    ),
    **declare(
        "factor scenario path",
        FRACTION,
        needs=Needs.SIMULATED,
        factor_value=(
            "Factor, in standard deviations",
            "Each factor's value in the first year, in standard deviations. Low values are bad years. It is "
            "stored wherever `bank_loss` is.",
        ),
    ),
    **declare(
        "scenario path",
        FRACTION,
        needs=Needs.SIMULATED,
        weight=(
            "Weight of the path",
            "The probability that the path stands for. It is 1 over the number of paths, unless `sampling = "
            '"tail"`. Then weight every mean of your own by it.',
        ),
    ),
    **declare(
        "bank scenario year path",
        AMOUNT,
        needs=Needs.PROJECTED | Needs.SIMULATED,
        bank_loss_by_year=(
            "Loss of the bank on the year's defaults",
            "The bank's loss on the year's defaults, on each path. The years sum to `bank_loss`.",
        ),
    ),
    **declare(
        "factor scenario year path",
        FRACTION,
        needs=Needs.PROJECTED | Needs.SIMULATED,
        factor_value_by_year=(
            "Factor, in standard deviations",
            "Each factor's value in each year, in standard deviations.",
        ),
    ),
}
BY_YEAR = [name for name, variable in VARIABLES.items() if "year" in variable.dims]
# By the setting `keep`: those that a store holds. It recomputes the others.
KEPT = {
    "cube": ("loss", "bank_loss", "factor_value", *BY_YEAR, "weight"),
    "banks": ("bank_loss", "factor_value", *BY_YEAR, "weight"),
    "measures": ("weight",),
}


@dataclass(frozen=True, eq=False)
class Sample:
    paths: Ints  # Their numbers.
    draws: Draws
    bank_loss: Floats  # (cell, bank, path)
    bank_loss_by_year: Floats  # (cell, year, bank, path)
    loss: Floats | None  # (cell, bank, sector, path), where it was asked for.

    def of_cell(self, variable: str, place: int) -> Floats:
        """With the variable's declared dimensions less `scenario`."""
        if variable == "bank_loss_by_year":
            return self.bank_loss_by_year[place].swapaxes(0, 1)
        if variable in ("bank_loss", "loss"):
            return getattr(self, variable)[place]
        return _of_draws(variable, self.draws)


def _of_draws(variable: str, draws: Draws) -> Floats:
    if variable == "factor_value":
        return draws.by_year[:, 0]
    if variable == "factor_value_by_year":
        return draws.by_year
    raise NotImplementedError(f"{variable} is declared by path, but nothing recomputes it.")


def variables_of(design: Design) -> dict[str, Variable]:
    if not design.simulated:
        return {}
    return {name: variable for name, variable in VARIABLES.items() if design.projected or name not in BY_YEAR}


def draw(workspace: Workspace, cell: Cell, paths: Ints) -> Draws:
    simulation = workspace.plan.design.simulation
    gibbs = simulation.cutoff_sampler == "gibbs"
    law = workspace.law(cell.factors)
    copula_df = [year.defaults.copula_df for year in cell.each_year()]
    return factors.draw(law, simulation.seed, paths.astype(np.int64), copula_df, gibbs)


def draw_for_bundle(workspace: Workspace, bundle: int, paths: Ints) -> Draws:
    any_cell, *_ = workspace.plan.cells_of(bundle)
    return draw(workspace, any_cell, paths)


def sample(workspace: Workspace, bundle: int, paths: Ints, by_sector: bool = False, only: int | None = None) -> Sample:
    """For all the bundle's cells, or `only` the one at this place in it."""
    arrangement = arranging.arrangement(workspace, bundle)
    chosen = slice(None) if only is None else slice(only, only + 1)
    draws = draw_for_bundle(workspace, bundle, paths)
    sectors = np.array(workspace.plan.design.sectors) if by_sector else None
    by_year, loss = arrangement.portfolio.bank_losses(
        draws, arrangement.column[chosen], arrangement.multiplier[chosen], sectors
    )
    return Sample(paths, draws, reduce(add, by_year.swapaxes(0, 1)), by_year, loss)


def recompute(workspace: Workspace, variable: str, cell: int, paths: Ints) -> Floats:
    """One variable of one cell, with its declared dimensions less `scenario`."""
    plan = workspace.plan
    bundle, place = plan.locate(cell)
    if variable == "weight":
        return draw_for_bundle(workspace, bundle, paths).weight / plan.paths
    if "factor" in VARIABLES[variable].dims:
        return _of_draws(variable, draw_for_bundle(workspace, bundle, paths))
    return sample(workspace, bundle, paths, by_sector=variable == "loss", only=place).of_cell(variable, 0)
