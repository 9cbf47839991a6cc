"""A scenario's keys by year. Once resolved, its key `years` holds pairs of a year's label and that year's own keys."""

from collections.abc import Callable
from typing import Any

from stressgrid.errors import InputError, suggest
from stressgrid.exercise import overlay
from stressgrid.exercise.cell import BY_YEAR, KEYS
from stressgrid.exercise.overlay import Keys
from stressgrid.exercise.settings import ExerciseFile

FIRST_YEAR_ONLY = ("cutoffs", "quantiles", "factors")  # Unless a year gives its own.


def label_of(written: Any, settings: ExerciseFile, where: str) -> int:
    """The year that a key of the table `years` names."""
    labels = settings.years
    if settings.horizon is None:
        raise InputError(f"{where}: it has keys for the year {written}, but there is no [horizon]. Add one.")
    if str(written) in map(str, labels):
        return int(written)
    span = f"{labels[0]} to {labels[-1]}" if len(labels) > 1 else f"the year {labels[0]} alone"
    raise InputError(
        f"{where}: the year {written} is outside the horizon, which is {span}.\n"
        "  Correct the year, or set [horizon] start and years."
    )


def refuse_keys_of_whole_horizon(keys: Keys, where: str) -> None:
    for key in keys:
        if key in KEYS and key not in BY_YEAR:
            raise InputError(f'{where}: "{key}" cannot vary by year. Set it in the scenario itself.')
        if key not in KEYS:
            raise InputError(f'{where}: unknown key "{key}". {suggest(key, BY_YEAR)}')


def lasting(keys: Keys, is_first: bool) -> Keys:
    """Those of the scenario's own keys that hold in a year which does not override them."""
    return {key: value for key, value in keys.items() if key != "years" and (is_first or key not in FIRST_YEAR_ONLY)}


def in_year(keys: Keys, label: int, first: int) -> Keys:
    return overlay.replaced(lasting(keys, label == first), dict(keys.get("years", ())).get(label, {}))


def all_keys(keys: Keys) -> list[Keys]:
    """The scenario's own keys, and then those of each year that has some."""
    return [keys, *(own for _, own in keys.get("years", ()))]


def over(below: Keys, above: Keys, first: int, merge: Callable[[Keys, Keys], Keys]) -> Keys:
    """One set of keys over another. They meet in each year as `merge` has two sets meet that know no years."""
    merged = merge(lasting(below, True), lasting(above, True))
    named: dict[int, set[str]] = {}
    for label, own in (*below.get("years", ()), *above.get("years", ())):
        named.setdefault(label, set()).update(own, filter(None, map(overlay.SAME_THING.get, own)))
    by_year = []
    for label in sorted(named):
        whole = merge(in_year(below, label, first), in_year(above, label, first))
        by_year.append((label, {key: value for key, value in whole.items() if key in named[label]}))
    return merged | {"years": tuple(by_year)} if by_year else merged
