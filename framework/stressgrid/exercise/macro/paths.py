"""The yearly means of the macro series that scenarios set and models read, for a report's charts."""

from typing import Any

import numpy as np
import pandas as pd

from stressgrid.exercise.macro import yearly
from stressgrid.exercise.macro.effects import Effects
from stressgrid.exercise.macro.values import Series, Values, parts_of, series_in
from stressgrid.tables.scenario_files import ANYWHERE

Paths = dict[str, dict[str, list[float | None]]]  # By series and country, a value for each year.


def macro_paths(effects: Effects, indices: list[int]) -> dict[str, Any]:
    """`paths` has an entry for each of these sets of values. The first is the baseline's, with every series shown.

    `countries` are those of the loans, from the largest exposure. A series that is the same for all has `ANYWHERE` in
    their place, and so has every series if all the loans follow the fallback. `followers` are the countries that do so
    beside others.
    `kinds` says which series are levels or growth, as far as the exercise does.
    """
    models, sets = effects.models, [effects.sets[index] for index in indices]
    names = [[name for name in values if models.may_use(name)] for values in sets]
    names[0] = list(dict.fromkeys(name for own in names for name in own))
    in_files = {country for own in (models.baseline, *sets) for each in series_in(own) for country in each.countries}
    spelt = {country.casefold(): country for country in sorted(in_files)}
    held = _largest_first(effects) if spelt else []
    follows = {label: spelt[label.casefold()] for label in held if label.casefold() in spelt}
    fallback = spelt.get((models.fallback or "").casefold())
    followers = [label for label in held if label not in (*follows, ANYWHERE)] if follows and fallback else []
    countries = [label for label in held if label in (*follows, *followers)]
    if fallback:
        follows |= dict.fromkeys(followers, fallback)
    if spelt and not follows:
        follows = {ANYWHERE: fallback or min(in_files)}
    paths = [_paths(effects, *own, follows) for own in zip(sets, names)]
    kinds = {name: kind for name in names[0] if (kind := _kind(effects, name))}
    return {"countries": countries, "followers": followers, "paths": paths, "kinds": kinds}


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
