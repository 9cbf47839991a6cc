"""Clearing interbank debts after the credit losses: Eisenberg and Noe (2001), with Rogers and Veraart's (2013) costs.

A bank defaults if its capital is below a floor. Its lenders then lose a share of their claims, which may take them
below theirs. Starting from no default, shares only rise, so they end at the least losses that are consistent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats, Ints, Mask, ratio
from stressgrid.models.breaches import Standing
from stressgrid.models.capital import ROUNDING, Ledger
from stressgrid.models.compiled import compiled, inlined, subroutine
from stressgrid.models.frequencies import Counts, Estimate, count, mean_and_error
from stressgrid.models.interbank import Debts
from stressgrid.models.sums import UNIT, ExactSum, Sums, joined_digits

SETTLED = 1e-13  # An unpaid share that would rise by less has stopped changing.
MOST_ROUNDS = 100_000
BOUNDLESS = 1e200  # Capital that no loss exhausts. Infinity would give NaN under a bankruptcy cost of 1.
SUM, SQUARES, DIGITS = 0, 1, 2  # Of a mean's last two axes. A weighted loss can be a minute share of its bound.


class Network(NamedTuple):
    """The debts, and the terms on which they are cleared in one cell."""

    debts: Debts
    first_debt: Ints  # Of each borrower in the list, and the end.
    lent: Floats  # By bank, as are the next three.
    owed: Floats
    liabilities: Floats
    floor: Floats  # A bank with less capital defaults.
    bankruptcy_cost: float
    lgd: float  # NaN where lenders get what is left.

    @classmethod
    def of(
        cls, debts: Debts, total_assets: Floats, ledger: Ledger, threshold: float, cost: float, lgd: float | None
    ) -> "Network":
        owed = debts.owed
        return cls(
            debts=Debts(*map(np.array, debts)),  # Writable copies, so that one compiled form serves a store's too.
            first_debt=np.searchsorted(debts.borrower, np.arange(len(owed) + 1)),
            lent=debts.lent,
            owed=owed,
            liabilities=np.where(owed > 0, total_assets - ledger.opening_capital[0], np.inf),
            floor=(threshold - ROUNDING) * ledger.rwa[-1],
            bankruptcy_cost=float(cost),
            lgd=np.nan if lgd is None else float(lgd),
        )


@subroutine
def _clear(network: Network, capital: Floats, unpaid: Floats, lost: Floats) -> bool:
    """Fills in the share of its debts that each bank leaves `unpaid`, and what each has `lost`. True if they settle."""
    debts, banks = network.debts, len(capital)
    unpaid[:], lost[:] = 0.0, 0.0
    for _ in range(MOST_ROUNDS):
        settled, pooled = True, 0.0
        for bank in range(banks):
            left = capital[bank] - lost[bank]
            if left < network.floor[bank]:
                share = _unpaid_share(network, left, network.liabilities[bank])
                if share > unpaid[bank] + SETTLED:
                    for debt in range(network.first_debt[bank], network.first_debt[bank + 1]):
                        lost[debts.lender[debt]] += debts.amount[debt] * (share - unpaid[bank])
                    spread = debts.borrowing[bank] * (share - unpaid[bank])
                    lost[bank] -= debts.lending[bank] * spread  # All banks get their part below, but it has none.
                    unpaid[bank], settled, pooled = share, False, pooled + spread
        if settled:
            return True
        for bank in range(banks):
            lost[bank] = max(lost[bank] + debts.lending[bank] * pooled, 0.0)
    return False


@inlined
def _unpaid_share(network: Network, capital: float, liabilities: float) -> float:
    if not np.isnan(network.lgd):
        return network.lgd
    assets_to_liabilities = 1 + capital / liabilities
    return min(1 - (1 - network.bankruptcy_cost) * assets_to_liabilities, 1.0)


def _need_settled(settled: bool) -> None:
    if not settled:
        raise InputError(
            f"The interbank debts do not clear in {MOST_ROUNDS:,} rounds, as some banks in default owe nearly all "
            "their liabilities to each other.\n  Check their total_assets, or give [contagion] a bankruptcy_cost."
        )


# One state of the banks.


class Stakes(NamedTuple):
    """By bank, from one state of their capital."""

    lost: Floats  # In its clearing.
    loss_to_others: Floats  # What the others lose if the bank defaults outright, beyond their loss if it is rescued.
    further_defaults: Floats  # How many more of them then default.


def stakes(network: Network, capital: Floats) -> Stakes:
    """A bank that defaults outright costs its lenders `lgd` of their claims, or else all of them."""
    found = Stakes(*np.zeros((3, len(capital))))
    _need_settled(_stakes(network, np.array(capital), found))
    return found


@compiled
def _stakes(network: Network, capital: Floats, found: Stakes) -> bool:
    settled = _clear(network, capital, np.empty(len(capital)), found.lost)
    for bank in range(len(capital)):
        loss, defaults, settled_in_default = _others_with(network, capital, bank, -BOUNDLESS)
        loss_anyway, defaults_anyway, settled_in_rescue = _others_with(network, capital, bank, BOUNDLESS)
        found.loss_to_others[bank] = loss - loss_anyway
        found.further_defaults[bank] = defaults - defaults_anyway
        settled = settled and settled_in_default and settled_in_rescue
    return settled


@subroutine
def _others_with(network: Network, capital: Floats, bank: int, own_capital: float) -> tuple[float, int, bool]:
    """What the other banks lose if this one has `own_capital`, how many default, and whether the debts settle."""
    capital = capital.copy()
    capital[bank] = own_capital
    lost = np.empty(len(capital))
    settled = _clear(network, capital, np.empty(len(capital)), lost)
    loss, defaults = 0.0, 0
    for other in range(len(capital)):
        if other != bank:
            loss += lost[other]
            defaults += capital[other] - lost[other] < network.floor[other]
    return loss, defaults, settled


# Simulated paths.


class Cleared(NamedTuple):
    """Some paths after their second round. Sums are of weighted shares of what was at stake, in units."""

    breached: Mask  # (bank, path)
    defaulted: Mask
    lost: Ints  # (bank, sum or squares, digit)
    caused: Ints
    system: Ints  # With an axis of one where the banks are.


def clear_paths(network: Network, ledger: Ledger, before: Standing, weight: Floats, chain: int) -> Cleared:
    """A bank has breached if it did so in some year, or if the second round leaves it below the last year's hurdle."""
    banks = len(network.floor)
    defaulted = before.capital < network.floor[:, None]
    sums = [np.zeros((rows, 2, DIGITS), np.int64) for rows in (banks, banks, 1)]
    cleared = Cleared(before.breached.copy(), defaulted, *sums)
    required = (ledger.hurdle[-1] - ROUNDING) * ledger.rwa[-1]
    spreads = defaulted[network.owed > 0].any(axis=0)
    per_lent = ratio(np.ones(banks), network.lent, otherwise=0.0)
    if spreads.any():
        settled = _clear_paths(network, before.capital, spreads, np.array(weight), chain, required, per_lent, cleared)
        _need_settled(settled)
    return cleared


@compiled
def _clear_paths(
    network: Network,
    capital: Floats,
    spreads: Mask,
    weight: Floats,
    chain: int,
    required: Floats,
    per_lent: Floats,
    cleared: Cleared,
) -> bool:
    """Only the paths on which a default `spreads` are cleared. Squares are those of the sums over each chain."""
    banks, paths = capital.shape
    per_total = 1 / network.lent.sum()
    own, unpaid, lost = np.empty(banks), np.empty(banks), np.empty(banks)
    lost_in_chain, caused_in_chain, system_in_chain = np.zeros(banks), np.zeros(banks), np.zeros(1)
    for first in range(0, paths, chain):
        touched = False
        for path in range(first, min(first + chain, paths)):
            if not spreads[path]:
                continue
            touched = True
            for bank in range(banks):
                own[bank] = capital[bank, path]
            if not _clear(network, own, unpaid, lost):
                return False
            total = 0.0
            for bank in range(banks):
                left = own[bank] - lost[bank]
                if lost[bank] > 0 and left < required[bank]:
                    cleared.breached[bank, path] = True
                if left < network.floor[bank]:
                    cleared.defaulted[bank, path] = True
                lost_in_chain[bank] += weight[path] * lost[bank] * per_lent[bank]
                caused_in_chain[bank] += weight[path] * unpaid[bank]
                total += lost[bank]
            system_in_chain[0] += weight[path] * total * per_total
        if touched:
            _move_into(cleared.lost, lost_in_chain)
            _move_into(cleared.caused, caused_in_chain)
            _move_into(cleared.system, system_in_chain)
    return True


@inlined
def _move_into(sums: Ints, shares: Floats) -> None:
    """As `sum_in_digits` does, for the shares and their squares. They are then set to 0.

    No share is above its weight, so these sums fit wherever those of the weights do.
    """
    for row in range(len(shares)):
        share = shares[row]
        if share != 0:
            for moment, value in ((SUM, share), (SQUARES, share * share)):
                whole = np.rint(value * UNIT)
                sums[row, moment, 0] += np.int64(whole)
                sums[row, moment, 1] += np.int64(np.rint((value * UNIT - whole) * UNIT))
            shares[row] = 0.0


@dataclass(frozen=True, eq=False)
class ContagionSums(Sums):
    """Those of `Cleared`, with the cells on the first axis."""

    breached: Counts
    defaulted: Counts
    lost: ExactSum
    caused: ExactSum
    system: ExactSum

    @classmethod
    def of(cls, by_cell: list[Cleared], weight: Floats, chain: int) -> "ContagionSums":
        return cls(
            breached=count([cell.breached for cell in by_cell], weight, chain),
            defaulted=count([cell.defaulted for cell in by_cell], weight, chain),
            lost=ExactSum(np.array([cell.lost for cell in by_cell])),
            caused=ExactSum(np.array([cell.caused for cell in by_cell])),
            system=ExactSum(np.array([cell.system for cell in by_cell])),
        )


def mean_amount(sums: ExactSum, at_stake: Floats, paths: int, chain: int) -> Estimate:
    """As (cell, bank), from the sums of shares of what was `at_stake`."""
    totals = joined_digits(sums.total())
    share = mean_and_error(totals[..., SUM], totals[..., SQUARES], paths, chain)
    return Estimate(share.mean * at_stake, share.error * at_stake)
