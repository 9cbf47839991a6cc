"""An exercise with nothing left to look up: all that the engine needs, and all that a store keeps of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stressgrid.errors import InputError, one_of
from stressgrid.exercise.cell import Cell, Frozen, Structure
from stressgrid.exercise.columns import columns_in_use
from stressgrid.exercise.ratings import Ratings
from stressgrid.exercise.rules import Rules
from stressgrid.exercise.settings import ONE_YEAR, Capital, Clearing, Collateral, Horizon, Model, Provisions, Simulation
from stressgrid.exercise.sweep import Sweep
from stressgrid.methods import METHODS, SIMULATION
from stressgrid.methods.method import Method
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import INDICES, Book, FactorWeights
from stressgrid.models.capital import Accounts, Income
from stressgrid.models.interbank import Debts
from stressgrid.quantities import POINT

WIDE = ("borrower", "name")  # Stores and fingerprints have these columns in 64 bits, whatever they take in memory.


def public_type(name: str, column: np.ndarray) -> np.dtype[Any]:
    """Of a column of `Inputs.row_columns`."""
    return np.dtype(np.int64) if name in WIDE else column.dtype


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
    sectors: list[int]  # Those of `all_sectors` that some bank holds.
    axes: list[str]
    cells: list[Cell]
    reference: Cell
    caveats: list[str] = []
    sector_names: list[str] = []  # Given where the sectors are not just the factors.
    segments: dict[str, list[str]] = {}  # The labels of each column.
    supplied: list[str] = []  # Where each of the book's supplied columns came from.
    collateral: Collateral | None = None
    horizon: Horizon | None = None
    provisions: Provisions | None = None
    ratings: Ratings | None = None
    capital: Capital | None = None
    contagion: Clearing | None = None
    projected: bool = False  # Whether there are results by year, as there may be for one year too.
    sweep: Sweep | None = None  # Its points are the last of the axes.

    @property
    def grid_axes(self) -> list[str]:
        return [axis for axis in self.axes if axis != POINT]

    @property
    def how_to_simulate(self) -> str:
        """For a message, where nothing is simulated."""
        if self.sweep and self.sweep.expected_only:
            return "Take expected_only out of [sweep], or give the point's values to a scenario, and run that."
        return 'Add "simulation" to [model] methods.'

    def is_swept(self, cell: Cell) -> bool:
        """Whether the cell is at a point of the sweep, and not the scenario's own."""
        return self.sweep is not None and bool(cell.point) and cell.point[-1] != 0

    @property
    def years(self) -> list[int]:
        """Their labels."""
        return (self.horizon or ONE_YEAR).labels

    @property
    def migrates(self) -> bool:
        """Whether loans move between stages or ratings."""
        return self.provisions is not None or self.ratings is not None

    @property
    def rwa_move(self) -> bool:
        return self.capital is not None and self.capital.rwa == "model"

    @property
    def capital_kind(self) -> str:
        return self.capital.ratio if self.capital else "capital"

    @property
    def all_sectors(self) -> list[str]:
        """The names that the book's `sector` points into."""
        return self.sector_names or self.factors

    @property
    def held_sectors(self) -> list[str]:
        return [self.all_sectors[index] for index in self.sectors]

    @property
    def simulated(self) -> bool:
        return SIMULATION in self.model.methods

    @property
    def condensed(self) -> bool:
        return self.simulated and bool(self.simulation.condense)

    @property
    def closed_forms(self) -> list[Method[Any]]:
        return [method for name, method in METHODS.items() if name in self.model.methods]

    def find_cell(self, label: str) -> int:
        if self.grid_axes and (points := [cell.label for cell in self.cells if cell.stress == label]):
            raise InputError(
                f'The scenario "{label}" has a cell at each point of the grid. Name one, like "{points[0]}".'
            )
        return one_of(label, [cell.label for cell in self.cells], "scenario")


@dataclass(frozen=True, eq=False)
class Inputs:
    design: Design
    book: Book
    accounts: Accounts
    matrices: Floats  # (matrix, factor, factor)
    income: Floats  # (forecast, component, bank); empty without an income model.
    pd_volatility: Floats  # By sector.
    factor_weights: FactorWeights
    bank_paths: Floats  # (table, item, year, bank); NaN where nothing is given.
    debts: Debts | None  # Among the banks, with [contagion].

    @property
    def has_capital(self) -> bool:
        return not np.isnan(self.accounts.capital).any()

    @property
    def has_income_model(self) -> bool:
        return len(self.income) > 0

    @property
    def limit_capital(self) -> Floats:
        """What large exposures are measured against. It is NaN for a bank that does not give it."""
        if self.design.model.regulation.limit_capital == "tier1":
            return self.accounts.tier1
        return self.accounts.capital if self.design.capital_kind == "capital" else self.accounts.total_capital

    def restructured(self, structure: Structure, rules: Rules) -> Book:
        capital = np.where(np.isnan(self.limit_capital), self.accounts.capital, self.limit_capital)
        return structure.apply(self.book, capital, self.design.model.regulation.total_limit, rules)

    def row_columns(self) -> dict[str, Any]:
        """The columns of the book that the exercise has turned on."""
        design, book = self.design, self.book
        optional = {"segment": bool(design.segments), "mix": book.mixing is not None}
        names = [*INDICES, *columns_in_use(design), *(name for name, used in optional.items() if used)]
        supplied = {f"supplied_{place}": column for place, column in enumerate(book.supplied)}
        return {name: getattr(book, name) for name in names} | supplied

    def income_components(self, cell: Cell) -> Income:
        """Zeros without an income model."""
        return Income(*self.income[cell.income] if self.has_income_model else np.zeros(self.income.shape[1:]))
