"""Scenarios and axes in plain words, for the analyst who signs them off."""

from typing import Any

import numpy as np

from stressgrid.display import first_few
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.grid import Expander, shown
from stressgrid.exercise.labels import in_words
from stressgrid.exercise.macro import yearly
from stressgrid.exercise.supplied import SUPPLIED_KEYS, is_source, source_in_words


def scenarios_in_words(expander: Expander) -> dict[str, str]:
    """By the scenario's name."""
    words = {}
    for name, stress in expander.stresses.items():
        sentence = "; ".join(_clauses(expander, stress.keys)) or "no stress"
        words[name] = f"{sentence[0].upper()}{sentence[1:]}."
    return words


def _clauses(expander: Expander, keys: dict[str, Any], year: int | None = None) -> list[str]:
    """`year` is the label of the one year that the keys are for."""
    said = [key for key in KEYS if keys.get(key, ()) not in ({}, ()) and (key != "macro" or expander.macro.any)]
    said.sort(key=lambda key: (key == "years", key == "shocks"))
    return [_macro(expander, keys, year) if key == "macro" else _clause(expander, key, keys[key]) for key in said]


def _macro(expander: Expander, keys: dict[str, Any], year: int | None) -> str:
    overridden = [label for label, own in keys.get("years", ()) if "macro" in own]
    labels = enumerate(expander.settings.years)
    years = {place: label for place, label in labels if year in (None, label) and label not in overridden}
    held = expander.labels.segments.get("country", [])
    return KEYS["macro"].key.says.format(
        yearly.in_words(expander.macro, expander.effects.sets[keys["macro"]], years, held)
    )


def _year(expander: Expander, label: int, keys: dict[str, Any]) -> str:
    return f"in year {label}, {' and '.join(_clauses(expander, keys, label)) or 'nothing else changes'}"


def _clause(expander: Expander, key: str, value: Any) -> str:
    return (KEYS[key].key.says or f"{key} is {{}}").format(_value(expander, key, value))


def _shock(expander: Expander, shock: dict[str, Any]) -> str:
    clauses = [_clause(expander, key, shock[key]) for key in KEYS if key in shock]
    return f"for {in_words(shock['where'])}, {' and '.join(clauses)}"


def _value(expander: Expander, key: str, value: Any) -> str:
    if key == "shocks":
        return "; ".join(_shock(expander, shock) for shock in value)
    if key == "years":
        return "; ".join(_year(expander, label, own) for label, own in value)
    if key == "bank_paths":
        return expander.bank_paths.in_words(value)
    if key in SUPPLIED_KEYS and is_source(value):
        return source_in_words(value)
    if key == "correlation":
        matrix = expander.matrices[value]
        pairs = matrix[np.triu_indices(len(matrix), 1)]
        return f"replaced, by ones of {pairs.mean():.2f} on average" if len(pairs) else "replaced"
    if isinstance(value, dict):
        by_size = sorted(
            value.items(), key=lambda entry: entry[1], reverse=key not in ("cutoffs", "quantiles", "factors")
        )
        return first_few([f"{number:.4g} in {sector}" for sector, number in by_size], 4)
    if isinstance(value, bool):
        return "on" if value else "off"
    return shown(value)
