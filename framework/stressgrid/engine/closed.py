"""Everything about a cell that needs no simulation."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from stressgrid.engine import cells
from stressgrid.engine.plan import Plan
from stressgrid.exercise.cell import Cell, Severity
from stressgrid.models import concentration, creditriskplus, irb, pykhtin
from stressgrid.models.arrays import Floats, ratio
from stressgrid.models.book import Book
from stressgrid.store.encoding import Record

HIGH_PD_IRB, HIGH_PD_POISSON = 0.3, 0.1


def closed_forms(plan: Plan, group: int) -> Record:
    """Arrays by variable, with the group's cells first, and each cell's notes."""
    notes: list[list[str]] = [[] for _ in plan.groups[group].cells]
    found = [_one_cell(plan, cell, own) for cell, own in zip(cells.cells_of(plan, group), notes)]
    return {name: np.array([one[name] for one in found]) for name in found[0]} | {"notes": np.array(json.dumps(notes))}


def _one_cell(plan: Plan, cell: Cell, notes: list[str]) -> Record:
    book, held, methods = cells.stressed(plan, cell), plan.design.sectors, plan.design.model.methods
    pd, rate = cells.rates(plan, cell, book)
    exposure = book.by_bank_and_sector(book.ead)[:, held]
    found = {
        "exposure": exposure,
        "expected_loss": book.by_bank_and_sector(book.ead * rate)[:, held],
        "stressed_pd": ratio(book.by_bank_and_sector(book.ead * pd)[:, held], exposure),
        "income": cells.income(plan, cell),
        **dict(zip(("sector_hhi", "sector_hhi_pd_weighted", "name_hhi"), concentration.indices(book))),
    }
    if plan.inputs.has_capital:
        found["impairments"] = _impairments(plan, cell, book.by_bank(book.ead * rate))
    if "pykhtin" in methods:
        found |= _pykhtin(plan, cell, book, notes)
    if "irb" in methods:
        found["irb_capital"] = irb_capital(plan, cell, notes)
    if "creditriskplus" in methods:
        found |= _creditriskplus(plan, cell, notes)
    return found


def _impairments(plan: Plan, cell: Cell, total: Floats) -> Floats:
    """Expected loss in steps from the reference: each sector's own stress, then spill-over, then the LGD."""
    old_lgd = Severity(ead_scale=cell.severity.ead_scale, lgd_loading=plan.design.reference.severity.lgd_loading)
    spilt = cell.model_copy(update={"severity": old_lgd})
    alone = spilt.model_copy(
        update={"factors": cell.factors.model_copy(update={"spillover": not cell.factors.conditioned})}
    )
    with_spillover = total if spilt == cell else cells.expected_loss(plan, spilt)
    direct = with_spillover if alone == spilt else cells.expected_loss(plan, alone)
    return np.diff([cells.reference_loss(plan), direct, with_spillover, total], axis=0).T


def _other_model(cell: Cell) -> str | None:
    if np.isfinite(cell.defaults.copula_df):
        return "with a t copula"
    return "when LGD moves with the factor" if cell.severity.lgd_loading else None


def _pykhtin(plan: Plan, cell: Cell, book: Book, notes: list[str]) -> Record:
    confidences = plan.design.model.confidence
    capital = np.full((3, book.banks, len(confidences)), np.nan)
    if reason := "under cutoffs or fixed factors" if cell.factors.conditioned else _other_model(cell):
        notes.append(f"Pykhtin's formulas do not apply {reason}, so they give NaN")
    else:
        correlation = cell.factors.correlation(plan.inputs.matrices)
        capital = np.stack([pykhtin.economic_capital(book, correlation, level) for level in confidences], axis=-1)
        if np.isnan(capital).any():
            notes.append("Pykhtin's adjustments need systematic risk, so they give NaN for a bank that has none")
        if (np.abs(capital[2] - capital[0]) > 0.5 * np.abs(capital[0]) + 1e-9 * book.ead.max()).any():
            notes.append(
                "Pykhtin's adjustments pass half of the single-factor capital for some bank; trust the simulation there"
            )
    return dict(zip(("pykhtin_single_factor_capital", "pykhtin_multi_factor_capital", "pykhtin_capital"), capital))


def irb_capital(plan: Plan, cell: Cell, notes: list[str]) -> Floats:
    book, model = cells.stressed(plan, cell), plan.design.model
    pd, before = cells.rates(plan, cell, book)[0], cells.structured(plan, cell.structure).pd
    correlation = irb.asset_correlation(
        before if cell.irb_correlation == "frozen" else pd, book.sales, model.irb_pd_floor
    )
    if ((pd > HIGH_PD_IRB) & (pd > before) & (book.ead > 0)).any():
        notes.append("Some PDs rise past 30%, where IRB capital falls as PD rises; read it beside expected loss")
    maturity = np.clip(book.maturity, 1, 5)
    if (maturity != book.maturity).any():
        notes.append(
            f"IRB holds maturity to 1 to 5 years, which changes {np.count_nonzero(maturity != book.maturity):,} rows"
        )
    return model.irb_scaling * book.by_bank(
        book.ead * irb.capital_rate(pd, book.lgd, maturity, correlation, model.irb_pd_floor)
    )


def loss_distributions(plan: Plan, cell: Cell, banks: Iterable[int]) -> Iterator[creditriskplus.Distribution]:
    """Of CreditRisk+, which takes cutoffs through their stressed PDs. One at a time, so that few are held."""
    book, model, weights = cells.stressed(plan, cell), plan.design.model, plan.inputs.factor_weights
    book = replace(book, pd=cells.rates(plan, cell, book)[0]).take(np.argsort(book.bank, kind="stable"))
    starts = np.searchsorted(book.bank, np.arange(book.banks + 1))
    volatility, one = plan.inputs.pd_volatility * cell.pd_volatility_scale, model.creditriskplus_factors == "one"
    books = (book.take(slice(starts[bank], starts[bank + 1])) for bank in banks)
    events = (creditriskplus.loss_events(own, weights if len(weights[0]) else None) for own in books)
    return (creditriskplus.loss_distribution(own, volatility, one, model.loss_unit) for own in events)


def _creditriskplus(plan: Plan, cell: Cell, notes: list[str]) -> Record:
    book, confidences = cells.stressed(plan, cell), plan.design.model.confidence
    measures, error = np.full((book.banks, len(confidences), 2), np.nan), np.full(book.banks, np.nan)
    if reason := _other_model(cell):
        notes.append(f"CreditRisk+ does not apply {reason}, so it gives NaN")
    else:
        for bank, law in enumerate(loss_distributions(plan, cell, range(book.banks))):
            measures[bank], error[bank] = [law.measures(level) for level in confidences], law.rounding_error
        pd, rate = cells.rates(plan, cell, book)
        if (book.by_bank(book.ead * rate * (pd > HIGH_PD_POISSON)) > 0.1 * book.by_bank(book.ead * rate)).any():
            notes.append(
                "PDs above 10% strain the Poisson approximation of CreditRisk+, which then overstates the tail"
            )
        if error.max() > 0.01:
            notes.append(
                "Rounding to loss units adds over 1% to the spread of some bank's loss in CreditRisk+; lower loss_unit"
            )
    return {
        "creditriskplus_value_at_risk": measures[..., 0],
        "creditriskplus_expected_shortfall": measures[..., 1],
        "creditriskplus_rounding_error": error,
    }
