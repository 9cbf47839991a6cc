"""Loans that move between performing states, by a transition matrix whose thresholds a scenario shifts.

The shift is that of Belkin, Suchower and Forest (1998). States run from the best to the worst. They are ratings, or
the stages 1 and 2. Rows are the last axis of every array, so that loops over them run in vector registers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, ratio, run_starts
from stressgrid.models.compiled import compiled
from stressgrid.models.normal import normal_cdf
from stressgrid.models.probit import probit


class Shift(NamedTuple):
    """What one year does to each row."""

    pd: Floats  # In the row's present state.
    size: Floats  # Φ⁻¹ of that PD, less Φ⁻¹ of the row's own.
    flat: Ints  # The rows where either PD is 0 or 1. They have no shift, and their size is 0.


@dataclass(frozen=True, eq=False)
class Chain:
    """The states of some rows with no scenario. An axis of rows has length 1 where they all agree."""

    start: Ints  # (row): the present state.
    pd: Floats  # (state, row)
    level: Floats  # (state, row): Φ⁻¹ of `pd`.
    stage: Floats  # (state, row)
    moves: Floats  # (from, to, row): the yearly chance of each move, and 0 for staying.
    thresholds: Floats  # (from, to, row): Φ⁻¹ of the chance of ending in default, or in a state worse than `to`.

    @cached_property
    def present(self) -> Ints:
        """(state, row): marks each row's present state."""
        return np.arange(len(self.pd))[:, None] == self.start

    @cached_property
    def own_pd(self) -> Floats:
        return self._in_present_state(self.pd)

    @cached_property
    def own_level(self) -> Floats:
        return self._in_present_state(self.level)

    def _in_present_state(self, values: Floats) -> Floats:
        rows = len(self.start)
        return values.take(self.start * rows + np.arange(rows))

    def shift_to(self, pd: Floats) -> Shift:
        """The shift that gives each row this PD in its present state."""
        level = self.own_level if np.array_equal(pd, self.own_pd) else probit(pd)
        finite = np.isfinite(level) & np.isfinite(self.own_level)
        size = np.subtract(level, self.own_level, out=np.zeros(len(pd)), where=finite)
        return Shift(pd, size, np.flatnonzero(~finite))

    def pds(self, shift: Shift, strength: float = 1.0) -> Floats:
        """(state, row): the PDs under a shift, or under a share of it."""
        pds = _shifted(self.level, strength * shift.size, self.pd)
        if len(shift.flat):
            unshifted = self.pd[:, shift.flat]
            pds[:, shift.flat] = strength * self._flat_pds(shift) + (1 - strength) * unshifted
        return pds

    def _flat_pds(self, shift: Shift) -> Floats:
        """The year's PD holds in every state. But a rating with a PD of 0 is no shelter once a loan has left it."""
        rows = shift.flat
        least = np.where(self.own_pd[rows] == 0, self.pd[:, rows], 0.0)
        return np.maximum(shift.pd[rows], least)

    def mixes(self, shifts: list[Shift]) -> Iterator[Floats]:
        """(state, row) at the end of each year: how each row's survivors are spread over the states."""
        if self.thresholds.shape[-1] > 1:
            yield from self._mixes_of_each(shifts)
            return
        # Many ratings are costly, but most rows have the same rating and PDs as others.
        keys = [self.start, self.own_pd, *(shift.pd for shift in shifts)]
        order = np.lexsort(keys)
        starts = run_starts(*(key[order] for key in keys))
        first, kind = order[starts[:-1]], np.empty(len(order), np.int64)
        kind[order] = np.repeat(np.arange(len(first)), np.diff(starts))
        few = replace(self, start=self.start[first], pd=self.pd.take(first, 1), level=self.level.take(first, 1))
        for mix in few._mixes_of_each([few.shift_to(shift.pd[first]) for shift in shifts]):
            yield mix.take(kind, axis=1)

    def _mixes_of_each(self, shifts: list[Shift]) -> Iterator[Floats]:
        mix = self.present.astype(float)
        for shift in shifts:
            reached = _reached(mix, self.thresholds, shift.size)
            if len(shift.flat):
                reached[:, shift.flat] = self._reached_without_shift(mix[:, shift.flat], shift)
            survivors = reached.sum(axis=0)
            mix = np.divide(reached, survivors, out=mix.copy(), where=survivors > 0)
            yield mix

    def _reached_without_shift(self, mix: Floats, shift: Shift) -> Floats:
        """The chances of moving are unchanged, as far as default leaves room for them."""
        moves = self.moves if self.moves.shape[-1] == 1 else self.moves[:, :, shift.flat]
        room, leaving = 1 - self._flat_pds(shift), moves.sum(axis=1)
        moving = mix * ratio(np.minimum(room, leaving), leaving, 1.0)
        arrived = sum(share * chances for share, chances in zip(moving, moves))
        return arrived + mix * np.maximum(room - leaving, 0)


def stage_chain(pd: Floats, stage: Floats, multiple: Floats, to_stage2: Floats, to_stage1: Floats) -> Chain:
    """Stages 1 and 2, from each row's PD in its present stage."""
    pds = np.minimum(_stage_pds(pd, stage, multiple), 1)
    level = probit(pds)
    moves, thresholds = np.zeros((2, 2, len(pd))), np.empty((2, 2, len(pd)))
    moves[0, 1], moves[1, 0] = to_stage2, to_stage1
    thresholds[0, 0] = probit(np.minimum(pds[0] + to_stage2, 1))
    thresholds[1, 0] = np.maximum(-probit(to_stage1), level[1])
    thresholds[:, 1] = level
    return Chain((stage == 2).astype(np.int64), pds, level, np.array([[1.0], [2.0]]), moves, thresholds)


def capped(pd: Floats, stage: Floats, multiple: Floats, to_stage2: Floats, to_stage1: Floats) -> Ints:
    """Marks the rows whose PD in stage 2 would pass 1, or whose chance of moving is more than default leaves."""
    in_stage1, in_stage2 = _stage_pds(pd, stage, multiple)
    most = 1 + 1e-12
    return (in_stage1 + to_stage2 > most) | (in_stage2 + to_stage1 > most)


def _stage_pds(pd: Floats, stage: Floats, multiple: Floats) -> Floats:
    multiple = np.where(pd == 1, 1.0, multiple)  # A certain default is certain in either stage.
    in_stage2 = stage == 2
    return np.array([pd / np.where(in_stage2, multiple, 1.0), pd * np.where(in_stage2, 1.0, multiple)])


def rating_chain(pd: Floats, stage: Floats, rating: Ints, matrix: Floats, stage_of_rating: Floats) -> Chain:
    """Ratings, from a matrix with a row for each, and a column for each and for default.

    A row's own PD and stage hold in its present rating. In the others its PD lies as far from the matrix's, on the
    probit scale. Where either is 0 there is no such distance, so it takes the matrix's, but not less than its own
    after a downgrade, nor more after an upgrade. Its stage is the rating's, within the same bounds.
    """
    states = len(matrix)
    steps_down = np.arange(states)[:, None] - rating
    default = matrix[:, -1]
    own_level, rated_level = probit(pd), probit(default)
    finite = np.isfinite(own_level) & np.isfinite(rated_level[rating])
    distance = np.subtract(own_level, rated_level[rating], out=np.zeros(len(pd)), where=finite)
    level, pds = np.repeat(rated_level[:, None], len(pd), axis=1), np.repeat(default[:, None], len(pd), axis=1)
    pds, level = _shifted(level, distance, pds), level + distance
    as_own = (steps_down == 0) | (pd == 1) | (~finite & np.where(steps_down > 0, pds < pd, pds > pd))
    stages = stage_of_rating[:, None]
    keeps_stage = (steps_down == 0) | np.where(steps_down > 0, stages < stage, stages > stage)

    worse = np.cumsum(matrix[:, :0:-1], axis=1)[:, ::-1]
    better = np.cumsum(matrix[:, :-1], axis=1)
    # From the smaller side, so that a chance of 0 stays exactly 0.
    thresholds = np.where(worse < better, probit(np.minimum(worse, 1)), -probit(np.minimum(better, 1)))
    return Chain(
        start=rating,
        pd=np.where(as_own, pd, pds),
        level=np.where(as_own, own_level, level),
        stage=np.where(keeps_stage, stage, stages),
        moves=(matrix[:, :-1] * (1 - np.eye(states)))[:, :, None],
        thresholds=np.ascontiguousarray(thresholds[:, :, None]),
    )


@compiled
def _shifted(level: Floats, shift: Floats, unshifted: Floats) -> Floats:
    """Φ(level + shift), by state and row. Without a shift, the PD keeps its bits."""
    pds = unshifted.copy()
    if shift.any():
        for state in range(len(level)):
            before, pd = level[state], pds[state]
            for row in range(len(shift)):
                moved = normal_cdf(before[row] + shift[row])
                pd[row] = moved if shift[row] != 0 else pd[row]
    return pds


@compiled
def _reached(mix: Floats, thresholds: Floats, shift: Floats) -> Floats:
    """(state, row): the chance of ending the year alive in each state."""
    states, rows = mix.shape
    reached = np.zeros((states, rows))  # At first, that of ending in this state or a better one.
    for origin in range(states):
        share = mix[origin]
        if not share.any():
            continue
        for state in range(states):
            threshold, total = thresholds[origin, state], reached[state]
            common = threshold[0]
            if len(threshold) > 1:
                for row in range(rows):
                    total[row] += share[row] * normal_cdf(-threshold[row] - shift[row])
            elif common < np.inf:  # Or else no loan gets this far up.
                for row in range(rows):
                    total[row] += share[row] * normal_cdf(-common - shift[row])
    for state in range(states - 1, 0, -1):
        for row in range(rows):
            reached[state, row] = max(reached[state, row] - reached[state - 1, row], 0.0)
    return reached
