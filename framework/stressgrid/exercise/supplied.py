"""PDs and LGDs that a scenario takes from a column of the exposures, or from a function of the user's.

Either way they become a column of the book, which the store keeps. So no later step needs the function.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, count, more_like_it, suggest
from stressgrid.exercise.settings import ExerciseFile, read_toml
from stressgrid.exercise.sources import Sources
from stressgrid.models.arrays import Floats, ratio
from stressgrid.models.book import DEFAULTED

SUPPLIED_KEYS = ("pd", "lgd")
Function = Callable[[pd.DataFrame, dict[str, Any]], Any]


class Supply(NamedTuple):
    key: str  # "pd", "lgd" or "pd_model".
    source: str | Function
    macro: int = 0  # Which year of which set of macro values a function gets, numbered as forecasts of income are.

    @property
    def description(self) -> str:
        return f"{self.key} from {source_in_words(self.source)}"


class NotSupplied(Exception):
    """A cell would need a function's values for which no cell of the exercise asked."""


def is_source(value: Any) -> bool:
    return isinstance(value, str) or callable(value)


def source_in_words(source: str | Function) -> str:
    if isinstance(source, str):
        return f'the column "{source}"'
    return f"the function {function_name(source)}"


def function_name(function: Function) -> str:
    return getattr(function, "__name__", type(function).__name__).strip("<>")


def sources_of(settings: ExerciseFile, sources: Sources) -> list[tuple[str, str | Function]]:
    """Each column and function that the exercise names, with its key. They must be known before the loans are read.

    Whatever is malformed is passed over here, and refused when the scenarios are expanded.
    """
    sections = [*settings.scenarios.values(), settings.grid]
    sections += [used for section in sections for used in _files_used(section, sources)]
    pd_model = settings.macro.pd_model
    return [*_sources_in(sections), *([("pd_model", pd_model)] if callable(pd_model) else [])]


def _files_used(section: dict[str, Any], sources: Sources) -> Iterator[dict[str, Any]]:
    used = section.get("use", [])
    for name in used if isinstance(used, list) else [used]:
        try:
            if isinstance(path := sources.one(name), Path) and path.suffix.lower() == ".toml":
                yield read_toml(path)
        except InputError:
            continue


def _sources_in(value: Any, key: str = "") -> Iterator[tuple[str, str | Function]]:
    if isinstance(value, dict) and key in ("", "shocks"):
        for name, entry in value.items():
            yield from _sources_in(entry, name)
    elif isinstance(value, dict) and key == "years":
        yield from _sources_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for entry in value:
            yield from _sources_in(entry, key)
    elif key in SUPPLIED_KEYS and is_source(value):
        yield key, value


def evaluate(
    supplies: Sequence[Supply], loans: pd.DataFrame, macros: Callable[[int], dict[str, Any]], years: int, stages: bool
) -> list[Floats]:
    """A value for each row of `loans`. `macros` gives a year's whole set of values. The baseline's years come first."""
    columns, baselines = [], {}
    defaulted = (loans["stage"] == DEFAULTED).to_numpy() if stages else False
    for supply in supplies:
        if isinstance(supply.source, str):
            columns.append(loans[supply.source].to_numpy(float))
            continue
        values = _called(supply, loans, macros(supply.macro), defaulted)
        if supply.key == "pd_model":
            if (year := supply.macro % years) not in baselines:
                baselines[year] = _called(supply, loans, macros(year), defaulted)
            at_baseline = baselines[year]
            wrong = (at_baseline == 0) & (values > 0) & (loans["pd"].to_numpy() > 0)
            _refuse(supply, loans, at_baseline, wrong, "At the baseline it must be above 0, to give a multiple.")
            values = ratio(values, at_baseline, 1)
        columns.append(values)
    return columns


def _called(supply: Supply, loans: pd.DataFrame, macro: dict[str, Any], defaulted: Any) -> Floats:
    assert callable(supply.source)
    try:
        returned = supply.source(loans.copy(deep=False), dict(macro))
    except Exception as error:
        hint = "Mend the function, which is called as f(loans, macro)."
        if isinstance(error, KeyError) and error.args:
            hint = f"It is in neither the loans nor [macro] baseline. {suggest(error.args[0], [*loans, *macro])}"
        raise InputError(f"The {supply.description} failed with {type(error).__name__}: {error}.\n  {hint}") from error
    if isinstance(returned, pd.Series) and returned.index.sort_values().equals(loans.index.sort_values()):
        returned = returned.reindex(loans.index) if loans.index.is_unique else returned
    try:
        values = np.array(returned, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if returned is None or values.shape not in ((), (len(loans),)):
        size = f" of {len(returned):,}" if hasattr(returned, "__len__") else ""
        raise InputError(
            f"The {supply.description} is a {type(returned).__name__}{size}.\n"
            f"  It must return a number for each of the {count(len(loans), 'row')}."
        )
    values = np.broadcast_to(values, len(loans))
    if supply.key != "lgd":  # A model need have no PD for loans that are in default.
        values = np.where(np.isnan(values) & defaulted, 0.0, values)
    if supply.key == "pd_model":  # Only its ratio to the baseline counts.
        _refuse(supply, loans, values, ~(np.isfinite(values) & (values >= 0)), "It must be 0 or more.")
    else:
        _refuse(supply, loans, values, ~((values >= 0) & (values <= 1)), "It must be a fraction from 0 to 1.")
    return values


def _refuse(supply: Supply, loans: pd.DataFrame, values: Floats, wrong: Any, fix: str) -> None:
    if not len(rows := np.flatnonzero(wrong)):
        return
    more = more_like_it(len(rows))
    raise InputError(
        f"The {supply.description} is {values[rows[0]]:g} for row {loans.index[rows[0]]} of the loans, "
        f'in the bank "{loans["bank"].iloc[rows[0]]}".\n  {fix}{more}'
    )
