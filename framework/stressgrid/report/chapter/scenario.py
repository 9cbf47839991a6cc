"""The scenario, in words and charts."""

import json

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import about, chances, horizon, outline, phrases
from stressgrid.report.chapter.parts import Chart, Section, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import scenario as charts
from stressgrid.report.charts.blocks import MOST_ROWS
from stressgrid.report.charts.scenario import MeanPds
from stressgrid.report.grid import baseline_of, mixes_factors, swept_ranges
from stressgrid.report.outline import Limit, MacroPath, Outline

FEWEST_LIMITS = 3  # For a chart. The words say all there is to say of fewer.
PD_UNIT = "Percent of exposure"


def scenario(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    told, beside = outline.outline_of(results), baseline_of(results, cell)
    own = charts.mean_pds(results, cell)
    baseline = charts.mean_pds(results, beside) if beside != cell else None
    moves_pds = results["stress"].values[cell] != "baseline" and (baseline is None or not _are_alike(own, baseline))
    limits, macro = outline.limits(told, results, cell), outline.macro_paths(told, results, cell)
    return section(
        "scenario",
        "The scenario",
        Text("description", _description(results, told, cell)),
        Text("economy", _economy(results, charts.macro_shown(macro))),
        _macro(results, cell, macro),
        _limits(results, limits) if len(limits) >= FEWEST_LIMITS else None,
        Text("mean_pd", _mean_pd(results, own, baseline)),
        _pd_by_year(results, cell, own, baseline) if moves_pds else None,
        _pd_by_sector(results, cell, own, baseline, limits) if moves_pds else None,
    )


def _description(results: xr.Dataset, told: Outline, cell: int) -> str:
    words, keys = about.phrases_for(results), outline.of_scenario(told, results, cell)
    sentences = [words.scenario(keys) if keys else "This scenario applies no stress of its own."]
    grid = outline.of_grid(told, results, cell)
    if clauses := [
        words.clause(key, value) + _meeting(key, value, keys, told["on_top"]) for key, value in grid.items()
    ]:
        sentences.append(f"In this variant, {'; '.join(clauses)}.")
    if outline.is_swept(results, cell):
        swept = [_swept(words, own.key, results[own.coordinate].values[cell]) for own in swept_ranges(results)]
        how = "on top of" if json.loads(results.attrs["sweep"])["on_top"] else "in place of"
        sentences.append(f"At this point of the sweep, and {how} any such value above, {'; '.join(swept)}.")
    if probability := chances.own(results, cell):
        sentences.append(f"This scenario has a probability of {probability}.")
    return " ".join(sentences)


def _meeting(key: str, value: object, scenario: outline.Keys, on_top: bool) -> str:
    """What a value of the grid does to the scenario's own."""
    named = {name for keys in (scenario, *(scenario.get("years") or {}).values()) for name in keys}
    if key == "years" and isinstance(value, dict):
        keys = {name for own in value.values() for name in own}
        return f", {'on top of' if on_top else 'in place of'} the scenario's own values" if keys & named else ""
    if key not in named:
        return ", beside the scenario's own for other factors" if outline.SAME_THING.get(key) in named else ""
    if on_top and key.endswith(("_scale", "_shift", "shocks")):
        return ", on top of the scenario's own value"
    if on_top and isinstance(value, dict):
        return ", while the scenario's other values hold"
    return ", in place of the scenario's own value"


def _swept(words: phrases.Phrases, swept: str, value: float) -> str:
    key, _, entry = swept.partition(".")
    if key in phrases.TITLES and key != "years":
        return words.clause(key, {entry: float(value)} if entry else float(value))
    return f"the setting “{phrases.name_in_words(swept).replace('.', ', ')}” is {phrases.number(value)}"


def _economy(results: xr.Dataset, paths: list[MacroPath]) -> str:
    """Each series in its largest country. With one year, the chart's bars say as much."""
    if not horizon.over_years(results):
        return ""
    first_of_each: dict[str, MacroPath] = {}
    for path in paths:
        first_of_each.setdefault(path.series, path)
    clauses = [_at_widest(results, path) for path in first_of_each.values()]
    said = [clause for clause in clauses if clause][: phrases.MOST_ENTRIES]
    return f"At its furthest from the baseline, the scenario has {phrases.joined(said)}." if said else ""


def _at_widest(results: xr.Dataset, path: MacroPath) -> str:
    by_year = zip(outline.year_labels(results), path.scenario, path.baseline)
    known = [(year, own, other) for year, own, other in by_year if own is not None and other is not None]
    if not (apart := [entry for entry in known if entry[1] != entry[2]]):
        return ""
    year, own, other = max(apart, key=lambda entry: abs(entry[1] - entry[2]))
    name = phrases.name_in_words(path.series) + (f" in {path.country}" if path.country else "")
    return f"{name} at {phrases.number(own, 4)} in {horizon.year_name(year)} (baseline {phrases.number(other, 4)})"


def _macro(results: xr.Dataset, cell: int, paths: list[MacroPath]) -> Chart | None:
    shown = charts.macro_shown(paths)
    sentences = ["Yearly means of the series that the scenario moves and the models read. Each has its own scale."]
    countries, of_shown = ({path.country for path in own if path.country} for own in (paths, shown))
    if len(countries) > len(of_shown):
        sentences.append(f"Of {len(countries):,} countries, the {len(of_shown)} with the largest exposure are shown.")
    if left_out := len({path.series for path in paths} - {path.series for path in shown}):
        sentences.append(f"{left_out:,} more {'is' if left_out == 1 else 'are'} not shown.")
    spec = charts.macro_panels(results, cell, paths)
    return chart(
        "macro_paths", "The economy in the scenario", "The unit of each series, as given", spec, " ".join(sentences)
    )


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
    return chart("factor_limits", "The factors in the scenario", "Standard deviations", spec, " ".join(sentences))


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
    return chart("pd_by_year", "The mean PD by year", PD_UNIT, charts.pd_by_year(results, cell, own, baseline), caption)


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
    title = "The mean PD by sector" if held > 1 else "The mean PD"
    spec = charts.pd_by_sector(results, cell, own, baseline, limited)
    return chart("pd_by_sector", title, PD_UNIT, spec, " ".join(sentences))
