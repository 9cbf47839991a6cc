"""Single loans over several years. One defaults in the first year in which its cumulative hazard passes its clock.

Clocks have no memory. So a borrower with a single loan may as well get a new clock each year, if it has not defaulted
yet, and that costs one hazard for each hit in place of one for every year. The loans of a shared borrower each have
their own hazards, and so they keep the one clock.
"""

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import rarely, subroutine
from stressgrid.models.kernel.rows import HAZARDS, Hits, Rows, defaults, hazard, hazard_step
from stressgrid.models.kernel.severity import LgdLaw, drawn_lgd, in_that_year, lgd_bits
from stressgrid.models.streams import U


@subroutine
def settle_survivors(
    out: Floats,
    hits: Hits,
    first_row: int,
    gone: Bits,
    rows: Rows,
    law: LgdLaw | None,
    year: int,
    factor: Floats,
    scale: Floats,
) -> None:
    """Books one year's losses of a band whose borrowers have a row each, from `first_row` on.

    `gone` has a bit for each loan that has defaulted, as (path, word). `factor` and `scale` are (year, path).
    """
    first = year * len(rows.loans) + first_row
    level, slope, account = rows.level[first:], rows.slope[first:], rows.account[first_row:]
    borrower, slot, path, clock = hits
    factors, scales, lost = factor[year], scale[year], np.empty(len(slot))
    for i in range(len(slot)):
        row, on, word, bit = borrower[i], path[i], slot[i] >> U(6), U(slot[i] & U(63))
        z = level[row] * scales[on] - slope[row] * factors[on]
        earlier = gone[on, word]
        now = U(defaults(clock[i], z)) & ~(earlier >> bit)
        gone[on, word] = earlier | (now << bit)
        lost[i] = np.int64(now)
    if law is not None:
        _times_lgd(lost, borrower.astype(np.int64) + first, path, clock, law, year, factors)
    for column in range(len(out)):
        losses, severity = out[column, year], rows.severity[column, first:]
        for i in range(len(slot)):
            losses[account[borrower[i]], path[i]] += severity[borrower[i]] * lost[i]


@subroutine
def _times_lgd(lost: Floats, entry: Ints, path: Ints, clock: Floats, law: LgdLaw, year: int, factor: Floats) -> None:
    mean, sd, table, quantiles, level, slope = law.mean, law.sd, law.table, law.quantiles, law.level, law.slope[year]
    for i in range(len(lost)):
        own = U(entry[i])
        lgd = drawn_lgd(quantiles, table[own], mean[own], sd[own], lgd_bits(clock[i], own))
        if slope != 0:
            lgd = in_that_year(lgd, mean[own], level[own], slope, factor[path[i]])
        lost[i] *= lgd


@subroutine
def settle_shared(
    out: Floats, hits: Hits, first_row: Ints, rows: Rows, law: LgdLaw | None, factor: Floats, scale: Floats
) -> None:
    """Books all years' losses of a band whose borrowers have several rows. `factor` and `scale` are (year, path)."""
    row, path, clock = _each_row(hits, first_row)
    survived, size = _years_survived(row, path, clock, rows, factor, scale), len(rows.loans)
    account, chosen = rows.account, np.empty(len(row), np.int64)
    for year in range(len(factor)):
        count = 0
        for i in range(len(row)):
            chosen[count] = i
            count += survived[i] == year
        own_row, own_path, lost = row[chosen[:count]], path[chosen[:count]], np.ones(count)
        if law is not None:
            _times_lgd(
                lost, own_row.astype(np.int64) + year * size, own_path, clock[chosen[:count]], law, year, factor[year]
            )
        for column in range(len(out)):
            losses, severity = out[column, year], rows.severity[column, year * size :]
            for i in range(count):
                losses[account[own_row[i]], own_path[i]] += severity[own_row[i]] * lost[i]


@subroutine
def _each_row(hits: Hits, first_row: Ints) -> tuple[Ints, Ints, Floats]:
    """A row, a path and a clock for each row of each borrower that was hit."""
    borrower, _, hit_path, hit_clock = hits
    size = 0
    for one in borrower:
        size += first_row[one + U(1)] - first_row[one]
    row, path, clock = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
    place = U(0)
    for i in range(len(borrower)):
        for own in range(U(first_row[borrower[i]]), U(first_row[borrower[i] + U(1)])):
            row[place], path[place], clock[place] = own, hit_path[i], hit_clock[i]
            place += U(1)
    return row, path, clock


@subroutine
def _years_survived(row: Ints, path: Ints, clock: Floats, rows: Rows, factor: Floats, scale: Floats) -> Ints:
    """The table's bounds on the hazards decide nearly every row."""
    least, most, survived = np.zeros(len(row)), np.zeros(len(row)), np.zeros(len(row), np.int64)
    size, levels, slopes = len(rows.loans), rows.level, rows.slope
    for year in range(len(factor)):
        level, slope, factors, scales = levels[year * size :], slopes[year * size :], factor[year], scale[year]
        for i in range(len(row)):
            step = hazard_step(level[row[i]] * scales[path[i]] - slope[row[i]] * factors[path[i]])
            low, high = least[i] + HAZARDS[step], most[i] + HAZARDS[step + U(1)]
            if rarely((clock[i] >= low) & (clock[i] < high)):
                low = 0.0
                for past in range(year + 1):
                    entry = past * size + row[i]
                    low += hazard(levels[entry] * scale[past, path[i]] - slopes[entry] * factor[past, path[i]])
                high = low
            least[i], most[i] = low, high
            survived[i] += clock[i] >= high
    return survived
