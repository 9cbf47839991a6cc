"""The one simulation of losses: every row of every bank, on the same paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.book import Book, probit_line
from stressgrid.models.compiled import compiled
from stressgrid.models.kernel import granular
from stressgrid.models.kernel.clocks import Bands, Rows, add_band_losses
from stressgrid.models.kernel.layout import Layout
from stressgrid.models.kernel.pools import add_pool_losses
from stressgrid.models.kernel.severity import ROWS_FOR_A_TABLE, LgdLaw, lgd_law
from stressgrid.models.tilting import mix_factors


class Draws(NamedTuple):
    """What is systematic about some paths."""

    keys: Bits
    factors: Floats  # (factor, path)
    scale: Floats  # Of the default thresholds.
    weight: Floats  # Relative to a path of plain sampling.


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A book in one scenario, arranged for the kernel."""

    layout: Layout
    rows: Rows
    bands: Bands
    lgd: LgdLaw
    weights: Floats  # (lot, factor), of each lot's driver.
    series: list[granular.Series | None]  # By lot.
    accounts: Ints  # How many there are in each sector.


def arrange(
    book: Book,
    layout: Layout,
    severities: Floats,
    correlation: Floats,
    copula_df: float = np.inf,
    lgd_loading: float = 0.0,
    account: Ints | None = None,
) -> Portfolio:
    """`severities` is (column, row): the row's loss if all of it defaults, or its exposure if LGD is drawn.

    Losses are summed by `account`, which is the bank unless given. Each sector may number its own.
    """
    order = layout.order
    level, slope = probit_line(book.pd[order], book.loading[order], copula_df)
    loans = book.loans[order]
    owner = (book.bank if account is None else account)[order].astype(np.uint32)
    accounts = np.full(book.sectors, book.banks if account is None else 1)
    if account is not None:
        np.maximum.at(accounts, book.sector, account + 1)
    severity = np.ascontiguousarray(severities[:, order] / np.where(np.isinf(loans), 1, loans))
    rows = Rows(level, slope, owner, severity, loans)
    edges = layout.first_row[layout.first_borrower].astype(np.int64)
    top_level, low_slope, top_slope = (
        extreme.reduceat(values[: edges[-1]], edges[:-1])
        for extreme, values in ((np.maximum, level), (np.minimum, slope), (np.maximum, slope))
    )
    sector = np.repeat(np.arange(book.sectors), np.diff(layout.first_lot))
    lot = np.repeat(np.arange(len(sector)) - layout.first_lot[sector], np.diff(layout.first_band))
    bands = Bands(layout.first_row, layout.first_borrower, layout.copies, lot, top_level, low_slope, top_slope)
    smooth = np.isinf(copula_df) and not lgd_loading
    fewest_rows = ROWS_FOR_A_TABLE if book.collateral.any() else 1
    law = lgd_law(book.lgd[order], book.lgd_sd[order], lgd_loading, fewest_rows)
    # Infinitely many draws of the LGD average to its mean.
    averaged = rows._replace(severity=severity * law.mean) if len(law.mean) else rows
    spans = zip(layout.first_infinite[:-1], layout.first_infinite[1:], accounts[sector])
    series = [granular.expand(averaged, *span) if smooth else None for span in spans]
    weights = layout.drivers.weights(correlation)[layout.driver]
    return Portfolio(layout, rows, bands, law, weights, series, accounts)


def sector_losses(portfolio: Portfolio, draws: Draws) -> Iterator[tuple[int, slice, Floats]]:
    """Yields a sector, a span of the paths, and losses as (column, account, path) in a buffer that is reused."""
    layout, rows = portfolio.layout, portfolio.rows
    lots = np.diff(layout.first_lot)
    has_pools = np.diff(layout.first_pool) + np.diff(layout.first_infinite) > 0
    # Few enough paths for the buffers to stay in cache. An odd count of cache lines keeps their rows from colliding.
    step = int(np.clip(2**17 // max(portfolio.accounts.max(), lots.max()), 128, 4096)) // 64 * 64 - 8
    for start in range(0, len(draws.keys), step):
        span = slice(start, min(start + step, len(draws.keys)))
        keys, scale, factors = draws.keys[span], draws.scale[span], np.ascontiguousarray(draws.factors[:, span])
        buffer = np.empty((len(rows.severity) * portfolio.accounts.max(), len(keys)))
        for sector in np.flatnonzero(lots):
            out = buffer[: len(rows.severity) * portfolio.accounts[sector]].reshape(len(rows.severity), -1, len(keys))
            out.fill(0.0)
            first_lot, end_lot = layout.first_lot[sector : sector + 2]
            by_lot = mix_factors(portfolio.weights[first_lot:end_lot], factors)
            first, end = layout.first_band[first_lot], layout.first_band[end_lot]
            if end > first:
                add_band_losses(out, first, end, portfolio.bands, rows, portfolio.lgd, keys, by_lot, scale)
            for place in np.flatnonzero(has_pools[first_lot:end_lot]):
                _add_pools(out, portfolio, first_lot + place, keys, by_lot[place], scale)
            yield int(sector), span, out


def _add_pools(out: Floats, portfolio: Portfolio, lot: int, keys: Bits, factor: Floats, scale: Floats) -> None:
    layout, by_factor = portfolio.layout, np.argsort(factor).astype(np.uint32)
    for starts, series in ((layout.first_pool, None), (layout.first_infinite, portfolio.series[lot])):
        first, end = starts[lot : lot + 2]
        order = by_factor
        if series is not None:
            near = np.abs(factor[order]) < granular.REACH
            granular.add_series_losses(out, *series, factor, order[near])
            order = order[~near]
        if end > first and len(order):
            add_pool_losses(out, first, end, portfolio.rows, portfolio.lgd, keys, factor, scale, order)


def bank_losses(
    portfolio: Portfolio, draws: Draws, column: Ints, multiplier: Floats, cube_sectors: Ints | None = None
) -> tuple[Floats, Floats | None]:
    """Losses as (cell, bank, path) and, for `cube_sectors`, as (cell, bank, sector, path).

    A cell's loss is one column's times `multiplier[cell, sector]`, so cells share the simulation.
    """
    shape = (len(column), portfolio.accounts[0])
    total = np.zeros((*shape, len(draws.keys)))
    cube = None if cube_sectors is None else np.zeros((*shape, len(cube_sectors), len(draws.keys)))
    by_sector = np.ascontiguousarray(multiplier.T)
    for sector, span, losses in sector_losses(portfolio, draws):
        _add_scaled(total, span.start, losses, column, by_sector[sector])
        if cube is not None and cube_sectors is not None:
            cube[:, :, np.searchsorted(cube_sectors, sector), span] = losses[column] * by_sector[sector, :, None, None]
    return total, cube


@compiled
def _add_scaled(total: Floats, start: int, losses: Floats, column: Ints, multiplier: Floats) -> None:
    for account in range(total.shape[1]):
        for cell in range(len(total)):
            source, target, times = losses[column[cell], account], total[cell, account, start:], multiplier[cell]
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
