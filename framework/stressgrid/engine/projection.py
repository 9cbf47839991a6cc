"""A cell's expected figures in each year of the horizon. Without [horizon] there is one year.

stressed books ─▶ PDs of the survivors' stages ─▶ survival and default losses ─▶ provisions, RWA
"""

from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Protocol

import numpy as np

from stressgrid.engine import provisions, risk_weights
from stressgrid.engine.provisions import Outlook, Provided
from stressgrid.exercise.cell import Cell, Structure
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.models.arrays import Floats, ratio
from stressgrid.models.book import DEFAULTED, Book
from stressgrid.models.expectation import Rates
from stressgrid.quantities import AMOUNT, FRACTION, Needs, Variable, declare

VARIABLES = declare(
    "bank scenario year",
    AMOUNT,
    needs=Needs.PROJECTED,
    default_loss_by_year=(
        "Expected loss on the year's defaults",
        "The expected loss on the year's defaults. The years sum to the bank's `expected_loss`.",
    ),
    impairment_by_year=(
        "Default loss, the rise in provisions, and the cost of stage 3",
        "What credit risk costs in the year: the default loss, the rise in provisions, and the cost of loans "
        "that were in stage 3 already.",
    ),
    provision_by_year=(
        "Provision on performing loans at the year's end",
        "The stock of provisions on performing loans at the year's end. It is 0 without `[provisions]`.",
    ),
    performing_exposure_by_year=(
        "Expected exposure that is not in default at the year's start",
        "The exposure that is expected to perform at the year's start. It leaves out stage 3 and earlier defaults.",
    ),
) | declare(
    "bank scenario year",
    FRACTION,
    needs=Needs.PROJECTED,
    stressed_pd_by_year=(
        "PD in the year, weighted by performing exposure",
        "The bank's mean PD in the year: the share of `performing_exposure_by_year` that is expected to default.",
    ),
)


class Integrals(Protocol):
    """What a projection needs of a workspace."""

    def restructured(self, structure: Structure) -> Book: ...

    def rates(self, cell: Cell, book: Book) -> Rates: ...

    def rates_of_survivors(self, cell: Cell, books: list[Book]) -> list[Rates]: ...


class Books(Protocol):
    def stressed(self, cell: Cell) -> Book: ...


@dataclass(frozen=True, eq=False)
class Projection:
    """Arrays are (year, bank)."""

    default_loss: Floats
    provision_charge: Floats  # The rise in provisions on performing loans, and the cost of stage 3.
    provision: Floats  # On performing loans, at the year's end.
    rwa_change: Floats  # From the reported RWA, by the year's end.
    by_stage: dict[str, Floats] = field(default_factory=dict)  # The variables of `provisions`, as they are declared.
    # Exposures. They are None unless results are by year, and in the records of a store from before them.
    performing: Floats | None = None  # At the year's start.
    defaulting: Floats | None = None

    @property
    def impairment(self) -> Floats:
        return self.default_loss + self.provision_charge

    def __add__(self, other: "Projection") -> "Projection":
        """Of two parts of a book that have no bank in common."""
        return Projection(
            default_loss=self.default_loss + other.default_loss,
            provision_charge=self.provision_charge + other.provision_charge,
            provision=self.provision + other.provision,
            rwa_change=self.rwa_change + other.rwa_change,
            by_stage={name: values + other.by_stage[name] for name, values in self.by_stage.items()},
            performing=_sum(self.performing, other.performing),
            defaulting=_sum(self.defaulting, other.defaulting),
        )

    def values(self) -> dict[str, Floats]:
        by_year = {
            "default_loss_by_year": self.default_loss,
            "impairment_by_year": self.impairment,
            "provision_by_year": self.provision,
        }
        if self.performing is not None and self.defaulting is not None:
            by_year["performing_exposure_by_year"] = self.performing
            by_year["stressed_pd_by_year"] = ratio(self.defaulting, self.performing)
        return {name: array.T for name, array in by_year.items()} | self.by_stage


def _sum(one: Floats | None, other: Floats | None) -> Floats | None:
    return None if one is None or other is None else one + other


@dataclass(frozen=True, eq=False)
class ProjectedRows:
    """The same by row. Lists have an entry for each year."""

    books: list[Book]  # Stressed.
    defaulting: list[Floats]  # The share of the row that defaults in the year.
    default_loss: list[Floats]
    provided: Provided | None
    by_bank: Projection

    @property
    def total_default_loss(self) -> Floats:
        return reduce(add, self.default_loss)

    @property
    def total_defaulting(self) -> Floats:
        return reduce(add, self.defaulting)

    def impairment(self, year: int) -> Floats:
        return self.default_loss[year] + (self.provided.charge[year] if self.provided else 0)


def variables_of(inputs: Inputs) -> dict[str, Variable]:
    return VARIABLES | provisions.variables_of(inputs.design) if inputs.design.projected else {}


def stressed_books(books: Books, cell: Cell) -> list[Book]:
    return [books.stressed(year) for year in cell.each_year()]


def outlook_of(integrals: Integrals, design: Design, cell: Cell, stressed: list[Book]) -> Outlook:
    unstressed = design.reference.apply(integrals.restructured(cell.structure))
    years = cell.each_year()
    felt = [integrals.rates(year, book) for year, book in zip(years, stressed)]
    return Outlook(
        design=design,
        unstressed=unstressed,
        unstressed_lgd=_felt_lgd(design.reference, unstressed, integrals.rates(design.reference, unstressed)),
        stressed=stressed,
        felt_pd=[rates.pd for rates in felt],
        felt_lgd=[_felt_lgd(*each) for each in zip(years, stressed, felt)],
    )


def _felt_lgd(year: Cell, book: Book, rates: Rates) -> Floats:
    """The mean LGD of the loans that default."""
    if not year.severity.lgd_loading:
        return book.lgd
    return np.where(rates.pd > 0, np.minimum(ratio(rates.loss, rates.pd), 1), book.lgd)


def books_of_survivors(outlook: Outlook) -> list[Book]:
    """Each year's stressed book, with the PDs of the stages that its survivors are in. The kernel takes these."""
    return [replace(book, pd=pd) for book, pd in zip(outlook.stressed, provisions.survivor_pds(outlook))]


def project(integrals: Integrals, design: Design, cell: Cell, stressed: list[Book]) -> ProjectedRows:
    outlook = outlook_of(integrals, design, cell, stressed) if design.migrates or design.rwa_move else None
    books = books_of_survivors(outlook) if outlook and design.migrates else stressed
    among_survivors = integrals.rates_of_survivors(cell, books)

    alive: Floats | float = 1.0
    defaulting, default_loss, survival = [], [], []
    for book, rates in zip(books, among_survivors):
        defaulting.append(alive * rates.pd)
        default_loss.append(book.ead * (alive * rates.loss))
        alive = alive * (1 - rates.pd)
        survival.append(alive)

    provided = provisions.provide(outlook, survival) if outlook and design.migrates else None
    nothing = np.zeros((len(books), books[0].banks))

    def by_bank(by_year: list[Floats] | Floats) -> Floats:
        return np.array([books[0].by_bank(values) for values in by_year])

    projection = Projection(
        default_loss=by_bank(default_loss),
        provision_charge=by_bank(provided.charge) if provided else nothing,
        provision=by_bank(provided.provision) if provided else nothing,
        rwa_change=risk_weights.change(outlook, cell, survival) if outlook and design.rwa_move else nothing,
        by_stage=provided.values if provided else {},
    )
    if design.projected:
        performs = books[0].stage != DEFAULTED  # The others have no PD, and so count as alive above.
        at_start = [performs, *(performs * share for share in survival[:-1])]
        projection = replace(
            projection,
            performing=by_bank([book.ead * share for book, share in zip(books, at_start)]),
            defaulting=by_bank([book.ead * share for book, share in zip(books, defaulting)]),
        )
    return ProjectedRows(stressed, defaulting, default_loss, provided, projection)
