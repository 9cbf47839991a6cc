"""An exercise with nothing left to look up: all that the engine needs, and all that a store keeps of it."""

from dataclasses import dataclass

import numpy as np

from stressgrid.exercise.cell import Cell, Frozen
from stressgrid.exercise.settings import Model, Simulation
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book


class Design(Frozen):
    name: str
    unit: str
    model: Model
    simulation: Simulation
    banks: list[str]
    groups: list[str]  # By bank; empty where none were given.
    factors: list[str]
    sectors: list[int]  # The factors that some bank holds.
    axes: list[str]
    cells: list[Cell]
    reference: Cell


@dataclass(frozen=True, eq=False)
class Inputs:
    design: Design
    book: Book
    accounts: dict[str, Floats]  # Columns of the banks table; NaN where not given.
    matrices: Floats  # (matrix, factor, factor)
    income: Floats  # (forecast, component, bank); empty without an income model.
    pd_volatility: Floats  # By factor.
    factor_weights: tuple[Ints, Ints, Floats]  # Name, sector and weight, sorted by name.

    @property
    def has_capital(self) -> bool:
        return not np.isnan(self.accounts["capital"]).any()
