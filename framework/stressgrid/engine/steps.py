"""The three steps of a simulation, as pure functions: chunks of paths, their merge, and the tail's contributions.

A series is a bank's loss, then the system's loss, then the capital that the system lacks.
"""

from typing import NamedTuple

import numpy as np

from stressgrid.engine import cells
from stressgrid.engine.plan import Plan
from stressgrid.models import solvency, tails
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.kernel.losses import Draws, bank_losses, sector_losses
from stressgrid.store.encoding import Record

PROBE = 64  # Paths whose total is kept, to show that a later recomputation gives the same.


class Paths(NamedTuple):
    draws: Draws
    bank_loss: Floats  # (cell, bank, path)
    loss: Floats | None  # (cell, bank, sector, path)


def simulate_paths(plan: Plan, group: int, paths: Ints, cube: bool = False, only: int | None = None) -> Paths:
    """For all the group's cells, or `only` the one at this place in it."""
    shared, chosen = cells.shared_by(plan, group), slice(None) if only is None else slice(only, only + 1)
    draws = cells.draws_for(plan, plan.design.cells[plan.groups[group].cells[0]], paths)
    sectors = np.array(plan.design.sectors) if cube else None
    return Paths(
        draws, *bank_losses(shared.portfolio, draws, shared.column[chosen], shared.multiplier[chosen], sectors)
    )


def summarize(plan: Plan, group: int, chunk: int, simulated: Paths | None = None, keep_all: bool = False) -> Record:
    """What the measures need of one chunk. Sums are whole numbers, so their order cannot matter."""
    paths = np.arange(*plan.span(chunk))
    draws, losses, _ = simulated or simulate_paths(plan, group, paths)
    needed, chain = plan.tail_weight(group), plan.chain(group)
    keep = needed if keep_all else tails.weight_to_keep(needed, len(paths) / plan.paths, plan.heaviest * min(chain, 16))
    summary: Record = {"weight": draws.weight} if plan.weighted else {}
    sums = []
    for place, (loss, (expected, buffer, scale)) in enumerate(zip(losses, cells.yardsticks(plan, group))):
        system, shortfall = np.zeros((2, len(paths)))
        for bank in loss:  # NumPy's own sum changes its order with the shape.
            system += bank
        breaches = (
            solvency.count_breaches(loss, buffer, draws.weight, scale, chain, shortfall)
            if plan.inputs.has_capital
            else ()
        )
        reference = np.append(expected, [expected.sum()] * 2)
        largest, counts = tails.keep_largest([*loss, system, shortfall], paths, draws.weight, reference, keep)
        summary |= {f"{place}/{name}": values for name, values in largest._asdict().items()}
        sums.append(np.concatenate([counts.ravel(), *breaches]))
    return summary | {"sums": np.array(sums)}


class Merger:
    """Adds up the chunks' sums as they come, and holds only their largest losses."""

    def __init__(self) -> None:
        self.high: Ints | int = 0  # The halves of the sums are kept apart, as the whole could pass 64 bits.
        self.low: Ints | int = 0
        self.summaries: list[Record] = []

    def add(self, summary: Record) -> None:
        self.high, self.low = self.high + (summary["sums"] >> 32), self.low + (summary["sums"] & 0xFFFFFFFF)
        self.summaries.append({name: values for name, values in summary.items() if name != "sums"})

    @property
    def sums(self) -> Floats:
        return np.asarray(self.high + (self.low >> 32)) * 2.0**32 + (self.low & 0xFFFFFFFF)


def measure(plan: Plan, group: int, merger: Merger) -> Record:
    """The group's measures with its cells first, and the paths and shares that make up each expected shortfall."""
    banks, confidences, chain = len(plan.design.banks), plan.design.model.confidence, plan.chain(group)
    summaries, needed, all_sums = merger.summaries, plan.tail_weight(group), merger.sums
    weight = np.concatenate([summary["weight"] for summary in summaries]) if plan.weighted else None
    measures = np.zeros((len(all_sums), banks + 2, len(confidences), 4))
    paths, shares = [], []
    for place in range(len(all_sums)):
        chunks = [_largest(summary, place) for summary in summaries]
        for series in range(banks + 2):
            tail, short = tails.merge(chunks, series, weight, needed)
            for chunk in short:
                summaries[chunk] = summarize(plan, group, chunk, keep_all=True)
                chunks[chunk] = _largest(summaries[chunk], place)
            tail = tails.merge(chunks, series, weight, needed)[0] if short else tail
            for level, confidence in enumerate(confidences):
                measures[place, series, level], share = tails.measure(tail, plan.paths, confidence, chain)
                counted = np.flatnonzero((share > 0) & (tail.loss > 0) & (series <= banks))
                counted = counted[np.argsort(tail.path[counted])]
                paths.append(tail.path[counted])
                shares.append(share[counted])
    cut = (banks + 2) * (tails.LEVELS + 1)
    counts = all_sums[:, :cut].reshape(len(all_sums), banks + 2, -1)
    above = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
    below = above[..., :1] - above
    found = {
        "measures": measures,
        # Weights only average 1, so a likely event is measured by the paths that escape it.
        "exceedance": np.where(above > below, 1 - below / (tails.UNIT * plan.paths), above / (tails.UNIT * plan.paths))[
            ..., 1:
        ],
        "tail_start": np.cumsum([0] + [len(part) for part in paths]),
        "tail_path": np.concatenate(paths),
        "tail_share": np.concatenate(shares),
        "probe": simulate_paths(plan, group, np.arange(PROBE)).bank_loss.sum(axis=(1, 2)),
    }
    if weight is not None:
        found["weight"] = weight
    return found | (_breaches(plan, group, all_sums[:, cut:]) if plan.inputs.has_capital else {})


def _largest(summary: Record, place: int) -> tails.Largest:
    return tails.Largest(*(summary[f"{place}/{name}"] for name in tails.Largest._fields))


def _breaches(plan: Plan, group: int, sums: Floats) -> Record:
    size, chain = len(plan.design.banks) + 1, plan.chain(group)
    weight, squares, together, shortfall = np.split(sums, [size, 2 * size, 3 * size], axis=1)
    breach = np.array([solvency.breach_probability(*pair, plan.paths, chain) for pair in zip(weight, squares)])
    together = together / (tails.UNIT * plan.paths)
    together[np.arange(len(sums)), together.argmax(axis=1)] += 1 - together.sum(axis=1)
    scale = np.array([bound for _, _, bound in cells.yardsticks(plan, group)])
    mean, error = solvency.mean_and_error(shortfall[:, 0], shortfall[:, 1], plan.paths, chain)
    return {
        "breach_probability": breach[:, 0],
        "breach_probability_se": breach[:, 1],
        "failure_count_probability": together,
        "system_shortfall_mean": mean * scale,
        "system_shortfall_mean_se": error * scale,
    }


def worst_error(measured: Record) -> float:
    """The largest relative error of a bank's value at risk."""
    value, error = np.moveaxis(measured["measures"][:, :-2, :, :2], -1, 0)
    return float((error[value > 0] / value[value > 0]).max(initial=0))


def contribute(plan: Plan, group: int, part: int, measured: Record) -> Record:
    """Recomputes the tail paths in one slice of all paths.

    Returns Σ c·y, Σ c²·y and Σ c²·y² as (3, cell, bank, factor, confidence), for shares c and sector losses y.
    """
    shape, path = measured["measures"].shape[:3], measured["tail_path"]
    low, high = (plan.paths * edge // plan.slices(group) for edge in (part, part + 1))
    entry = np.flatnonzero((path >= low) & (path < high))
    place, series, level = np.unravel_index(np.searchsorted(measured["tail_start"], entry, "right") - 1, shape)
    banks, shared = len(plan.design.banks), cells.shared_by(plan, group)
    order = np.flatnonzero(series < banks)
    order = order[np.argsort(path[entry[order]], kind="stable")]
    place, bank, share = place[order], series[order], measured["tail_share"][entry[order]]
    target = (place * banks + bank) * shape[2] + level[order]
    paths, position = np.unique(path[entry[order]], return_inverse=True)
    sums = np.zeros((3, len(plan.design.factors), shape[0] * banks * shape[2]))
    draws = cells.draws_for(plan, plan.design.cells[plan.groups[group].cells[0]], paths)
    for sector, span, losses in sector_losses(shared.portfolio, draws):
        these = slice(*np.searchsorted(position, [span.start, span.stop]))
        loss = losses[shared.column[place[these]], bank[these], position[these] - span.start]
        weighted = share[these] * loss * shared.multiplier[place[these], sector]
        for total, values in zip(sums, (weighted, weighted * share[these], weighted**2)):
            total[sector] += sum_by(target[these], values, sums.shape[2])
    return {"sums": np.moveaxis(sums.reshape(3, -1, shape[0], banks, shape[2]), 1, 3)}


def contributions(plan: Plan, measured: Record, parts: list[Record]) -> Record:
    sums = sum((part["sums"] for part in parts[1:]), parts[0]["sums"])[:, :, :, plan.design.sectors]
    measures, starts = measured["measures"], measured["tail_start"]
    owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    squares = sum_by(owner, measured["tail_share"] ** 2, len(starts) - 1).reshape(measures.shape[:3])[:, :-2, None]
    value, shortfall = measures[:, :-2, None, :, 0], measures[:, :-2, None, :, 2]
    error = tails.contribution_error(sums, squares, value / np.where(shortfall > 0, shortfall, 1), plan.paths)
    return {"shortfall_contribution": sums[0], "shortfall_contribution_se": error}
