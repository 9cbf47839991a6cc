"""One set of scenario keys over another: a scenario's own over those that it uses, and the grid's over both."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from stressgrid.errors import InputError, count, listing
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.supplied import is_source, source_in_words

Keys = dict[str, Any]  # The keys that a scenario or an axis sets, with sectors and files resolved.
# A cutoff and a quantile say the same thing, so either overrides the other for its sector.
SAME_THING = {"cutoffs": "quantiles", "quantiles": "cutoffs"}


class Point(NamedTuple):
    """One value of an axis."""

    coordinate: Any
    keys: Keys


def replaced(below: Keys, above: Keys) -> Keys:
    """Each key above takes the place of the same key below, whole."""
    merged = below | above
    for key, twin in SAME_THING.items():
        if key in above and twin in below and twin not in above:
            merged[twin] = {sector: value for sector, value in below[twin].items() if sector not in above[key]}
    return merged


def stacked(below: Keys, above: Keys, sectors: Sequence[str]) -> Keys:
    """As `on_top` has it: tables merge by sector, scales multiply and shifts add. Other keys are replaced."""
    merged = below | {
        key: _combined(key, below[key], value, sectors) if key in below else value for key, value in above.items()
    }
    for key, twin in SAME_THING.items():
        if key in above and twin in merged:
            merged[twin] = {sector: value for sector, value in merged[twin].items() if sector not in above[key]}
    return merged


def _combined(key: str, below: Any, above: Any, sectors: Sequence[str]) -> Any:
    combine = KEYS[key].key.on_top
    if is_source(below) and isinstance(above, dict):
        raise InputError(
            f"With on_top, a table of {key} by sector cannot merge into {source_in_words(below)}.\n"
            "  Give those sectors a shock instead."
        )
    if not isinstance(above, dict) and not (combine and isinstance(below, dict)):
        return combine(below, above) if combine else above
    lower, upper = (value if isinstance(value, dict) else dict.fromkeys(sectors, value) for value in (below, above))
    both = {sector: combine(lower[sector], upper[sector]) for sector in lower if sector in upper} if combine else {}
    return lower | upper | both


def left_out(below: Keys, above: Keys) -> list[str]:
    """In words, what `replaced` drops of the keys below, beyond the very values that the keys above stand for."""
    dropped = []
    for key, value in above.items():
        if key not in below:
            continue
        if not isinstance(value, dict):
            if isinstance(below[key], dict) and below[key]:
                dropped.append(f"its own {key} for {listing(list(below[key]), 3)}")
            elif key == "shocks" and below[key]:
                dropped.append(f"its {count(len(below[key]), 'shock')}")
            continue
        if not isinstance(below[key], dict):
            if below[key] != KEYS[key].default:
                before = source_in_words(below[key]) if is_source(below[key]) else f"{below[key]:g}"
                dropped.append(f"{key} = {before} in all other sectors")
            continue
        named = {*value, *above.get(SAME_THING.get(key, key), ())}
        if lost := [name for name in below[key] if name not in named]:
            dropped.append(f"the {key} of {count(len(lost), 'other')}, {listing(lost, 3)}")
    return dropped


def overridden(below: Keys, above: Keys, on_top: bool) -> list[str]:
    """In words, all that is below and no longer holds."""
    lost = []
    for key, value in above.items():
        if key in below and not (on_top and (KEYS[key].key.on_top or isinstance(value, dict))):
            lost.append(f'"{key}"')
        for name in (key, SAME_THING.get(key)):
            if name not in below or f'"{name}"' in lost or not isinstance(value, dict) or KEYS[name].key.on_top:
                continue
            if both := [sector for sector in value if not isinstance(below[name], dict) or sector in below[name]]:
                lost.append(f'"{name}" for {listing(both, 3)}')
    return lost
