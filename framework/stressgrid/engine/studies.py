"""Questions about an exercise that need no simulation: what breaks a bank, and what its closed forms imply."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import tomli_w
from scipy.special import ndtr

from stressgrid.engine import cells, closed
from stressgrid.engine.plan import Plan, plan_run
from stressgrid.errors import InputError, listing, one_of
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.exercise import Exercise
from stressgrid.findings import warn
from stressgrid.models import pykhtin
from stressgrid.models.reverse import loss_by_sector, nearest_factors
from stressgrid.tables.writer import comments


@dataclass(frozen=True)
class ReverseStress:
    """`sectors` is None where no scenario breaks the bank, and `verdict` says why."""

    bank: str | None
    verdict: str
    buffer: float
    distance: float  # Mahalanobis, in standard deviations.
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


def reverse(exercise: Exercise, bank: str | None = None) -> ReverseStress:
    """The most plausible factor values at which expected loss takes a bank, or all banks together, to the hurdle."""
    plan = plan_run(exercise.replace(scenarios={}, grid={}) if len(exercise.cells) > 200 else exercise)
    design, cell, book = plan.design, plan.design.reference, plan.inputs.book
    if not plan.inputs.has_capital:
        raise InputError("A reverse stress test needs capital and rwa. Name a banks table under [data].")
    own = np.arange(book.banks) if bank is None else np.array([one_of(bank, design.banks, "bank")])
    book, buffer = book.take(np.flatnonzero(np.isin(book.bank, own))), float(cells.buffer(plan, cell)[own].sum())
    who, model = "the system" if bank is None else bank, (cell.defaults.copula_df, cell.severity.lgd_loading)
    most = loss_by_sector(book, np.full(book.sectors, -1e6), *model).sum()
    found = (np.zeros(book.sectors), 0.0) if buffer <= 0 else None
    if 0 < buffer < most:
        found = nearest_factors(book, plan.inputs.matrices[0], buffer, *model)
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
    loss = loss_by_sector(book, factors, *model)
    rise = loss - loss_by_sector(book, np.zeros(book.sectors), *model)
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


def _cell(plan: Plan, scenario: str) -> Cell:
    return plan.design.cells[one_of(scenario, [cell.label for cell in plan.design.cells], "scenario")]


def loss_distribution(exercise: Exercise, bank: str, scenario: str = "baseline") -> pd.Series:
    """One bank's CreditRisk+ probabilities, by loss. `attrs` has the loss unit and the rounding error."""
    if "creditriskplus" not in exercise.settings.model.methods:
        exercise = exercise.replace(model={"methods": ["creditriskplus"]})
    plan = plan_run(exercise)
    (law,) = closed.loss_distributions(plan, _cell(plan, scenario), [one_of(bank, plan.design.banks, "bank")])
    series = pd.Series(
        law.probability, pd.Index(np.arange(len(law.probability)) * law.unit, name="loss"), name="probability"
    )
    series.attrs = {"loss_unit": law.unit, "rounding_error": law.rounding_error}
    return series


def matching_loading(exercise: Exercise) -> pd.DataFrame:
    """By bank, the one loading at which Pykhtin's economic capital at 99.9% equals IRB capital."""
    plan = plan_run(exercise)
    book, target = plan.inputs.book, closed.irb_capital(plan, plan.design.reference, [])

    def capital(loading: np.ndarray) -> np.ndarray:
        return pykhtin.economic_capital(
            replace(book, loading=loading[book.bank]), plan.inputs.matrices[0], 0.999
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
            f"{listing(list(np.array(plan.design.banks)[~found]))}, so it is NaN.",
        )
    loading = np.where(found, (low + high) / 2, np.nan)
    return pd.DataFrame(
        {"bank": plan.design.banks, "loading": loading, "asset_correlation": loading**2, "irb_capital": target}
    )
