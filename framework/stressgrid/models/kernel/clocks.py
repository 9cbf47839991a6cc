"""Defaults of single loans, at a cost that follows their number.

Each borrower has an Exp(1) clock, and a loan defaults when the clock is below its hazard, -log(1 - p),
with p its PD given the factor. For a band of n borrowers, a Poisson stream of rate n hits borrowers at
random, and a borrower's first hit is its clock. The stream ends at the band's highest hazard, so the
many who survive are never visited.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import compiled, inlined, rarely
from stressgrid.models.kernel.layout import MOST_SLOTS
from stressgrid.models.kernel.severity import FIXED, LgdLaw, in_that_year, tabulated, untabulated
from stressgrid.models.streams import BAND, GOLDEN, REMAINDER, U, exponential, label, mix

STREAM_END = 0.5  # Past this hazard most hits are repeats, and a draw for each borrower is cheaper.
BATCH = 1024
STEPS, LOWEST = 512, -9.0
# HAZARDS[k] and HAZARDS[k + 1] bound the hazard of every z in step k.
HAZARDS = np.concatenate([[0.0], -log_ndtr(-(LOWEST + np.arange(1, 18 * STEPS) / STEPS)), [np.inf]])


class Rows(NamedTuple):
    level: Floats
    slope: Floats
    account: Ints
    severity: Floats  # (column, row): the loss when one of the row's loans defaults.
    loans: Floats


class Bands(NamedTuple):
    first_row: Ints
    first_borrower: Ints
    copies: Ints
    lot: Ints  # Counted from the first of its sector.
    top_level: Floats
    low_slope: Floats
    top_slope: Floats


@inlined
def _step(z: float) -> Bits:
    return U(np.int64(min(max((z - LOWEST) * STEPS, 0.0), 18.0 * STEPS - 1)))


@compiled
def _hazard(z: float) -> float:
    tail = 0.5 * math.erfc(abs(z) / math.sqrt(2))
    return -math.log1p(-tail) if z < 0 else -math.log(tail)


@inlined
def _defaults(clock: float, z: float) -> bool:
    step = _step(z)
    surely, possibly = clock < HAZARDS[step], clock < HAZARDS[step + U(1)]
    return clock < _hazard(z) if rarely(surely != possibly) else surely


@inlined
def _arrival(state: Bits, slots: Bits) -> tuple[Bits, float]:
    """Whom the next arrival hits, and how much later. What the choice leaves of the bits is still uniform."""
    bits = mix(state)
    product = (bits >> U(12)) * slots
    return product >> U(52), exponential((product << U(12)) | (bits & U(4095)))


@compiled
def add_band_losses(
    out: Floats, first: int, end: int, bands: Bands, rows: Rows, law: LgdLaw, keys: Bits, by_lot: Floats, scale: Floats
) -> None:
    """Adds the losses in bands `first` to `end` to `out`, which is (column, account, path).

    The bands are of one sector, and `by_lot` holds the values of its drivers, as (lot, path).
    """
    paths, size = len(keys), BATCH + MOST_SLOTS + 1
    hit, hit_path, clock = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
    last_hit, states, ceiling = np.empty(MOST_SLOTS, np.uint32), np.empty(paths, np.uint64), np.empty(paths)
    for band in range(first, end):
        first_row = bands.first_row[bands.first_borrower[band] : bands.first_borrower[band + 1] + 1]
        copies, factor = bands.copies[band], by_lot[bands.lot[band]]
        slots = (len(first_row) - 1) * copies
        top, low_slope, top_slope = bands.top_level[band], bands.low_slope[band], bands.top_slope[band]
        name = label(BAND, band)
        for path in range(paths):
            states[path] = mix(keys[path] ^ name)
        for path in range(paths):
            x = factor[path]
            ceiling[path] = HAZARDS[_step(top * scale[path] - min(low_slope * x, top_slope * x)) + U(1)]
        last_hit[:slots] = paths
        done = 0
        while done < paths:
            done, hits = _run_streams(hit, hit_path, clock, last_hit, states, ceiling, U(slots), done)
            if copies > 1:
                for i in range(hits):
                    hit[i] = np.uint32((hit[i] + 0.5) * (1 / copies))
            _settle(out, hit[:hits], hit_path, clock, first_row, rows, law, factor, scale)


@compiled
def _run_streams(
    hit: Ints, hit_path: Ints, clock: Floats, last_hit: Ints, states: Bits, ceiling: Floats, slots: Bits, start: int
) -> tuple[Bits, Bits]:
    """Lists the clocks below each path's ceiling, until a batch is full. Returns the next path and the hits."""
    hits, gap = U(0), 1 / float(slots)
    for path in range(U(start), U(len(states))):
        state = states[path] + GOLDEN
        until = min(ceiling[path], STREAM_END)
        slot, wait = _arrival(state, slots)
        time = wait * gap
        while time < until:
            # Written without a branch: a repeated hit is overwritten by the next.
            hit[hits], hit_path[hits], clock[hits] = slot, path, time
            hits += U(last_hit[slot] != path)
            last_hit[slot] = path
            state += GOLDEN
            slot, wait = _arrival(state, slots)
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


@compiled
def _settle(
    out: Floats,
    hit: Ints,
    hit_path: Ints,
    clock: Floats,
    first_row: Ints,
    rows: Rows,
    law: LgdLaw,
    factor: Floats,
    scale: Floats,
) -> None:
    """Decides which loans of the borrowers that were hit default, and books their losses."""
    level, slope, account = rows.level, rows.slope, rows.account
    mean, sd, table, quantiles, lgd_level = law.mean, law.sd, law.table, law.quantiles, law.level
    base = first_row[0]
    one_each = first_row[-1] - first_row[0] == len(first_row) - 1
    for column in range(len(out)):
        losses, severity = out[column], rows.severity[column]
        if len(mean):
            for i in range(len(hit)):
                path = hit_path[i]
                for row in range(U(first_row[hit[i]]), U(first_row[hit[i] + U(1)])):
                    # The clock's bits seed the LGD: they are as reproducible as the default itself.
                    bits = mix(np.float64(clock[i]).view(np.uint64) + U(row) * GOLDEN)
                    start = table[row]
                    if start >= 0:
                        lgd = tabulated(quantiles, start, bits)
                    else:
                        lgd = mean[row] if start == FIXED else untabulated(mean[row], sd[row], bits)
                    if law.slope != 0:
                        lgd = in_that_year(lgd, mean[row], lgd_level[row], law.slope, factor[path])
                    z = level[row] * scale[path] - slope[row] * factor[path]
                    losses[account[row], path] += severity[row] * lgd * _defaults(clock[i], z)
        elif one_each:
            levels, slopes, accounts, severities = level[base:], slope[base:], account[base:], severity[base:]
            for i in range(len(hit)):
                path, row = hit_path[i], hit[i]
                z = levels[row] * scale[path] - slopes[row] * factor[path]
                losses[accounts[row], path] += severities[row] * _defaults(clock[i], z)
        else:
            for i in range(len(hit)):
                path = hit_path[i]
                for row in range(U(first_row[hit[i]]), U(first_row[hit[i] + U(1)])):
                    z = level[row] * scale[path] - slope[row] * factor[path]
                    losses[account[row], path] += severity[row] * _defaults(clock[i], z)
