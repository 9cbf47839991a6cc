"""Exact quantiles and their errors, from the largest losses of each chunk of paths.

Weights are relative: 1 for a path of plain sampling. Paths are ordered by loss, and ties by a hash of
their number, so that the largest losses are the same whatever the chunks.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.compiled import compiled
from stressgrid.models.streams import path_keys
from stressgrid.models.sums import UNIT, units

PER_OCTAVE, OCTAVES_BELOW, LEVELS = 8, 4, 96
Z95 = 1.959964
LONGEST_MEMORY = 16  # Of the paths in a Gibbs chain, about so many at most move together.


def loss_levels() -> Floats:
    """Where exceedance is counted, as multiples of a reference loss: 1/16 to 240."""
    octave, step = np.divmod(np.arange(LEVELS), PER_OCTAVE)
    return 2.0 ** (octave - OCTAVES_BELOW) * (1 + step / PER_OCTAVE)


@dataclass(frozen=True, eq=False)
class Largest:
    """The largest losses of several series on some paths, laid end to end."""

    start: Ints  # Of each series, and the end.
    loss: Floats
    path: Ints
    floor_loss: Floats  # By series: nothing left out ranks above this loss and tie-break.
    floor_tie: Ints

    def of(self, series: int) -> slice:
        return slice(self.start[series], self.start[series + 1])


def weight_needed(paths: int, confidence: float, heaviest: float) -> float:
    """The tail, and a margin from which the quantile's error is read."""
    tail = paths * (1 - confidence)
    return tail + 4 * np.sqrt(tail * heaviest) + 10 * heaviest


def weight_to_keep(needed: float, share: float, heaviest: float) -> float:
    """A chunk's share of what is needed, with so wide a margin that `merge` almost never finds it short."""
    return min(needed, needed * share + 6 * np.sqrt(needed * share * heaviest) + 12 * heaviest)


@dataclass(frozen=True)
class Sampling:
    """How the paths of a run are drawn, and so how much of each tail must be kept."""

    paths: int
    confidences: tuple[float, ...]  # From the lowest.
    heaviest: float  # The largest weight of a path.
    chain: int  # So many paths in a row depend on each other.

    @property
    def weighted(self) -> bool:
        return self.heaviest > 1

    @property
    def needed(self) -> float:
        return weight_needed(self.paths, min(self.confidences), self._lump)

    def to_keep(self, paths: int) -> float:
        """From so many of the paths."""
        return weight_to_keep(self.needed, min(paths / self.paths, 1), self._lump)

    @property
    def _lump(self) -> float:
        return self.heaviest * min(self.chain, LONGEST_MEMORY)


def tie_break(paths: Ints) -> Ints:
    return (path_keys(0, paths.astype(np.int64)) >> np.uint64(1)).astype(np.int64)


def _ranked(loss: Floats, path: Ints) -> Ints:
    order = np.argsort(-loss)
    ranked = loss[order]
    tied = np.flatnonzero(ranked[1:] == ranked[:-1])
    if len(tied):
        places = np.union1d(tied, tied + 1)
        order[places] = order[places][np.lexsort((-tie_break(path[order[places]]), -ranked[places]))]
    return order


def keep_largest(
    losses: list[Floats], paths: Ints, weight: Floats, reference: Floats, keep: float
) -> tuple[Largest, Ints]:
    """For each series of `losses`: its largest up to weight `keep`, and a histogram over the levels."""
    counts, whole = np.zeros((len(losses), LEVELS + 1), np.int64), units(weight)
    bins, chosen = np.empty(len(paths), np.uint8), np.empty(len(paths) + 1, np.int64)
    floor_loss, floor_tie = np.empty(len(losses)), np.zeros(len(losses), np.int64)
    picks = []
    for series, loss in enumerate(losses):
        size, kept, floor_loss[series] = _above_level(
            loss, reference[series], whole, keep, counts[series], bins, chosen
        )
        pick = chosen[:size].copy()
        if kept > 2 * keep:  # Too many share a bin, as when most paths have no loss.
            pick = pick[_ranked(loss[pick], paths[pick])]
            pick = pick[: np.searchsorted(np.cumsum(weight[pick]), keep, "right") + 1]
            floor_loss[series], floor_tie[series] = loss[pick[-1]], tie_break(paths[pick[-1:]])[0]
        picks.append(pick)
    start = np.cumsum([0] + [len(pick) for pick in picks])
    kept_losses = np.concatenate([loss[pick] for loss, pick in zip(losses, picks)])
    return Largest(start, kept_losses, paths[np.concatenate(picks)].astype(np.uint32), floor_loss, floor_tie), counts


@compiled
def _above_level(
    loss: Floats, reference: float, whole: Ints, keep: float, counts: Ints, bins: Ints, chosen: Ints
) -> tuple[int, float, float]:
    """Fills the histogram, and chooses the paths in as many top bins as hold the weight `keep`."""
    scale, first = 1 / reference if reference > 0 else 0.0, (1023 - OCTAVES_BELOW) * PER_OCTAVE - 1
    for i in range(len(loss)):  # A float's leading bits are its octave and eighth.
        bins[i] = min(max((np.float64(loss[i] * scale).view(np.int64) >> 49) - first, 0), LEVELS)
    lanes = np.zeros((4, LEVELS + 1), np.int64)  # Neighbours often share a bin, and would wait for each other.
    for i in range(len(loss)):
        lanes[i & 3, bins[i]] += whole[i]
    kept, lowest = 0.0, LEVELS + 1
    for level in range(LEVELS, -1, -1):
        counts[level] = lanes[0, level] + lanes[1, level] + lanes[2, level] + lanes[3, level]
        if kept <= keep:
            kept, lowest = kept + counts[level] / UNIT, level
    size, floor = 0, np.inf
    for i in range(len(loss)):
        if bins[i] >= lowest:
            chosen[size], floor = i, min(floor, loss[i])
            size += 1
    return size, kept, floor if size < len(loss) else -np.inf


@dataclass(frozen=True)
class Tail:
    """One series' largest losses over all paths, from the top."""

    loss: Floats
    path: Ints
    weight: Floats


def _top(parts: list[Largest], series: int, weight: Floats | None, first_path: int, keep: float) -> tuple[Tail, bool]:
    """The largest losses until their weight passes `keep`, and whether it did."""
    spans = [part.of(series) for part in parts]
    loss = np.concatenate([part.loss[span] for part, span in zip(parts, spans)])
    path = np.concatenate([part.path[span] for part, span in zip(parts, spans)])
    order = _ranked(loss, path)
    weights = np.ones(len(order)) if weight is None else weight[path[order] - first_path]
    size = int(np.searchsorted(np.cumsum(weights), keep, "right")) + 1
    return Tail(loss[order[:size]], path[order[:size]], weights[:size]), size <= len(order)


def _lowest_rank(tail: Tail) -> tuple[float, int]:
    return tail.loss[-1], tie_break(tail.path[-1:])[0]


def merge(parts: list[Largest], series: int, weight: Floats | None, needed: float) -> tuple[Tail, list[int]]:
    """The tail over all paths, and the parts that kept too little for it to be sure. `weight` is by path."""
    tail, full = _top(parts, series, weight, 0, needed)
    last = _lowest_rank(tail) if full else (-np.inf, 0)
    return tail, [i for i, part in enumerate(parts) if (part.floor_loss[series], part.floor_tie[series]) > last]


def trim(parts: list[Largest], weight: Floats | None, first_path: int, keep: float) -> Largest:
    """Neighbouring parts as one, cut down to the weight `keep`. `weight` is by path, from `first_path` on."""
    tails, floors = [], []
    for series in range(len(parts[0].floor_loss)):
        tail, full = _top(parts, series, weight, first_path, keep)
        floor = max((part.floor_loss[series], part.floor_tie[series]) for part in parts)
        tails.append(tail)
        floors.append(max(floor, _lowest_rank(tail)) if full else floor)
    floor_loss, floor_tie = zip(*floors)
    return Largest(
        np.cumsum([0] + [len(tail.loss) for tail in tails]),
        np.concatenate([tail.loss for tail in tails]),
        np.concatenate([tail.path for tail in tails]),
        np.array(floor_loss),
        np.array(floor_tie),
    )


def exceedance(counts: Floats, paths: int) -> Floats:
    """The chance of reaching each level, from histograms on the last axis.

    Weights only average 1, so a likely event is measured by the paths that escape it.
    """
    above = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
    below = above[..., :1] - above
    return np.where(above > below, 1 - below / (UNIT * paths), above / (UNIT * paths))[..., 1:]


class Measures(NamedTuple):
    value_at_risk: float
    value_at_risk_se: float
    expected_shortfall: float
    expected_shortfall_se: float


def measure(tail: Tail, paths: int, confidence: float, chain: int = 1) -> tuple[Measures, Floats]:
    """The risk measures, and the share of each path of the tail in expected shortfall.

    Value at risk is the smallest v with P(L <= v) >= confidence. Expected shortfall is
    v + E[(L - v)+]/(1 - confidence). Errors treat each run of `chain` paths as one independent draw.
    """
    mass, above = round(paths * (1 - confidence), 6), np.cumsum(tail.weight)

    def rank(weight: float) -> int:
        return min(int(np.searchsorted(above, weight, "right")), len(above) - 1)

    def error_of_sum(values: Floats) -> float:
        if chain > 1:
            values = sum_by(np.unique(tail.path[: len(values)] // chain, return_inverse=True)[1], values)
        return float(np.sqrt(max(np.square(values).sum() - values.sum() ** 2 * chain / paths, 0)))

    at = rank(mass)
    value = float(tail.loss[at])
    excess = tail.weight[:at] * (tail.loss[:at] - value)
    # The quantile's 95% interval runs between the ranks that the noise in the tail's weight could give.
    noise = Z95 * error_of_sum(tail.weight[: at + 1])
    value_se = float(tail.loss[rank(mass - noise)] - tail.loss[rank(mass + noise)]) / (2 * Z95)
    measures = Measures(value, value_se, value + float(excess.sum()) / mass, error_of_sum(excess) / mass)

    tied = np.abs(tail.loss - value) <= 1e-12 * value
    share = np.where((tail.loss > value) & ~tied, tail.weight / mass, 0)
    share[tied] = tail.weight[tied] * (1 - share.sum()) / tail.weight[tied].sum()
    return measures, share


@dataclass(frozen=True, eq=False)
class TailSums:
    """Sums over the paths of a tail, for shares c in expected shortfall and the losses y of some part of the book."""

    contribution: Floats  # Σ c·y
    cross: Floats  # Σ c²·y
    square: Floats  # Σ c²·y²

    def __add__(self, other: "TailSums") -> "TailSums":
        return TailSums(self.contribution + other.contribution, self.cross + other.cross, self.square + other.square)

    def __getitem__(self, index: Any) -> "TailSums":
        return TailSums(self.contribution[index], self.cross[index], self.square[index])


def contribution_error(sums: TailSums, squared_shares: Floats, quantile_share: Floats, paths: int) -> Floats:
    """The standard error of a contribution.

    Which paths count is noisy too, so y is centred on its value at the quantile. That is taken to be the
    contribution times `quantile_share`, value at risk over expected shortfall.
    """
    centre = sums.contribution * quantile_share
    around = sums.square - 2 * centre * sums.cross + centre**2 * squared_shares
    return np.sqrt(np.maximum(around - (sums.contribution - centre) ** 2 / paths, 0))
