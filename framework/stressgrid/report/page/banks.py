"""Every bank's figures in the cells that the page holds, for its table of banks and its view of one."""

from typing import Any

import numpy as np
import xarray as xr

from stressgrid.report import by_year, formats, headings, horizon, views
from stressgrid.report.chapter.verdict import LOW, SHORTFALLS
from stressgrid.report.charts import paths
from stressgrid.report.grid import capital_kind, has_groups
from stressgrid.report.page.packing import packed_integers

PLACES = {"percent": 2, "basis points": 0, "year": 0}
RATIOS = [*views.COMPARISONS, "capital_ratio"]
IN_TABLE = ["exposure", "expected_loss", "economic_capital", *RATIOS, "capital_shortfall", "breach_probability"]
IN_VIEW = [
    "hurdle",
    "value_at_risk",
    "expected_shortfall",
    "tier1_ratio",
    "irb_capital",
    "pykhtin_capital",
    "creditriskplus_value_at_risk",
    "central_contagion_loss",
    "central_ratio_after_contagion",
    "breach_probability_after_contagion",
]
IN_PROJECTED_TABLE = ["impairment", *LOW, *SHORTFALLS]
IN_PROJECTED_VIEW = [
    "buffer",
    "capital_ratio",
    "baseline_capital_ratio",
    "exposure",
    "expected_loss",
    "economic_capital",
]


def content(results: xr.Dataset, cells: list[int]) -> dict[str, Any]:
    """Each array has the banks on its first axis, and the cells on its second."""
    held = results.isel(scenario=cells, confidence=[-1])
    found: dict[str, Any] = {
        "names": list(results["bank"].values),
        "groups": list(results["bank_group"].values) if has_groups(results) else None,
        "below": packed_integers(held["capital_shortfall"].values > 0),
        "figures": _figures(held),
        "sectors": list(results["sector"].values),
        "shares": _sector_shares(held),
    }
    if "depletion" in results and results.sizes["bank"] > 1:
        lines = paths.of_cells(results, cells)._asdict()
        found["paths"] = {name: packed_integers(horizon.BASIS_POINTS * ratios) for name, ratios in lines.items()}
    return found


def _figures(results: xr.Dataset) -> list[dict[str, Any]]:
    columns = {str(name): values for name, values in results.data_vars.items()} | views.totals(results)
    columns["hurdle"] = horizon.hurdles(results)
    in_table, in_view = IN_TABLE, IN_VIEW
    if horizon.is_projected(results):
        columns |= by_year.of_horizon(results, "bank")
        in_table = ["exposure", "expected_loss", "impairment", "economic_capital"]
        if views.has_capital(results):
            in_table, in_view = IN_PROJECTED_TABLE, IN_PROJECTED_VIEW + IN_VIEW
    idle = headings.idle_columns(results)
    if capital_kind(results) == "tier1":  # The Tier 1 ratio is then the capital ratio over again.
        idle = [*idle, "tier1_ratio"]
    if not views.has_capital(results):
        idle = [*idle, "hurdle"]

    def by_bank_and_cell(name: str) -> np.ndarray:
        values = columns[name].broadcast_like(results["capital_ratio"]).transpose("bank", "scenario", ...)
        return values.values.reshape(results["capital_ratio"].shape).astype(float)

    figures = []
    for name in formats.in_reading_order(in_table + in_view):
        if name not in columns or name in idle or columns[name].isnull().all():
            continue
        kind = formats.kind(name)
        errors = by_bank_and_cell(f"{name}_se") if f"{name}_se" in columns else None
        heading = headings.with_unit(headings.heading(name, results), kind, results)
        figure = {"name": name, "heading": heading, "kind": kind, "inTable": name in in_table}
        figures.append(figure | _as_shown(by_bank_and_cell(name), errors, kind))
    return figures


def _as_shown(values: np.ndarray, errors: np.ndarray | None, kind: str) -> dict[str, str]:
    """The digits that are shown, and how many of them follow the point. They are rounded as `formats` rounds."""
    scale = 100 if kind == "percent" else 1
    places = np.full(values.shape, PLACES.get(kind, formats.decimals(values)), float)
    errors = np.zeros(values.shape) if errors is None else scale * np.nan_to_num(errors)
    uncertain = formats.is_uncertain(scale * values, errors)
    places[uncertain] = -np.floor(np.log10(errors[uncertain] / 2))
    places[(values == 0) & ~uncertain] = 0
    return {
        "digits": packed_integers(scale * values * 10**places),
        "errorDigits": packed_integers(uncertain * errors * 10**places),
        "places": packed_integers(places),
    }


def _sector_shares(results: xr.Dataset) -> list[dict[str, str]]:
    """In thousandths, with the sectors on the third axis."""
    headings = {"exposure": "Share of exposure"}
    if "shortfall_contribution" in results:
        headings["shortfall_contribution"] = "Share of expected shortfall"
    else:
        headings["expected_loss"] = "Share of expected loss"
    shares = []
    for name, heading in headings.items():
        values = results[name].values.reshape(results["exposure"].shape).swapaxes(1, 2)
        total = values.sum(axis=2, keepdims=True)
        shares.append({"heading": heading, "values": packed_integers(1000 * values / np.where(total > 0, total, 1))})
    return shares
