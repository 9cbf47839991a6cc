"""The scenario, in words and charts."""

import json

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import about, chances, horizon, outline, phrases, variants
from stressgrid.report.chapter.economy import economy
from stressgrid.report.chapter.parts import Chart, Section, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import scenario as charts
from stressgrid.report.charts.blocks import MOST_ROWS
from stressgrid.report.charts.scenario import MeanPds
from stressgrid.report.grid import baseline_of, mixes_factors
from stressgrid.report.outline import Limit, Outline
from stressgrid.report.wording import paragraph

FEWEST_LIMITS = 3  # For a chart. The words say all there is to say of fewer.
PD_UNIT = "Percent of exposure"


def scenario(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    told, beside = outline.outline_of(results), baseline_of(results, cell)
    own = charts.mean_pds(results, cell)
    baseline = charts.mean_pds(results, beside) if beside != cell else None
    moves_pds = results["stress"].values[cell] != "baseline" and (baseline is None or not _are_alike(own, baseline))
    limits = outline.limits(told, results, cell)
    return section(
        "scenario",
        "The scenario",
        Text("description", _description(subject, told, cell)),
        *economy(subject, told, cell),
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
