"""The report as one page that needs no network."""

import base64
import gzip
import json
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from plotly.offline import get_plotlyjs

from stressgrid.report import (
    about,
    by_year,
    chances,
    formats,
    horizon,
    narrative,
    page_segments,
    page_years,
    projected_verdict,
    ratios,
    segments,
    sweep,
    views,
)
from stressgrid.report.charts import capital, paths, risk, sensitivity
from stressgrid.report.charts.blocks import Spec
from stressgrid.report.grid import (
    MOST_CELLS_IN_FULL,
    capital_kind,
    cross_section,
    grid_axes,
    has_groups,
    mixes_factors,
    worst_first,
)
from stressgrid.report.notices import notices_of
from stressgrid.report.text import verdicts

MOST_CELLS, MOST_BANK_CELLS, MOST_AT_RISK = 200, 100_000, 10
IN_CROSS_SECTION = 50
MOST_WARNINGS_FIRST = 8  # Any more follow the caveats, which they would otherwise push off the first page.
PLACES = {"percent": 2, "basis points": 0, "year": 0}
CAPITAL = [*views.COMPARISONS, "capital_ratio"]
IN_TABLE = ["exposure", "expected_loss", "economic_capital", *CAPITAL, "capital_shortfall", "breach_probability"]
IN_VIEW = [
    "value_at_risk",
    "expected_shortfall",
    "tier1_ratio",
    "irb_capital",
    "pykhtin_capital",
    "creditriskplus_value_at_risk",
]
# A projected run is judged at its lowest, so that takes the place of the ratios at the end.
LOW = ["reported_capital_ratio", "lowest_capital_ratio", "lowest_year", "depletion_bp"]
SHORTFALLS = ["capital_shortfall", "buffer_shortfall", "breach_probability"]
IN_PROJECTED_TABLE = ["impairment", *LOW, *SHORTFALLS]
IN_PROJECTED_VIEW = [
    "hurdle",
    "buffer",
    "capital_ratio",
    "baseline_capital_ratio",
    "exposure",
    "expected_loss",
    "economic_capital",
]


def render_page(results: xr.Dataset) -> str:
    sweep_sentences, sweep_facts = sweep.sentences(results), sweep.facts(results)
    results = sweep.own_cells(results)
    order = worst_first(results)
    most = int(np.clip(MOST_BANK_CELLS // results.sizes["bank"], 2, MOST_CELLS))
    shown = sorted({0, *order[: most - 1]}) if len(order) > most else sorted(order)
    if len(order) > MOST_CELLS_IN_FULL:
        shown = cross_section(results, min(most, IN_CROSS_SECTION))
    by_segment = page_segments.tables(results, shown)
    results = segments.without_segments(results)
    results = results.assign(
        {
            name: results[name].compute()
            for name in results.data_vars
            if not str(name).startswith(("exceedance", "shortfall_c", "stressed"))
        }
    )
    results = ratios.with_comparisons(results)
    chosen = results.isel(scenario=shown, confidence=[-1])
    # One line for each scenario: its worst cell.
    lines = dict(zip(results["stress"].values[order[::-1]], order[::-1]))
    told, labels = sorted({*shown, *lines.values()}), results["scenario"].values
    sentences = dict(zip(told, verdicts(results.isel(scenario=told))))
    words, notices = about.scenarios(results), notices_of(results)
    cells = [_cell(results, cell, sentences[cell], words[results["stress"].values[cell]]) for cell in shown]
    if "depletion" in results:
        for cell, verdict in zip(cells, projected_verdict.verdicts(chosen)):
            cell |= _headed_by_banks(verdict, cell["why"])
    for cell, tables in zip(cells, by_segment):
        cell["tables"] |= tables
        if sweep_sentences:
            cell["why"] += f" {sweep_sentences[cell['label']]}"
    overview = [
        {"name": labels[cell], "verdict": f"{sentences[cell]} {sweep_sentences.get(labels[cell], '')}".rstrip()}
        for cell in sorted(lines.values())
    ]
    data = {
        "banks": list(results["bank"].values),
        "groups": list(results["bank_group"].values) if has_groups(results) else None,
        "sectors": list(results["sector"].values),
        "first": shown.index(order[0]),
        "cells": _packed(json.dumps(cells, allow_nan=False).encode()),
        "figures": _bank_figures(chosen),
        "shares": _sector_shares(chosen),
    }
    if "depletion" in results and results.sizes["bank"] > 1:
        by_line = paths.of_cells(results, shown)._asdict()
        data["paths"] = {name: _packed_numbers(values.astype("<f4")) for name, values in by_line.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stressgrid.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("page.html.j2").render(
        title=results.attrs["name"],
        bank=results["bank"].values[0] if results.sizes["bank"] == 1 else None,
        banks=results.sizes["bank"],
        unit=results.attrs["unit"],
        confidence=formats.percent(float(results["confidence"][-1])),
        labels=[labels[cell] for cell in shown],
        cells=len(order),
        cross_section=len(order) > MOST_CELLS_IN_FULL,
        first=cells[shown.index(order[0])],
        overview=overview,
        axes=grid_axes(results),
        charts={name for cell in cells for name in cell["charts"]},
        tables={name for cell in cells for name in cell["tables"]},
        segment_tables=list(by_segment[0]),
        most_labels=page_segments.MOST_LABELS,
        mixes=mixes_factors(results),
        capital=formats.CAPITAL_NAMES.get(capital_kind(results), "Capital"),
        span=horizon.span(results) if horizon.over_years(results) else None,
        most_panels=paths.MOST_PANELS,
        simulated="value_at_risk" in results,
        assumptions=about.assumptions(results) | sweep_facts,
        warnings=notices.warnings[:MOST_WARNINGS_FIRST],
        more_warnings=notices.warnings[MOST_WARNINGS_FIRST:],
        caveats=notices.caveats,
        notes=notices.notes,
        error=about.simulation_error(results),
        provenance=about.provenance(results),
        data=data,
        plotly=get_plotlyjs(),
    )


def _headed_by_banks(verdict: projected_verdict.Verdict, why: str) -> dict[str, str]:
    """The whole verdict is too long for a heading, so all but its sentence on the hurdle open the text below."""
    rest = [verdict.buffer, verdict.path[0].upper() + verdict.path[1:], why, verdict.income]
    return {"verdict": verdict.hurdle, "why": " ".join(text for text in rest if text)}


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


def _packed_numbers(values: np.ndarray) -> str:
    """Byte by byte across the numbers, since their leading bytes are alike and compress well."""
    flat = np.ascontiguousarray(values).ravel()
    return _packed(flat.view(np.uint8).reshape(len(flat), -1).T.tobytes())


def _bank_figures(results: xr.Dataset) -> list[dict[str, Any]]:
    """For the table of banks and the view of one, each as (bank, cell)."""
    columns = {str(name): values for name, values in results.data_vars.items()} | views.totals(results)
    columns["reported_capital_ratio"] = (
        results["reported_capital_ratio"].broadcast_like(results["capital_ratio"]).transpose("bank", ...)
    )
    in_table, in_view = IN_TABLE, IN_VIEW
    if horizon.is_projected(results):
        in_table = ["exposure", "expected_loss", "impairment", "economic_capital"]
        if views.has_capital(results):
            in_table, in_view = IN_PROJECTED_TABLE, IN_PROJECTED_VIEW + IN_VIEW
        own = by_year.of_horizon(results, "bank") | {"hurdle": horizon.hurdles(results)}
        columns |= {name: column.broadcast_like(results["capital_ratio"]) for name, column in own.items()}
        columns = {name: column for name, column in columns.items() if name not in _idle(results)}
    names = [name for name in in_table + in_view if name in columns and columns[name].notnull().any()]
    if capital_kind(results) == "tier1" and "tier1_ratio" in names:  # It is then the capital ratio over again.
        names.remove("tier1_ratio")
    figures = []
    for name in names:
        values = columns[name].values
        errors = columns[f"{name}_se"].values.astype("<f4").view("<u4") if f"{name}_se" in columns else None
        figures.append(
            {
                "name": name,
                "title": _title(name, results),
                "percent": formats.kind(name) == "percent",
                "places": PLACES.get(formats.kind(name), formats.decimals(values)),
                "inTable": name in in_table,
                "values": _packed_numbers(values.astype("<f4")),
                "errors": None
                if errors is None
                else _packed_numbers((errors + 0x8000) & np.uint32(0xFFFF0000)),  # Two digits do.
            }
        )
    return figures


def _idle(results: xr.Dataset) -> list[str]:
    """Columns that would only repeat others."""
    return [] if horizon.has_buffer(results) else formats.ON_BUFFER


def _sector_shares(results: xr.Dataset) -> dict[str, str]:
    """In thousandths, as (bank, sector, cell)."""
    name = "shortfall_contribution" if "shortfall_contribution" in results else "expected_loss"
    shares = {}
    for title, variable in (
        ("Exposure", "exposure"),
        ("Expected shortfall" if name != "expected_loss" else "Expected loss", name),
    ):
        values = results[variable].values.reshape(results["exposure"].shape)
        total = values.sum(axis=1, keepdims=True)
        shares[title] = _packed_numbers(np.rint(1000 * values / np.where(total > 0, total, 1)).astype("<u2"))
    return shares


def _charts(results: xr.Dataset, cell: int) -> dict[str, Spec]:
    """The charts for which this cell has data, by the names that the template gives their places."""
    charts = {
        "capital_ratios": capital.capital_ratios(results, cell),
        "group_ratios": capital.group_ratios(results, cell),
        "fall": None if horizon.is_projected(results) else capital.fall(results, cell),
        "ratio_path": paths.ratio_path(results, cell),
        "bank_ratio_paths": paths.bank_ratio_paths(results, cell) if results.sizes["bank"] > 1 else None,
        "heat_map": risk.heat_map(results, cell),
        "loss_tail": risk.loss_tail(results, cell),
        "assumptions": sensitivity.assumptions(results, cell),
        "methods": risk.methods(results, cell),
        "joint_failures": risk.joint_failures(results, cell),
    }
    for axis in grid_axes(results):
        charts[f"axis-{axis}"] = sensitivity.grid_axis(results, cell, axis)
    for index in ("sector_hhi", "name_hhi"):
        charts[index] = risk.concentration(results, cell, index)
    return {name: spec for name, spec in charts.items() if spec is not None}


def _cell(results: xr.Dataset, cell: int, verdict: str, words: str) -> dict[str, Any]:
    charts = _charts(results, cell)
    own = results.isel(scenario=[cell], confidence=[-1]).assign_attrs(axes=[])
    tables = {}
    if views.has_capital(results) and results.sizes["bank"] > 1:
        nearest = np.argsort((horizon.judged_ratio(own) - horizon.hurdles(own)).values.ravel(), kind="stable")
        below = int((own["capital_shortfall"] > 0).sum())
        banks = views.by_bank(own.isel(bank=nearest[: min(max(below, 5), MOST_AT_RISK)]))
        names = ["bank", "group", *CAPITAL, "hurdle", "capital_shortfall", "breach_probability"]
        if horizon.is_projected(results):
            names = ["bank", "group", *LOW, "hurdle", "buffer", *SHORTFALLS]
        tables["risk"] = _table(results, banks, names) | {"flagged": min(below, len(banks))}
        more = f" The table of banks below has the other {below - len(banks):,}." * (below > len(banks))
        tables["risk"]["caption"] = "The banks nearest to their hurdle, or furthest below it." + more
    if "depletion" in results:
        tables["sources"] = _table(results, frame := page_years.sources(own), list(frame))
    if has_groups(results):
        groups = views.by_group(own)
        if "depletion" in results:  # The spread of the lowest ratios is in the chart.
            groups = groups[["group", "banks", "impairment", *LOW, *formats.SHORTFALLS]]
        tables["groups"] = _table(
            results,
            groups,
            [
                name
                for name in groups
                if name not in ("scenario", "exposure", "lower_quartile_ratio", "upper_quartile_ratio")
            ],
        )
    if "methods" in charts:
        frame = views.by_method(own)
        frame = frame.sort_values("exposure", ascending=False, kind="stable").head(10)
        hidden = (
            "scenario",
            "group",
            "confidence",
            "exposure",
            "sector_hhi",
            "sector_hhi_pd_weighted",
            "name_hhi",
            "pykhtin_multi_factor_capital",
        )
        tables["methods"] = _table(results, frame, [name for name in frame if name not in hidden])
    label = results["scenario"].values[cell]
    return {
        "label": label,
        "heading": formats.scenario_title(label),
        "description": _description(results, cell, words),
        "given": chances.given_cell(results, cell),
        "verdict": verdict[0].upper() + verdict[1:],
        "why": narrative.why(results, cell),
        "bridge": narrative.bridge(results, cell),
        "together": narrative.together(results, cell),
        "charts": charts,
        "tables": tables,
    }


def _description(results: xr.Dataset, cell: int, words: str) -> str:
    sentences = [words.removesuffix(".") + "."] if words else []
    if words and grid_axes(results):
        sentences.append("On that, the grid sets the values in the name above.")
    if values := sweep.values_in_words(results, cell):
        sentences.append(f"At this point of the sweep, {values}.")
    if probability := chances.own(results, cell):
        sentences.append(f"This scenario has a probability of {probability}.")
    return " ".join(sentences)


def _title(name: str, results: xr.Dataset) -> str:
    capital = capital_kind(results)
    if name != "capital_ratio" or horizon.over_years(results):
        return formats.title(name, capital, horizon.over_years(results))
    return f"{formats.ratio_name(capital)} after" if capital in formats.CAPITAL_NAMES else "Ratio after"


def _table(results: xr.Dataset, frame: pd.DataFrame, names: list[str]) -> dict[str, Any]:
    names = [name for name in names if name in frame and not name.endswith("_se") and name not in _idle(results)]
    names = formats.in_reading_order(names)
    return {
        "titles": [_title(name, results) for name in names],
        "numeric": [pd.api.types.is_numeric_dtype(frame[name]) for name in names],
        "rows": list(zip(*(formats.column_text(frame, name, name) for name in names))),
    }
