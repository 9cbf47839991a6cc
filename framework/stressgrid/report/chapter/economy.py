"""The macro paths of a scenario, in words, a table and a chart."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.report import horizon, outline, phrases, segments
from stressgrid.report.chapter.in_words import share
from stressgrid.report.chapter.parts import Chart, Part, Table, Text, chart
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import scenario as charts
from stressgrid.report.grid import baseline_of
from stressgrid.report.outline import MacroPath, Outline
from stressgrid.report.wording import in_a_row, is_selection, paragraph, sentence

MACRO_UNIT = "As given in the exercise"
MOST_IN_WORDS = 3  # Paths. More than these go into a table.


class Extremes(NamedTuple):
    """Of the series that move."""

    at_home: list[MacroPath]  # In the largest country.
    wider: list[MacroPath]  # Where a series moves most, if that is elsewhere.


def economy(subject: Subject, told: Outline, cell: int) -> list[Part | None]:
    results, with_segments = subject.results, subject.with_segments
    paths = outline.macro_paths(told, with_segments, cell)
    ranked_by_own = not is_selection(results) or "country" in segments.columns(with_segments)
    largest = "the largest exposure" if ranked_by_own else "the largest exposure of all the run's banks"
    unseen = _on_countries_without_paths(with_segments, cell, paths)
    countries = list(dict.fromkeys(path.country for path in paths if path.country))
    # With one year, the chart's bars say as much.
    extremes = _extremes(paths if horizon.over_years(results) else [], countries)
    opening = ""
    if extremes.at_home and len(countries) > 1:
        opening = f"Of the {len(countries):,} countries with paths here, {countries[0]} has {largest}."
    is_long = len(extremes.at_home + extremes.wider) > MOST_IN_WORDS
    figures = "" if is_long else _in_words(results, extremes, there=bool(opening))
    return [
        Text("economy", paragraph(opening, _on_borrowed(extremes.at_home + extremes.wider), figures, unseen)),
        _table(results, extremes) if is_long else None,
        _chart(results, cell, paths, largest, unseen),
    ]


def _extremes(paths: list[MacroPath], countries: list[str]) -> Extremes:
    moved = [path for path in paths if _gaps(path).any()]
    series = list(dict.fromkeys(path.series for path in moved))[: phrases.MOST_ENTRIES]
    said = [path for path in moved if path.series in series]
    at_home = [path for path in said if path.country in ("", *countries[:1])]
    said.sort(key=lambda path: path.borrowed and path not in at_home)  # A tie goes to the earlier.
    widest = [max((path for path in said if path.series == name), key=lambda own: _gaps(own).max()) for name in series]
    return Extremes(at_home, [path for path in widest if path not in at_home])


def _beside(path: MacroPath) -> str:
    return "the path without stress" if path.unstressed else "the baseline"


def _in_words(results: xr.Dataset, extremes: Extremes, there: bool) -> str:
    def listed(paths: list[MacroPath]) -> str:
        return in_a_row([_at_widest(results, path) for path in paths])

    if not (first := extremes.at_home or extremes.wider):
        return ""
    text = sentence(f"{'there, ' * there}at its furthest from {_beside(first[0])}, the scenario has {listed(first)}.")
    if extremes.at_home and extremes.wider:
        text += f" It moves further elsewhere, and furthest with {listed(extremes.wider)}."
    return text


def _at_widest(results: xr.Dataset, path: MacroPath) -> str:
    place = int(_gaps(path).argmax())
    own, other = (phrases.number(values[place] or 0, 4) for values in (path.scenario, path.baseline))
    name = path.title + (f" in {path.country}" if path.country else "")
    year = horizon.year_name(outline.year_labels(results)[place])
    return f"{name} at {own} in {year} ({'without stress' if path.unstressed else 'baseline'} {other})"


def _table(results: xr.Dataset, extremes: Extremes) -> Table:
    paths = extremes.at_home + extremes.wider
    series, years, rows = [path.series for path in paths], outline.year_labels(results), []
    for path in sorted(paths, key=lambda own: series.index(own.series)):
        place = int(_gaps(path).argmax())
        rows.append(
            (sentence(path.title), path.country or "All", years[place], path.scenario[place], path.baseline[place])
        )
    frame = pd.DataFrame(rows, columns=["series", "country", "year", "macro_value", "macro_baseline"])
    frame = frame.astype({"macro_value": float, "macro_baseline": float})
    caption = "Each series in the year of its widest gap."
    if extremes.wider:
        caption += " A further country is the one in which that gap is widest."
    if not any(path.country for path in paths):
        frame = frame.drop(columns="country")
    headings = {"macro_value": "In the scenario", "macro_baseline": f"In {_beside(paths[0])}"}
    return Table("economy_table", f"The economy at its furthest from {_beside(paths[0])}", frame, caption, headings)


def _on_borrowed(paths: list[MacroPath]) -> str:
    if not (countries := list(dict.fromkeys(path.country for path in paths if path.borrowed))):
        return ""
    quoted = in_a_row([f'"{country}"' for country in countries])
    return f"A macro file lacks {quoted}, so another country's rows stand in."


def _on_countries_without_paths(results: xr.Dataset, cell: int, paths: list[MacroPath]) -> str:
    """Such as those whose names are withheld. The paths that are left could pass for the whole scenario."""
    countries = {path.country for path in paths if path.country}
    if not countries or "country" not in segments.columns(results):
        return ""
    exposure = outline.exposure_by_country(results, cell)
    if not (unseen := exposure[~exposure.index.isin(countries)].sum()):
        return ""
    part = share(unseen / exposure.sum(), 0)
    return f"No paths are shown for {part} of the exposure, whose country is withheld or not given."


def _gaps(path: MacroPath) -> np.ndarray:
    """By year. It is 0 where a value is missing."""
    pairs = zip(path.scenario, path.baseline)
    return np.array([0 if own is None or other is None else abs(own - other) for own, other in pairs])


def _chart(results: xr.Dataset, cell: int, paths: list[MacroPath], largest: str, unseen: str) -> Chart | None:
    if not (shown := charts.macro_shown(paths)):
        return None
    sentences = ["Yearly means of the series that the scenario moves and the models read. Each has its own scale."]
    if horizon.over_years(results) and any(path.kind != "level" for path in shown):
        sentences.append("Where a series is a growth rate, its return to normal does not bring the level back.")
    if shown[0].unstressed and baseline_of(results, cell) != cell:
        sentences.append("The baseline of this variant has the scenario's values too.")
    countries, of_shown = ({path.country for path in own if path.country} for own in (paths, shown))
    if len(countries) > len(of_shown):
        sentences.append(
            f"Of {len(countries):,} countries with paths here, the {len(of_shown)} with {largest} are shown."
        )
    if left_out := len({path.series for path in paths} - {path.series for path in shown}):
        sentences.append(f"{left_out:,} more series {'is' if left_out == 1 else 'are'} not shown.")
    spec = charts.macro_panels(results, cell, paths)
    return chart(
        "macro_paths",
        "The economy in the scenario",
        MACRO_UNIT,
        spec,
        paragraph(*sentences, _on_borrowed(shown), unseen),
    )
