"""Macro inputs that can be worked with, but look like a slip of unit or a lost row."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stressgrid.errors import InputError
from stressgrid.exercise.macro.course import Course
from stressgrid.exercise.macro.equations import Equation
from stressgrid.findings import warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.transforms import Term

LIKE_A_FRACTION, TIMES_LARGER = 0.2, 10
MOST_JUMP = 1.3  # Of a level, from the last period of history to the baseline's first.


def check_equation(equation: Equation, terms: Floats, usual: Floats, course: Course, multiplies: bool) -> None:
    """`terms` and `usual` are (period, term), in the scenario and in the baseline."""
    if multiplies and equation.link in ("logit", "probit") and all(term.name != "const" for term in equation.terms):
        warn(
            "satellite_without_constant",
            f'{course.user}: the equation for "{equation.name}" has no const, so its rates start near 50%, and its '
            "multiples are far too small. Add that row.",
        )
    for place, term in enumerate(equation.terms):
        if term.transform == "growth" and str(replace(term, lag=0)) not in course.at_baseline.values:
            check_joint(course, term.name)
        if term.transform == "level":  # The first periods of a lag are history's.
            own, base = (np.abs(values[term.lag :, place]).max(initial=0) for values in (terms, usual))
            if 0 < own < LIKE_A_FRACTION and base > max(TIMES_LARGER * own, 2 * LIKE_A_FRACTION):
                warn(
                    "macro_units_differ",
                    f"{course.where}: {term.name} stays within ±{LIKE_A_FRACTION:g}, under a tenth of the baseline's. "
                    "If it is a fraction and the baseline is in percent, write 5% as 5.",
                )


def check_joint(course: Course, name: str) -> None:
    """An index on another base looks like a crash or a boom in the first period."""
    baseline = course.at_baseline
    with suppress(InputError):  # The baseline need not have the series.
        before, first = baseline.last_before(name), baseline.value(Term(name), 0)
        if not before / MOST_JUMP <= first <= before * MOST_JUMP:
            warn(
                "history_jumps",
                f'"{name}" jumps from {before:g} at the end of history to {first:g} at the start of the baseline. '
                "If it is an index, give history and the scenarios the same base.",
            )
