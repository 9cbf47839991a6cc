"""The second round in tables and sentences. It stands beside the direct results, and is never a part of them."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats, horizon
from stressgrid.report.rows import frame_of, need, present
from stressgrid.store import selections
from stressgrid.store.findings import from_attrs

NEEDS = "a section [contagion]"
# A bank knows its claims and debts. So its loss would tell it which of its debtors default, and what its own default
# costs would tell it which of its lenders do.
TELLING = [
    *("central_contagion_loss", "central_ratio_after_contagion", "central_shortfall_after_contagion"),
    *("contagion_loss", "capital_ratio_after_contagion", "bank_default_probability"),
    *("contagion_if_default", "further_defaults", "contagion_caused"),
]


def has_second_round(results: xr.Dataset) -> bool:
    return "interbank_assets" in results


def is_for_one_bank(results: xr.Dataset) -> bool:
    """Whether these are the results of a private report on one bank."""
    return results.sizes["bank"] == 1 and "withheld" in results.attrs


def without_telling_figures(results: xr.Dataset) -> xr.Dataset:
    """A private report on one bank keeps, of the second round, only its chance of a breach."""
    if not is_for_one_bank(results):
        return results
    return results.drop_vars([*TELLING, *(f"{name}_se" for name in TELLING)], errors="ignore")


def by_contagion(results: xr.Dataset) -> pd.DataFrame:
    """Each bank before and after it bears its losses on the others."""
    need(results, "contagion_if_default", NEEDS)
    columns = present(results, "interbank_assets", "capital_ratio")
    columns |= present(results, "central_contagion_loss", "central_ratio_after_contagion")
    columns |= present(results, "central_shortfall_after_contagion", "contagion_loss", "capital_ratio_after_contagion")
    columns |= present(results, "breach_probability", "breach_probability_after_contagion")
    return frame_of(results, columns, "bank")


def by_systemic(results: xr.Dataset) -> pd.DataFrame:
    """In each cell, the banks whose default would cost the others most come first."""
    need(results, "contagion_if_default", NEEDS)
    columns = present(results, "interbank_liabilities", "contagion_if_default", "further_defaults")
    columns |= present(results, "bank_default_probability", "contagion_caused")
    frame = frame_of(results, columns, "bank").astype({"further_defaults": int})
    cell = frame.groupby("scenario", sort=False).ngroup()
    return frame.iloc[np.lexsort([-frame["contagion_if_default"], cell])].reset_index(drop=True)


def notes(results: xr.Dataset, by: str) -> list[str]:
    """What a table's titles have no room for."""
    if by == "contagion":
        means = ", and a mean is over all simulated paths" if "contagion_loss" in results else ""
        own = f"In the central case every bank has just its expected loss{means}. `--by systemic` ranks the banks."
    elif by == "systemic":
        own = on_outright_default(results)
    else:
        return []
    return [own, *on_debts(results)]


def terms(results: xr.Dataset) -> dict[str, Any]:
    """The keys of [contagion]. A report without names has none."""
    return json.loads(results.attrs["settings"]).get("contagion") or {}


def on_outright_default(results: xr.Dataset) -> str:
    lgd = terms(results).get("lgd")
    lost = "all" if lgd is None else formats.percent(lgd)
    if not terms(results):
        lost = "a set share, or all,"
    return f"If a bank defaults outright, after expected losses, its lenders lose {lost} of their claims."


def on_debts(results: xr.Dataset) -> list[str]:
    said = ["Debts are cleared at the horizon's end."] if horizon.over_years(results) else []
    if _are_estimated(results):
        said.append("The debts are estimated from totals, and real ones are more concentrated.")
    return said


def _are_estimated(results: xr.Dataset) -> bool:
    return any(finding.code == "debts_estimated" for finding in from_attrs(results.attrs))


def sentences(results: xr.Dataset, cell: int) -> list[str]:
    """On the central case, and on the simulated paths. There are none without [contagion]."""
    if "contagion_if_default" not in results:
        return []
    own = results.isel(scenario=cell)
    central = f"Contagion, after expected losses: {in_central_case(own)}"
    return [central, f"Contagion, on simulated paths: {on_paths(own)}"] if "contagion_loss" in own else [central]


def in_central_case(cell: xr.Dataset) -> str:
    """To follow a colon or a comma, as does `on_paths`."""
    unit, lost = cell.attrs["unit"], cell["central_contagion_loss"].values.sum()
    if not lost:
        return "nothing is lost on other banks."
    lack = cell["central_shortfall_after_contagion"].values
    if cell.sizes["bank"] == 1:
        outcome = f"The bank then lacks {formats.amount(lack.item(), unit)}." if lack.any() else "The bank can bear it."
    elif below := int((lack > 0).sum()):
        outcome = f"That leaves {count(below, 'bank')} below the hurdle, lacking {formats.amount(lack.sum(), unit)}."
    else:
        outcome = "That leaves no bank below its hurdle."
    return f"a further {formats.amount(lost, unit)} is lost on other banks. {outcome}"


def on_paths(cell: xr.Dataset) -> str:
    if not cell["contagion_loss"].values.any():
        return f"nothing is lost on any of {cell.attrs['paths']:,}."
    chances = (cell[name].values.sum() for name in ("breach_probability", "breach_probability_after_contagion"))
    if cell.sizes["bank"] == 1:
        what, (before, after) = "chance of a breach", (f"{chance:.2%}" for chance in chances)
    else:
        what, (before, after) = "mean number of breaches", (f"{number:,.2f}" for number in chances)
    change = f"stays at {before}" if before == after else f"goes from {before} to {after}"
    lost = f"{_mean_loss(cell)} {cell.attrs['unit']}".rstrip()
    return f"a mean of {lost} is lost. The {what} {change}."


def _mean_loss(cell: xr.Dataset) -> str:
    """The errors of several banks do not add up, so only one bank's loss and the system's have theirs."""
    lost = cell["contagion_loss"].values.sum()
    if cell.sizes["bank"] == 1:
        error = cell["contagion_loss_se"].item()
    elif selections.has_all_banks(cell) and "system_contagion_loss" in cell:
        error = cell["system_contagion_loss_se"].item()
    else:
        error = 0.0
    # Where every path is alike, an error is only rounding.
    return formats.with_error(lost, error, 0) if error > 1e-6 * lost else formats.amount(lost)


def assumption(results: xr.Dataset) -> str:
    if not has_second_round(results):
        return ""
    said = ["Interbank debts were cleared as a second round. Figures are before it, unless they say otherwise."]
    if own := terms(results):
        rule = f"{formats.percent(own['lgd'])} of their claims" if own.get("lgd") is not None else "what it cannot pay"
        if own.get("lgd") is None and own["bankruptcy_cost"]:
            rule += f", once bankruptcy has cost {formats.percent(own['bankruptcy_cost'])} of its assets"
        said.append(
            f"A bank defaults below a ratio of {formats.percent(own['threshold'])}, and its lenders lose {rule}."
        )
    return " ".join([*said, *on_debts(results), "There are no runs or fire sales."])
