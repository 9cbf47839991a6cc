"""Questions about an exercise that need no simulation: what its closed forms imply."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from stressgrid.engine import closed
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError, listing
from stressgrid.findings import warn
from stressgrid.methods import creditriskplus, irb
from stressgrid.models import pykhtin


def loss_distribution(workspace: Workspace, bank: str, scenario: str) -> pd.Series:
    inputs, design = workspace.plan.inputs, workspace.plan.design
    # Where CreditRisk+ was not run, a plan holds a volatility of 0 for sectors that were given none.
    unchecked = creditriskplus.METHOD not in design.closed_forms and design.model.pd_volatility is None
    if unchecked and (lacking := [design.all_sectors[i] for i in design.sectors if not inputs.pd_volatility[i]]):
        raise InputError(f"CreditRisk+ needs pd_volatility for {listing(lacking)}. Give it under [model] or by sector.")
    case = closed.case_of(workspace, design.cells[design.find_cell(scenario)])
    settings = cast(creditriskplus.Settings, design.model)
    (law,) = creditriskplus.loss_distributions(case, settings, [workspace.plan.find_bank(bank)])
    series = pd.Series(
        law.probability, pd.Index(np.arange(len(law.probability)) * law.unit, name="loss"), name="probability"
    )
    series.attrs = {"loss_unit": law.unit, "rounding_error": law.rounding_error}
    return series


def matching_loading(workspace: Workspace) -> pd.DataFrame:
    design = workspace.plan.design
    case, target = (
        closed.case_of(workspace, design.reference),
        closed.reference_values(workspace, irb.METHOD)["irb_capital"],
    )
    book = case.book

    def capital(loading: np.ndarray) -> np.ndarray:
        return pykhtin.economic_capital(
            replace(book, loading=loading[book.bank]), case.correlation, 0.999
        ).with_granularity

    # The granularity adjustment grows without bound as the loading falls, so search down from the top.
    low, high = np.full(book.banks, np.nan), np.full(book.banks, 0.9)
    for loading in np.arange(0.85, 0.04, -0.05):
        below = capital(np.full(book.banks, loading)) < target
        low, high = np.where(np.isnan(low) & below, loading, low), np.where(np.isnan(low) & ~below, loading, high)
    found = ~np.isnan(low) & (capital(high) >= target)
    low = np.where(found, low, high)
    for _ in range(16):
        middle = (low + high) / 2
        below = capital(middle) < target
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    if not found.all():
        warn(
            "no_matching_loading",
            "No loading from 0.05 to 0.9 gives the IRB capital of "
            f"{listing(list(np.array(design.banks)[~found]))}, so it is NaN.",
        )
    loading = np.where(found, (low + high) / 2, np.nan)
    return pd.DataFrame(
        {"bank": design.banks, "loading": loading, "asset_correlation": loading**2, "irb_capital": target}
    )
