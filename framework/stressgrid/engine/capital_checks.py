"""Findings on how capital will be rolled forward, given while a run is planned."""

import numpy as np

from stressgrid.engine import risk_weights
from stressgrid.engine.ledger import own_rate
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import listing
from stressgrid.exercise import income
from stressgrid.exercise.bank_paths import ITEMS
from stressgrid.exercise.cell import Cell, Policy
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.exercise.settings import HURDLES, Capital
from stressgrid.findings import note, warn
from stressgrid.tables.table import Mask

# The bounds are wide, so that a hard year passes and a wrong unit does not.
MOST_BUFFER = 0.15
SUPPLIED_TO_RWA = (0.00001, 0.25)  # For a year's income or other loss.
SUPPLIED_TO_REPORTED_RWA = (0.3, 3.0)
MOST_MODELLED_TO_REPORTED_RWA = 1.5
LEAST_OF_REPORTED_INCOME = 0.02
LEVERAGE_TO_RWA = (0.2, 300)


def check(workspace: Workspace) -> None:
    inputs = workspace.plan.inputs
    if not inputs.has_capital:
        return
    if income.needs_projection(inputs.design):
        income.state_assumed(inputs, lambda: workspace.projection(inputs.design.reference).impairment)
    _check_overrides(inputs)
    _check_idle(inputs)
    _check_buffers(inputs)
    _check_bank_paths(inputs)
    _check_supplied_income(inputs)
    _check_leverage(inputs)
    _check_risk_weights(workspace)
    _state_what_paths_leave_out(inputs.design)


def _names(inputs: Inputs, marked: Mask) -> list[str]:
    return [bank for bank, is_marked in zip(inputs.design.banks, marked) if is_marked]


def _check_overrides(inputs: Inputs) -> None:
    design, accounts = inputs.design, inputs.accounts
    common = design.model.hurdle if "hurdle" in design.model.model_fields_set else HURDLES[design.capital_kind]
    has_own = {name: ~np.isnan(accounts[name]) for name in ("payout", "tax_rate")}
    has_own["hurdle"] = accounts.hurdle != common
    first_of_each: dict[tuple[Policy, ...], Cell] = {}  # A grid has far fewer policies than cells.
    for cell in design.cells:
        first_of_each.setdefault((cell.policy, *(year.policy for year in cell.later)), cell)
    for name, own in has_own.items():
        for cell in first_of_each.values():
            keys = {getattr(year.policy, name) for year in cell.each_year()} - {None}
            if banks := _names(inputs, own & np.any([accounts[name] != key for key in keys], axis=0)):
                who = f"The axis {name}" if name in design.axes else f'The key {name} of "{cell.stress}"'
                if design.is_swept(cell):  # The scenario's own cell comes first, and would have been named.
                    who = f"The sweep of {name}"
                warn(
                    "own_terms_overridden",
                    f"{who} holds for every bank, and so overrides what the banks table gives for {listing(banks)}.",
                    banks=banks,
                )
                break


def _check_idle(inputs: Inputs) -> None:
    settings, accounts = inputs.design.capital or Capital(), inputs.accounts
    for name in ("buffer", "payout", "tax_rate"):
        if getattr(settings, name) and not np.isnan(accounts[name]).any():
            warn("no_effect", f"[capital] {name} has no effect, as every bank has its own.", confidential=False)
    if np.isnan(accounts.leverage_exposure).all():
        return
    if not inputs.design.projected:
        text = "The banks' leverage_exposure is not used, as the leverage ratio is by year. Add [horizon] years = 1."
        note("column_unused", text, confidential=False)
    elif banks := _names(inputs, np.isnan(accounts.tier1 + accounts.leverage_exposure)):
        text = f"{listing(banks)} lacks tier1 or leverage_exposure, so its leverage ratio is NaN."
        note("leverage_missing", text, banks=banks)


def _check_buffers(inputs: Inputs) -> None:
    buffer = own_rate(inputs, "buffer")
    if banks := _names(inputs, buffer > MOST_BUFFER):
        warn(
            "buffer_implausible",
            f"The buffer of {listing(banks)} is up to {buffer.max():.1%}. It is what lies above the hurdle, and a "
            "buffer of 2.5% is 0.025.",
            banks=banks,
        )


def _check_bank_paths(inputs: Inputs) -> None:
    for place, table in enumerate(inputs.bank_paths):
        label = next((cell.label for cell in inputs.design.cells if cell.policy.bank_paths == place), None)
        for item, share in zip(ITEMS, np.abs(table) / inputs.accounts.rwa) if label else ():
            low, high = SUPPLIED_TO_REPORTED_RWA if item == "rwa" else SUPPLIED_TO_RWA
            small = (share > 0) & (share < low)
            # One bank can have next to no income or loss, but hardly all.
            odd = (share > high) | (small & (item == "rwa" or not (share >= low).any()))
            if banks := _names(inputs, odd.any(axis=0)):
                warn(
                    "bank_paths_implausible",
                    f'In the bank_paths of "{label}", the {item} of {listing(banks)} is {100 * share.T[odd.T][0]:.3g}% '
                    "of reported RWA. Check the unit. RWA are levels, and the other amounts are for one year.",
                    banks=banks,
                )


def _check_supplied_income(inputs: Inputs) -> None:
    """One bank's rows in a larger unit are too small for their share of RWA to show it."""
    for table in inputs.bank_paths:
        largest = np.abs(table[ITEMS.index("income")]).max(axis=0)
        if banks := _names(inputs, (largest > 0) & (largest < LEAST_OF_REPORTED_INCOME * inputs.accounts.income)):
            warn(
                "bank_paths_implausible",
                f"In every year of a table of bank_paths, the income of {listing(banks)} is under "
                f"{LEAST_OF_REPORTED_INCOME:.0%} of that in the banks table. Check the unit of its rows.",
                banks=banks,
            )


def _check_leverage(inputs: Inputs) -> None:
    low, high = LEVERAGE_TO_RWA
    multiple = inputs.accounts.leverage_exposure / inputs.accounts.rwa
    if banks := _names(inputs, (multiple < low) | (multiple > high)):
        text = f"The leverage_exposure of {listing(banks)} is not from {low:g} to {high:g} times RWA. Check its unit."
        warn("leverage_implausible", text, banks=banks)


def _state_what_paths_leave_out(design: Design) -> None:
    frozen = " and ".join(["provisions"] * bool(design.provisions) + ["RWA"] * design.rwa_move)
    if design.simulated and frozen:
        text = (
            f"On a simulated path only default losses vary, and {frozen} are the scenario's. A bad path would raise "
            "those too, so breach probabilities are on the low side."
        )
        note("paths_vary_defaults_only", text, confidential=False)


def _check_risk_weights(workspace: Workspace) -> None:
    inputs, design = workspace.plan.inputs, workspace.plan.design
    if design.capital is None:
        return
    if design.capital.rwa != "model":
        if not np.isnan(inputs.book.risk_weight).all():
            text = 'The exposures\' risk_weight is not used. [capital] rwa = "model" would use it.'
            note("column_unused", text, confidential=False)
        return
    multiple = risk_weights.opening_rwa(design, workspace.stressed(design.reference)) / inputs.accounts.rwa
    if banks := _names(inputs, multiple > MOST_MODELLED_TO_REPORTED_RWA):
        warn(
            "modelled_rwa_high",
            f"The loans of {listing(banks)} weigh up to {multiple.max():.3g} times the bank's reported RWA, so "
            'rwa = "model" overstates their rise. Check irb_class, maturity and risk_weight, which is a fraction.',
            banks=banks,
        )
