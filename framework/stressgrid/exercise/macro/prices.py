"""Collateral that follows a price series."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, listing, suggest
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.macro.plausibility import check_joint
from stressgrid.exercise.macro.reading import variable_name
from stressgrid.exercise.macro.values import Series, Values, frequency_in_words, in_year, parts_of
from stressgrid.exercise.segments import as_labels
from stressgrid.exercise.settings import Collateral, SeriesKind
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.transforms import parse_term

COLUMN = "collateral_series"
USER = "[collateral]"
BEYOND_GROWTH = 50  # No price rises by so many percent in every period.
KINDS_IN_WORDS = {
    "level": "a level, which counts relative to its last value before the horizon",
    "growth": "growth in percent from one period to the next, which is compounded",
}


def series_by_row(exposures: pd.DataFrame, collateral: Collateral | None) -> pd.Categorical:
    """The series that each row follows. It is missing for a row with none, or with no collateral."""
    rows = len(exposures)
    if collateral is None or "collateral" not in exposures:
        return pd.Categorical.from_codes(np.full(rows, -1, np.int8), [])
    own = (
        as_labels(exposures[COLUMN])
        if COLUMN in exposures
        else pd.Categorical.from_codes(np.zeros(rows, np.int8), [""])
    )
    names = [variable_name(label or collateral.series or "") for label in own.categories]
    distinct = sorted(set(names) - {""})
    places = pd.Index(distinct, dtype=str).get_indexer(names)[own.codes]
    secured = exposures["collateral"].to_numpy() > 0
    return pd.Categorical.from_codes(np.where(secured, places, -1), distinct).remove_unused_categories()


def series_followed(exposures: pd.DataFrame, collateral: Collateral | None) -> list[str]:
    if collateral is None:
        return []
    names = list(series_by_row(exposures, collateral).categories)
    if collateral.series is not None and variable_name(collateral.series) not in names:
        text = "[collateral] series has no effect, as no loan has collateral without a collateral_series of its own."
        warn("no_effect", text, confidential=False)
    if collateral.series_kind is not None and not names:
        warn(
            "no_effect",
            "[collateral] series_kind has no effect, as no collateral follows a series.",
            confidential=False,
        )
    elif isinstance(collateral.series_kind, dict):
        for name in (name for name in collateral.series_kind if variable_name(name) not in names):
            raise InputError(
                f'[collateral] series_kind names "{name}", which no collateral follows.\n  {suggest(name, names)}'
            )
    return names


def check_given(models: MacroModels, sets: Sequence[Values]) -> None:
    """A series that no scenario has is a slip, or else collateral is never stressed by it."""
    known = sorted({name for values in sets for name in values})
    for name in (name for name in models.prices if name not in known):
        if any(isinstance(value, Series) for values in sets for value in values.values()):
            raise InputError(
                f'Collateral follows the series "{name}", which no scenario has.\n  {suggest(name, known)}'
            )
        warn("no_effect", f'Collateral follows the series "{name}" to no effect, as no scenario gives it.')


def kind_of(name: str, collateral: Collateral, models: MacroModels, sets: Sequence[Values]) -> SeriesKind:
    """As the user says, or else as its name or its values show. What is worked out is said."""
    stated = collateral.series_kind
    if isinstance(stated, dict):
        stated = {variable_name(series): kind for series, kind in stated.items()}.get(name)
    parts = [part for values in (*sets, models.baseline) for part in parts_of(values.get(name))]
    files = [part for part in parts if isinstance(part, Series)]
    if signed := [file.source for file in files if file.signed]:
        raise InputError(f'{signed[0]}: "{name}" has percent signs, and collateral follows it.\n  Write 5% as 5.')
    if stated is not None:
        return stated
    numbers = np.hstack(
        [np.hstack([*part.by_country.values()]) if isinstance(part, Series) else part for part in parts]
    )
    words = set(re.split(r"[\W_]+", " ".join([name, *(file.header for file in files)]).lower()))
    choices = 'Set series_kind under [collateral] to "level", "growth" (from one period to the next) or "annual_rate".'
    kind: SeriesKind
    if words & {"growth", "change", "inflation"}:
        kind, reason = "growth", "its name says so"
    elif np.nanmin(numbers) <= 0:
        kind, reason = "growth", "some of its values are not above zero"
    elif np.nanmin(numbers) > BEYOND_GROWTH:
        kind, reason = "level", f"all its values are above {BEYOND_GROWTH}"
    elif words & {"level", "index"}:
        kind, reason = "level", "its name says so"
    else:
        raise InputError(f'Collateral follows "{name}", which could be a level or a growth rate.\n  {choices}')
    text = f'Collateral follows "{name}" as {KINDS_IN_WORDS[kind]}, since {reason}.'
    within_years = [frequency_in_words(file.months) for file in files if file.months < 12]
    if kind == "growth" and within_years:
        warn(
            "collateral_series_kind", f"{text} But {within_years[0]} growth is often given at an annual rate. {choices}"
        )
    elif kind == "growth" and np.nanmax(np.abs(numbers)) < 1 and np.nanmax(np.abs(numbers)) > 0:
        warn("collateral_series_kind", f"{text} All its values are within 1%. If they are fractions, write 5% as 5.")
    else:
        note("collateral_series_kind", f"{text} [collateral] series_kind can say otherwise.")
    return kind


def scales(models: MacroModels, values: Values, name: str, kind: SeriesKind, country: str, where: str) -> Floats:
    """By year: the mean price in it, over the price at the start of the horizon."""
    term, given = parse_term(name), in_year(values[name], -1)
    months = given.months if isinstance(given, Series) else 12
    course = models.course(values, country, months, USER, where)
    path = np.array([course.value(term, period) for period in range(course.periods(models.years).start)])
    if kind == "level":
        start = course.last_before(name)
        if (lowest := min(start, path.min())) <= 0:
            raise InputError(
                f'{where}: collateral follows "{name}" as a level, but it falls to {lowest:g}.\n'
                '  If it is a growth rate, set series_kind = "growth" under [collateral].'
            )
        check_joint(course, name)
        prices = path / start
    else:
        if path.min() < -100:
            raise InputError(
                f'{where}: collateral follows "{name}" as growth in percent, but it is {path.min():g}.\n'
                "  No price falls by more than 100%. Check its unit."
            )
        if path.min() > BEYOND_GROWTH:
            warn(
                "collateral_series_kind",
                f'{where}: collateral follows "{name}" as growth, so it gains over {BEYOND_GROWTH}% in every period. '
                'If it is an index, set series_kind = "level" under [collateral].',
            )
        prices = np.cumprod((1 + path / 100) ** (months / 12 if kind == "annual_rate" else 1))
    return prices.reshape(models.years, -1).mean(axis=1)


def places_by_row(exposures: pd.DataFrame, collateral: Collateral | None, known: list[str]) -> Floats:
    """The place of each row's series among the `known`, or NaN."""
    by_row = series_by_row(exposures, collateral)
    if new := sorted(set(by_row.categories) - set(known)):
        raise InputError(
            f"After the edits, collateral follows {listing(new)}, which none did when the exercise was read.\n"
            "  Make a new Exercise from the edited table."
        )
    places = np.array([*map(known.index, by_row.categories), np.nan], float)
    return places[by_row.codes]
