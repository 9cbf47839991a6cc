"""Macro values, from what the user typed or from a dated file, under the names that models use."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, listing
from stressgrid.exercise.macro.values import Series, Values, frequency_in_words
from stressgrid.exercise.sources import Sources
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats, Ints
from stressgrid.tables import scenario_files
from stressgrid.tables.options import header_key
from stressgrid.tables.scenario_files import Part
from stressgrid.tables.transforms import parse_term


def variable_name(text: str) -> str:
    return str(parse_term(text))


def read_values(given: Any, sources: Sources, by_date: bool, fitted_months: int = 12) -> Values:
    """Unless the exercise goes `by_date`, a plain file gives the means of its first year, as if they were typed.

    `fitted_months` is the shortest period that the satellite is known to be fitted on.
    """
    if isinstance(given, dict):
        return {ours: float(given[theirs]) for ours, theirs in _our_names(given, sources).items()}
    source = sources.one(given)
    scenario, history = scenario_files.read_scenario_file(source, sources.options_for("macro", source))
    _warn_of_percent_signs(scenario)
    if not by_date and history is None and len(scenario.by_country) == 1:
        if fitted_months < scenario.months:
            warn(
                "macro_frequency",
                f"{scenario.source} is {frequency_in_words(scenario.months)}, but the pd_model was fitted on "
                f"{frequency_in_words(fitted_months)} data. Its coefficients may not suit these values.",
            )
        return read_values(_first_year(scenario), sources, by_date)
    return dict(_as_series(scenario, sources, {} if history is None else _as_series(history, sources, {})))


def read_history(given: Any, sources: Sources) -> dict[str, Series]:
    if given is None:
        return {}
    source = sources.one(given)
    history = scenario_files.read_history(source, sources.options_for("macro", source))
    _warn_of_percent_signs(history)
    return _as_series(history, sources, {})


def _our_names(written: Collection[str], sources: Sources) -> dict[str, str]:
    """The written names, by ours. A series that [data] columns maps takes our name for it."""
    named = {variable_name(name): name for name in written}
    for ours, theirs in sources.options.columns.items():
        matching = [name for name in written if header_key(name) == header_key(theirs)]
        if (source := variable_name(matching[0] if matching else theirs)) in named:
            named[variable_name(ours)] = named.pop(source)
    return named


def _warn_of_percent_signs(part: Part) -> None:
    if part.signed:
        warn(
            "macro_percent_signs",
            f"{part.source}: the cells of {listing(part.signed)} have percent signs, so 5% is read as 0.05. Most "
            "models, and all that are shipped, take 5. If yours does, take the signs out.",
        )


def _first_year(part: Part) -> dict[str, float]:
    (series,) = part.by_country.values()
    year = series[series.index < series.index[0] + pd.DateOffset(years=1) - pd.Timedelta(days=3)]
    if len(series) > 1 and len(year) * (series.index[1] - series.index[0]).days < 330:
        raise InputError(f"{part.source} covers less than a year. It needs four quarters or twelve months.")
    note(
        "macro_first_year",
        f"{part.source}: the macro values are means over its first year, from {year.index[0]:%Y-%m}.",
    )
    return year.mean(skipna=False).dropna().to_dict()


def _as_series(part: Part, sources: Sources, history: dict[str, Series]) -> dict[str, Series]:
    # Any day of a period stands for it.
    periods = {
        country: (frame.index.to_numpy().astype("datetime64[M]").astype(np.int64) + 12 * 1970) // part.months
        for country, frame in part.by_country.items()
    }
    first, last = min(own[0] for own in periods.values()), max(own[-1] for own in periods.values())
    whole = {
        country: _by_period(frame.to_numpy(float), periods[country] - first, last - first + 1)
        for country, frame in part.by_country.items()
    }
    headers = list(next(iter(part.by_country.values())))
    return {
        name: Series(
            source=part.source,
            header=header,
            first=int(first) * part.months,
            months=part.months,
            by_country={country: values[:, headers.index(header)] for country, values in whole.items()},
            signed=header in part.signed,
            history=history.get(name),
        )
        for name, header in _our_names(headers, sources).items()
    }


def _by_period(values: Floats, period: Ints, periods: int) -> Floats:
    """(period, series), with NaN in gaps. Only days and weeks come several to a period, and are averaged."""
    sums, counts = np.zeros((2, periods, values.shape[1]))
    given = ~np.isnan(values)
    np.add.at(sums, period, np.where(given, values, 0))
    np.add.at(counts, period, given)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
