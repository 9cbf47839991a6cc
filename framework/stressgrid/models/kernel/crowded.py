"""A quicker way to the same bits for the commonest band of a large book: many single loans, for one year.

The loans of such a band have nearly the same PD. So most hits come before the lowest of their hazards, and are booked
as they arrive, with no look at the loan's own. What is left is waiting for memory, since a large book is far larger
than the cache. So the next band is fetched while this one is worked on.
"""

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import prefetch, subroutine
from stressgrid.models.kernel.bands import Bands, arrival
from stressgrid.models.kernel.layout import MOST_SLOTS
from stressgrid.models.kernel.rows import HAZARDS, Rows, defaults, hazard_step
from stressgrid.models.streams import GOLDEN, U

FEWEST_LOANS = 1024
LINE = 8  # Floats in a line of the cache.


@subroutine
def add_crowded_band(
    losses: Floats,
    band: int,
    bands: Bands,
    rows: Rows,
    states: Bits,
    ceiling: Floats,
    last_hit: Ints,
    factor: Floats,
    scale: Floats,
) -> None:
    """Adds to `losses`, which is (account, path). No `ceiling` may lie past the end of the streams."""
    first = np.int64(bands.first_row[bands.first_borrower[band]])
    loans = bands.first_borrower[band + 1] - bands.first_borrower[band]
    level, slope, account = rows.level[first:], rows.slope[first:], rows.account[first:]
    severity, slots, gap = rows.severity[0, first:], U(loans), 1 / float(loans)
    low_level, low_slope, top_slope = bands.low_level[0, band], bands.low_slope[0, band], bands.top_slope[0, band]
    ahead, end = loans, min(loans + MOST_SLOTS, len(account))
    lines_for_each_path = MOST_SLOTS // (LINE * len(states)) + 1
    for path in range(U(len(states))):
        for _ in range(lines_for_each_path):
            if ahead < end:
                prefetch(account, ahead)
                prefetch(severity, ahead)
                prefetch(level, ahead)
                prefetch(slope, ahead)
                ahead += LINE
        x, stretch, until = factor[path], scale[path], ceiling[path]
        floor = HAZARDS[hazard_step(low_level * stretch - max(low_slope * x, top_slope * x))]
        state = states[path] + GOLDEN
        loan, wait = arrival(state, slots)
        time = wait * gap
        while time < floor:
            losses[account[loan], path] += severity[loan] * (last_hit[loan] != path)
            last_hit[loan] = path
            state += GOLDEN
            loan, wait = arrival(state, slots)
            time += wait * gap
        while time < until:
            lost = (last_hit[loan] != path) & defaults(time, level[loan] * stretch - slope[loan] * x)
            losses[account[loan], path] += severity[loan] * lost
            last_hit[loan] = path
            state += GOLDEN
            loan, wait = arrival(state, slots)
            time += wait * gap
