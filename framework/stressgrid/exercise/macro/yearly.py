"""A year's macro values as plain numbers, for the user's functions and for the reader."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError
from stressgrid.exercise.macro import countries
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.macro.values import Series, Values, in_year, series_in
from stressgrid.exercise.segments import as_labels
from stressgrid.tables.scenario_files import ANYWHERE


def means(models: MacroModels, values: Values, year: int, with_baseline: bool = False) -> dict[str, Any]:
    """Each variable's mean over the year: a number, or a Series by country. One with a gap in it is left out."""
    month = models.timeline.origin(values) + 12 * year
    found: dict[str, float | Series] = {}
    for own in (models.baseline if with_baseline else {}, values):
        found |= {name: part for name in own if (part := in_year(own[name], year)) is not None}
    numbers = {name: _mean(part, month) if isinstance(part, Series) else part for name, part in found.items()}
    return {name: number for name, number in numbers.items() if not np.isnan(number).all()}


def for_function(models: MacroModels, values: Values, year: int, loans: pd.DataFrame) -> dict[str, Any]:
    """The scenario's values over the baseline's. One that goes by country is a Series with a value for each loan."""
    found = means(models, values, year, with_baseline=True)
    if not (files := countries.deciding([list(series_in(own)) for own in (values, models.baseline)])):
        return found
    labels = as_labels(loans["country"] if "country" in loans else pd.Series(ANYWHERE, loans.index))
    follows = countries.followed(list(labels.categories), files, models.fallback, "loans")
    order = [follows[label] for label in labels.categories]
    for name, value in found.items():
        if isinstance(value, pd.Series):
            found[name] = pd.Series(value.reindex(order).to_numpy()[labels.codes], loans.index, name=name)
    return found


def in_words(models: MacroModels, values: Values, years: dict[int, int], held: Collection[str]) -> str:
    """`years` are labels by their places. `held` are the loans' countries, over which a range is given."""
    by_year = {label: means(models, values, year) for year, label in years.items()}
    wanted = {country.casefold() for country in (*held, models.fallback or "")}
    typed: list[str] = []
    dated: dict[str, list[str]] = {}  # By file.
    for name, value in values.items():
        if not models.may_use(name):
            continue
        figures = {label: _figure(own[name], wanted) for label, own in by_year.items() if name in own}
        if not isinstance(value, Series):
            typed += [f"{name} = {figure}" for figure in dict.fromkeys(figures.values())]
            continue
        prefix = "year " if models.timeline.start is None else ""
        said = ", ".join(f"{figure} in {prefix}{label}" for label, figure in figures.items())
        dated.setdefault(value.source + (", by country" if value.countries else ""), []).append(f"{name} = {said}")
    files = [f"those of {source}, with yearly means of {' and '.join(own)}" for source, own in dated.items()]
    return ", ".join([*typed, *files]) or "those of the baseline"


def _mean(series: Series, month: int) -> float | pd.Series:
    def of(country: str) -> float:
        try:
            return series.mean(country, month, 12, "")
        except InputError:  # A spare series may have gaps. A model that reads one refuses it.
            return np.nan

    return pd.Series({country: of(country) for country in series.countries}) if series.countries else of(ANYWHERE)


def _figure(value: float | pd.Series, wanted: set[str]) -> str:
    if not isinstance(value, pd.Series):
        return f"{value:.4g}"
    own = value[[country.casefold() in wanted for country in value.index]].dropna()
    own = own if len(own) else value
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (own.min(), own.max())))
