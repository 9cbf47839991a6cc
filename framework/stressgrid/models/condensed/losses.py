"""Simulating a condensed book. It answers as the exact kernel's `Portfolio` does, for a single column of severities."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stressgrid.models import streams
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.condensed.rest import Drawn, Rest
from stressgrid.models.kernel.losses import Draws, Portfolio, Wanted, spans

PATHS_AT_ONCE = 224  # Few enough to stay in the processor's cache, and a whole number of its vector loops' steps.
VALUES_AT_ONCE = 2**21  # Where the losses are split by sector or account.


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
    rest_by_account: Rest | None  # Where the accounts are not the banks.
    accounts: Ints  # How many there are in each sector.
    extent: Extent

    def _exact(self, draws: Draws) -> list[tuple[Portfolio, Draws]]:
        other_draws = draws._replace(keys=streams.derived_keys(draws.keys, streams.FURTHER))
        parts = ((self.large, draws), (self.further, other_draws))
        return [(portfolio, own) for portfolio, own in parts if portfolio is not None]

    def bank_losses(
        self, draws: Draws, column: Ints, multiplier: Floats, cube_sectors: Ints | None = None
    ) -> tuple[Floats, Floats | None]:
        """For the one cell that this is made for."""
        years, paths = draws.scale.shape
        total = np.empty((years, self.rest.banks, paths))
        for span in spans(paths, PATHS_AT_ONCE):
            these = draws.take(span)
            losses = Drawn(self.rest, these).loss
            for portfolio, own in self._exact(these):
                for sector in portfolio.sectors:
                    portfolio.add_sector(losses[None], sector, own)
            total[..., span] = losses
        if cube_sectors is None:
            return total[None], None
        cube = np.zeros((1, self.rest.banks, len(cube_sectors), paths))
        for sector, span, (by_year,) in self.sector_losses(draws):
            cube[:, :, np.searchsorted(cube_sectors, sector), span] = sum(by_year[1:], by_year[0])
        return total[None], cube

    def sector_losses(self, draws: Draws) -> Iterator[tuple[int, slice, Floats]]:
        rest, finer = self.rest, self.rest_by_account
        widest = max(rest.sectors * rest.banks, *map(len, (finer or rest).in_sector.values()))
        for span in spans(len(draws.keys), int(np.clip(VALUES_AT_ONCE // widest, 8, 4096))):
            these = draws.take(span)
            drawn, exact = Drawn(rest, these), self._exact(these)
            parts = drawn.by_account(finer, self.accounts) if finer else enumerate(drawn.by_sector())
            for sector, losses in parts:
                if sector in rest.in_sector:
                    for portfolio, own in exact:
                        portfolio.add_sector(losses[None], sector, own)
                    yield sector, span, losses[None]

    def wanted_losses(self, draws: Draws, wanted: Wanted) -> Iterator[tuple[int, slice, Floats]]:
        for span in spans(len(draws.keys), PATHS_AT_ONCE):
            these, stretch = draws.take(span), wanted.within(span)
            bank, path = wanted.account[stretch], wanted.path[stretch] - span.start
            drawn, exact = Drawn(self.rest, these), self._exact(these)
            by_sector, buffer = drawn.by_sector_at(bank, path), np.zeros((1, *drawn.loss.shape))
            for sector in self.rest.in_sector:
                buffer[:, :, bank, path] = by_sector[sector]  # The other entries are never read.
                for portfolio, own in exact:
                    portfolio.add_sector(buffer, sector, own)
                yield sector, stretch, buffer[0][:, bank, path]
