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

from stressgrid.report import about, formats, views
from stressgrid.report.charts import capital, risk, sensitivity
from stressgrid.report.charts.blocks import Spec
from stressgrid.report.grid import axes, baseline_of, worst_first
from stressgrid.report.text import verdicts

MOST_CELLS, MOST_BANK_CELLS, MOST_AT_RISK = 200, 100_000, 10
IN_TABLE = ["exposure", "expected_loss", "economic_capital", "capital_ratio", "capital_shortfall", "breach_probability"]
IN_VIEW = [
    "value_at_risk",
    "expected_shortfall",
    "tier1_ratio",
    "irb_capital",
    "pykhtin_capital",
    "creditriskplus_value_at_risk",
]
WHY = {
    "Direct losses": "losses in the stressed sectors themselves",
    "Spill-over": "spill-over between sectors",
    "Higher LGD": "higher losses on each default",
}


def render_page(results: xr.Dataset) -> str:
    order = worst_first(results)
    most = int(np.clip(MOST_BANK_CELLS // results.sizes["bank"], 2, MOST_CELLS))
    shown = sorted({0, *order[: most - 1]}) if len(order) > most else sorted(order)
    results = results.assign(
        {
            name: results[name].compute()
            for name in results.data_vars
            if not str(name).startswith(("exceedance", "shortfall_c", "stressed"))
        }
    )
    chosen = results.isel(scenario=shown, confidence=[-1])
    sentences, labels = verdicts(results), list(results["scenario"].values)
    cells = [_cell(results, cell, sentences[cell]) for cell in shown]
    # One line for each scenario: its worst cell.
    lines = {results["stress"].values[cell]: cell for cell in order[::-1]}
    overview = [{"name": labels[cell], "verdict": sentences[cell]} for cell in sorted(lines.values())]
    data = {
        "banks": list(results["bank"].values),
        "groups": list(results["bank_group"].values) if views.has_groups(results) else None,
        "sectors": list(results["sector"].values),
        "first": shown.index(order[0]),
        "cells": _packed(json.dumps(cells, allow_nan=False).encode()),
        "figures": _bank_figures(chosen),
        "shares": _sector_shares(chosen),
    }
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
        first=cells[shown.index(order[0])],
        overview=overview,
        axes=axes(results),
        charts={name for cell in cells for name in cell["charts"]},
        tables={name for cell in cells for name in cell["tables"]},
        simulated="value_at_risk" in results,
        assumptions=about.assumptions(results),
        notes=results.attrs["notes"],
        error=about.simulation_error(results),
        provenance=about.provenance(results),
        data=data,
        plotly=get_plotlyjs(),
    )


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


def _packed_numbers(values: np.ndarray) -> str:
    """Byte by byte across the numbers, since their leading bytes are alike and compress well."""
    flat = np.ascontiguousarray(values).ravel()
    return _packed(flat.view(np.uint8).reshape(len(flat), -1).T.tobytes())


def _bank_figures(results: xr.Dataset) -> list[dict[str, Any]]:
    """For the table of banks and the view of one, each as (bank, cell)."""
    columns = {str(name): values for name, values in results.data_vars.items()} | views.totals(results)
    names = [name for name in IN_TABLE + IN_VIEW if name in columns and columns[name].notnull().any()]
    if "capital_ratio" in names:
        columns["reference_capital_ratio"] = (
            results["reference_capital_ratio"].broadcast_like(results["capital_ratio"]).transpose("bank", ...)
        )
        names.insert(names.index("capital_ratio"), "reference_capital_ratio")
    figures = []
    for name in names:
        values = columns[name].values
        errors = columns[f"{name}_se"].values.astype("<f4").view("<u4") if f"{name}_se" in columns else None
        figures.append(
            {
                "name": name,
                "title": "Ratio after" if name == "capital_ratio" else formats.title(name),
                "percent": formats.kind(name) == "percent",
                "places": 2 if formats.kind(name) == "percent" else formats.decimals(values),
                "inTable": name not in IN_VIEW,
                "values": _packed_numbers(values.astype("<f4")),
                "errors": None
                if errors is None
                else _packed_numbers((errors + 0x8000) & np.uint32(0xFFFF0000)),  # Two digits do.
            }
        )
    return figures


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
        "fall": capital.fall(results, cell),
        "heat_map": risk.heat_map(results, cell),
        "loss_tail": risk.loss_tail(results, cell),
        "assumptions": sensitivity.assumptions(results, cell),
        "methods": risk.methods(results, cell),
        "joint_failures": risk.joint_failures(results, cell),
    }
    for axis in axes(results):
        charts[f"axis-{axis}"] = sensitivity.grid_axis(results, cell, axis)
    for index in ("sector_hhi", "name_hhi"):
        charts[index] = risk.concentration(results, cell, index)
    return {name: spec for name, spec in charts.items() if spec is not None}


def _cell(results: xr.Dataset, cell: int, verdict: str) -> dict[str, Any]:
    charts = _charts(results, cell)
    own = results.isel(scenario=[cell], confidence=[-1]).assign_attrs(axes=[])
    tables = {}
    if views.has_capital(results) and results.sizes["bank"] > 1:
        nearest = np.argsort((own["capital_ratio"] - own["hurdle"]).values.ravel(), kind="stable")
        below = int((own["capital_shortfall"] > 0).sum())
        banks = views.by_bank(own.isel(bank=nearest[: min(max(below, 5), MOST_AT_RISK)]))
        banks["reference_capital_ratio"] = own["reference_capital_ratio"].values[nearest[: len(banks)]]
        names = [
            "bank",
            "group",
            "reference_capital_ratio",
            "capital_ratio",
            "hurdle",
            "capital_shortfall",
            "breach_probability",
        ]
        tables["risk"] = _table(banks, names) | {"flagged": min(below, len(banks))}
        more = f" The table of banks below has the other {below - len(banks):,}." * (below > len(banks))
        tables["risk"]["caption"] = "The banks nearest to their hurdle, or furthest below it." + more
    if views.has_groups(results):
        groups = views.by_group(own)
        tables["groups"] = _table(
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
        tables["methods"] = _table(frame, [name for name in frame if name not in hidden])
    return {
        "label": results["scenario"].values[cell],
        "verdict": verdict[0].upper() + verdict[1:],
        "why": _why(results, cell),
        "together": _together(own),
        "charts": charts,
        "tables": tables,
    }


def _table(frame: pd.DataFrame, names: list[str]) -> dict[str, Any]:
    names = [name for name in names if name in frame and not name.endswith("_se")]
    return {
        "titles": ["Ratio after" if name == "capital_ratio" else formats.title(name) for name in names],
        "numeric": [pd.api.types.is_numeric_dtype(frame[name]) for name in names],
        "rows": list(zip(*(formats.column_text(frame, name, name) for name in names))),
    }


def _why(results: xr.Dataset, cell: int) -> str:
    unit, whose = results.attrs["unit"], "The" if results.sizes["bank"] == 1 else "Over all banks, the"
    loss, before = (
        results["expected_loss"].values[:, :, index].sum(axis=0) for index in (cell, baseline_of(results, cell))
    )
    rise, sentences = loss - before, []
    if views.has_capital(results):
        rwa = results["rwa"].values
        start, end = (
            results["reference_capital_ratio"].values @ rwa / rwa.sum(),
            results["capital_ratio"].values[:, cell] @ rwa / rwa.sum(),
        )
        move = (
            f"is {end:.2%}"
            if f"{start:.2%}" == f"{end:.2%}"
            else f"{'falls' if end < start else 'rises'} from {start:.2%} to {end:.2%}"
        )
        sentences.append(f"{whose} capital ratio {move}.")
        parts = {name: part @ rwa / rwa.sum() for name, part in capital.fall_parts(results, cell).items()}
        if move.startswith("falls"):
            cause = max(parts, key=lambda name: parts[name])
            sentences.append(
                f"The largest cause is {WHY.get(cause, cause.lower())}, at {100 * parts[cause]:.2f} points."
            )
    sentence = f"Expected loss is {formats.amount(loss.sum(), unit)}"
    if rise.sum() > 1e-9 * before.sum() > 0:
        sentence += (
            f", {loss.sum() / before.sum():.2f} times the baseline's, and rises most in "
            f"{results['sector'].values[rise.argmax()]}"
        )
    return " ".join([*sentences, sentence + "."])


def _together(cell: xr.Dataset) -> str:
    if "system_shortfall_mean" not in cell:
        return ""
    any_bank, unit = 1 - cell["failure_count_probability"].values[0, 0], cell.attrs["unit"]
    mean, quantile = (
        formats.with_error(cell[name].item(), cell[f"{name}_se"].item(), 0)
        for name in ("system_shortfall_mean", "system_shortfall_quantile")
    )
    return (
        (
            f"In {100 * any_bank:.3g}% of years at least one bank ends below its hurdle. "
            f"What banks lack together averages {mean} {unit}"
        ).rstrip()
        + f", and its {formats.percent(cell['confidence'].item())} quantile is {quantile} {unit}".rstrip()
        + "."
    )
