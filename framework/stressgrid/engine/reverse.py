"""Reverse stress: the most plausible factors that take a bank to its hurdle."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import tomli_w
from scipy.special import ndtr

from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.reverse_paths import Search
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError
from stressgrid.exercise.income import assumed_in
from stressgrid.findings import warn
from stressgrid.models.arrays import Ints
from stressgrid.models.capital import room_for_losses
from stressgrid.models.drivers import drivers_of
from stressgrid.models.reverse import loss_by_driver, nearest_factors
from stressgrid.tables.writer import comments


@dataclass(frozen=True)
class ReverseStress:
    """The most plausible year, or path of years, that takes a bank to its hurdle.

    Attributes
    ----------
    bank : str or None
        None stands for all banks together.
    verdict : str
        The answer in words.
    loss_to_hurdle, buffer : float
        The loss that takes the bank to its hurdle. Over a horizon, it is the impairments up to ``year``. ``buffer`` is
        its older name, and has nothing to do with the capital buffer above the hurdle.
    distance : float
        How far that year is from the median one: Mahalanobis, in standard deviations. ``probability`` is its rarity.
    sectors : pandas.DataFrame or None
        Each sector's ``factor``, ``loss`` and ``share_of_rise``. Under ``factor_mix`` there is a row for every
        factor, a country too, and a loan's loss is shared among its factors by their weights. None where no year breaks
        the bank. ``to_toml()`` writes the factors as a scenario file. Over a horizon there is a row for each ``year``
        too, and ``loss`` is that year's impairment.
    year : int or None
        Over a horizon, the year in which the bank reaches its hurdle.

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
    year: int | None = None

    @property
    def loss_to_hurdle(self) -> float:
        return self.buffer

    @property
    def probability(self) -> float:
        """Of a year at least this bad in the same direction."""
        return float(ndtr(-self.distance))

    def to_toml(self) -> str:
        if self.sectors is None:
            raise InputError(self.verdict)

        def keys(rows: pd.DataFrame) -> dict[str, object]:
            return {"factors": dict(sorted(zip(rows["sector"], rows["factor"])))}

        if "year" in self.sectors and self.sectors["year"].nunique() > 1:
            written: dict[str, object] = {
                "years": {str(year): keys(rows) for year, rows in self.sectors.groupby("year")}
            }
        else:
            written = keys(self.sectors)
        return comments(["Written by stressgrid reverse.", self.verdict]) + tomli_w.dumps(written)


def reverse_stress(workspace: Workspace, bank: str | None) -> ReverseStress:
    inputs, design = workspace.plan.inputs, workspace.plan.design
    if not inputs.has_capital:
        raise InputError("A reverse stress test needs capital and rwa. Name a banks table under [data].")
    own = np.arange(len(design.banks)) if bank is None else np.array([workspace.plan.find_bank(bank)])
    ledger = ledger_of(workspace, design.reference)
    if any(cell.stress == "baseline" and cell.policy.bank_paths is not None for cell in design.cells):
        income = (
            "assumed to equal impairments without stress"
            if assumed_in(inputs, design.reference)[:, own].any()
            else "the banks' own"
        )
        text = f"reverse starts from no scenario, so it leaves out the baseline's bank_paths. Income is {income}."
        warn("reverse_without_bank_paths", text, confidential=False)
    if ledger.linear and not design.migrates and not design.rwa_move:
        return _in_one_year(workspace, bank, own, float(room_for_losses(ledger)[own].sum()))
    return _over_horizon(workspace, bank, own)


def _over_horizon(workspace: Workspace, bank: str | None, own: Ints) -> ReverseStress:
    design, search = workspace.plan.design, Search(workspace, own)
    who, years = bank or "the system", len(design.years)
    median, normals = search.at(np.zeros(len(search.factor_root))), search.nearest()
    if normals is None:
        verdict = f"No scenario can break {who}: no path within 38 standard deviations reaches its hurdle."
        return ReverseStress(bank, verdict, np.inf, np.inf, None)
    found, distance = search.at(normals), float(np.linalg.norm(normals))
    loss, usual = (trial.impairment.sum(axis=1) @ search.drivers.shares for trial in (found, median))
    sectors = pd.DataFrame(
        {
            "sector": design.factors * years,
            "year": np.repeat(design.years, len(design.factors)),
            "factor": search.factor_root @ normals,
            "loss": loss.ravel(),
            "share_of_rise": (loss - usual).ravel() / ((loss - usual).sum() or 1),
        }
    )
    year, by_then = design.years[found.worst_year], float(loss[: found.worst_year + 1].sum())
    verdict = f"No stress is needed: after median years, {who} is at or below its hurdle in year {year}."
    if distance:
        verdict = (
            f"Impairments of {by_then:,.6g} take {who} to its hurdle in year {year}. "
            f"That needs {distance:.2f} standard deviations, or {_rarity(distance, years)}."
        )
        if design.provisions or design.rwa_move:
            verdict += " Provisions and RWA follow this path, as they do not follow a simulated one."
        verdict += " Only the factors move: the economy, collateral and income stay as they are with no scenario."
    sectors = sectors.sort_values("loss", ascending=False, kind="stable", ignore_index=True)
    return ReverseStress(bank, verdict, by_then, distance, sectors, year)


def _rarity(distance: float, horizon: int = 1) -> str:
    times, spans = 1 / max(ndtr(-distance), 1e-300), "years" if horizon == 1 else f"spans of {horizon} years"
    if horizon > 1:
        times = float(f"{times:.2g}")
    return f"about once in {times:,.0f} {spans}" if times < 1e9 else f"less than once in a billion {spans}"


def _in_one_year(workspace: Workspace, bank: str | None, own: Ints, room: float) -> ReverseStress:
    """Losses then take capital one for one, so it is enough to find the year that costs their `room`."""
    inputs, design = workspace.plan.inputs, workspace.plan.design
    cell, book = design.reference, workspace.stressed(design.reference)
    book = book.take(np.flatnonzero(np.isin(book.bank, own)))
    who, model = "the system" if bank is None else bank, (cell.defaults.copula_df, cell.severity.lgd_loading)
    drivers, correlation = drivers_of(book), cell.factors.correlation(inputs.matrices)
    book, weights, median = drivers.as_sectors(book), drivers.weights(correlation), np.zeros(len(correlation))
    most = loss_by_driver(book, np.full(book.sectors, -1e6), *model).sum()
    found = (median, 0.0) if room <= 0 else None
    if 0 < room < most:
        found = nearest_factors(book, weights, correlation, room, *model)
    if found is None:
        reason = (
            f"the worst of all years costs {most:,.6g}"
            if most <= room
            else "no year within 38 standard deviations costs that"
        )
        return ReverseStress(
            bank,
            f"No scenario can break {who}: it can bear a loss of {room:,.6g}, and {reason}.",
            room,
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
        verdict = (
            f"A loss of {room:,.6g} takes {who} to its hurdle. "
            f"That needs {distance:.2f} standard deviations, or {_rarity(distance)}."
        )
    return ReverseStress(bank, verdict, room, distance, sectors.sort_values("loss", ascending=False, ignore_index=True))
