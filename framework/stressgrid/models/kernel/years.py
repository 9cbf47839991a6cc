"""Single loans over several years. One defaults in the first year in which its cumulative hazard passes its clock."""

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import compiled, rarely
from stressgrid.models.kernel.rows import HAZARDS, Rows, hazard, hazard_step
from stressgrid.models.kernel.severity import LgdLaw, drawn_lgd
from stressgrid.models.streams import U


@compiled
def settle_years(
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
    """Books the losses of the borrowers that were hit in `out`, which is (column, year, account, path).

    `factor` and `scale` are (year, path).
    """
    level, slope, account, severity = rows.level, rows.slope, rows.account, rows.severity
    mean, sd, table, quantiles, lgd_level, lgd_slope = law
    years, size, drawn = U(len(factor)), U(len(account)), len(mean) > 0
    for i in range(len(hit)):
        path, time = hit_path[i], clock[i]
        for row in range(U(first_row[hit[i]]), U(first_row[hit[i] + U(1)])):
            # Counts the years survived under a lower and an upper bound on the hazards, with no branch.
            least, most, possibly, surely = 0.0, 0.0, U(0), U(0)
            for year in range(years):
                entry = year * size + row
                step = hazard_step(level[entry] * scale[year, path] - slope[entry] * factor[year, path])
                least, most = least + HAZARDS[step], most + HAZARDS[step + U(1)]
                possibly, surely = possibly + U(time >= least), surely + U(time >= most)
            survived = surely
            if rarely(surely != possibly):
                survived = _years_survived(time, row, path, level, slope, factor, scale)
            year = min(survived, years - U(1))
            entry, lost = year * size + row, np.float64(survived < years)
            if drawn:
                lost *= drawn_lgd(
                    time, entry, mean, sd, table, quantiles, lgd_level, lgd_slope[year], factor[year, path]
                )
            for column in range(len(out)):
                out[column, year, account[row], path] += severity[column, entry] * lost


@compiled
def _years_survived(
    clock: float, row: Bits, path: Bits, level: Floats, slope: Floats, factor: Floats, scale: Floats
) -> Bits:
    years, total = len(factor), 0.0
    for year in range(years):
        entry = U(year * (len(level) // years)) + row
        total += hazard(level[entry] * scale[year, path] - slope[entry] * factor[year, path])
        if clock < total:
            return U(year)
    return U(years)
