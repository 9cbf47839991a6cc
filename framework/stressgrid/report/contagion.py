"""The second round in tables and sentences. It stands beside the direct results, and is never a part of them."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats, horizon
from stressgrid.report.rows import frame_of, need, present
from stressgrid.store import selections
from stressgrid.store.findings import from_attrs

NEEDS = "a section [contagion]"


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
        lgd = json.loads(results.attrs["settings"])["contagion"].get("lgd")
        lost = "all" if lgd is None else formats.percent(lgd)
        own = f"If a bank defaults outright, after expected losses, its lenders lose {lost} of their claims."
    else:
        return []
    return [own, *on_debts(results)]


def on_debts(results: xr.Dataset) -> list[str]:
    said = ["Debts are cleared at the horizon's end."] if horizon.over_years(results) else []
    if any(finding.code == "debts_estimated" for finding in from_attrs(results.attrs)):
        said.append("The debts are estimated from totals, and real ones are more concentrated.")
    return said


def sentences(results: xr.Dataset, cell: int) -> list[str]:
    """On the central case, and on the simulated paths. There are none without [contagion]."""
    if "contagion_if_default" not in results:
        return []
    own = results.isel(scenario=cell)
    return [_central(own), _on_paths(own)] if "contagion_loss" in own else [_central(own)]


def _central(cell: xr.Dataset) -> str:
    unit, lost = cell.attrs["unit"], cell["central_contagion_loss"].values.sum()
    if not lost:
        return "Contagion, after expected losses: nothing is lost on other banks."
    lack = cell["central_shortfall_after_contagion"].values
    if cell.sizes["bank"] == 1:
        outcome = f"The bank then lacks {formats.amount(lack.item(), unit)}." if lack.any() else "The bank can bear it."
    elif below := int((lack > 0).sum()):
        outcome = f"That leaves {count(below, 'bank')} below the hurdle, lacking {formats.amount(lack.sum(), unit)}."
    else:
        outcome = "That leaves no bank below its hurdle."
    return f"Contagion, after expected losses: a further {formats.amount(lost, unit)} is lost on other banks. {outcome}"


def _on_paths(cell: xr.Dataset) -> str:
    if not cell["contagion_loss"].values.any():
        return f"Contagion, on simulated paths: nothing is lost on any of {cell.attrs['paths']:,}."
    chances = (cell[name].values.sum() for name in ("breach_probability", "breach_probability_after_contagion"))
    if cell.sizes["bank"] == 1:
        what, (before, after) = "chance of a breach", (f"{chance:.2%}" for chance in chances)
    else:
        what, (before, after) = "mean number of breaches", (f"{number:,.2f}" for number in chances)
    change = f"stays at {before}" if before == after else f"goes from {before} to {after}"
    lost = f"{_mean_loss(cell)} {cell.attrs['unit']}".rstrip()
    return f"Contagion, on simulated paths: a mean of {lost} is lost. The {what} {change}."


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
    if "contagion_if_default" not in results:
        return ""
    return "Interbank debts were cleared as a second round. Ratios, shortfalls and breaches here are before it."
