"""Capital rolled forward with expected losses, for some cells together."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from stressgrid.engine.closed import ClosedForms
from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Ledger, Position, roll_forward, side_by_side


@dataclass(frozen=True, eq=False)
class Outturn:
    """Arrays are (year, cell, bank)."""

    ledger: Ledger
    default_loss: Floats
    position: Position

    @classmethod
    def of(cls, ledgers: list[Ledger], default_loss: Floats) -> "Outturn":
        ledger = side_by_side(ledgers)
        return cls(ledger, default_loss, roll_forward(ledger, default_loss))

    @property
    def shortfall(self) -> Floats:
        """As (cell, bank), the largest in any year."""
        return self.position.shortfall.max(axis=0)


def of_cells(workspace: Workspace, cells: list[Cell], forms: ClosedForms) -> Outturn:
    ledgers = [ledger_of(workspace, cell, projection) for cell, projection in zip_longest(cells, forms.projections)]
    if len(workspace.plan.design.years) == 1:  # Summed by sector first, which decides the last bit.
        return Outturn.of(ledgers, forms.values["expected_loss"].sum(axis=2)[None])
    return Outturn.of(ledgers, np.stack([projection.default_loss for projection in forms.projections], axis=1))


def of_reference(workspace: Workspace) -> Outturn:
    """As one cell."""
    reference = workspace.plan.design.reference
    return Outturn.of([ledger_of(workspace, reference)], workspace.projection(reference).default_loss[:, None])
