"""The yearly means of the macro series that scenarios set and models read, for a report's charts."""

from typing import Any

import numpy as np
import pandas as pd

from stressgrid.exercise.macro import yearly
from stressgrid.exercise.macro.countries import deciding, spellings
from stressgrid.exercise.macro.effects import Effects
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.macro.values import Series, Values, parts_of, series_in
from stressgrid.tables.scenario_files import ANYWHERE

Paths = dict[str, dict[str, list[float | None]]]  # By series and country, a value for each year.


def macro_paths(effects: Effects, indices: list[int]) -> dict[str, Any]:
    """`paths` has an entry for each of these sets of values. The first is the baseline's, with every series shown.

    `countries` are those of the loans, from the largest exposure. A series that is the same for all has `ANYWHERE` in
    their place, and so has every series if all the loans follow the fallback.
    For each set, `followers` has the countries that do so beside others, and `baselines` the place in `paths` of the
    baseline that the models compare it with. Where a country follows the fallback, so does its baseline.
    `kinds` says which series are levels or growth, as far as the exercise does.
    """
    models, sets = effects.models, [effects.sets[index] for index in indices]
    names = [[name for name in values if models.may_use(name)] for values in sets]
    names[0] = list(dict.fromkeys(name for own in names for name in own))
    files = [series for own in (models.baseline, *sets) for series in series_in(own)]
    in_files = {country.casefold() for series in files for country in series.countries}
    held = [label for label in _largest_first(effects) if label != ANYWHERE] if in_files else []
    with_own = [label for label in held if label.casefold() in in_files]
    countries = held if with_own and models.fallback else with_own
    follows = [_followed(models, values, countries) for values in sets]
    followers = [[label for label in countries if own[label].casefold() != label.casefold()] for own in follows]
    paths = [_paths(effects, *own) for own in zip(sets, names, follows)]
    # Most scenarios fall back alike, and share a baseline.
    ways = [own for place, own in enumerate(follows) if own not in follows[:place]]
    unstressed = [paths[0], *(_paths(effects, sets[0], names[0], own) for own in ways[1:])]
    for baseline in unstressed:
        if baseline not in paths:
            paths.append(baseline)
    baselines = [paths.index(unstressed[ways.index(own)]) for own in follows]
    kinds = {name: kind for name in names[0] if (kind := _kind(effects, name))}
    return {"countries": countries, "followers": followers, "baselines": baselines, "paths": paths, "kinds": kinds}


def _followed(models: MacroModels, values: Values, labels: list[str]) -> dict[str, str]:
    """Whose rows each country follows under these values. A scenario may lack a country that another has."""
    read = [{name: own[name] for name in own if models.may_use(name)} for own in (values, models.baseline)]
    spelt = spellings(deciding([list(series_in(own)) for own in read]))
    fallback = spelt.get((models.fallback or "").casefold())
    if not labels:
        return {ANYWHERE: fallback or min(spelt.values(), default=ANYWHERE)}
    return {label: spelt.get(label.casefold(), fallback or label) for label in labels}


def _kind(effects: Effects, name: str) -> str | None:
    """As collateral follows the series. Otherwise it is a level if a model takes its growth."""
    if (kind := effects.kinds.get(name)) == "growth":
        parts = [part for values in (effects.models.baseline, *effects.sets) for part in parts_of(values.get(name))]
        return "growth" if any(isinstance(part, Series) and part.months < 12 for part in parts) else "annual_rate"
    grows = any(term.name == name and term.transform == "growth" for term in effects.models.terms)
    return kind or ("level" if grows else None)


def _largest_first(effects: Effects) -> list[str]:
    """The loans' countries, or else the banks' own, which an income model follows."""
    loans = effects.labels.exposures
    column = "country" if "country" in effects.labels.segments else "bank"
    exposure = loans["ead"].groupby(loans[column], observed=True).sum().rename(str)
    if column == "bank":
        exposure = exposure.groupby([effects.homes.get(bank, ANYWHERE) for bank in exposure.index]).sum()
    return list(exposure.sort_index().sort_values(ascending=False, kind="stable").index)


def _paths(effects: Effects, values: Values, names: list[str], follows: dict[str, str]) -> Paths:
    models = effects.models
    by_year = [yearly.means(models, values, year, with_baseline=True) for year in range(models.years)]
    found = {}
    for name in names:
        means = [own.get(name, np.nan) for own in by_year]
        countries = follows if any(isinstance(mean, pd.Series) for mean in means) else {ANYWHERE: ANYWHERE}
        found[name] = {label: [_of(mean, country) for mean in means] for label, country in countries.items()}
    return found


def _of(mean: float | pd.Series, country: str) -> float | None:
    if isinstance(mean, pd.Series):
        mean = mean.iloc[0] if len(mean) == 1 else mean.get(country, np.nan)
    return None if np.isnan(mean) else float(f"{mean:.6g}")
