"""Stages, ratings and provisions: a calculation for each row and year, before any path is drawn."""

from dataclasses import dataclass

import numpy as np

from stressgrid.exercise.inputs import Design
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book
from stressgrid.quantities import Variable

VARIABLES: dict[str, Variable] = {}  # All that a cell can have.
OPENING: dict[str, Variable] = {}  # By bank alone.


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a scenario does to each row. Lists have an entry for each year."""

    design: Design
    unstressed: Book  # With no scenario. Its LGDs are net of collateral, as those of the stressed books are.
    unstressed_lgd: Floats  # As `felt_lgd`.
    stressed: list[Book]
    felt_pd: list[Floats]  # The stressed PD, averaged over the year's factor.
    felt_lgd: list[Floats]  # The mean LGD of the loans that default. It differs from the book's with `lgd_loading`.


@dataclass(frozen=True, eq=False)
class Provided:
    charge: Floats  # (year, row): the rise in provisions on performing loans, and the cost of stage 3.
    provision: Floats  # (year, row): on performing loans, at the year's end.
    values: dict[str, Floats]  # By variable, with its declared dimensions less `scenario`.


def variables_of(design: Design) -> dict[str, Variable]:
    return {}


def opening_variables(design: Design) -> dict[str, Variable]:
    return {}


def opening_values(reference: Outlook) -> dict[str, Floats]:
    return {}


def survivor_pds(outlook: Outlook) -> list[Floats]:
    """For each year, the PD of the row's survivors, before the year's factor is known."""
    return [book.pd for book in outlook.stressed]


def provide(outlook: Outlook, survival: list[Floats]) -> Provided:
    """`survival` is the expected share of each row that has not defaulted by each year's end."""
    nothing = np.zeros((len(survival), len(outlook.unstressed)))
    return Provided(nothing, nothing, {})
