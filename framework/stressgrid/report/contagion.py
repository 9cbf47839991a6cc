"""The second round in tables and sentences. It stands beside the direct results, and is never a part of them."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats, horizon
from stressgrid.report.rows import frame_of, need, present
from stressgrid.store import selections

NEEDS = "a section [contagion]"


def by_contagion(results: xr.Dataset) -> pd.DataFrame:
    """Each bank before and after it bears its losses on the others."""
    need(results, "contagion_if_default", NEEDS)
    columns = present(results, "interbank_assets", "contagion_after_expected_loss", "contagion_loss")
    columns |= present(results, "capital_ratio", "capital_ratio_after_contagion")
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
    when = " Debts are cleared at the horizon's end." if horizon.over_years(results) else ""
    if by == "contagion":
        return [f"A mean is over all simulated paths.{when} `--by systemic` ranks banks by the losses that they cause."]
    if by == "systemic":
        lgd = json.loads(results.attrs["settings"])["contagion"].get("lgd")
        lost = "all" if lgd is None else formats.percent(lgd)
        return [f"If a bank defaults outright, after expected losses, its lenders lose {lost} of their claims.{when}"]
    return []


def sentence(results: xr.Dataset, cell: int) -> str:
    """Empty without [contagion]."""
    if "contagion_if_default" not in results:
        return ""
    own, unit = results.isel(scenario=cell), results.attrs["unit"]
    if "contagion_loss" not in own:
        lost = formats.amount(own["contagion_after_expected_loss"].values.sum(), unit)
        return f"Second round, apart from that: a further {lost} is lost on other banks, after expected losses."
    if not own["contagion_loss"].values.any():
        return f"Second round: nothing is lost on other banks in {count(results.attrs['paths'], 'path')}."
    before, after = (own[name].values.sum() for name in ("breach_probability", "breach_probability_after_contagion"))
    if results.sizes["bank"] == 1:
        breaches = f"The chance of a breach goes from {before:.2%} to {after:.2%}."
    else:
        breaches = f"The mean number of breaches goes from {before:,.2f} to {after:,.2f}."
    lost = f"{_mean_loss(own)} {unit}".rstrip()
    return f"Second round, apart from that: a mean of {lost} is lost on other banks. {breaches}"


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
