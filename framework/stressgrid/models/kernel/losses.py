"""The one simulation of losses: every row of every bank, on the same paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints, row_stretches
from stressgrid.models.book import Book, probit_line
from stressgrid.models.book_year import BookYear
from stressgrid.models.compiled import compiled, switch
from stressgrid.models.kernel import crowded, granular
from stressgrid.models.kernel.bands import Bands
from stressgrid.models.kernel.clocks import add_band_losses
from stressgrid.models.kernel.layout import Layout
from stressgrid.models.kernel.pools import add_pool_losses
from stressgrid.models.kernel.rows import Rows
from stressgrid.models.kernel.severity import ROWS_FOR_A_TABLE, LgdLaw, joined, lgd_law
from stressgrid.models.tilting import mix_factors


class Draws(NamedTuple):
    """What is systematic about some paths."""

    keys: Bits
    factors: Floats  # (factor, path), year after year.
    scale: Floats  # (year, path), of the default thresholds.
    weight: Floats  # Relative to a path of plain sampling.

    @property
    def by_year(self) -> Floats:
        """The factors as (factor, year, path)."""
        years, paths = self.scale.shape
        return self.factors.reshape(years, len(self.factors) // years, paths).swapaxes(0, 1)

    def take(self, paths: slice) -> "Draws":
        return Draws(*(np.ascontiguousarray(array[..., paths]) for array in self))

    def drivers(self, weights: Floats) -> Floats:
        """As (driver, year, path), from `weights` as (driver, factor)."""
        years, paths = self.scale.shape
        factors = np.ascontiguousarray(self.by_year).reshape(-1, years * paths)
        return mix_factors(weights, factors).reshape(-1, years, paths)


class Wanted(NamedTuple):
    """Single losses, in the order of their paths."""

    column: Ints
    account: Ints
    path: Ints  # Its place among the draws.

    def within(self, span: slice) -> slice:
        return slice(*np.searchsorted(self.path, [span.start, span.stop]))


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A book in one scenario, arranged for the kernel."""

    layout: Layout
    rows: Rows
    bands: Bands
    lgd: LgdLaw | None  # None where every LGD is fixed.
    weights: Floats  # (lot, factor), of each lot's driver.
    series: list[granular.Series | None]  # By lot.
    accounts: Ints  # How many there are in each sector.

    @property
    def sectors(self) -> list[int]:
        """Those that have rows."""
        return np.flatnonzero(np.diff(self.layout.first_lot)).tolist()

    @cached_property
    def any_crowded(self) -> bool:
        """Whether some band can take the way of `crowded.py`."""
        plain = len(self.bands.top_level) == len(self.rows.severity) == 1 and self.lgd is None
        return plain and bool((np.diff(self.bands.first_borrower) >= crowded.FEWEST_LOANS).any())

    def bank_losses(
        self, draws: Draws, column: Ints, multiplier: Floats, cube_sectors: Ints | None = None
    ) -> tuple[Floats, Floats | None]:
        """Losses as (cell, year, bank, path) and, for `cube_sectors`, over all years as (cell, bank, sector, path).

        A cell's loss is one column's times `multiplier[cell, year, sector]`, so cells share the simulation.
        """
        cells, years, banks, paths = len(column), len(draws.scale), self.accounts[0], len(draws.keys)
        total = np.zeros((cells, years, banks, paths))
        cube = None if cube_sectors is None else np.zeros((cells, banks, len(cube_sectors), paths))
        by_sector = np.ascontiguousarray(np.moveaxis(multiplier, 2, 0))
        for sector, span, losses in self.sector_losses(draws):
            _add_scaled(total, span.start, losses, column, by_sector[sector])
            if cube is not None and cube_sectors is not None:
                for cell, (own, times) in enumerate(zip(column, by_sector[sector])):
                    cube[cell, :, np.searchsorted(cube_sectors, sector), span] = over_horizon(losses[own], times)
        return total, cube

    def sector_losses(self, draws: Draws) -> Iterator[tuple[int, slice, Floats]]:
        """Yields a sector, a span of the paths, and losses as (column, year, account, path) in a reused buffer."""
        columns, (years, paths) = len(self.rows.severity), draws.scale.shape
        # Few enough paths for the buffers to stay in cache. An odd count of cache lines keeps their rows apart there.
        widest = max(self.accounts.max(), np.diff(self.layout.first_lot).max())
        for span in spans(paths, int(np.clip(2**17 // (years * widest), 128, 4096)) // 64 * 64 - 8):
            these = draws.take(span)
            buffer = np.empty((columns * years * self.accounts.max(), len(these.keys)))
            for sector in self.sectors:
                out = buffer[: columns * years * self.accounts[sector]].reshape(columns, years, -1, len(these.keys))
                out.fill(0.0)
                self.add_sector(out, sector, these)
                yield sector, span, out

    def wanted_losses(self, draws: Draws, wanted: Wanted) -> Iterator[tuple[int, slice, Floats]]:
        """Yields a sector, a stretch of the wanted losses, and their values as (year, loss)."""
        for sector, span, losses in self.sector_losses(draws):
            these = wanted.within(span)
            yield (
                sector,
                these,
                losses[wanted.column[these], :, wanted.account[these], wanted.path[these] - span.start].T,
            )

    def add_sector(self, out: Floats, sector: int, draws: Draws) -> None:
        """Adds a sector's losses to `out`, which is (column, year, account, path)."""
        layout = self.layout
        first_lot, end_lot = layout.first_lot[sector : sector + 2]
        if first_lot == end_lot:
            return
        by_lot = draws.drivers(self.weights[first_lot:end_lot])
        first, end = layout.first_band[first_lot], layout.first_band[end_lot]
        if end > first:
            switches = switch(len(draws.scale) > 1), switch(self.any_crowded)
            add_band_losses(
                out, first, end, self.bands, self.rows, self.lgd, draws.keys, by_lot, draws.scale, *switches
            )
        for lot in layout.lots_with_pools[sector]:
            _add_pools(out, self, lot, draws.keys, by_lot[lot - first_lot], draws.scale)


def arrange(
    years: Sequence[BookYear],
    layout: Layout,
    severities: Floats,
    correlation: Floats,
    account: Ints | None = None,
    accounts: Ints | None = None,
) -> Portfolio:
    """`severities` is (column, year, row): the row's loss if all of it defaults, or its exposure if LGD is drawn.

    Losses are summed by `account`, which is the bank unless given. Each sector may number its own. `accounts`
    says how many each has, where this book is only a part of one.
    """
    first, order = years[0], layout.order
    book = first.book
    level, slope = np.empty((2, len(years), len(book)))
    loans, owner, severity = np.empty(len(book)), np.empty(len(book), np.uint32), np.empty(severities.shape)
    for places in row_stretches(len(book)):  # So that a worker holds little beside the result.
        own = order[places]
        for index, (stressed, copula_df, _) in enumerate(years):
            level[index, places], slope[index, places] = probit_line(stressed.pd[own], stressed.loading[own], copula_df)
        loans[places], owner[places] = book.loans[own], (book.bank if account is None else account)[own]
        severity[..., places] = severities[..., own] / np.where(np.isinf(loans[places]), 1, loans[places])
    accounts = accounts_by_sector(book, account) if accounts is None else accounts
    rows = Rows(level.ravel(), slope.ravel(), owner, severity.reshape(len(severity), -1), loans)
    edges = layout.first_row[layout.first_borrower].astype(np.int64)
    low_level, top_level, low_slope, top_slope = (
        extreme.reduceat(values[:, : edges[-1]], edges[:-1], axis=1)
        for values in (level, slope)
        for extreme in (np.minimum, np.maximum)
    )
    sector = np.repeat(np.arange(book.sectors), np.diff(layout.first_lot))
    lot = np.repeat(np.arange(len(sector)) - layout.first_lot[sector], np.diff(layout.first_band))
    bands = Bands(
        layout.first_row, layout.first_borrower, layout.copies, lot, low_level, top_level, low_slope, top_slope
    )
    smooth, law = np.isinf(first.copula_df) and not first.lgd_loading, _lgd_law(years, order)
    # Infinitely many draws of the LGD average to its mean.
    averaged = rows if law is None else rows._replace(severity=rows.severity * law.mean)
    spans = zip(layout.first_infinite[:-1], layout.first_infinite[1:], accounts[sector])
    series = [granular.expand(averaged, *span) if smooth else None for span in spans]
    weights = layout.drivers.weights(correlation)[layout.driver]
    return Portfolio(layout, rows, bands, law, weights, series, accounts)


def accounts_by_sector(book: Book, account: Ints | None) -> Ints:
    accounts = np.full(book.sectors, book.banks if account is None else 1)
    if account is not None:
        np.maximum.at(accounts, book.sector, account + 1)
    return accounts


def _lgd_law(years: Sequence[BookYear], order: Ints) -> LgdLaw | None:
    if not any(year.lgd_loading or year.book.lgd_sd.any() for year in years):
        return None
    laws = []
    for book, _, lgd_loading in years:
        fewest_rows = ROWS_FOR_A_TABLE if book.collateral.any() else 1
        laws.append(lgd_law(book.lgd[order], book.lgd_sd[order], lgd_loading, fewest_rows))
    return joined(laws)


def _add_pools(out: Floats, portfolio: Portfolio, lot: int, keys: Bits, factor: Floats, scale: Floats) -> None:
    layout, first_factor = portfolio.layout, factor[0]
    rows, several_years = portfolio.rows, switch(len(factor) > 1)
    by_factor = np.argsort(first_factor).astype(np.uint32)

    def add(starts: Ints, order: Ints, first_year: int = 0) -> None:
        first, end = starts[lot : lot + 2]
        if end > first and len(order) and first_year < len(factor):
            add_pool_losses(out, first, end, rows, portfolio.lgd, keys, factor, scale, order, first_year, several_years)

    add(layout.first_pool, by_factor)
    if (series := portfolio.series[lot]) is None:
        add(layout.first_infinite, by_factor)
        return
    near = np.abs(first_factor[by_factor]) < granular.REACH
    granular.add_series_losses(out, *series, first_factor, by_factor[near])
    add(layout.first_infinite, by_factor[near], first_year=1)
    add(layout.first_infinite, by_factor[~near])


def over_horizon(losses: Floats, multiplier: Floats) -> Floats:
    """The sum over the years of a sector's `losses`, each times its `multiplier`. Both have the years first."""
    return sum((loss * times for loss, times in zip(losses[1:], multiplier[1:])), losses[0] * multiplier[0])


def spans(paths: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, paths)) for start in range(0, paths, step)]


@compiled
def _add_scaled(total: Floats, start: int, losses: Floats, column: Ints, multiplier: Floats) -> None:
    cells, years, accounts, _ = total.shape
    for year in range(years):
        for account in range(accounts):
            for cell in range(cells):
                source, target = losses[column[cell], year, account], total[cell, year, account, start:]
                times = multiplier[cell, year]
                for path in range(len(source)):
                    target[path] += times * source[path]


@compiled
def weighted_sums(losses: Floats, share: Floats) -> Floats:
    """Σ c·y, Σ c²·y and Σ c²·y² over paths, for `losses` y as (account, path) and shares c."""
    sums = np.zeros((3, len(losses)))
    for account in range(len(losses)):
        for path in range(len(share)):
            if losses[account, path] != 0:
                weighted = share[path] * losses[account, path]
                sums[0, account] += weighted
                sums[1, account] += weighted * share[path]
                sums[2, account] += weighted * weighted
    return sums
