"""An exercise with nothing left to look up: all that the engine needs, and all that a store keeps of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stressgrid.errors import one_of
from stressgrid.exercise.cell import Cell, Frozen
from stressgrid.exercise.settings import Model, Simulation
from stressgrid.methods import METHODS, SIMULATION
from stressgrid.methods.method import Method
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book, FactorWeights
from stressgrid.models.capital import Accounts, Income


class Names(NamedTuple):
    """Borrowers' names, laid end to end."""

    end: Ints  # Where each ends in `text`.
    text: Ints  # Their UTF-8 bytes.

    @classmethod
    def of(cls, names: Any) -> "Names":
        """From an Arrow array of strings."""
        if not len(names):
            return cls(np.zeros(0, np.int64), np.zeros(0, np.uint8))
        _, offsets, text = names.buffers()
        end = np.frombuffer(offsets, np.int64, len(names) + 1)[1:]
        return cls(end, np.frombuffer(text, np.uint8, end[-1]))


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
    caveats: list[str] = []

    @property
    def simulated(self) -> bool:
        return SIMULATION in self.model.methods

    @property
    def closed_forms(self) -> list[Method[Any]]:
        return [method for name, method in METHODS.items() if name in self.model.methods]

    def find_cell(self, label: str) -> int:
        return one_of(label, [cell.label for cell in self.cells], "scenario")


@dataclass(frozen=True, eq=False)
class Inputs:
    design: Design
    book: Book
    accounts: Accounts
    matrices: Floats  # (matrix, factor, factor)
    income: Floats  # (forecast, component, bank); empty without an income model.
    pd_volatility: Floats  # By factor.
    factor_weights: FactorWeights

    @property
    def has_capital(self) -> bool:
        return not np.isnan(self.accounts.capital).any()

    @property
    def has_income_model(self) -> bool:
        return len(self.income) > 0

    def income_components(self, cell: Cell) -> Income:
        """Zeros without an income model."""
        return Income(*self.income[cell.income] if self.has_income_model else np.zeros(self.income.shape[1:]))
