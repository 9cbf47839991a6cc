"""Simulating a condensed book. It answers as the exact kernel's `Portfolio` does, for a single column of severities."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.models import streams
from stressgrid.models.arrays import Floats, Ints, ratio
from stressgrid.models.condensed import tables
from stressgrid.models.condensed.curves import Curves
from stressgrid.models.condensed.gamma import draw_gammas
from stressgrid.models.condensed.loans import Kind, Moment
from stressgrid.models.condensed.tables import Parcels
from stressgrid.models.kernel.losses import Draws, Portfolio, Wanted, spans

PATHS_AT_ONCE = 248  # Few enough for the models' values to stay in the processor's cache.
MOST_CORRELATION = 0.95  # Of a year's loss with the earlier ones. Only errors in the tables could pass it.


@dataclass(frozen=True, eq=False)
class Rest:
    """The small loans of all banks."""

    parcels: Parcels
    curves: list[Curves]
    weights: list[Floats]  # For each of the curves, as (parcel, model).
    lot_weights: Floats  # (lot, factor)
    sector_of_lot: Ints
    most: Floats  # By bank: the loss if they all default.

    @property
    def sector(self) -> Ints:
        """By parcel."""
        return self.sector_of_lot[self.parcels.lot]

    def table(self, moment: Moment) -> Floats:
        return self.weights[[each.moment for each in self.curves].index(moment)]


class _Span:
    """The small loans on a few paths."""

    def __init__(self, rest: Rest, draws: Draws) -> None:
        self.rest, self.keys, self.years = rest, draws.keys, len(draws.scale)
        drivers = draws.drivers(rest.lot_weights)
        self.values = {each.moment: tables.on_paths(each, drivers, draws.scale) for each in rest.curves}

    def summed(self, moment: Moment, target: Ints, targets: int) -> Floats:
        """As (target, path). `target` is by parcel."""
        total = np.zeros((targets, len(self.keys)))
        tables.add_parcels(total, target, self.rest.parcels.lot, self.rest.table(moment), self.values[moment])
        return total

    def by_bank(self, kind: Kind, year: int) -> Floats:
        return self.summed(Moment(kind, year), self.rest.parcels.bank, len(self.rest.most))

    def draw(self) -> Floats:
        """As (year, bank, path). A bank that lost more than its mean so far has fewer loans left to default."""
        drawn = np.empty((self.years, len(self.rest.most), len(self.keys)))
        mean, variance = self.by_bank(Kind.MEAN, 0), self.by_bank(Kind.VARIANCE, 0)
        draw_gammas(drawn[0], mean, variance, self.keys, 0)
        left = self.rest.most[:, None]
        np.minimum(drawn[0], left, out=drawn[0])
        excess, so_far = 0.0, variance  # The loss so far less its mean, and its variance.
        for year in range(1, self.years):
            excess, left = excess + drawn[year - 1] - mean, np.maximum(left - drawn[year - 1], 0)
            mean, variance = self.by_bank(Kind.MEAN, year), np.maximum(self.by_bank(Kind.VARIANCE, year), 0)
            largest = MOST_CORRELATION * np.sqrt(np.maximum(so_far, 0) * variance)
            overlap = np.clip(self.by_bank(Kind.OVERLAP, year), 0, largest)
            slope = ratio(overlap, so_far, 0)
            draw_gammas(drawn[year], mean - slope * excess, variance - slope * overlap, self.keys, year)
            np.minimum(drawn[year], left, out=drawn[year])
            so_far = so_far + variance - 2 * overlap
        return drawn


class _Split(NamedTuple):
    """Some loans' part of a bank's draw is `of_mean` times their mean, plus `of_variance` times their variance."""

    of_mean: Floats
    of_variance: Floats

    def by_sector(self, mean: Floats, variance: Floats) -> Floats:
        return self.of_mean * np.maximum(mean, 0) + self.of_variance * _usable(mean, variance)


def _usable(mean: Floats, variance: Floats) -> Floats:
    """In the best of years the tables' small errors can outweigh the moments themselves."""
    return np.maximum(variance, 0) * (mean > 0)


def _split(drawn: Floats, mean: Floats, variance: Floats) -> _Split:
    """`mean` and `variance` have the sectors on a first axis.

    Each sector gets its mean, and a share of the surprise by its variance. Where that would make one negative, the
    split moves toward plain proportion, just far enough.
    """
    variance, mean = _usable(mean, variance), np.maximum(mean, 0)
    total_mean, total_variance = _over_sectors(mean), _over_sectors(variance)
    surprise = drawn - total_mean
    lumpiest = ratio(variance, mean, 0).max(axis=0) * ratio(total_mean, total_variance, 0)
    needed = np.maximum(-surprise * (lumpiest - 1), 0)
    by_variance = surprise * np.minimum(ratio(drawn, needed, 1), 1) * (total_variance > 0)
    return _Split(ratio(drawn - by_variance, total_mean, 0), ratio(by_variance, total_variance, 0))


def _over_sectors(values: Floats) -> Floats:
    """NumPy's own sum changes its order with the shape."""
    return sum(values[1:], values[0])


@dataclass(frozen=True, eq=False)
class Extent:
    """How much is condensed, by bank, and the estimated relative error in value at risk."""

    exact_rows: Floats
    condensed_share: Floats  # Of the first year's exposure.
    error: Floats
    system_error: float


@dataclass(frozen=True, eq=False)
class Condensed:
    large: Portfolio | None  # The same rows in every scenario, so that each keeps its luck.
    further: Portfolio | None  # Those that this scenario's accuracy asks for.
    rest: Rest
    rest_by_account: Rest
    accounts: Ints  # How many there are in each sector.
    extent: Extent

    def _exact(self, draws: Draws) -> list[tuple[Portfolio, Draws]]:
        other_draws = draws._replace(keys=streams.derived_keys(draws.keys, streams.FURTHER))
        parts = ((self.large, draws), (self.further, other_draws))
        return [(portfolio, own) for portfolio, own in parts if portfolio is not None]

    def bank_losses(
        self, draws: Draws, column: Ints, multiplier: Floats, cube_sectors: Ints | None = None
    ) -> tuple[Floats, Floats | None]:
        """Cells that share a condensed simulation have the same losses."""
        years, paths = draws.scale.shape
        total = np.empty((years, len(self.rest.most), paths))
        for span in spans(paths, PATHS_AT_ONCE):
            these = draws.take(span)
            losses = _Span(self.rest, these).draw()
            for portfolio, own in self._exact(these):
                for sector in portfolio.sectors:
                    portfolio.add_sector(losses[None], sector, own)
            total[..., span] = losses
        by_cell = np.repeat(total[None], len(column), axis=0) if len(column) > 1 else total[None]
        if cube_sectors is None:
            return by_cell, None
        cube = np.zeros((len(column), len(self.rest.most), len(cube_sectors), paths))
        for sector, span, (by_year,) in self.sector_losses(draws):
            cube[:, :, np.searchsorted(cube_sectors, sector), span] = sum(by_year[1:], by_year[0])
        return by_cell, cube

    def sector_losses(self, draws: Draws) -> Iterator[tuple[int, slice, Floats]]:
        years, paths = draws.scale.shape
        sectors, banks, fine = len(self.accounts), len(self.rest.most), self.rest_by_account
        pair = self.rest.sector * banks + self.rest.parcels.bank
        in_sector = {int(sector): np.flatnonzero(fine.sector == sector) for sector in np.unique(fine.sector_of_lot)}
        most_parcels = max(sectors * banks, *map(len, in_sector.values()))
        for span in spans(paths, int(np.clip(2**22 // most_parcels, 8, 4096))):
            these = draws.take(span)
            small, exact = _Span(self.rest, these), self._exact(these)
            moments = [
                [small.summed(Moment(kind, year), pair, sectors * banks).reshape(sectors, banks, -1) for kind in _SPLIT]
                for year in range(years)
            ]
            splits = [_split(drawn, *own) for drawn, own in zip(small.draw(), moments)]
            for sector, parcels in in_sector.items():
                out = np.zeros((1, years, self.accounts[sector], len(these.keys)))
                for year, (split, (mean, variance)) in enumerate(zip(splits, moments)):
                    counted = split.of_mean * (mean[sector] > 0), split.of_variance * _counts(mean, variance, sector)
                    for kind, times in zip(_SPLIT, counted):
                        _add_parts(out[0, year], fine, parcels, Moment(kind, year), small, times)
                np.maximum(out, 0, out=out, where=fine is self.rest)  # Rounding can leave a sector just below 0.
                for portfolio, own in exact:
                    portfolio.add_sector(out, sector, own)
                yield sector, span, out

    def wanted_losses(self, draws: Draws, wanted: Wanted) -> Iterator[tuple[int, slice, Floats]]:
        years, paths = draws.scale.shape
        rest, losses = self.rest, np.zeros((len(self.accounts), years, len(wanted.path)))
        first_parcel = np.searchsorted(rest.parcels.bank, np.arange(len(rest.most) + 1))
        parcels = first_parcel, rest.sector, rest.parcels.lot
        for span in spans(paths, PATHS_AT_ONCE):
            small, these = _Span(rest, draws.take(span)), wanted.within(span)
            bank, path = wanted.account[these], wanted.path[these] - span.start
            for year, drawn in enumerate(small.draw()):
                mean, variance = np.zeros((2, len(losses), len(bank)))
                for kind, out in zip(_SPLIT, (mean, variance)):
                    moment = Moment(kind, year)
                    tables.add_parcels_at(out, bank, path, *parcels, rest.table(moment), small.values[moment])
                losses[:, year, these] = _split(drawn[bank, path], mean, variance).by_sector(mean, variance)
        for portfolio, own in self._exact(draws):
            for sector, these, exact in portfolio.wanted_losses(own, wanted):
                losses[sector, :, these] += exact
        for sector in np.unique(rest.sector_of_lot):
            yield int(sector), slice(None), losses[sector]


_SPLIT = (Kind.MEAN, Kind.VARIANCE)


def _counts(mean: Floats, variance: Floats, sector: int) -> Floats:
    return _usable(mean[sector], variance[sector]) > 0


def _add_parts(out: Floats, rest: Rest, parcels: Ints, moment: Moment, span: _Span, times: Floats) -> None:
    """Adds these parcels' moment, times a number for each bank and path, to `out`, which is (account, path)."""
    by_parcel = np.zeros((len(parcels), out.shape[1]))
    lot, weights = rest.parcels.lot[parcels], rest.table(moment)[parcels]
    tables.add_parcels(by_parcel, np.arange(len(parcels)), lot, weights, span.values[moment])
    np.add.at(out, rest.parcels.account[parcels], by_parcel * times[rest.parcels.bank[parcels]])
