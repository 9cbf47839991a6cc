"""Capital ratios in every blend of two runs, and each part's share in their change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stressgrid.engine import risk_weights
from stressgrid.engine.attribution import shapley
from stressgrid.engine.attribution.costs import Costs, Items, Projector
from stressgrid.engine.attribution.rows import places
from stressgrid.engine.attribution.shapley import AFTER, BEFORE, PARTS
from stressgrid.engine.ledger import is_supplied, ledger_of
from stressgrid.engine.plan import Plan
from stressgrid.engine.projection import Projection
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.income import assumed_in
from stressgrid.models.arrays import Floats, Mask
from stressgrid.models.capital import Ledger, roll_forward

# The items of a ledger that no loan decides. The hurdle and the buffer move a ratio only by limiting dividends.
PART_OF_ITEM = {"opening_capital": "capital", "other_loss": "other_losses", "other_capital_loss": "other_losses"}
PART_OF_ITEM |= dict.fromkeys(["hurdle", "buffer", "tax_rate", "payout"], "tax_and_payout")
BLOCK_VALUES = 2**16  # Blends times banks that are rolled forward together, so that they stay in cache.


class Split(NamedTuple):
    """The last axis has the banks of both runs, and then the system. A bank that a run lacks does not change."""

    ratios: Floats  # (run, bank)
    parts: Floats  # (part, bank)
    inseparable: bool  # As in `Blender`.
    # By bank, without the system: whether the part `scenario` moves its modelled income, and its default losses.
    moves_income: Mask
    moves_losses: Mask


class _Banks:
    """Puts the arrays of each run on the banks of both."""

    def __init__(self, projector: Projector) -> None:
        self.places = [places(projector.banks, plan.design.banks) for plan in projector.plans]
        self.departed, self.new = self.places[AFTER] < 0, self.places[BEFORE] < 0

    def of_both(self, by_run: Sequence[Floats]) -> list[Floats]:
        before, after = (values[..., own] for values, own in zip(by_run, self.places))
        return self.filled(before, after)

    def filled(self, before: Floats, after: Floats) -> list[Floats]:
        return [np.where(self.new, after, before), np.where(self.departed, before, after)]

    def either(self, part: str, by_run: Sequence[Floats]) -> Floats:
        return shapley.either(part, *self.of_both(by_run))


def split(projector: Projector, cells: tuple[Cell, Cell], at_end: bool) -> Split:
    """Of the lowest ratio at any year's end, or of the last."""
    banks, costs = _Banks(projector), projector.costs(cells)
    ledger, default_loss = _ledger(projector, banks, cells, costs)
    shape = np.broadcast_shapes(default_loss.shape, *(item.shape for item in ledger))

    def judged(by_year: Floats) -> Floats:
        return by_year[-1] if at_end else by_year.min(axis=0)

    ratios, parts = [], []
    kinds = np.array([~banks.new & ~banks.departed, banks.new, banks.departed], float).T
    capital, rwa = np.zeros((2, *shape[:-1], len(kinds.T)))  # Summed over the banks of each kind.
    step = max(BLOCK_VALUES // int(np.prod(shape[1:-1])), 1)
    for start in range(0, shape[-1], step):
        block = slice(start, start + step)
        position = roll_forward(Ledger(*(item[..., block] for item in ledger)), default_loss[..., block])
        game = judged(position.ratio)
        ratios.append([shapley.corner(game, run) for run in (BEFORE, AFTER)])
        parts.append(shapley.shapley_values(game))
        capital += np.tensordot(position.capital, kinds[block], 1)
        rwa += np.tensordot(ledger.rwa[..., block], kinds[block], 1)

    game = judged(_of_system(capital) / _of_system(rwa))
    ratios.append([shapley.corner(game, run) for run in (BEFORE, AFTER)])
    parts.append(shapley.shapley_values(game))
    modelled = all(plan.inputs.has_income_model for plan in projector.plans)
    moves_income, moves_losses = _moved_by_scenario(ledger.income) & modelled, _moved_by_scenario(default_loss)
    return Split(np.hstack(ratios), np.hstack(parts), costs.inseparable, moves_income, moves_losses)


def _of_system(totals: Floats) -> Floats:
    staying, new, departed = np.split(totals, 3, axis=-1)
    present = np.array([0.0]), np.array([1.0])
    if new.any():
        staying = staying + new * shapley.either("new_banks", *present)
    if departed.any():
        staying = staying + departed * shapley.either("departed_banks", *reversed(present))
    return staying


def _ledger(projector: Projector, banks: _Banks, cells: tuple[Cell, Cell], costs: Costs) -> tuple[Ledger, Floats]:
    """Every item as a game with the years in front, and the default losses likewise."""
    plans = projector.plans
    own = [_without_loans(plan, cell) for plan, cell in zip(plans, cells)]
    items = {name: banks.either(part, [getattr(each, name) for each in own]) for name, part in PART_OF_ITEM.items()}
    loans = _of_all_loans(banks, costs)

    income = _income(projector, banks, cells, costs, [each.income for each in own])
    assumed = banks.either("income", [assumed_in(plan.inputs, cell) for plan, cell in zip(plans, cells)])
    if assumed.any():  # It is the book's impairment with no scenario, and so follows whatever part changes that.
        unstressed = _of_all_loans(banks, projector.reference())
        income = np.where(assumed, unstressed.default_loss + unstressed.provision_charge, income)

    rwa = banks.either("rwa", [each.rwa for each in own])
    if projector.rwa_move:
        rise = risk_weights.rise(loans.opening_rwa, loans.closing_rwa)
        rwa = rwa + rise * banks.either("rwa", [_rwa_move(plan, cell) for plan, cell in zip(plans, cells)])
    return Ledger(income=income, provisions=loans.provision_charge, rwa=rwa, **items), loans.default_loss


def _without_loans(plan: Plan, cell: Cell) -> Ledger:
    nothing = np.zeros((len(plan.design.years), len(plan.design.banks)))
    workspace, projection = Workspace(plan), Projection(nothing, nothing, nothing, nothing)
    workspace.remember(plan.design.reference, projection)
    return ledger_of(workspace, cell, projection)


def _of_all_loans(banks: _Banks, costs: Costs) -> Items:
    departed, new = costs.unshared
    nothing = np.zeros_like(new)
    total = (
        costs.shared
        + sum(shapley.either(part, *banks.filled(*added)) for part, added in costs.rebuilding.items())
        + shapley.either("departed_loans", *banks.filled(departed, nothing))
        + shapley.either("new_loans", *banks.filled(nothing, new))
    )
    return Items(*total)


def _moved_by_scenario(game: Floats) -> Mask:
    """By bank, for a game with the years in front."""
    by_run = np.moveaxis(game, 1 + PARTS.index("scenario"), 0)
    return ~np.isclose(by_run[0], by_run[-1], rtol=1e-6, atol=0).reshape(-1, game.shape[-1]).all(axis=0)


def _rwa_move(plan: Plan, cell: Cell) -> Mask:
    return plan.design.rwa_move & ~is_supplied(plan.inputs, cell, "rwa")


def _income(projector: Projector, banks: _Banks, cells: tuple[Cell, Cell], costs: Costs, own: list[Floats]) -> Floats:
    """What a scenario takes from an income model's forecast belongs to the scenario, if that can be what changed."""
    plans, incomes = projector.plans, banks.of_both(own)
    if not all(plan.inputs.has_income_model for plan in plans):
        return shapley.either("income", *incomes)
    unstressed = banks.of_both([_without_loans(plan, plan.design.reference).income for plan in plans])
    supplied = [is_supplied(plan.inputs, cell, "income") for plan, cell in zip(plans, cells)]
    given = np.logical_or(*banks.of_both(supplied))

    # A store keeps forecasts, and not the macro values behind them. So a new scenario shows in the losses, or else in
    # a forecast that has changed while the one with no scenario has not.
    moved_losses = _moved_by_scenario(Items(*costs.shared).default_loss)
    by_scenario = ~given & (moved_losses | np.isclose(unstressed[0], unstressed[1], rtol=1e-12, atol=0).all(axis=0))
    base = [np.where(by_scenario, without, income) for without, income in zip(unstressed, incomes)]

    # An income model works in shares of total assets. The scenario decides the share, and not the bank's size.
    assets = banks.of_both([plan.inputs.accounts.total_assets for plan in plans])
    shares = [(income - without) / size for income, without, size in zip(incomes, base, assets)]
    return shapley.either("income", *base) + shapley.either("income", *assets) * shapley.either("scenario", *shares)
