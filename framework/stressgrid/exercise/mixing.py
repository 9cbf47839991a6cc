"""From `[model] factor_mix` and the rows' labels to their weights on the factors."""

import itertools

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, listing, suggest
from stressgrid.exercise.labels import Labels
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.segments import as_labels, combinations, places
from stressgrid.exercise.settings import Model
from stressgrid.findings import warn
from stressgrid.models.arrays import Ints
from stressgrid.models.book import Book, Mixing
from stressgrid.models.drivers import drivers_of

MOST_MIXES, MOST_FACTORS = 5_000, 1_000
MOST_NAMED = 20


def factors_named(frame: pd.DataFrame, model: Model) -> set[str]:
    """Those that the rows load on."""
    named = {label for column in model.factor_mix or ["sector"] for label in as_labels(frame[column]).categories}
    if model.mixed_with and len(named) > MOST_FACTORS:
        raise InputError(
            f"[model] factor_mix: its columns name {len(named):,} factors, and the limit is {MOST_FACTORS:,}.\n"
            "  Group their labels."
        )
    return named


def check_labels(
    frame: pd.DataFrame, origins: Origins, model: Model, factors: list[str] | None, problems: Problems
) -> None:
    """`factors` are the matrix's, where it has names. Sectors were checked as they were read."""
    for column in model.mixed_with:
        labels = as_labels(frame[column])
        fix = "Fill it in" + (', or set fill_missing = ["country"] under [prepare].' if column == "country" else ".")
        problems += origins.problem(frame, labels == "", f"{column} is empty, so it names no factor", fix)
        if factors is None:
            continue
        for label in sorted(set(labels.categories) - {*factors, ""})[:MOST_NAMED]:
            cause = f'{column} "{label}" names no factor of the correlation matrix'
            problems += origins.problem(frame, labels == label, cause, f"{suggest(label, factors)} Or add it there.")
    for one, other in itertools.combinations(model.factor_mix, 2):
        first, second = (set(as_labels(frame[column]).categories) for column in (one, other))
        # Columns such as the borrower's and the guarantor's country share most labels, and mean to.
        if 0 < len(both := sorted(first & second - {""})) < max(len(first), len(second)) / 2:
            warn(
                "factor_in_two_columns",
                f"{listing(both)} stands in both {one} and {other}, and names one factor. "
                "If two things are meant, rename one of them.",
            )


def mixing_of(frame: pd.DataFrame, labels: Labels, model: Model) -> tuple[Ints, Mixing | None]:
    """Each row's mix, and the weights."""
    mixes = combinations([places(frame[column], labels.factors) for column in model.mixed_with], len(frame))
    if not model.mixed_with:
        return mixes.of_row, None
    _check_count(len(mixes.codes))
    total = sum(sorted(model.factor_mix.values()))
    by_sector = np.zeros((len(labels.sectors), len(labels.factors)))
    by_mix = np.zeros((len(mixes.codes), len(labels.factors)))
    if model.sectors_are_factors:
        own_factor = pd.Index(labels.factors).get_indexer(labels.sectors)
        by_sector[np.arange(len(by_sector)), own_factor] = model.factor_mix["sector"] / total
    for column, factor in zip(model.mixed_with, mixes.codes.T):
        by_mix[np.arange(len(by_mix)), factor] += model.factor_mix[column] / total
    return mixes.of_row, Mixing(by_sector, by_mix)


def check_drivers(book: Book) -> None:
    if book.mixing is not None:
        _check_count(len(drivers_of(book)))


def _check_count(mixes: int) -> None:
    if mixes > MOST_MIXES:
        raise InputError(
            f"[model] factor_mix: the rows have {mixes:,} or more mixes of factors, and the limit is {MOST_MIXES:,}.\n"
            '  Group the rarer labels under one, such as "Other", or leave a column out of the mix.'
        )
