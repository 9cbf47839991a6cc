"""A solution in words: the answer, and what a value stands for."""

import numpy as np
import pandas as pd

from stressgrid.engine.solving.keys import UNBOUNDED, Axis
from stressgrid.errors import count
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.inputs import Design
from stressgrid.findings import warn
from stressgrid.tables.table import Mask


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


def verdict(axis: Axis, design: Design, banks: pd.DataFrame, income_assumed: Mask) -> str:
    """`banks` is the solution's table, with the nearest to failing first. `income_assumed` is (year, bank)."""
    solved, below = banks[banks["value"].notna()], banks["below_in_scenario"]
    sentences = []
    if below.any():
        sentences.append(f"{_who(banks[below], banks, 'is', 'are')} below the hurdle already.")
    if len(passing := solved[~solved["below_in_scenario"]]):
        first = passing.iloc[0]
        others = " of the others" if below.any() else ""
        who = f"{first['bank']} is the nearest{others} to failing, and" if len(banks) > 1 else first["bank"]
        sentences.append(f"{who} reaches its hurdle {_where(axis, design, first)}.")
    elif len(solved):
        last = solved.iloc[-1]
        sentences.append(f"{last['bank']} would be back on its hurdle {_where(axis, design, last)}.")
    span, key, needs = axis.span, axis.key, KEYS[axis.key].key.needs
    clauses = {
        "jump": ("jumps", "jump", "across the hurdle, with no value that lands on it"),
        "never_below": ("stays", "stay", f"above the hurdle {_at_limit(key, span.harshest)}"),
        "always_below": ("stays", "stay", f"below the hurdle {_at_limit(key, span.mildest)}"),
        "untouched": ("is", "are", f"not touched by {key}"),
    }
    for status, (singular, plural, rest) in clauses.items():
        if len(rows := banks[banks["status"] == status]):
            sentences.append(f"{_who(rows, banks, singular, plural)} {rest}.")
    if (banks["status"] == "untouched").all() and needs and not axis.is_policy:
        sentences.append(f"The key needs {needs}.")
    if assumed := int(income_assumed.any(axis=0).sum()):
        whose = "" if assumed == len(banks) else f" for {count(assumed, 'bank')}"
        sentences.append(f"Income is assumed{whose}: where none was given, it equals impairments without stress.")
    if design.contagion:
        sentences.append("All figures are before contagion.")
    return f"{axis.cell.label}: {' '.join(sentences)}"


def _who(rows: pd.DataFrame, banks: pd.DataFrame, singular: str, plural: str) -> str:
    if len(rows) == 1:
        return f"{rows['bank'].iloc[0]} {singular}"
    share = "All" if len(rows) == len(banks) else f"{len(rows):,} of"
    return f"{share} {len(banks):,} banks {plural}"


def _where(axis: Axis, design: Design, row: pd.Series) -> str:
    when = f", in year {row['year']}" if len(design.years) > 1 else ""
    return f"at {axis.key} = {number(row['value'])}{when}"


def _at_limit(key: str, limit: float) -> str:
    return f"however large {key} is" if limit == UNBOUNDED else f"even at {key} = {number(limit)}"


def meaning(axis: Axis, design: Design, single: float | None) -> str:
    """`single` is the one value that gives the scenario as it stands, if there is one."""
    key, combine = axis.key, KEYS[axis.key].key.on_top
    if axis.on_top and combine:
        verb = "multiplies" if KEYS[key].default else "adds to"
        first = f"The value {verb} the scenario's own {key}, so {KEYS[key].default:g} is the scenario as it stands."
    else:
        first = f"The value replaces {_replaced(axis, design, single)}."
    return " ".join([first, *_staying(axis, design), *_not_following(axis, design)])


def _replaced(axis: Axis, design: Design, single: float | None) -> str:
    key = axis.key
    if single is not None:
        return f"the scenario's {key} of {number(single)}"
    if all(own is None for own in axis.own) and axis.is_policy:
        return f"each bank's own {key}"
    if any(own is None for own in axis.own):
        kind = "bank" if axis.is_policy else "loan"
        return f"each {kind}'s own {key}, and any that the scenario gives it"
    by_year = np.array([np.broadcast_to(own, len(design.all_sectors))[design.sectors] for own in axis.own])
    ways = [name for name, along in (("sector", 1), ("year", 0)) if np.ptp(by_year, axis=along).any()]
    span = f"{number(by_year.min())} to {number(by_year.max())}"
    return f"the scenario's {key}, which goes from {span} by {' and '.join(ways)}, with one number for all"


def _staying(axis: Axis, design: Design) -> list[str]:
    """What else in the scenario acts on the same column."""
    if axis.is_policy:
        return []
    column = axis.key.partition("_")[0]
    by_year = [getattr(year, axis.key_set) for year in axis.cell.each_year()]
    related = [name for name in KEYS if name.partition("_")[0] == column and KEYS[name].key.by_row]

    def sets(keys: object, name: str) -> bool:
        return getattr(keys, name) != KEYS[name].default or getattr(keys, f"{name}_column", None) is not None

    staying = [
        f"the scenario's {name}" for name in related if name != axis.key and any(sets(keys, name) for keys in by_year)
    ]
    if column == "pd" and _macro_moves_pds(axis):
        staying.append("the macro model's effect on PDs")
    if column == "collateral" and any(table is not None for keys in by_year for table in keys.price_tables):
        staying.append("the macro prices of collateral")
    if axis.cell.factors.conditioned and column == "pd":
        staying.append("the cutoffs" if axis.cell.factors.cutoffs else "the fixed factors")
    sentences = [f"It acts together with {' and '.join(staying)}."] if staying else []
    shocks = max(sum(any(sets(shock, name) for name in related) for _, shock in keys.shocks) for keys in by_year)
    if shocks:
        sentences.append(f"After it, the scenario's {count(shocks, 'shock')} on the same column will still apply.")
    return sentences


def _not_following(axis: Axis, design: Design) -> list[str]:
    """What a reader could expect to grow with exposures."""
    if axis.key != "ead_scale":
        return []
    if design.rwa_move:
        return ["Collateral does not follow the value."] if design.collateral else []
    return [f"{'Collateral and RWA' if design.collateral else 'RWA'} do not follow the value."]


def _macro_moves_pds(axis: Axis) -> bool:
    keys = axis.cell.defaults
    by_sector = axis.macro_multiples is not None and bool((np.array(axis.macro_multiples) != 1).any())
    return by_sector or keys.satellite_table is not None or keys.multiple_column is not None


def warn_of_replacing(axis: Axis, design: Design, single: float | None) -> None:
    """Where no value gives the scenario itself, a value is no distance from it."""
    if single is not None or (axis.is_policy and all(own is None for own in axis.own)):
        return
    text = f'The value replaces {_replaced(axis, design, single)}. So it is no distance from "{axis.cell.label}".'
    if KEYS[axis.key].key.on_top:
        text += " To keep the scenario's shape, use --on-top."
    elif not axis.is_policy:
        text += f" To keep loans' differences, solve for {axis.key}_scale or {axis.key}_shift."
    warn("solve_replaces", text, confidential=False)
