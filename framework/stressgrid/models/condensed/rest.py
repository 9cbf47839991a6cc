"""The small loans of all banks on some paths: each bank's draw, and its split among sectors or other accounts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, ratio
from stressgrid.models.condensed import tables
from stressgrid.models.condensed.curves import Curves
from stressgrid.models.condensed.gamma import draw_gammas
from stressgrid.models.condensed.loans import Kind, Moment
from stressgrid.models.condensed.tables import Holdings
from stressgrid.models.kernel.losses import Draws

MOST_CORRELATION = 0.95  # Of a year's loss with the earlier ones. Only errors in the tables could pass it.


@dataclass(frozen=True, eq=False)
class Rest:
    holdings: Holdings
    curves: list[Curves]
    weights: dict[Moment, Floats]  # (holding, model)
    lot_weights: Floats  # (lot, factor)
    sector_of_lot: Ints
    sectors: int
    most: Floats  # By bank: the loss if all its small loans default.

    @property
    def banks(self) -> int:
        return len(self.most)

    @cached_property
    def sector(self) -> Ints:
        """By holding."""
        return self.sector_of_lot[self.holdings.lot]

    @cached_property
    def order(self) -> Ints:
        return tables.in_blocks(self.holdings.bank, self.holdings.lot)

    @cached_property
    def relative_weights(self) -> dict[Moment, Floats]:
        """For losses as shares of `most`. Single precision is twice as quick, and errs far less than the curves do."""
        inverse = ratio(np.ones(1), self.most, 0)[self.holdings.bank, None]
        return {
            moment: (weights * inverse * (1 if moment.kind is Kind.MEAN else inverse)).astype(np.float32)
            for moment, weights in self.weights.items()
        }

    @cached_property
    def in_sector(self) -> dict[int, Ints]:
        """The holdings of each sector that has rows, small or not."""
        return {int(sector): np.flatnonzero(self.sector == sector) for sector in np.unique(self.sector_of_lot)}


class _Split(NamedTuple):
    """Some loans' part of a draw is `of_mean` times their mean, plus `of_variance` times their variance.

    Both have the sectors on a first axis.
    """

    of_mean: Floats
    of_variance: Floats


def _split(drawn: Floats, mean: Floats, variance: Floats) -> _Split:
    """Each sector gets its mean, and a share of the surprise by its variance.

    Where that would make one negative, the split moves toward plain proportion, just far enough.
    """
    # In the best of years the tables' small errors can outweigh the moments themselves.
    has_mean = mean > 0
    has_variance = has_mean & (variance > 0)
    mean, variance = mean * has_mean, variance * has_variance
    total_mean, total_variance = _over_sectors(mean), _over_sectors(variance)
    surprise = drawn - total_mean
    lumpiest = ratio(variance, mean, 0).max(axis=0) * ratio(total_mean, total_variance, 0)
    needed = np.maximum(-surprise * (lumpiest - 1), 0)
    by_variance = surprise * np.minimum(ratio(drawn, needed, 1), 1) * (total_variance > 0)
    of_mean, of_variance = ratio(drawn - by_variance, total_mean, 0), ratio(by_variance, total_variance, 0)
    return _Split(of_mean * has_mean, of_variance * has_variance)


def _over_sectors(values: Floats) -> Floats:
    """NumPy's own sum changes its order with the shape."""
    return sum(values[1:], values[0])


def _sector_parts(drawn: Floats, mean: Floats, variance: Floats) -> Floats:
    split = _split(drawn, mean, variance)
    return np.maximum(split.of_mean * mean + split.of_variance * variance, 0)  # Rounding can leave one just below.


class Drawn:
    """`loss` is (year, bank, path)."""

    def __init__(self, rest: Rest, draws: Draws) -> None:
        self.rest, self.keys = rest, draws.keys
        drivers = draws.drivers(rest.lot_weights)
        self.values = {each.moment: tables.on_paths(each, drivers, draws.scale) for each in rest.curves}
        self.loss = np.empty((len(draws.scale), rest.banks, len(draws.keys)))
        self._draw()

    def _summed(self, weights: Floats, values: Floats, target: Ints, targets: int) -> Floats:
        """As (target, path), in the precision of the `weights`. `target` is by holding."""
        total, aligned = (
            tables.aligned_zeros(shape, weights.dtype) for shape in ((targets, len(self.keys)), values.shape)
        )
        aligned[:] = values
        tables.add_holdings(total, self.rest.order, target, self.rest.holdings.lot, weights, aligned)
        return total

    def by_bank(self, kind: Kind, year: int) -> Floats:
        """Of the loss as a share of the bank's `most`."""
        rest, moment = self.rest, Moment(kind, year)
        return self._summed(rest.relative_weights[moment], self.values[moment], rest.holdings.bank, rest.banks)

    def _draw(self) -> None:
        """A bank that has lost more than its mean so far has fewer loans left to default."""
        share, left = self.loss, 1.0
        mean, variance = self.by_bank(Kind.MEAN, 0), self.by_bank(Kind.VARIANCE, 0)
        draw_gammas(share[0], mean, variance, self.keys, 0)
        np.minimum(share[0], left, out=share[0])
        excess, so_far = np.zeros_like(mean, shape=1), variance  # The loss so far less its mean, and its variance.
        for year in range(1, len(share)):
            excess, left = excess + share[year - 1].astype(mean.dtype) - mean, np.maximum(left - share[year - 1], 0)
            mean, variance = self.by_bank(Kind.MEAN, year), np.maximum(self.by_bank(Kind.VARIANCE, year), 0)
            largest = MOST_CORRELATION * np.sqrt(np.maximum(so_far, 0)) * np.sqrt(variance)
            overlap = np.clip(self.by_bank(Kind.OVERLAP, year), 0, largest)
            slope = ratio(overlap, so_far, 0).astype(mean.dtype)
            draw_gammas(share[year], mean - slope * excess, variance - slope * overlap, self.keys, year)
            np.minimum(share[year], left, out=share[year])
            so_far = so_far + variance - 2 * overlap
        self.loss *= self.rest.most[:, None]

    def _by_sector(self, year: int) -> list[Floats]:
        """The mean and the variance, as (sector, bank, path)."""
        rest = self.rest
        pair, pairs = rest.sector * rest.banks + rest.holdings.bank, rest.sectors * rest.banks
        sums = (self._summed(rest.weights[moment], self.values[moment], pair, pairs) for moment in _first_two(year))
        return [each.reshape(rest.sectors, rest.banks, -1) for each in sums]

    def by_sector(self) -> Floats:
        """As (sector, year, bank, path)."""
        return np.stack([_sector_parts(loss, *self._by_sector(year)) for year, loss in enumerate(self.loss)], axis=1)

    def by_sector_at(self, bank: Ints, path: Ints) -> Floats:
        """For pairs of bank and path alone, as (sector, year, pair)."""
        rest, by_year = self.rest, []
        holdings = np.searchsorted(rest.holdings.bank, np.arange(rest.banks + 1)), rest.sector, rest.holdings.lot
        for year, loss in enumerate(self.loss):
            moments = np.zeros((2, rest.sectors, len(bank)))
            for out, moment in zip(moments, _first_two(year)):
                tables.add_holdings_at(out, bank, path, *holdings, rest.weights[moment], self.values[moment])
            by_year.append(_sector_parts(loss[bank, path], *moments))
        return np.stack(by_year, axis=1)

    def by_account(self, finer: Rest, accounts: Ints) -> Iterator[tuple[int, Floats]]:
        """Yields each sector, and its losses as (year, account, path). `finer` has the same loans in other holdings."""
        splits = [_split(loss, *self._by_sector(year)) for year, loss in enumerate(self.loss)]
        for sector, own in finer.in_sector.items():
            bank, lot, account = (column[own] for column in finer.holdings)
            each, out = np.arange(len(own)), np.zeros((len(splits), accounts[sector], len(self.keys)))
            for year, split in enumerate(splits):
                for moment, times in zip(_first_two(year), split):
                    by_holding = np.zeros((len(own), len(self.keys)))
                    tables.add_holdings(by_holding, each, each, lot, finer.weights[moment][own], self.values[moment])
                    tables.add_to_accounts(out[year], account, by_holding, bank, times[sector])
            yield sector, out


def _first_two(year: int) -> tuple[Moment, Moment]:
    return Moment(Kind.MEAN, year), Moment(Kind.VARIANCE, year)
