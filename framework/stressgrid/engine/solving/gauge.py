"""Banks' margins over their hurdles at values of a key, by the route of a run: stressed books, projection, ledger."""

import numpy as np

from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.projection import Projection
from stressgrid.engine.solving.keys import Axis
from stressgrid.engine.workspace import Workspace
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book
from stressgrid.models.capital import Ledger, roll_forward


class CapitalGauge:
    """For the banks of `book`, which is a slice of the cell's.

    A bank's figures are (item, year), and the items are its default losses, provisions and RWA.
    """

    def __init__(self, workspace: Workspace, axis: Axis, book: Book) -> None:
        self.workspace, self.axis, self.book = workspace, axis, book
        self.rows_of_bank = np.bincount(book.bank, minlength=book.banks)
        self.held = self.rows_of_bank > 0  # The banks whose rows `part` has.
        self.part = workspace.of_rows(axis.cell.structure, book)
        projection = self.part.projected_rows(axis.cell).by_bank
        self.ledger = ledger_of(workspace, axis.cell, projection)
        self.in_scenario = self._figures_of(projection)  # For all banks, but right only for these.

    @property
    def monotone(self) -> bool:
        design = self.workspace.plan.design
        return self.ledger.linear and not (design.migrates or design.rwa_move or self.axis.is_policy)

    def figures(self, values: Floats, banks: Ints) -> Floats:
        if self.axis.is_policy or not self.rows_of_bank[banks].any():
            return self.in_scenario[banks]
        self._hold(banks)
        by_bank = np.full(self.book.banks, values[0])  # Banks that are held but not asked about may take any.
        by_bank[banks] = values
        stressed = self.axis.stressed(self.part.restructured(self.axis.cell.structure), by_bank)
        return self._figures_of(self.part.projected_rows(self.axis.cell, stressed).by_bank)[banks]

    def margins(self, figures: Floats, values: Floats | None, banks: Ints) -> Floats:
        """Without `values`, the ledger is the scenario's own."""
        default_loss, provisions, rwa = figures.transpose(1, 2, 0)
        ledger = Ledger(*(item[:, banks] for item in self.ledger))._replace(provisions=provisions, rwa=rwa)
        if self.axis.is_policy and values is not None:
            ledger = ledger._replace(**{self.axis.key: np.broadcast_to(values, rwa.shape)})
        return roll_forward(ledger, default_loss).headroom / rwa

    def effect(self, errors: Floats, bank: int) -> Floats:
        default_loss, provisions, rwa = np.abs(errors).transpose(1, 0, 2)
        amount = (default_loss + provisions).sum(axis=1) + (self.ledger.hurdle[:, bank] * rwa).max(axis=1)
        return amount / self.ledger.rwa[:, bank].min()

    def _figures_of(self, projection: Projection) -> Floats:
        ledger = ledger_of(self.workspace, self.axis.cell, projection)
        return np.array([projection.default_loss, ledger.provisions, ledger.rwa]).transpose(2, 0, 1)

    def _hold(self, banks: Ints) -> None:
        """Leaves out the banks that are done. While PDs stay, a part keeps their integrals, and so is kept longer."""
        wanted = np.zeros_like(self.held)
        wanted[banks] = self.rows_of_bank[banks] > 0
        share = self.rows_of_bank[wanted].sum() / self.rows_of_bank[self.held].sum()
        if (wanted & ~self.held).any() or share < (0.9 if self.axis.changes_pds else 0.5):
            self.held = wanted
            rows = self.book.take(np.flatnonzero(wanted[self.book.bank]))
            self.part = self.workspace.of_rows(self.axis.cell.structure, rows)
