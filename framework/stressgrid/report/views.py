"""The tables of results. The terminal, the workbook and the page all show these."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import InputError, suggest
from stressgrid.findings import Finding, announce
from stressgrid.report import by_segment, by_sweep, by_year, contagion, horizon, ratios, segments, sweep
from stressgrid.report.grid import (
    axes,
    axis_named,
    baselines,
    computed,
    need_all_labels,
    need_all_sectors,
    opened,
    select,
)
from stressgrid.report.request import BANK_AND_SECTOR, Request, understood
from stressgrid.report.rows import Columns, frame_of, need, present
from stressgrid.store import selections
from stressgrid.store.origin import Results

RISK = ["value_at_risk", "economic_capital", "expected_shortfall"]
SOLVENCY = ["capital_ratio", "tier1_ratio", "irb_capital_ratio", "hurdle", "capital_shortfall", "breach_probability"]
COMPARISONS = ["reported_capital_ratio", "baseline_capital_ratio"]
PLACED_METHODS = ("irb", "pykhtin", "creditriskplus")  # The table by method lists any other's variables after theirs.
BY_BANK = {"bank", "scenario", "confidence"}


def has_capital(results: xr.Dataset) -> bool:
    return bool(results["capital"].notnull().all())


def totals(results: xr.Dataset) -> Columns:
    return {name: results[name].sum("sector", skipna=False) for name in ("exposure", "expected_loss")}


def first_year_loss(results: xr.Dataset) -> xr.DataArray:
    """By bank and cell, the expected loss that goes with the closed forms."""
    if horizon.over_years(results):
        return results["default_loss_by_year"].isel(year=0, drop=True)
    return totals(results)["expected_loss"]


def _comparisons(results: xr.Dataset) -> Columns:
    return present(ratios.with_comparisons(results), *COMPARISONS) if has_capital(results) else {}


def by_bank(results: xr.Dataset) -> pd.DataFrame:
    return frame_of(results, _of_banks(results), "bank")


def _of_banks(results: xr.Dataset) -> Columns:
    columns = totals(results) | present(results, *RISK, *(SOLVENCY if has_capital(results) else []))
    columns |= present(results, "pykhtin_capital", "irb_capital", "creditriskplus_value_at_risk")
    columns |= _comparisons(results)
    if "breach_probability" in columns:
        columns |= present(results, "scenario_probability")
    if "depletion" in results:
        columns["hurdle"] = horizon.hurdles(results)
    return columns | by_year.of_horizon(results, "bank")


def by_sector(results: xr.Dataset) -> pd.DataFrame:
    columns = {name: results[name].sum("bank", skipna=False) for name in ("exposure", "expected_loss")}
    columns["stressed_pd"] = (results["stressed_pd"] * results["exposure"]).sum("bank") / columns["exposure"].where(
        columns["exposure"] > 0
    )
    if results.sizes["bank"] == 1:  # Different banks' tails are different paths, so theirs do not add up to one.
        columns |= {
            name: column.squeeze("bank", drop=True)
            for name, column in present(results, "shortfall_contribution").items()
        }
    return frame_of(results, columns, "sector")


def by_bank_and_sector(results: xr.Dataset) -> pd.DataFrame:
    frame = frame_of(
        results,
        present(results, "exposure", "expected_loss", "stressed_pd", "shortfall_contribution"),
        "bank",
        "sector",
    )
    return frame[frame["exposure"] > 0].reset_index(drop=True)


def by_system(results: xr.Dataset) -> pd.DataFrame:
    return frame_of(results, _of_system(results))


def _of_system(results: xr.Dataset) -> Columns:
    columns = {name: column.sum("bank", skipna=False) for name, column in totals(results).items()}
    if not results.attrs.get("filtered_banks"):
        tail = present(results, "system_value_at_risk", "system_expected_shortfall")
        tail |= present(results, "system_contagion_loss")
        columns |= {name.removeprefix("system_"): column for name, column in tail.items()}
    if has_capital(results):
        columns["capital_ratio"] = ratios.of_all_banks(results, "capital_ratio")
        columns["banks_below"] = (results["capital_shortfall"] > 0).sum("bank")
        columns["capital_shortfall"] = results["capital_shortfall"].sum("bank")
    columns |= present(results, "scenario_probability")
    columns |= {name: ratios.of_all_banks(results, name) for name in _comparisons(results)}
    return columns | by_year.of_horizon(results, "system")


def by_group(results: xr.Dataset) -> pd.DataFrame:
    # The columns have the groups that are left. The results may have more, or without capital none.
    return frame_of(results.drop_dims("group", errors="ignore"), _of_groups(results), "group")


def _of_groups(results: xr.Dataset) -> Columns:
    names = np.array(results["bank_group"].values, object)
    groups = sorted(set(names))
    member = xr.DataArray((names == np.array(groups, object)[:, None]) * 1, {"group": groups}, ("group", "bank"))
    columns = {"banks": member.sum("bank")} | {name: xr.dot(member, column) for name, column in totals(results).items()}
    if has_capital(results):
        results = results.sel(group=groups)
        for name, level in (("lower_quartile", 0.25), ("median", 0.5), ("upper_quartile", 0.75)):
            columns[f"{name}_ratio"] = results["group_capital_ratio"].sel(quartile=level, drop=True)
        columns |= {
            f"share {band}": results["group_band_share"].sel(band=band, drop=True) for band in results["band"].values
        }
        columns |= {
            "banks_below": results["group_banks_below"].astype(int),
            "capital_shortfall": results["group_capital_shortfall"],
        }
        for name, ratio in _comparisons(results).items():
            medians = [np.median(ratio.values[names == group], axis=0) for group in groups]
            columns[name.replace("capital", "median")] = xr.DataArray(medians, dims=("group", *ratio.dims[1:]))
    return columns | by_year.of_horizon(results, "group")


def other_methods_figures(results: xr.Dataset) -> list[str]:
    """The variables by bank of those methods that the tables do not place by name."""
    methods = json.loads(results.attrs.get("methods", "{}"))
    names = [name for key, method in methods.items() if key not in PLACED_METHODS for name in method["variables"]]
    return [name for name in names if name in results and set(results[name].dims) <= BY_BANK]


def by_method(results: xr.Dataset) -> pd.DataFrame:
    """Capital beyond expected loss by each method. IRB plus the two add-ons is Pykhtin's capital."""
    columns = totals(results) | present(
        results, "irb_capital", "pykhtin_single_factor_capital", "pykhtin_multi_factor_capital"
    )
    columns |= present(results, "pykhtin_capital", "economic_capital")
    if "creditriskplus_value_at_risk" in results:
        columns["creditriskplus_capital"] = results["creditriskplus_value_at_risk"] - first_year_loss(results)
    if "pykhtin_capital" in results:
        if "irb_capital" in results:  # IRB is set at 99.9%, and compares with nothing else.
            above = results["pykhtin_multi_factor_capital"] - results["irb_capital"]
            columns["sector_add_on"] = above.where(results["confidence"] == 0.999)
        columns["name_add_on"] = results["pykhtin_capital"] - results["pykhtin_multi_factor_capital"]
    columns |= present(results, *other_methods_figures(results))
    return frame_of(results, columns | present(results, "sector_hhi", "sector_hhi_pd_weighted", "name_hhi"), "bank")


def by_cause(results: xr.Dataset) -> pd.DataFrame:
    """The reported ratio plus its change without stress is the reference. That less the falls is the capital ratio."""
    need(results, "ratio_fall", "a banks table with capital and rwa")
    columns = present(results, "reference_capital_ratio", "capital_ratio")
    columns |= {f"fall_{cause}": results["ratio_fall"].sel(cause=cause, drop=True) for cause in results["cause"].values}
    columns |= {
        f"fall_{effect}": results["impairment_fall"].sel(effect=effect, drop=True)
        for effect in results["effect"].values
    }
    columns |= present(results, "income") | _comparisons(results)
    columns["unstressed_ratio_change"] = results["reference_capital_ratio"] - ratios.reported(results)
    return frame_of(results, columns, "bank")


def by_failures(results: xr.Dataset) -> pd.DataFrame:
    need(results, "failure_count_probability", "a simulation, and a banks table with capital and rwa")
    need_all_labels(results, "failures")
    exactly = results["failure_count_probability"].compute()
    at_least = exactly.copy(data=np.cumsum(exactly.values[:, ::-1], axis=1)[:, ::-1].clip(max=1))
    columns = {"probability": exactly, "probability_at_least": at_least} | present(results, "scenario_probability")
    frame = frame_of(results, columns, "failures")
    return frame[frame["probability"] > 0].reset_index(drop=True)


def by_quartile(results: xr.Dataset) -> pd.DataFrame:
    """Value at risk over loans, Tier 1 and total capital, across banks (Castrén et al., Tables 4 to 7)."""
    name = "creditriskplus_value_at_risk" if "creditriskplus_value_at_risk" in results else "value_at_risk"
    need(results, name, "a simulation or CreditRisk+")
    value, exposure = results[name].compute(), totals(results)["exposure"]
    beside = baselines(results)
    if (results["stress"].values[beside] != "baseline").any():
        raise InputError("This table compares each scenario with the baseline, so choose the baseline too.")
    rise = value - value.values[:, beside]
    figures = {name: value, "var_over_loans": value / exposure.where(exposure > 0)}
    for label, base in (("tier1", results["tier1"]), ("capital", results["capital"])):
        figures |= {f"var_over_{label}": value / base, f"rise_over_{label}": rise / base}
    labels = ["minimum", "lower quartile", "median", "upper quartile", "maximum"]
    columns = {
        label: ratio.compute()
        .quantile([0, 0.25, 0.5, 0.75, 1], "bank", skipna=False)
        .rename(quantile="banks_at")
        .assign_coords(banks_at=labels)
        for label, ratio in figures.items()
    }
    return frame_of(results, columns, "banks_at")


VIEWS: dict[str, Callable[[xr.Dataset], pd.DataFrame]] = {
    "bank": by_bank,
    "group": by_group,
    "sector": by_sector,
    "system": by_system,
    "method": by_method,
    "cause": by_cause,
    "failures": by_failures,
    "quartile": by_quartile,
    "contagion": contagion.by_contagion,
    "systemic": contagion.by_systemic,
}
COLUMNS = {"bank": _of_banks, "group": _of_groups, "system": _of_system}
LABELS = ["scenario", "stress", "bank", "group", "sector", "failures", "banks_at", "confidence"]
YEARLY_LABELS = ["year", "to_rating"]
PIVOTED_FIRST = [
    "capital_ratio_after_contagion",
    "central_ratio_after_contagion",
    "contagion_if_default",
    "economic_capital",
    "value_at_risk",
    "median_ratio",
    "expected_loss",
    "capital_ratio_by_year",
    "impairment_by_year",
    "depletion_bp",
]


def filtered(results: xr.Dataset, by: str, where: Mapping[str, Any]) -> xr.Dataset:
    has_sectors = by in ("sector", BANK_AND_SECTOR)
    if "sector" in where and not has_sectors:
        raise InputError("A bank's risk and capital are not split by sector. Filter by sector with --by sector.")
    if not has_sectors:
        need_all_sectors(results)
        results = ratios.with_comparisons(results)
    some_banks = not selections.has_all_banks(results)
    split_system = some_banks or bool({"bank", "group"} & set(where))
    split_group = "bank" in where or not selections.has_whole_groups(results)
    if (by == "failures" and split_system) or (by == "group" and split_group):
        raise InputError(f"The table by {by} is about several banks together, and cannot be filtered to some of them.")
    chosen = select(results, where)
    return chosen.assign_attrs(filtered_banks=some_banks or chosen.sizes["bank"] < results.sizes["bank"])


def _of_view(results: xr.Dataset, view: str, request: Request) -> pd.DataFrame:
    results = segments.without_segments(results)
    if view in by_year.VIEWS:
        return _of_yearly_view(results, view, request)
    chosen = computed(filtered(results, view, request.where))
    return by_bank_and_sector(chosen) if view == BANK_AND_SECTOR else VIEWS[view](chosen)


def _of_yearly_view(results: xr.Dataset, view: str, request: Request) -> pd.DataFrame:
    """Years and ratings are chosen last, since a share is of all ratings, and a low is of all years."""
    of_rows = {name: labels for name, labels in request.where.items() if name in YEARLY_LABELS}
    of_banks = {name: labels for name, labels in request.where.items() if name not in of_rows}
    chosen = computed(filtered(results, request.level, of_banks))
    frame = by_year.VIEWS[view](chosen, request.level)
    kept = select(chosen, of_rows)
    for name in of_rows:
        frame = frame[frame[name].isin(kept[name].values)]
    return frame.reset_index(drop=True)


def _of_sweep(results: xr.Dataset, view: str, request: Request, value: str | None) -> pd.DataFrame:
    """A filter on cells chooses among the scenarios' own, and each of those brings all its points."""
    swept, own, level = by_sweep.need_whole_sweep(results), sweep.own_cells(results), request.level
    of_cells = {name: request.where[name] for name in request.where if name in ("scenario", "stress", *axes(own))}
    rows = own.get_index("scenario").get_indexer(select(own, of_cells)["scenario"].values)
    of_banks = {name: labels for name, labels in request.where.items() if name not in of_cells}
    chosen = filtered(segments.without_segments(results), level, of_banks)
    chosen = computed(chosen.isel(scenario=np.column_stack([swept.own, swept.points])[rows].ravel()))
    return by_sweep.VIEWS[view](chosen, by_sweep.figure_of(chosen, COLUMNS[level](chosen), level, value), level)


def _of_segments(results: xr.Dataset, request: Request) -> pd.DataFrame:
    """Cells are chosen last, since the rise needs the baseline even where that is not shown."""
    need_all_sectors(results)
    of_cells = {name: request.where[name] for name in request.where if name in ("scenario", "stress", *axes(results))}
    cells = results.get_index("scenario").get_indexer(select(results, of_cells)["scenario"].values)
    chosen = select(results, {name: labels for name, labels in request.where.items() if name not in of_cells})
    tables = by_segment.yearly_tables if "year" in request.by else by_segment.tables
    (frame,) = tables(chosen, [request.by], list(cells))
    return frame


def table(
    results: Results,
    by: str | Sequence[str] = "bank",
    where: Mapping[str, Any] | None = None,
    pivot: str | None = None,
    value: str | None = None,
) -> pd.DataFrame:
    """Give results as a table, with one row for each cell and bank, or whatever else `by` names.

    Parameters
    ----------
    results : xarray.Dataset or path
        Results, or their store.
    by : str or list of str
        What a row stands for: "bank", "group", "sector", "system", "method", "cause", "failures" or "quartile". Or the
        names of segments, alone or with "bank" or "group", where "segment" stands for all of them. A segment whose
        name has another meaning here is ``segment_<name>``.

        With ``[contagion]``, "contagion" has each bank before and after the second round, and "systemic" ranks the
        banks by the losses that their default causes others.

        A projected run also has "year", "source", "stage" and "to_rating". Each is of all chosen banks together, or
        goes with "bank" or "group". "year" goes with segments too, and then gives their impairments.

        A sweep also has "sweep", for each bank's range over the points, and "sensitivity", for the Sobol' indices of
        all chosen banks together. Each goes with "bank", "group" or "system".
    where : dict, optional
        Keep only these labels of ``scenario``, ``bank``, ``group``, ``sector``, ``confidence``, a segment or an
        axis of the grid, ``point`` in a sweep, and ``year`` in a table that has years. A value may be a list, and "68*"
        matches a prefix. A filter on a segment makes the table one by segment.
    pivot : str, optional
        Spread one figure over this axis or segment, with a column for each of its points.
    value : str, optional
        Keep only this figure. By "sweep" or "sensitivity", it is the figure that is studied: by default the ratio that
        is judged.

    Returns
    -------
    pandas.DataFrame
        ``reported_capital_ratio`` is where a bank starts, and ``baseline_capital_ratio`` where it ends in the baseline
        at the same point of the grid. Falls by cause are from ``reference_capital_ratio``. Every probability is given
        the row's scenario, whose own ``scenario_probability`` is 1 if it has no cutoffs.

        A table by segment has ``exposure``, ``expected_loss``, ``loss_rate``, ``share_of_loss`` and ``loss_rise``. The
        share is of the whole expected loss of the row's banks, and the rise is the amount above the baseline's.

        In a projected run, losses are over all years, ``capital_ratio`` is at the end, and a shortfall is the largest
        in any year. Columns that end in ``_bp`` are in basis points, and all other ratios are fractions.

        In a sweep, the usual tables have every cell. ``point`` is 0 in a scenario's own, and the swept keys follow it.

    Raises
    ------
    InputError
        If a name is unknown, a filter matches nothing, or the results lack what the table needs.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> sg.table("results.zarr", where={"scenario": "crisis", "confidence": 0.999}, value="capital_ratio").round(3)
      scenario        bank    group  confidence  capital_ratio
    0   crisis  Alpha Bank  Savings       0.999          0.111
    1   crisis   Beta Bank  Private       0.999          0.073
    2   crisis  Gamma Bank  Savings       0.999          0.120

    >>> by_sector = sg.table("results.zarr", ["bank", "sector"], {"scenario": "crisis", "sector": "Auto*"})
    >>> set(by_sector["sector"])
    {'Automobiles and Parts'}

    >>> ranges = {"pd_scale": {"low": 1, "high": 2}, "ead_scale": {"low": 1, "high": 1.2}}
    >>> swept = sg.Exercise.load("spring", scenarios={}, sweep={"points": 32, "expected_only": True} | ranges)
    >>> sg.table(sg.simulate(swept), "sensitivity")[["key", "first_order", "total"]].round(3)
             key  first_order  total
    0   pd_scale        0.928  0.931
    1  ead_scale        0.069  0.072
    """
    dataset = opened(results)
    return answer(dataset, understood(dataset, by, where or {}, pivot, VIEWS), pivot, value)


def answer(results: xr.Dataset, request: Request, pivot: str | None, value: str | None) -> pd.DataFrame:
    by = ",".join(request.by)
    if request.view in by_sweep.VIEWS:
        frame = _of_sweep(results, request.view, request, value)
    else:
        frame = _of_view(results, request.view, request) if request.view else _of_segments(results, request)
    if frame.empty and request.where:
        raise InputError(f"No loans match the filters on {' and '.join(request.where)} together. Loosen one.")
    if "confidence" in request.where and "confidence" not in frame:
        text = "The filter on confidence has no effect, since this table has no tail figure. Leave it out."
        announce(Finding("no_effect", "warning", text, confidential=False))
    if request.view in by_sweep.VIEWS:
        return frame
    of_segments = [] if request.view else list(segments.coordinates(results))
    labels = [name for name in frame if name in (*LABELS, *YEARLY_LABELS, *axes(results), *of_segments)]
    figures = [name for name in frame if name not in labels]
    if f"{value}_by_year" in figures:
        value = f"{value}_by_year"
    if value is not None and value not in figures:
        raise InputError(f'The table by {by} has no figure "{value}". {suggest(value, figures)}')
    if pivot is None:
        frame = frame[[*labels, *(name for name in (value, f"{value}_se") if name in frame)]] if value else frame
        return by_sweep.with_swept_values(frame, results)
    pivot = "scenario" if pivot == "stress" and not axes(results) else segments.heading_of(results, pivot)
    pivot = axis_named(results, pivot)
    if pivot not in labels:
        raise InputError(f'There is no axis "{pivot}" to pivot on. {suggest(pivot, labels)}')
    value = value or next(name for name in (*PIVOTED_FIRST, figures[0]) if name in frame)
    # Labels that follow from the pivot's would give each of its points a row of its own.
    implied = ["scenario"] if axes(results) else []
    if pivot == "scenario":
        implied = ["stress", *axes(results)]
    if pivot == "bank" and request.view in (None, BANK_AND_SECTOR, *by_year.VIEWS):
        implied.append("group")
    if pivot in of_segments:
        implied += of_segments if pivot == "segment" else ["segment"]
    index = [name for name in labels if name not in (pivot, *implied)]
    return _pivoted(frame, index, pivot, value, named=pivot in (*axes(results), *of_segments))


def _pivoted(frame: pd.DataFrame, index: list[str], pivot: str, value: str, named: bool) -> pd.DataFrame:
    """If `named`, the columns are headed like "lgd=0.3"."""
    wide = frame.assign(figure=value).pivot(index=[*index, "figure"], columns=pivot, values=value)
    rows = pd.MultiIndex.from_frame(frame.assign(figure=value)[[*index, "figure"]].drop_duplicates())
    wide = wide.reindex(index=rows if index else None, columns=frame[pivot].unique())
    points = [str(point) or segments.NO_LABEL for point in wide.columns]
    return wide.set_axis([f"{pivot}={point}" if named else point for point in points], axis=1).reset_index()
