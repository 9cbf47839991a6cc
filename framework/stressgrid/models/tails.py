"""Exact quantiles and their errors, from the largest losses of each chunk of paths.

Weights are relative: 1 for a path of plain sampling. Paths are ordered by loss, and ties by a hash of
their number, so that the largest losses are the same whatever the chunks.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stressgrid.models import ranking
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.ranking import LEVELS, OCTAVES_BELOW, PER_OCTAVE
from stressgrid.models.sums import UNIT, units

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

    @classmethod
    def with_room(cls, series: int, entries: int) -> "Largest":
        """For compiled code to fill. Room that it leaves untouched takes no memory."""
        start, floor_tie = np.zeros(series + 1, np.int64), np.zeros(series, np.int64)
        return cls(start, np.empty(entries), np.empty(entries, np.uint32), np.full(series, -np.inf), floor_tie)

    def arrays(self) -> tuple[Ints, Floats, Ints, Floats, Ints]:
        return self.start, self.loss, self.path, self.floor_loss, self.floor_tie

    def without_room(self) -> "Largest":
        return replace(self, loss=self.loss[: self.start[-1]].copy(), path=self.path[: self.start[-1]].copy())

    def floor_above(self, other: "Largest") -> Ints:
        """By series, whether its floor ranks above the other's."""
        tied = self.floor_loss == other.floor_loss
        return np.where(tied, self.floor_tie > other.floor_tie, self.floor_loss > other.floor_loss)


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


def keep_largest(
    losses: Floats, first_path: int, weight: Floats, reference: Floats, keep: float
) -> tuple[Largest, Ints]:
    """For each series: its largest losses up to weight `keep`, and a histogram over the levels.

    `losses` is (series, path), on consecutive paths.
    """
    series, paths = losses.shape
    largest, counts = Largest.with_room(series, losses.size), np.zeros((series, LEVELS + 1), np.int64)
    ranking.choose_by_level(
        np.ascontiguousarray(losses),
        np.ascontiguousarray(reference),
        units(weight),
        float(keep),
        first_path,
        counts,
        np.zeros((ranking.LANES, LEVELS + 1), np.int64),
        np.empty(paths, np.uint8),
        np.ascontiguousarray(weight),
        np.empty(paths + 1, np.int64),
        largest.arrays(),
    )
    return largest.without_room(), counts


def _ranked(parts: list[Largest], weight: Floats | None, first_path: int, keep: float) -> Largest:
    """Each series from the top, until its weight passes `keep`. Its floor is its last entry, if it did."""
    offsets = np.cumsum([0] + [len(part.loss) for part in parts])
    starts = np.array([part.start + offset for part, offset in zip(parts, offsets)], np.int64)
    ranked = Largest.with_room(len(parts[0].floor_loss), offsets[-1])
    ranking.rank_parts(
        starts,
        np.concatenate([part.loss for part in parts]),
        np.concatenate([part.path for part in parts]).astype(np.uint32, copy=False),
        np.empty(0) if weight is None else weight,
        first_path,
        float(keep),
        np.empty(offsets[-1] + 1, np.int64),
        ranked.arrays(),
    )
    return ranked.without_room()


@dataclass(frozen=True, eq=False)
class Tails:
    """The largest losses of several series over all paths, each from the top, laid end to end."""

    start: Ints  # Of each series, and the end.
    loss: Floats
    path: Ints
    weight: Floats

    def spread(self, by_series: Floats) -> Floats:
        """Each series' value, on all its entries."""
        return by_series.repeat(self.start[1:] - self.start[:-1])

    def count(self, chosen: Ints) -> Ints:
        """By series. None is empty."""
        return np.add.reduceat(chosen, self.start[:-1], dtype=np.int64)


def merge(parts: list[Largest], weight: Floats | None, needed: float) -> tuple[Tails, list[int]]:
    """The tails over all paths, and the parts that kept too little for them to be sure. `weight` is by path."""
    top = _ranked(parts, weight, 0, needed)
    weights = np.ones(len(top.path)) if weight is None else weight[top.path]
    short = [index for index, part in enumerate(parts) if part.floor_above(top).any()]
    return Tails(top.start, top.loss, top.path, weights), short


def trim(parts: list[Largest], weight: Floats | None, first_path: int, keep: float) -> Largest:
    """Neighbouring parts as one, cut down to the weight `keep`. `weight` is by path, from `first_path` on."""
    top = _ranked(parts, weight, first_path, keep)
    for part in parts:
        higher = part.floor_above(top)
        top.floor_loss[higher], top.floor_tie[higher] = part.floor_loss[higher], part.floor_tie[higher]
    return top


def exceedance(counts: Floats, paths: int) -> Floats:
    """The chance of reaching each level, from histograms on the last axis.

    Weights only average 1, so a likely event is measured by the paths that escape it.
    """
    above = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
    below = above[..., :1] - above
    return np.where(above > below, 1 - below / (UNIT * paths), above / (UNIT * paths))[..., 1:]


class Measures(NamedTuple):
    """By series."""

    value_at_risk: Floats
    value_at_risk_se: Floats
    expected_shortfall: Floats
    expected_shortfall_se: Floats


def measure(tails: Tails, paths: int, confidence: float, chain: int = 1) -> tuple[Measures, Floats]:
    """The risk measures, and the share of each path of the tails in its expected shortfall.

    Value at risk is the smallest v with P(L <= v) >= confidence. Expected shortfall is
    v + E[(L - v)+]/(1 - confidence). Errors treat each run of `chain` paths as one independent draw.
    """
    mass, above = round(paths * (1 - confidence), 6), tails.weight.copy()
    ranking.accumulate_runs(above, tails.start)
    first, sizes, entry = tails.start[:-1], np.diff(tails.start), np.arange(len(above))

    def passing(weight: Floats) -> Ints:
        """By series, the entry at which the weight from the top passes this."""
        return first + np.minimum(tails.count(above <= tails.spread(weight)), sizes - 1)

    def error_of_sum(values: Floats, chosen: Ints, counts: Ints) -> Floats:
        """`values` are those of the `chosen` entries, of which each series has `counts`."""
        if chain > 1:
            series = np.repeat(np.arange(len(counts)), counts)
            chains, place = np.unique(series * paths + tails.path[chosen] // chain, return_inverse=True)
            values, counts = sum_by(place, values), np.bincount(chains // paths, minlength=len(counts))
        variance = _sums(values**2, counts) - _sums(values, counts) ** 2 * chain / paths
        return np.sqrt(np.maximum(variance, 0))

    at = passing(np.full(len(first), mass))
    value = tails.loss[at]
    own_at, own_value = tails.spread(at), tails.spread(value)
    beyond, reaching = entry < own_at, entry <= own_at
    excess = (tails.weight * (tails.loss - own_value))[beyond]
    # The quantile's 95% interval runs between the ranks that the noise in the tail's weight could give.
    noise = Z95 * error_of_sum(tails.weight[reaching], reaching, at - first + 1)
    measures = Measures(
        value_at_risk=value,
        value_at_risk_se=(tails.loss[passing(mass - noise)] - tails.loss[passing(mass + noise)]) / (2 * Z95),
        expected_shortfall=value + _sums(excess, at - first) / mass,
        expected_shortfall_se=error_of_sum(excess, beyond, at - first) / mass,
    )

    tied = np.abs(tails.loss - own_value) <= 1e-12 * own_value
    share = np.where((tails.loss > own_value) & ~tied, tails.weight / mass, 0)
    ties, tied_weight = tails.count(tied), tails.weight[tied]
    left = np.repeat(1 - _sums(share, sizes), ties)
    share[tied] = tied_weight * left / np.repeat(_sums(tied_weight, ties), ties)
    return measures, share


def _sums(values: Floats, counts: Ints) -> Floats:
    """Of runs of so many values. A zero leads each, so that it may be empty, and has the bits of its own `sum`."""
    first = (counts + 1).cumsum() - (counts + 1)
    is_value = np.ones(len(values) + len(counts), bool)
    is_value[first] = False
    padded = np.zeros(len(is_value))
    padded[is_value] = values
    return np.add.reduceat(padded, first)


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
