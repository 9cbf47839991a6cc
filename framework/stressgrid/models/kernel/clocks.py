"""Defaults of single loans, at a cost that follows their number.

Each borrower has an Exp(1) clock, and a loan defaults when the clock is below its hazard, -log(1 - p),
with p its PD given the factor. For a band of n borrowers, a Poisson stream of rate n hits borrowers at
random, and a borrower's first hit is its clock. The stream ends at the band's highest hazard, so the
many who survive are never visited. `years.py` says what becomes of this over several years.
"""

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import Switch, compiled, rarely, subroutine
from stressgrid.models.kernel.bands import STREAM_END, Bands, arrival
from stressgrid.models.kernel.crowded import FEWEST_LOANS, add_crowded_band
from stressgrid.models.kernel.layout import MOST_SLOTS
from stressgrid.models.kernel.rows import HAZARDS, Hits, Rows, defaults, hazard_step
from stressgrid.models.kernel.severity import LgdLaw, drawn_lgd, in_that_year, lgd_bits
from stressgrid.models.kernel.years import settle_shared, settle_survivors
from stressgrid.models.streams import BAND, GOLDEN, REMAINDER, U, exponential, label, mix

BATCH = 1024


@compiled
def add_band_losses(
    out: Floats,
    first: int,
    end: int,
    bands: Bands,
    rows: Rows,
    law: LgdLaw | None,
    keys: Bits,
    by_lot: Floats,
    scale: Floats,
    several_years: Switch,
    any_crowded: Switch,
) -> None:
    """Adds the losses in bands `first` to `end` to `out`, which is (column, year, account, path).

    The bands are of one sector, and `by_lot` holds the values of its drivers, as (lot, year, path). `any_crowded`
    may be on only for one year, one column and fixed LGDs.
    """
    paths, years, size = len(keys), len(scale), BATCH + MOST_SLOTS + 1
    slot, path, clock = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
    last_hit, states, ceiling = np.empty(MOST_SLOTS, np.uint32), np.empty(paths, np.uint64), np.empty(paths)
    for band in range(first, end):
        first_row = bands.first_row[bands.first_borrower[band] : bands.first_borrower[band + 1] + 1]
        copies, factor = bands.copies[band], by_lot[bands.lot[band]]
        slots, shared = (len(first_row) - 1) * copies, first_row[-1] - first_row[0] > len(first_row) - 1
        gone = np.zeros((paths if years > 1 and not shared else 0, (slots + 63) // 64), np.uint64)
        for year in range(1 if shared else years):
            name = label(BAND, year * len(bands.copies) + band)
            for each in range(paths):
                states[each] = mix(keys[each] ^ name)
            _highest_hazards(ceiling, bands, band, year, years if shared else year + 1, factor, scale)
            last_hit[:slots] = paths
            if any_crowded is not None:  # noqa: SIM102 (Numba prunes only this form.)
                if slots >= FEWEST_LOANS and copies == 1 and not shared and ceiling.max() <= STREAM_END:
                    add_crowded_band(out[0, 0], band, bands, rows, states, ceiling, last_hit, factor[0], scale[0])
                    continue
            done = np.int64(0)  # Numba would compile `_run_streams` once more for a literal 0.
            while done < paths:
                done, count = _run_streams(slot, path, clock, last_hit, states, ceiling, U(slots), done)
                hits = Hits(_borrowers(slot[:count], copies), slot[:count], path, clock)
                if years == 1:
                    _settle(out, hits.borrower, path, clock, first_row, rows, law, factor[0], scale[0])
                elif several_years is not None:
                    if shared:
                        settle_shared(out, hits, first_row, rows, law, factor, scale)
                    else:
                        settle_survivors(out, hits, np.int64(first_row[0]), gone, rows, law, year, factor, scale)


@subroutine
def _borrowers(slot: Ints, copies: int) -> Ints:
    return slot if copies == 1 else ((slot + 0.5) * (1 / copies)).astype(np.uint32)


@subroutine
def _highest_hazards(
    ceiling: Floats, bands: Bands, band: int, first_year: int, end_year: int, factor: Floats, scale: Floats
) -> None:
    """On each path, a bound on the hazard of any of the band's rows over these years."""
    ceiling[:] = 0.0
    for year in range(first_year, end_year):
        top, factors, scales = bands.top_level[year, band], factor[year], scale[year]
        low_slope, top_slope = bands.low_slope[year, band], bands.top_slope[year, band]
        for path in range(len(ceiling)):
            x = factors[path]
            ceiling[path] += HAZARDS[hazard_step(top * scales[path] - min(low_slope * x, top_slope * x)) + U(1)]


@subroutine
def _run_streams(
    hit: Ints, hit_path: Ints, clock: Floats, last_hit: Ints, states: Bits, ceiling: Floats, slots: Bits, start: int
) -> tuple[Bits, Bits]:
    """Lists the clocks below each path's ceiling, until a batch is full. Returns the next path and the hits."""
    hits, gap = U(0), 1 / float(slots)
    for path in range(U(start), U(len(states))):
        state = states[path] + GOLDEN
        until = min(ceiling[path], STREAM_END)
        slot, wait = arrival(state, slots)
        time = wait * gap
        while time < until:
            # Written without a branch: a repeated hit is overwritten by the next.
            hit[hits], hit_path[hits], clock[hits] = slot, path, time
            hits += U(last_hit[slot] != path)
            last_hit[slot] = path
            state += GOLDEN
            slot, wait = arrival(state, slots)
            time += wait * gap
        if rarely(ceiling[path] > STREAM_END):  # Clocks have no memory, so those not yet hit start afresh.
            state = mix(states[path] ^ label(REMAINDER, 0))
            for slot in range(slots):
                late = STREAM_END + exponential(mix(state + U(slot + 1) * GOLDEN))
                hit[hits], hit_path[hits], clock[hits] = slot, path, late
                hits += U((last_hit[slot] != path) & (late < ceiling[path]))
        if rarely(hits >= BATCH):
            return np.int64(path) + 1, np.int64(hits)
    return len(states), np.int64(hits)


@subroutine
def _settle(
    out: Floats,
    hit: Ints,
    hit_path: Ints,
    clock: Floats,
    first_row: Ints,
    rows: Rows,
    law: LgdLaw | None,
    factor: Floats,
    scale: Floats,
) -> None:
    """Decides which loans of the borrowers that were hit default, and books their losses, for a single year."""
    level, slope, account = rows.level, rows.slope, rows.account
    base = first_row[0]
    one_each = first_row[-1] - first_row[0] == len(first_row) - 1
    for column in range(len(out)):
        losses, severity = out[column, 0], rows.severity[column]
        if law is not None:
            mean, sd, table, quantiles, lgd_level = law.mean, law.sd, law.table, law.quantiles, law.level
            lgd_slope = law.slope[0]
            for i in range(len(hit)):
                path = hit_path[i]
                for row in range(U(first_row[hit[i]]), U(first_row[hit[i] + U(1)])):
                    lgd = drawn_lgd(quantiles, table[row], mean[row], sd[row], lgd_bits(clock[i], row))
                    if lgd_slope != 0:
                        lgd = in_that_year(lgd, mean[row], lgd_level[row], lgd_slope, factor[path])
                    z = level[row] * scale[path] - slope[row] * factor[path]
                    losses[account[row], path] += severity[row] * lgd * defaults(clock[i], z)
        elif one_each:
            levels, slopes, accounts, severities = level[base:], slope[base:], account[base:], severity[base:]
            for i in range(len(hit)):
                path, row = hit_path[i], hit[i]
                z = levels[row] * scale[path] - slopes[row] * factor[path]
                losses[accounts[row], path] += severities[row] * defaults(clock[i], z)
        else:
            for i in range(len(hit)):
                path = hit_path[i]
                for row in range(U(first_row[hit[i]]), U(first_row[hit[i] + U(1)])):
                    z = level[row] * scale[path] - slope[row] * factor[path]
                    losses[account[row], path] += severity[row] * defaults(clock[i], z)
