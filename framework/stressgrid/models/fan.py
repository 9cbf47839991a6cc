"""Quantiles of capital ratios over the paths, from histograms that add up exactly.

A ratio is binned by its distance from a centre, as a floating-point number is by its leading bits. Bins are narrow
near the centre and double in width with the distance, so they cover every value and none is clipped. A quantile is
interpolated in its bin, and so is off by less than that bin's width, which is at most the finest plus the distance
over 2**bits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.breaches import entry_of, roll_one_year
from stressgrid.models.capital import Ledger
from stressgrid.models.compiled import compiled, subroutine

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023  # Of a float64.
WEIGHT_UNITS = 2**16  # In a weight of 1, where paths have weights. Finer units would only make records larger.


class Bins(NamedTuple):
    """Bin 0 begins at the centre, and bin -1 ends there."""

    finest: float
    bits: int  # After every 2**bits bins, their width doubles.


@dataclass(frozen=True, eq=False)
class Histograms:
    """Of many series, end to end. Each runs from its lowest bin that holds a path to its highest."""

    start: Ints  # Of each series in `weight`, and the end.
    first_bin: Ints
    weight: Ints  # In whole units.

    @classmethod
    def joined(cls, parts: list["Histograms"]) -> "Histograms":
        """The series of each part in turn."""
        lengths = np.concatenate([[0], *(np.diff(part.start) for part in parts)])
        first_bin = np.concatenate([part.first_bin for part in parts])
        return cls(np.cumsum(lengths), first_bin, np.concatenate([part.weight for part in parts]))

    def __add__(self, other: "Histograms") -> "Histograms":
        """Of the same series, over the paths of both."""
        ends = [part.first_bin + np.diff(part.start) for part in (self, other)]
        first_bin = np.minimum(self.first_bin, other.first_bin)
        start = np.concatenate([[0], np.cumsum(np.maximum(*ends) - first_bin)])
        weight = np.zeros(start[-1], np.int64)
        for part in (self, other):
            places = start[:-1] + part.first_bin - first_bin
            _add_runs(part.weight.astype(np.int64, copy=False), part.start, places, weight)
        return Histograms(start, first_bin, weight)


def whole_weights(weight: Floats, weighted: bool) -> Ints:
    return np.rint(weight * (WEIGHT_UNITS if weighted else 1)).astype(np.int64)


def of_banks(losses: Floats, ledger: Ledger, centre: Floats, weight: Ints, bins: Bins) -> tuple[Histograms, Floats]:
    """A series for each bank and, within it, each year. `losses` is (year, bank, path), and `centre` (year, bank).

    With them comes all banks' capital, as (year, path), since to roll it forward again would cost half as much again.
    """
    capital = np.zeros((len(losses), len(weight)))
    start, first_bin, counts = _count_banks(np.ascontiguousarray(losses), ledger, centre, weight, bins, capital)
    return Histograms(start, first_bin, _compact(counts, weight)), capital


def of_rows(distances: Floats, weight: Ints, bins: Bins) -> Histograms:
    """From the distances to the centre, as (series, path)."""
    start, first_bin, counts = _count_rows(distances, weight, bins)
    return Histograms(start, first_bin, _compact(counts, weight))


def quantiles(histograms: Histograms, probabilities: Floats, bins: Bins) -> Floats:
    """As (series, probability), in distances from the centre. A probability is a share of all the paths' weight."""
    weight = histograms.weight.astype(np.int64, copy=False)
    place, within = _locate(weight, histograms.start, probabilities)
    number = histograms.first_bin[:, None] + place
    lower, upper = _lower_edge(number, bins), _lower_edge(number + 1, bins)
    return lower + within * (upper - lower)


def _compact(counts: Ints, weight: Ints) -> Ints:
    """In the smallest type that could hold all the weight."""
    return counts.astype(np.min_scalar_type(weight.sum()))


def _lower_edge(number: Ints, bins: Bins) -> Floats:
    doublings, rest = np.divmod(np.abs(number), 2**bins.bits)
    return np.sign(number) * bins.finest * (np.ldexp(2.0**bins.bits + rest, doublings) - 2**bins.bits)


@compiled
def _count_banks(
    losses: Floats, ledger: Ledger, centre: Floats, weight: Ints, bins: Bins, capital: Floats
) -> tuple[Ints, Ints, Ints]:
    """Adds each bank's capital to `capital`, in the order of the banks."""
    years, banks, paths = losses.shape
    start, first_bin = np.zeros(banks * years + 1, np.int64), np.zeros(banks * years, np.int64)
    counts, number = np.zeros(0, np.int64), np.empty(paths, np.int64)
    retained, carried, left, distance = np.empty(paths), np.empty(paths), np.empty(paths), np.empty(paths)
    for bank in range(banks):
        retained[:], carried[:] = 0.0, 0.0
        for year in range(years):
            loss, own, middle = losses[year, bank], entry_of(ledger, year, bank), centre[year, bank]
            for path in range(paths):
                position = roll_one_year(own, loss[path], retained[path], carried[path])
                retained[path], carried[path] = position.retained, position.carried
                left[path] = position.capital
            total = capital[year]
            for path in range(paths):
                total[path] += left[path]
                distance[path] = left[path] / own.rwa - middle
            counts = _append(distance, weight, bins, bank * years + year, start, first_bin, counts, number)
    return start, first_bin, counts[: start[-1]]


@compiled
def _count_rows(distances: Floats, weight: Ints, bins: Bins) -> tuple[Ints, Ints, Ints]:
    rows, paths = distances.shape
    start, first_bin = np.zeros(rows + 1, np.int64), np.zeros(rows, np.int64)
    counts, number = np.zeros(0, np.int64), np.empty(paths, np.int64)
    for row in range(rows):
        counts = _append(distances[row], weight, bins, row, start, first_bin, counts, number)
    return start, first_bin, counts[: start[-1]]


@subroutine
def _append(
    distance: Floats, weight: Ints, bins: Bins, series: int, start: Ints, first_bin: Ints, counts: Ints, number: Ints
) -> Ints:
    """Adds one series' histogram to `counts`, or to a longer copy, which it returns. `number` is room for its work."""
    offset, scale, dropped = float(1 << bins.bits), 1 / bins.finest, MANTISSA_BITS - bins.bits
    at_centre = (EXPONENT_BIAS + bins.bits) << bins.bits  # The leading bits of `offset`.
    lowest, highest = 1 << 62, -(1 << 62)
    for path in range(len(distance)):
        away = (np.float64(abs(distance[path]) * scale + offset).view(np.int64) >> dropped) - at_centre
        number[path] = -1 - away if distance[path] < 0 else away
        lowest, highest = min(lowest, number[path]), max(highest, number[path])
    first_bin[series], start[series + 1] = lowest, start[series] + highest - lowest + 1
    if start[series + 1] > len(counts):
        longer = np.zeros(2 * start[series + 1], np.int64)
        for place in range(start[series]):
            longer[place] = counts[place]
        counts = longer
    own = counts[start[series] :]
    for path in range(len(distance)):
        own[np.uint64(number[path] - lowest)] += weight[path]
    return counts


@compiled
def _add_runs(runs: Ints, start: Ints, places: Ints, total: Ints) -> None:
    for series in range(len(places)):
        own, into = runs[start[series] : start[series + 1]], total[places[series] :]
        for entry in range(len(own)):
            into[entry] += own[entry]


@compiled
def _locate(weight: Ints, start: Ints, probabilities: Floats) -> tuple[Ints, Floats]:
    """The place of each quantile's bin in its series, and how far into that bin it lies. `probabilities` rise."""
    shape = (len(start) - 1, len(probabilities))
    places, within = np.zeros(shape, np.int64), np.zeros(shape)
    for series in range(len(places)):
        own, total = weight[start[series] : start[series + 1]], 0
        for place in range(len(own)):
            total += own[place]
        place, below = 0, 0
        for rank in range(len(probabilities)):
            wanted = probabilities[rank] * total
            while below + own[place] < wanted:
                below += own[place]
                place += 1
            places[series, rank], within[series, rank] = place, (wanted - below) / own[place]
    return places, within
