"""Each sector's contribution to each bank's expected shortfall, from the tail paths simulated a second time."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from stressgrid.engine import arranging, sampling
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.largest import TailMeasures
from stressgrid.engine.workspace import Workspace
from stressgrid.models import tails
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.kernel.losses import Wanted, over_horizon
from stressgrid.models.tails import TailSums
from stressgrid.quantities import AMOUNT, Needs, declare

VARIABLES = declare(
    "bank sector scenario confidence",
    AMOUNT,
    errors=True,
    needs=Needs.SIMULATED,
    shortfall_contribution=(
        "Contribution to expected shortfall",
        "The sector's mean loss on the paths of the bank's tail. The sectors sum to `expected_shortfall`. It "
        "is absent with `contributions = false`.",
    ),
)


@dataclass(frozen=True, eq=False)
class _Entries:
    """One for each path of each tail."""

    path: Ints
    share: Floats
    cell: Ints
    bank: Ints
    rank: Ints  # Of the confidence, from the lowest.


def sum_stripe(workspace: Workspace, bundle: int, stripe: range, blocks: Iterable[TailMeasures]) -> TailSums:
    """Over the tail paths that lie in a stripe of all paths, as (cell, bank, sector, confidence)."""
    plan = workspace.plan
    entries = _entries_by_path(plan, stripe, blocks)
    shape = (len(plan.bundles[bundle].cells), len(plan.design.banks), len(plan.design.model.confidence))
    tail = np.ravel_multi_index((entries.cell, entries.bank, entries.rank), shape)
    paths, position = np.unique(entries.path, return_inverse=True)
    arrangement, size = arranging.arrangement(workspace, bundle), int(np.prod(shape))
    contribution, cross, square = np.zeros((3, len(plan.design.all_sectors), size))
    draws = sampling.draw_for_bundle(workspace, bundle, paths)
    wanted = Wanted(arrangement.column[entries.cell], entries.bank, position)
    for sector, these, by_year in arrangement.portfolio.wanted_losses(draws, wanted):
        cell, share = entries.cell[these], entries.share[these]
        weighted = over_horizon(share * by_year, arrangement.multiplier[cell, :, sector].T)
        contribution[sector] += sum_by(tail[these], weighted, size)
        cross[sector] += sum_by(tail[these], weighted * share, size)
        square[sector] += sum_by(tail[these], weighted**2, size)
    return TailSums(*(np.moveaxis(sums.reshape(-1, *shape), 0, 2) for sums in (contribution, cross, square)))


def _entries_by_path(plan: Plan, stripe: range, blocks: Iterable[TailMeasures]) -> _Entries:
    """The blocks are read one at a time, since together they can be large."""
    parts = []
    for block, measures in enumerate(blocks):
        paths = measures.paths
        inside = np.flatnonzero((paths.path >= stripe.start) & (paths.path < stripe.stop))
        tail = np.searchsorted(paths.start, inside, "right") - 1
        cell, bank, rank = np.unravel_index(tail, measures.value_at_risk.shape)
        parts.append(_Entries(paths.path[inside], paths.share[inside], cell, bank + plan.banks_of(block).start, rank))
    order = np.argsort(np.concatenate([part.path for part in parts]), kind="stable")
    return _Entries(*(np.concatenate([getattr(part, each.name) for part in parts])[order] for each in fields(_Entries)))


def values(plan: Plan, sums: TailSums, blocks: Iterable[TailMeasures]) -> dict[str, Floats]:
    sums = sums[:, :, plan.design.sectors]
    errors = []
    for block, measures in enumerate(blocks):
        shortfall = np.where(measures.expected_shortfall > 0, measures.expected_shortfall, 1)
        quantile_share = (measures.value_at_risk / shortfall)[:, :, None]
        squares = measures.squared_shares()[:, :, None]
        errors.append(tails.contribution_error(sums[:, plan.banks_of(block)], squares, quantile_share, plan.paths))
    return {"shortfall_contribution": sums.contribution, "shortfall_contribution_se": np.concatenate(errors, axis=1)}
