"""Questions about an exercise that need no simulation: what breaks a bank, and what its closed forms imply."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import tomli_w
from scipy.special import ndtr

from stressgrid.engine import closed
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError, listing, one_of
from stressgrid.findings import warn
from stressgrid.methods import creditriskplus, irb
from stressgrid.models import pykhtin
from stressgrid.models.capital import bearable_loss
from stressgrid.models.drivers import drivers_of
from stressgrid.models.reverse import loss_by_driver, nearest_factors
from stressgrid.tables.writer import comments


@dataclass(frozen=True)
class ReverseStress:
    """The most plausible year that takes a bank to its hurdle.

    Attributes
    ----------
    bank : str or None
        None stands for all banks together.
    verdict : str
        The answer in words.
    buffer : float
        The loss that takes the bank to its hurdle.
    distance : float
        How far that year is from the median one: Mahalanobis, in standard deviations. ``probability`` is its rarity.
    sectors : pandas.DataFrame or None
        Each sector's ``factor``, ``loss`` and ``share_of_rise``. Under ``factor_mix`` there is a row for every
        factor, a country too, and a loan's loss is shared among its factors by their weights. None where no year breaks
        the bank. ``to_toml()`` writes the factors as a scenario file.

    Examples
    --------
    >>> sg.reverse("spring", "Beta Bank").sectors["sector"][0]
    'Construction and Materials'
    """

    bank: str | None
    verdict: str
    buffer: float
    distance: float
    sectors: pd.DataFrame | None

    @property
    def probability(self) -> float:
        """Of a year at least this bad in the same direction."""
        return float(ndtr(-self.distance))

    def to_toml(self) -> str:
        if self.sectors is None:
            raise InputError(self.verdict)
        values = dict(sorted(zip(self.sectors["sector"], self.sectors["factor"])))
        return comments(["Written by stressgrid reverse.", self.verdict]) + tomli_w.dumps({"factors": values})


def reverse(workspace: Workspace, bank: str | None) -> ReverseStress:
    inputs, design = workspace.plan.inputs, workspace.plan.design
    if not inputs.has_capital:
        raise InputError("A reverse stress test needs capital and rwa. Name a banks table under [data].")
    cell, book = design.reference, workspace.stressed(design.reference)
    own = np.arange(book.banks) if bank is None else np.array([one_of(bank, design.banks, "bank")])
    book = book.take(np.flatnonzero(np.isin(book.bank, own)))
    buffer = float(bearable_loss(inputs.accounts, workspace.income(cell))[own].sum())
    who, model = "the system" if bank is None else bank, (cell.defaults.copula_df, cell.severity.lgd_loading)
    drivers, correlation = drivers_of(book), cell.factors.correlation(inputs.matrices)
    book, weights, median = drivers.as_sectors(book), drivers.weights(correlation), np.zeros(len(correlation))
    most = loss_by_driver(book, np.full(book.sectors, -1e6), *model).sum()
    found = (median, 0.0) if buffer <= 0 else None
    if 0 < buffer < most:
        found = nearest_factors(book, weights, correlation, buffer, *model)
    if found is None:
        reason = (
            f"the worst of all years costs {most:,.6g}"
            if most <= buffer
            else "no year within 38 standard deviations costs that"
        )
        return ReverseStress(
            bank,
            f"No scenario can break {who}: it can bear a loss of {buffer:,.6g}, and {reason}.",
            buffer,
            np.inf,
            None,
        )
    factors, distance = found
    # A row's loss is shared among its factors by their weights.
    loss = loss_by_driver(book, weights @ factors, *model) @ drivers.shares
    rise = loss - loss_by_driver(book, weights @ median, *model) @ drivers.shares
    sectors = pd.DataFrame(
        {"sector": design.factors, "factor": factors, "loss": loss, "share_of_rise": rise / (rise.sum() or 1)}
    )
    verdict = f"No stress is needed: {who} is at or below its hurdle in a median year."
    if distance:
        years = 1 / max(ndtr(-distance), 1e-300)
        rarity = f"about once in {years:,.0f} years" if years < 1e9 else "less than once in a billion years"
        verdict = (
            f"A loss of {buffer:,.6g} takes {who} to its hurdle. "
            f"That needs {distance:.2f} standard deviations, or {rarity}."
        )
    return ReverseStress(
        bank, verdict, buffer, distance, sectors.sort_values("loss", ascending=False, ignore_index=True)
    )


def loss_distribution(workspace: Workspace, bank: str, scenario: str) -> pd.Series:
    inputs, design = workspace.plan.inputs, workspace.plan.design
    # Where CreditRisk+ was not run, a plan holds a volatility of 0 for sectors that were given none.
    unchecked = creditriskplus.METHOD not in design.closed_forms and design.model.pd_volatility is None
    if unchecked and (lacking := [design.all_sectors[i] for i in design.sectors if not inputs.pd_volatility[i]]):
        raise InputError(f"CreditRisk+ needs pd_volatility for {listing(lacking)}. Give it under [model] or by sector.")
    case = closed.case_of(workspace, design.cells[design.find_cell(scenario)])
    settings = cast(creditriskplus.Settings, design.model)
    (law,) = creditriskplus.loss_distributions(case, settings, [one_of(bank, design.banks, "bank")])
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
