"""Stages, ratings and provisions: a calculation for each row and year, before any path is drawn."""

from dataclasses import dataclass, replace

import numpy as np

from stressgrid.exercise.inputs import Design
from stressgrid.exercise.staging import reported_provision, rule_of
from stressgrid.models import stages
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book
from stressgrid.quantities import AMOUNT, Needs, Variable, declare

BY_STAGE = declare(
    "bank scenario year stage",
    AMOUNT,
    needs=Needs.PROVISIONS,
    exposure_by_stage=(
        "Expected exposure at the year's end. Stage 3 includes the new defaults",
        "The expected exposure in each stage at the year's end. Stage 3 includes the new defaults.",
    ),
)
BY_RATING = declare(
    "bank scenario year to_rating",
    AMOUNT,
    needs=Needs.TRANSITIONS,
    exposure_by_rating=(
        "Expected exposure of the rated loans that still perform at the year's end",
        "The expected exposure in each rating at the year's end, of the rated loans that still perform.",
    ),
)
VARIABLES = BY_STAGE | BY_RATING  # All that a cell can have.
OPENING = declare(
    "bank",
    AMOUNT,
    needs=Needs.PROVISIONS,
    opening_provision=(
        "Provision on performing loans at the start, by the model",
        "The model's provision on performing loans at the start, with no scenario. Impairments count from it.",
    ),
    reported_provision=(
        "Provision on performing loans at the start, as reported",
        "The sum of the column `provision` over the performing loans. It is NaN if one of them has none.",
    ),
)


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a scenario does to each row. Lists have an entry for each year."""

    design: Design
    unstressed: Book  # With no scenario. Its LGDs are net of collateral, as those of the stressed books are.
    unstressed_lgd: Floats  # As `felt_lgd`.
    stressed: list[Book]
    felt_pd: list[Floats]  # The stressed PD, averaged over the year's factor.
    felt_lgd: list[Floats]  # The mean LGD of the loans that default. It differs from the book's with `lgd_loading`.

    @property
    def opening(self) -> Book:
        return replace(self.unstressed, lgd=self.unstressed_lgd)

    @property
    def rated(self) -> stages.Rated | None:
        design, book = self.design, self.unstressed
        if design.ratings is None:
            return None
        label = book.segment_labels[:, list(design.segments).index("rating")]
        of_segment = design.ratings.places(design.segments["rating"])[label]
        matrix, stage = np.array(design.ratings.matrix), np.array(design.ratings.stages, float)
        return stages.Rated(matrix, stage, of_segment[book.segment])


@dataclass(frozen=True, eq=False)
class Provided:
    charge: Floats  # (year, row): the rise in provisions on performing loans, and the cost of stage 3.
    provision: Floats  # (year, row): on performing loans, at the year's end.
    values: dict[str, Floats]  # By variable, with its declared dimensions less `scenario`.


def variables_of(design: Design) -> dict[str, Variable]:
    return (BY_STAGE if design.provisions else {}) | (BY_RATING if design.ratings else {})


def opening_variables(design: Design) -> dict[str, Variable]:
    return OPENING if design.provisions else {}


def opening_values(reference: Outlook) -> dict[str, Floats]:
    if (provisions := reference.design.provisions) is None:
        return {}
    book = reference.opening
    return {
        "opening_provision": book.by_bank(stages.opening_provision(book, rule_of(provisions))),
        "reported_provision": reported_provision(book),
    }


def survivor_pds(outlook: Outlook) -> list[Floats]:
    """For each year, the PD of the row's survivors, before the year's factor is known."""
    stressed = [book.pd for book in outlook.stressed]
    return stages.yearly_pds(outlook.unstressed, stressed, outlook.felt_pd, outlook.rated)


def provide(outlook: Outlook, survival: list[Floats]) -> Provided:
    """`survival` is the expected share of each row that has not defaulted by each year's end."""
    design, book = outlook.design, outlook.opening
    rule = rule_of(design.provisions) if design.provisions else None
    years = stages.Years(outlook.felt_pd, outlook.felt_lgd, [year.ead for year in outlook.stressed], survival)
    ends = stages.year_ends(book, years, rule, outlook.rated)
    charge = ends.provision
    if rule is not None:
        charge = stages.stage3_cost(book, years.lgd, years.ead)
        for year, before in enumerate([stages.opening_provision(book, rule), *ends.provision[:-1]]):
            charge[year] += ends.provision[year] - before
    by_year = {"exposure_by_stage": ends.by_stage, "exposure_by_rating": ends.by_rating}
    return Provided(charge, ends.provision, {name: by_year[name].swapaxes(0, 1) for name in variables_of(design)})
