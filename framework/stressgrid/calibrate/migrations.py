"""A yearly rating transition matrix, from counts."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.calibrate.cycle import FEWEST_PAIRS, Cycle
from stressgrid.calibrate.guard import guarded, no_effect, require_finite
from stressgrid.calibrate.migration_counts import Counts, read_counts
from stressgrid.calibrate.migration_factor import yearly_factors
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count, listing
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source

YEARS_OF_A_CYCLE = 10


@guarded
def transitions(
    source: Source,
    ratings: Sequence[str] = (),
    default: Sequence[str] = (),
    withdrawn: Sequence[str] = (),
    floor: float | None = None,
    options: ReadOptions | None = None,
) -> Calibration:
    """Estimate a yearly rating transition matrix from counts, and the factor that best explains each year's.

    A chance is the borrowers who made a move over those who started in its rating, both summed over all years, and
    without those whose rating was withdrawn. With several years, one factor shifts all the matrix's thresholds in each
    (Belkin, Suchower and Forest 1998). Its loading gives the factors a variance of 1, less their sampling error.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        Rows of `from`, `to` and `count`, or a matrix of counts whose first column has the rating at the year's start.
        Either may have a column `year`.
    ratings : sequence of str, optional
        The ratings from best to worst. By default an agency's grades take their usual order, numbers rise, and other
        labels keep the table's order.
    default : sequence of str, optional
        The labels that mean default. By default "default", or else "D", "SD" and "RD".
    withdrawn : sequence of str, optional
        The labels of a withdrawn rating. By default "NR", "WR", "withdrawn" and the like.
    floor : float, optional
        Raise lower chances of default to this, at the cost of the chance of keeping the rating.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is the table for ``[data] transitions``: `rating`, a column for each rating, and `default`, as
        fractions. ``details["std_error"]`` is laid out alike, and treats borrowers as independent. With several years,
        ``details["factors"]`` has each `year`, its `factor` (low is bad) and `std_error`, and `details` also has
        `loading`, `loading_se`, `persistence` and `persistence_se`.

    Raises
    ------
    InputError
        If a count is missing, negative or repeated, no label means default, no borrower starts in some rating, or the
        table holds chances.

    Examples
    --------
    >>> counts = pd.DataFrame({"from": ["A", "BB"], "A": [90, 10], "BB": [9, 60], "D": [1, 10], "NR": [5, 20]})
    >>> sg.calibrate.transitions(counts).result
      rating      A    BB  default
    0      A  0.900  0.09    0.010
    1     BB  0.125  0.75    0.125
    """
    if floor is not None and not 0 <= floor < 1:
        raise InputError(f"--floor is {floor:g}. It must be a fraction from 0 to below 1, like 0.0003.")
    ratings, default, withdrawn = ([each] if isinstance(each, str) else each for each in (ratings, default, withdrawn))
    counts = read_counts(source, ratings, default, withdrawn, options)
    pooled = counts.values.sum(axis=0)
    borrowers = pooled.sum(axis=1, keepdims=True)
    chances = pooled / borrowers
    _check_order(chances[:, -1], counts)
    matrix = _table(_floored(chances, floor, counts), counts)
    require_finite(matrix, counts.source)
    if never := list(matrix["rating"][matrix["default"] == 0]):
        warn(
            "no_defaults", f"{listing(never)} saw no default, and no scenario moves a chance of 0. Consider a --floor."
        )

    details: dict[str, Any] = {"std_error": _table(np.sqrt(chances * (1 - chances) / borrowers), counts)}
    printed = [shown(matrix.round(5).assign(borrowers=[f"{total:,.0f}" for total in borrowers[:, 0]]))]
    lines = []
    if len(counts.years) > 1:
        factors, cycle = yearly_factors(counts)
        details |= {"factors": factors} | asdict(cycle)
        printed += ["", shown(factors.round(3))] if cycle.loading else []
        lines = _described(cycle, counts)
    notes = provenance(
        "calibrate transitions",
        [source],
        ratings=ratings,
        default=default,
        withdrawn=withdrawn,
        floor=floor,
        options=options,
    )
    return Calibration(matrix, "\n".join(printed + lines), notes + lines, details)


def _table(values: Floats, counts: Counts) -> pd.DataFrame:
    index = pd.Index(counts.ratings, name="rating")
    return pd.DataFrame(values, index, [*counts.ratings, "default"]).reset_index()


def _check_order(pds: Floats, counts: Counts) -> None:
    """A scenario moves borrowers toward the last rating, so in the wrong order a bad year would upgrade them."""
    if pds[0] > pds[-1]:
        warn(
            "rating_order",
            f'{counts.source}: "{counts.ratings[0]}" is taken as the best rating, but defaults more often than the '
            f'worst, "{counts.ratings[-1]}". Give their order with --ratings.',
        )


def _floored(chances: Floats, floor: float | None, counts: Counts) -> Floats:
    if floor is None:
        return chances
    added = np.maximum(floor - chances[:, -1], 0)
    raised = [rating for rating, amount in zip(counts.ratings, added) if amount]
    if (added > np.diag(chances)).any():
        raise InputError(f"A floor of {floor:g} leaves less than no chance of keeping a rating. Lower it.")
    if raised:
        note("pd_floored", f"The floor of {floor:g} raises the chance of default of {listing(raised)}.")
    else:
        no_effect("--floor", "no chance of default is below it")
    return chances + np.column_stack([-np.diag(added), added])


def _described(cycle: Cycle, counts: Counts) -> list[str]:
    years = f"{count(len(counts.years), 'year')}, {counts.years[0]} to {counts.years[-1]}"
    if not cycle.loading:
        warn(
            "estimate_on_boundary",
            f"{counts.source}: the years differ by no more than chance, so the loading is 0 and they have no factors.",
        )
        return [f"{years}: loading 0."]
    if len(counts.years) < YEARS_OF_A_CYCLE:
        note("few_years", f"{counts.source}: {years}, may not span a credit cycle, so the loading may be too low.")
    persistence = f"persistence {cycle.persistence:.3f} ± {cycle.persistence_se:.3f}"
    if np.isnan(cycle.persistence):
        persistence = f"no persistence, which needs {FEWEST_PAIRS + 1} years in a row"
    loading = f"loading {cycle.loading:.3f} ± {cycle.loading_se:.3f} (asset correlation {cycle.loading**2:.4f})"
    return [f"{years}: {loading}, {persistence}. Low factors are bad years."]
