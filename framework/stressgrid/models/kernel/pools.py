"""Pools: in each year, one binomial draw for a finite pool, and the conditional mean for an infinite one."""

import numpy as np

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.book import CERTAIN
from stressgrid.models.compiled import Switch, compiled, subroutine
from stressgrid.models.kernel.binomial import draw_binomials
from stressgrid.models.kernel.rows import Rows
from stressgrid.models.kernel.severity import LgdLaw, scale_by_lgd
from stressgrid.models.kernel.survivors import draw_among_survivors
from stressgrid.models.normal import normal_cdf
from stressgrid.models.streams import POOL, label


@compiled
def add_pool_losses(
    out: Floats,
    first: int,
    end: int,
    rows: Rows,
    law: LgdLaw | None,
    keys: Bits,
    factor: Floats,
    scale: Floats,
    order: Ints,
    first_year: int,
    several_years: Switch,
) -> None:
    """Adds the losses of rows `first` to `end` to `out`, which is (column, year, account, path), from `first_year` on.

    `factor` and `scale` are (year, path). `order` has the paths to work on. It sorts them by factor, so that
    neighbours need about as many steps of the inversion.
    """
    years, paths = len(factor), len(order)
    keys, factor, scale = keys[order], _in_order(factor, order), _in_order(scale, order)
    pd, defaults, alive, scratch = np.empty(paths), np.empty(paths), np.empty(paths), np.empty((3, paths))
    for row in range(first, end):
        loans = rows.loans[row]
        finite = loans < np.inf
        if years > 1:
            alive[:] = loans if finite else 1.0
        for year in range(years):
            entry = year * len(rows.loans) + row
            level, slope, name = rows.level[entry], rows.slope[entry], label(POOL, entry)
            if level <= -CERTAIN:  # A PD of 0, as in stage 3.
                continue
            share, factors, scales = pd if finite else defaults, factor[year], scale[year]
            for path in range(paths):
                share[path] = normal_cdf(level * scales[path] - slope * factors[path])
            if finite and year == 0:
                draw_binomials(defaults, np.int64(loans), pd, keys, name, scratch)
            elif several_years is not None:
                if finite:
                    draw_among_survivors(defaults, alive, pd, keys, name, scratch)
                elif year > 0:
                    for path in range(paths):
                        defaults[path] *= alive[path]
            if year + 1 < years:
                for path in range(paths):
                    alive[path] -= defaults[path]
            if year < first_year:
                continue
            if law is not None:
                scale_by_lgd(defaults, finite, law, entry, law.slope[year], name, keys, factors)
            for column in range(len(out)):
                losses, severity = out[column, year, rows.account[row]], rows.severity[column, entry]
                for path in range(paths):
                    losses[order[path]] += severity * defaults[path]


@subroutine
def _in_order(by_year: Floats, order: Ints) -> Floats:
    taken = np.empty((len(by_year), len(order)))
    for year in range(len(by_year)):
        for place in range(len(order)):
            taken[year, place] = by_year[year, order[place]]
    return taken
