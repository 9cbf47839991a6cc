"""The tables of a projected run: its years, the sources of its depletion, and its stages and ratings.

Each is by bank, by group, or of all the banks together.
"""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from stressgrid.errors import InputError
from stressgrid.report import horizon, pooled
from stressgrid.report.grid import need_all_labels
from stressgrid.report.pooled import Level
from stressgrid.report.rows import Columns, frame_of, present
from stressgrid.store import selections

ROUNDING = 1e-12  # As in the model, it must not push a bank off its hurdle.
LOSSES = ["default_loss_by_year", "impairment_by_year", "provision_by_year"]
# In the order of the accounts: from income to the capital at the year's end.
ACCOUNTS = [
    "income_by_year",
    "other_loss_by_year",
    "tax_by_year",
    "dividend_by_year",
    "other_capital_loss_by_year",
    "capital_by_year",
    "rwa_by_year",
]
OF_ONE_BANK = ["leverage_ratio_by_year", "breach_probability_by_year"]


def _frame(results: xr.Dataset, columns: Columns, level: Level, *dims: str) -> pd.DataFrame:
    if level == "group":  # Results without capital have no such dimension, and a selection may have lost some groups.
        results = results.drop_dims("group", errors="ignore")
    return frame_of(results, columns, *([] if level == "system" else [level]), *dims)


def _sums(results: xr.Dataset, level: Level, *names: str) -> Columns:
    return {name: pooled.summed(results, results[name], level) for name in names if name in results}


def _low(results: xr.Dataset, level: Level) -> Columns:
    low = pooled.low(results, level)
    return {
        "reported_capital_ratio": low.reported,
        "lowest_capital_ratio": low.ratio,
        "lowest_year": low.year,
        "depletion_bp": horizon.BASIS_POINTS * low.depletion,
    }


def of_horizon(results: xr.Dataset, level: Level) -> Columns:
    """What a projected run adds to the tables by bank, group and system."""
    if not horizon.is_projected(results):
        return {}
    columns = {"impairment": pooled.summed(results, results["impairment_by_year"].sum("year"), level)}
    if "depletion" not in results:
        return columns
    columns |= _low(results, level)
    if level == "bank":
        columns["buffer"] = results["buffer"]
    else:
        columns["banks_below_buffer"] = pooled.summed(results, results["buffer_shortfall"] > 0, level)
    return columns | _sums(results, level, "buffer_shortfall")


def by_year(results: xr.Dataset, level: Level) -> pd.DataFrame:
    columns = _sums(results, level, *LOSSES, *ACCOUNTS)
    if "capital_by_year" in results:
        columns["capital_ratio_by_year"] = pooled.ratio_by_year(results, level)
        if level == "bank":
            columns |= present(results, *OF_ONE_BANK)
        elif level == "system" and results.sizes["bank"] == 1:
            columns |= present(results.squeeze("bank", drop=True), *OF_ONE_BANK)
        else:
            below = results["capital_ratio_by_year"] < horizon.hurdles(results) - ROUNDING
            columns["banks_below"] = pooled.summed(results, below, level)
    return _frame(results, columns, level, "year")


def _depletion_by_source(results: xr.Dataset, level: Level) -> xr.DataArray:
    """Banks together have their own lowest year, so their split is not a sum of the banks'."""
    if level == "bank":
        return results["depletion_by_source"]
    if level == "group":
        return results["group_depletion_by_source"].sel(group=sorted(set(results["bank_group"].values)))
    if results.sizes["bank"] == 1:
        return results["depletion_by_source"].squeeze("bank", drop=True)
    if results.attrs.get("filtered_banks"):
        group, *others = set(results["bank_group"].values)
        if not others and selections.has_whole_groups(results):
            return results["group_depletion_by_source"].sel(group=group, drop=True)
        raise InputError(
            "The depletion is split for each bank, each group and the system, and not for other sets of banks.\n"
            "  Ask for the table by bank,source or by group,source."
        )
    return results["system_depletion_by_source"]


def by_source(results: xr.Dataset, level: Level) -> pd.DataFrame:
    """The sources sum to the depletion. A positive one lowers the ratio."""
    parts = horizon.BASIS_POINTS * _depletion_by_source(results, level)
    sources = {f"{source}_bp": parts.sel(source=source, drop=True) for source in parts["source"].values}
    return _frame(results, _low(results, level) | sources, level)


def by_stage(results: xr.Dataset, level: Level) -> pd.DataFrame:
    need_all_labels(results, "stage")
    exposure = pooled.summed(results, results["exposure_by_stage"], level)
    whole = exposure.sum("stage")
    stages = {int(stage): exposure.sel(stage=stage, drop=True) for stage in results["stage"].values}
    columns = {f"exposure_in_stage_{stage}": amount for stage, amount in stages.items()}
    columns |= {f"share_in_stage_{stage}": stages[stage] / whole.where(whole > 0) for stage in stages if stage > 1}
    columns |= _sums(results, level, "reported_provision", "opening_provision", "provision_by_year")
    return _frame(results, columns, level, "year")


def by_rating(results: xr.Dataset, level: Level) -> pd.DataFrame:
    need_all_labels(results, "to_rating")
    exposure = pooled.summed(results, results["exposure_by_rating"], level)
    whole = exposure.sum("to_rating")
    columns = {"exposure_by_rating": exposure, "share_of_exposure": exposure / whole.where(whole > 0)}
    return _frame(results, columns, level, "year", "to_rating")


# Each is named as the dimension that it needs, and takes results and a `level`.
VIEWS: dict[str, Callable[..., pd.DataFrame]] = {
    "year": by_year,
    "source": by_source,
    "stage": by_stage,
    "to_rating": by_rating,
}
