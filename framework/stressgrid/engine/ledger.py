"""Gathering, for one cell, all that capital is rolled forward with, other than default losses."""

import numpy as np

from stressgrid.engine.projection import Projection
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.bank_paths import ITEMS
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.income import assumed_in
from stressgrid.exercise.inputs import Inputs
from stressgrid.exercise.settings import Capital
from stressgrid.models.arrays import Floats, Mask
from stressgrid.models.capital import Income, Ledger, roll_forward


def ledger_of(workspace: Workspace, cell: Cell, projection: Projection | None = None) -> Ledger:
    """`projection` stands in for the cell's own, where that is at hand or is to be varied."""
    if workspace.plan.design.projected:
        return _ledger(workspace, cell, projection)
    return workspace.cache.get("ledger", (cell.policy, cell.income), lambda: _ledger(workspace, cell, None))


def _ledger(workspace: Workspace, cell: Cell, projection: Projection | None) -> Ledger:
    inputs = workspace.plan.inputs
    accounts, design = inputs.accounts, inputs.design
    provisions, rwa = np.zeros(1), accounts.rwa
    if design.projected:
        projection = projection or workspace.projection(cell)
        provisions, rwa = projection.provision_charge, accounts.rwa + projection.rwa_change
    policies = [year.policy for year in cell.each_year()]
    return Ledger.of(
        len(design.years),
        len(design.banks),
        opening_capital=accounts.capital,
        income=income_of(workspace, cell),
        provisions=provisions,
        other_loss=_supplied_or(inputs, cell, "other_loss", 0.0),
        other_capital_loss=_supplied_or(inputs, cell, "other_capital_loss", 0.0),
        rwa=_supplied_or(inputs, cell, "rwa", rwa),
        hurdle=[_key_or(policy.hurdle, accounts.hurdle) for policy in policies],
        buffer=own_rate(inputs, "buffer"),
        tax_rate=[_key_or(policy.tax_rate, own_rate(inputs, "tax_rate")) for policy in policies],
        payout=[_key_or(policy.payout, own_rate(inputs, "payout")) for policy in policies],
    )


def least_headroom(ledger: Ledger, default_loss: Floats) -> Floats:
    """By bank, the capital above its hurdle in its worst year. `default_loss` is (year, bank).

    It need not fall steadily as losses rise: a loss that stops a dividend can leave a bank with more.
    """
    return roll_forward(ledger, default_loss).headroom.min(axis=0)


def income_of(workspace: Workspace, cell: Cell) -> Floats:
    """As (year, bank). By default it is the reference's impairment, so that the baseline shows the reported ratio."""
    key = cell.policy, cell.income, cell.later
    return workspace.cache.get("income", key, lambda: _income(workspace, cell))


def _income(workspace: Workspace, cell: Cell) -> Floats:
    inputs = workspace.plan.inputs
    own = _forecasts(inputs, cell).total() if inputs.has_income_model else inputs.accounts.income
    income = _supplied_or(inputs, cell, "income", own)
    if (assumed := assumed_in(inputs, cell)).any():
        return np.where(assumed, workspace.projection(inputs.design.reference).impairment, income)
    return income


def income_components(inputs: Inputs, cell: Cell) -> Income:
    """Over the horizon, and zeros without an income model. Other income takes up what `bank_paths` changes."""
    by_year = _forecasts(inputs, cell)
    if inputs.has_income_model:
        change = _supplied_or(inputs, cell, "income", by_year.total()) - by_year.total()
        by_year = by_year._replace(other_income=by_year.other_income + change)
    return Income(*(component.sum(axis=0) for component in by_year))


def own_rate(inputs: Inputs, name: str) -> Floats:
    """By bank, the `buffer`, `payout` or `tax_rate` of the banks table, or else that of [capital]."""
    own = inputs.accounts[name]
    return np.where(np.isnan(own), getattr(inputs.design.capital or Capital(), name), own)


def _forecasts(inputs: Inputs, cell: Cell) -> Income:
    """Each component as (year, bank)."""
    return Income(*np.stack([inputs.income_components(year) for year in cell.each_year()], axis=1))


def is_supplied(inputs: Inputs, cell: Cell, item: str) -> Mask:
    """As (year, bank), whether the cell's `bank_paths` gives it."""
    return ~np.isnan(_supplied_or(inputs, cell, item, np.nan))


def _supplied_or(inputs: Inputs, cell: Cell, item: str, otherwise: Floats | float) -> Floats:
    """As (year, bank), what the cell's `bank_paths` gives, wherever it gives anything."""
    if (table := cell.policy.bank_paths) is None:
        return np.full((len(inputs.design.years), len(inputs.design.banks)), otherwise)
    supplied = inputs.bank_paths[table, ITEMS.index(item)]
    return np.where(np.isnan(supplied), otherwise, supplied)


def _key_or(key: float | None, own: Floats) -> Floats:
    return own if key is None else np.full_like(own, key)
