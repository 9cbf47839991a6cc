"""The scenario, in words and charts."""

import json

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import about, chances, horizon, outline, phrases, segments, variants
from stressgrid.report.chapter.parts import Chart, Section, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import scenario as charts
from stressgrid.report.charts.blocks import MOST_ROWS
from stressgrid.report.charts.scenario import MeanPds
from stressgrid.report.grid import baseline_of, mixes_factors
from stressgrid.report.outline import Limit, MacroPath, Outline
from stressgrid.report.wording import in_a_row, is_selection, paragraph

FEWEST_LIMITS = 3  # For a chart. The words say all there is to say of fewer.
PD_UNIT = "Percent of exposure"
MACRO_UNIT = "As given in the scenario's file"


def scenario(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    told, beside = outline.outline_of(results), baseline_of(results, cell)
    own = charts.mean_pds(results, cell)
    baseline = charts.mean_pds(results, beside) if beside != cell else None
    moves_pds = results["stress"].values[cell] != "baseline" and (baseline is None or not _are_alike(own, baseline))
    limits, macro = outline.limits(told, results, cell), outline.macro_paths(told, subject.with_segments, cell)
    ranked_by_own = not is_selection(results) or "country" in segments.columns(subject.with_segments)
    largest = "the largest exposure" if ranked_by_own else "the largest exposure of all the run's banks"
    return section(
        "scenario",
        "The scenario",
        Text("description", _description(subject, told, cell)),
        Text("economy", _economy(results, macro, largest)),
        _macro(results, cell, macro, largest),
        _limits(results, limits) if len(limits) >= FEWEST_LIMITS else None,
        Text("mean_pd", _mean_pd(results, own, baseline)),
        _pd_by_year(results, cell, own, baseline) if moves_pds else None,
        _pd_by_sector(results, cell, own, baseline, limits) if moves_pds else None,
    )


def _description(subject: Subject, told: Outline, cell: int) -> str:
    results = subject.results
    words, keys = about.phrases_for(results), outline.of_scenario(told, results, cell)
    probability = chances.own(results, cell)
    return paragraph(
        words.scenario(keys) if keys else "This scenario applies no stress of its own.",
        variants.of_grid(words, told, results, cell),
        variants.of_sweep(words, told, results, cell, subject.whole),
        f"This scenario has a probability of {probability}." if probability else "",
    )


def _economy(results: xr.Dataset, paths: list[MacroPath], largest: str) -> str:
    """Each series in the largest country, and where it moves most. With one year, the chart's bars say as much."""
    moved = [path for path in paths if _gaps(path).any()]
    if not horizon.over_years(results) or not moved:
        return ""
    series = list(dict.fromkeys(path.series for path in moved))[: phrases.MOST_ENTRIES]
    countries = list(dict.fromkeys(path.country for path in paths if path.country))
    said = [path for path in moved if path.series in series]
    first = [path for path in said if path.country in ("", *countries[:1])]
    widest = [max((path for path in said if path.series == name), key=lambda own: _gaps(own).max()) for name in series]
    wider = [path for path in widest if path not in first]

    def listed(own: list[MacroPath]) -> str:
        return in_a_row([_at_widest(results, path) for path in own])

    beside = "the path without stress" if moved[0].unstressed else "the baseline"
    if not first:
        return f"At its furthest from {beside}, the scenario has {listed(wider)}."
    if len(countries) < 2:
        return f"At its furthest from {beside}, the scenario has {listed(first)}."
    return paragraph(
        f"Of the {len(countries):,} countries with paths here, {countries[0]} has {largest}.",
        f"There, at its furthest from {beside}, the scenario has {listed(first)}.",
        f"It moves further elsewhere, and furthest with {listed(wider)}." if wider else "",
    )


def _gaps(path: MacroPath) -> np.ndarray:
    """By year. It is 0 where a value is missing."""
    pairs = zip(path.scenario, path.baseline)
    return np.array([0 if own is None or other is None else abs(own - other) for own, other in pairs])


def _at_widest(results: xr.Dataset, path: MacroPath) -> str:
    place = int(_gaps(path).argmax())
    own, other = (phrases.number(values[place] or 0, 4) for values in (path.scenario, path.baseline))
    name = path.title + (f" in {path.country}" if path.country else "")
    year = horizon.year_name(outline.year_labels(results)[place])
    return f"{name} at {own} in {year} ({'without stress' if path.unstressed else 'baseline'} {other})"


def _macro(results: xr.Dataset, cell: int, paths: list[MacroPath], largest: str) -> Chart | None:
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
    return chart("macro_paths", "The economy in the scenario", MACRO_UNIT, spec, " ".join(sentences))


def _limits(results: xr.Dataset, limits: list[Limit]) -> Chart | None:
    whose = "a sector, a country or the like" if mixes_factors(results) else "a sector"
    sentences = [f"A factor is the state of the economy in {whose}, and low values are bad years."]
    if limits[0].fixed:
        sentences.append("The scenario fixes each at this value.")
    else:
        sentences.append(
            "The scenario holds each at or below its cutoff. Beside it stands the share of all years that are so bad."
        )
    if horizon.over_years(results) and len(years := {limit.year for limit in limits}) == 1:
        sentences.append(f"These hold in {horizon.year_name(*years)}.")
    if len(limits) > MOST_ROWS:
        sentences.append(f"Of {len(limits):,}, the {MOST_ROWS} lowest are shown.")
    spec = charts.factor_limits(results, limits)
    return chart(
        "factor_limits",
        "The state of the economy that the scenario sets, by factor",
        "Standard deviations",
        spec,
        " ".join(sentences),
    )


def _are_alike(own: MeanPds, baseline: MeanPds) -> bool:
    pairs = [(own.by_sector, baseline.by_sector), (own.by_year, baseline.by_year)]
    return all(one is None or other is None or np.allclose(one, other, 1e-9, 0, equal_nan=True) for one, other in pairs)


def _mean_pd(results: xr.Dataset, own: MeanPds, baseline: MeanPds | None) -> str:
    if np.isnan(own.whole):
        return ""
    period = f", cumulated over {horizon.span(results)}," if horizon.over_years(results) else ""
    mean = f"Weighted by exposure, the mean probability of default (PD){period} is {_pd(own.whole)}"
    if baseline is None or np.isnan(baseline.whole):
        return f"{mean}."
    if _pd(own.whole) == _pd(baseline.whole):
        return f"{mean}, as in the baseline."
    return f"{mean}, {'up' if own.whole > baseline.whole else 'down'} from {_pd(baseline.whole)} in the baseline."


def _pd(value: float) -> str:
    return f"{value:.2%}" if value >= 0.001 else phrases.percent(value, 2)


def _pd_by_year(results: xr.Dataset, cell: int, own: MeanPds, baseline: MeanPds | None) -> Chart | None:
    caption = "Of the exposure that performs at the start of a year, the share that is expected to default in it."
    title = "The mean probability of default (PD) by year"
    return chart("pd_by_year", title, PD_UNIT, charts.pd_by_year(results, cell, own, baseline), caption)


def _pd_by_sector(
    results: xr.Dataset, cell: int, own: MeanPds, baseline: MeanPds | None, limits: list[Limit]
) -> Chart | None:
    limited = charts.limited_sectors(results, limits)
    held, shown = int((own.exposure > 0).sum()), charts.sectors_shown(own, baseline, limited)
    if held < 2 and (own.by_year is not None or baseline is None):
        return None
    sentences = ["The share of the exposure that is expected to default."]
    if "opening_provision" in results or json.loads(results.attrs["settings"])["model"].get("stages"):
        sentences.append("Loans that are in default already count with a PD of 0.")
    starred = 0 < limited[shown].sum() < len(shown)
    if starred:
        sentences.append("A star marks a sector whose own factor the scenario limits.")
    if held > len(shown):
        which = "those with a star, and the largest others" if starred else "the largest"
        which = "the largest whose own factor the scenario limits" if limited[shown].all() else which
        sentences.append(f"Of {count(held, 'sector')}, {len(shown)} are shown: {which}.")
    if held > 1 and baseline is not None:
        sentences.append("Sectors are ranked by the change from the baseline.")
    title = "The mean probability of default (PD)" + " by sector" * (held > 1)
    spec = charts.pd_by_sector(results, cell, own, baseline, limited)
    return chart("pd_by_sector", title, PD_UNIT, spec, " ".join(sentences))
