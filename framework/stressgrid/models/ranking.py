"""The compiled loops of `tails.py`: choosing and ranking the largest losses of many series at once.

A path ranks above another if its loss is larger, or if the losses are equal and the hash of its number is larger.
"""

import numpy as np

from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.compiled import compiled, inlined, rarely, subroutine
from stressgrid.models.streams import GOLDEN, U, mix
from stressgrid.models.sums import UNIT

PER_OCTAVE, OCTAVES_BELOW, LEVELS = 8, 4, 96
LANES = 4  # Of a histogram. Neighbouring paths often share a bin, and with one lane would wait for each other.


@inlined
def tie_break(path: int) -> int:
    return np.int64(mix(mix(GOLDEN) + U(path + 1) * GOLDEN) >> U(1))  # type: ignore[return-value]


@compiled
def choose_by_level(
    losses: Floats,
    reference: Floats,
    whole: Ints,
    keep: float,
    first_path: int,
    counts: Ints,
    lanes: Ints,
    bins: Ints,
    weight: Floats,
    pivots: Ints,
    largest: tuple[Ints, Floats, Ints, Floats, Ints],
) -> None:
    """For each row of `losses`, fills its histogram and keeps the paths in as many top bins as hold the weight `keep`.

    `whole` is `weight` in units. `largest` takes the fields of a `Largest`. `lanes`, `bins` and `pivots` are scratch.
    """
    start, kept_loss, kept_path, floor_loss, floor_tie = largest
    paths, first_bin = losses.shape[1], (1023 - OCTAVES_BELOW) * PER_OCTAVE - 1
    for series in range(len(losses)):
        loss = losses[series]
        scale = 1 / reference[series] if reference[series] > 0 else 0.0
        for i in range(paths):  # A float's leading bits are its octave and eighth.
            own = (np.float64(loss[i] * scale).view(np.int64) >> 49) - first_bin
            bins[i] = 0 if own < 0 else LEVELS if own > LEVELS else own
        for i in range(paths):
            lanes[i & (LANES - 1), bins[i]] += whole[i]
        kept, lowest = 0.0, LEVELS + 1
        for level in range(LEVELS, -1, -1):
            for lane in range(LANES):
                counts[series, level] += lanes[lane, level]
                lanes[lane, level] = 0
            if kept <= keep:
                kept, lowest = kept + counts[series, level] / UNIT, level

        begin = end = start[series]
        floor = np.inf
        for i in range(paths):
            if rarely(bins[i] >= lowest):
                kept_loss[end], kept_path[end] = loss[i], first_path + i
                floor = loss[i] if loss[i] < floor else floor
                end += 1
        floor_loss[series] = floor if end - begin < paths else -np.inf
        if kept > 2 * keep:  # Too many share a bin, as when most paths have no loss.
            end, _ = _rank(kept_loss, kept_path, begin, end, weight, first_path, keep, pivots)
            floor_loss[series], floor_tie[series] = kept_loss[end - 1], tie_break(kept_path[end - 1])
        start[series + 1] = end


@compiled
def rank_parts(
    starts: Ints,
    loss: Floats,
    path: Ints,
    weight: Floats,
    first_path: int,
    keep: float,
    pivots: Ints,
    largest: tuple[Ints, Floats, Ints, Floats, Ints],
) -> None:
    """For each series, ranks what several parts hold of it until the weight passes `keep`.

    `starts` is (part, series), and points into `loss` and `path`. A floor is left as it is if the weight falls short.
    """
    start, ranked_loss, ranked_path, floor_loss, floor_tie = largest
    for series in range(len(floor_loss)):
        begin = end = start[series]
        for part in range(len(starts)):
            for i in range(starts[part, series], starts[part, series + 1]):
                ranked_loss[end], ranked_path[end] = loss[i], path[i]
                end += 1
        end, passed = _rank(ranked_loss, ranked_path, begin, end, weight, first_path, keep, pivots)
        if passed:
            floor_loss[series], floor_tie[series] = ranked_loss[end - 1], tie_break(ranked_path[end - 1])
        start[series + 1] = end


@subroutine
def _rank(
    loss: Floats, path: Ints, begin: int, end: int, weight: Floats, first_path: int, keep: float, pivots: Ints
) -> tuple[int, bool]:
    """Sorts from `begin` only until the weight passes `keep`. Returns where that is, and whether it did.

    It is incremental quicksort (Paredes and Navarro 2006). An empty `weight` stands for weights of 1.
    """
    depth, total = 0, 0.0
    pivots[0] = end  # A stack of the places that already hold their final entries.
    for place in range(begin, end):
        while pivots[depth] > place:
            pivots[depth + 1] = _partition(loss, path, U(place), U(pivots[depth] - 1))
            depth += 1
        depth -= 1
        total += weight[path[place] - first_path] if len(weight) else 1.0
        if total > keep:
            return place + 1, True
    return end, False


@inlined
def _partition(loss: Floats, path: Ints, first: int, last: int) -> int:
    """Moves all that ranks above the middle entry before it, and returns its place. No branch depends on the order."""
    middle = (first + last) >> U(1)
    pivot_loss, pivot_path = loss[middle], path[middle]
    loss[middle], path[middle] = loss[last], path[last]
    border = first
    for i in range(first, last):
        own_loss, own_path = loss[i], path[i]
        above = own_loss > pivot_loss
        if rarely(own_loss == pivot_loss):
            above = tie_break(own_path) > tie_break(pivot_path)
        loss[i], path[i] = loss[border], path[border]
        loss[border], path[border] = own_loss, own_path
        border += U(above)  # type: ignore[assignment]
    loss[last], path[last] = loss[border], path[border]
    loss[border], path[border] = pivot_loss, pivot_path
    return border


@compiled
def accumulate_runs(values: Floats, start: Ints) -> None:
    """In place, the cumulative sums within each run."""
    for run in range(len(start) - 1):
        for i in range(start[run] + 1, start[run + 1]):
            values[i] += values[i - 1]
