"""Simulating some paths of a bundle. Every path that a run measures, stores or recomputes comes from here."""

from dataclasses import dataclass

import numpy as np

from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design
from stressgrid.models import factors
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.kernel.losses import Draws, bank_losses
from stressgrid.quantities import AMOUNT, FRACTION, Variable, declare

VARIABLES = {
    **declare("bank sector scenario path", AMOUNT, loss="Loss"),
    **declare("bank scenario path", AMOUNT, bank_loss="Loss of the bank"),
    **declare("factor scenario path", FRACTION, factor_value="Factor, in standard deviations"),
    **declare("scenario path", FRACTION, weight="Weight of the path"),
}
# By the setting `keep`: those that a store holds. It recomputes the others.
KEPT = {
    "cube": ("loss", "bank_loss", "factor_value", "weight"),
    "banks": ("bank_loss", "factor_value", "weight"),
    "measures": ("weight",),
}


@dataclass(frozen=True, eq=False)
class Sample:
    paths: Ints  # Their numbers.
    draws: Draws
    bank_loss: Floats  # (cell, bank, path)
    bank_loss_by_year: Floats  # (cell, year, bank, path)
    loss: Floats | None  # (cell, bank, sector, path), where it was asked for.


def variables_of(design: Design) -> dict[str, Variable]:
    return dict(VARIABLES) if design.simulated else {}


def draw(workspace: Workspace, cell: Cell, paths: Ints) -> Draws:
    simulation = workspace.plan.design.simulation
    gibbs = simulation.cutoff_sampler == "gibbs"
    law = workspace.law(cell.factors)
    return factors.draw(law, simulation.seed, paths.astype(np.int64), cell.defaults.copula_df, gibbs)


def draw_for_bundle(workspace: Workspace, bundle: int, paths: Ints) -> Draws:
    any_cell, *_ = workspace.plan.cells_of(bundle)
    return draw(workspace, any_cell, paths)


def sample(workspace: Workspace, bundle: int, paths: Ints, by_sector: bool = False, only: int | None = None) -> Sample:
    """For all the bundle's cells, or `only` the one at this place in it."""
    arrangement = workspace.arrangement(bundle)
    chosen = slice(None) if only is None else slice(only, only + 1)
    draws = draw_for_bundle(workspace, bundle, paths)
    sectors = np.array(workspace.plan.design.sectors) if by_sector else None
    bank_loss, loss = bank_losses(
        arrangement.portfolio, draws, arrangement.column[chosen], arrangement.multiplier[chosen], sectors
    )
    return Sample(paths, draws, bank_loss, bank_loss[:, None], loss)


def recompute(workspace: Workspace, variable: str, cell: int, paths: Ints) -> Floats:
    """One variable of one cell, with its declared dimensions less `scenario`."""
    plan = workspace.plan
    bundle, place = plan.locate(cell)
    match variable:
        case "factor_value":
            return draw_for_bundle(workspace, bundle, paths).factors
        case "weight":
            return draw_for_bundle(workspace, bundle, paths).weight / plan.paths
        case "bank_loss":
            return sample(workspace, bundle, paths, only=place).bank_loss.squeeze(axis=0)
        case "loss":
            loss = sample(workspace, bundle, paths, by_sector=True, only=place).loss
            assert loss is not None
            return loss.squeeze(axis=0)
    raise NotImplementedError(f"{variable} is declared by path, but nothing recomputes it.")
