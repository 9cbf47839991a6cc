"""What a grid or a sweep does to a scenario's own values, in words. `exercise/overlay.py` has the rules."""

import json
from typing import Any

import xarray as xr

from stressgrid.report import outline, phrases
from stressgrid.report.grid import SweptRange, swept_ranges
from stressgrid.report.horizon import year_name
from stressgrid.report.outline import SAME_THING, Keys, Outline
from stressgrid.report.phrases import FIRST_YEAR_ONLY, MOST_ENTRIES, Phrases, value_on_axis
from stressgrid.report.wording import in_a_row, paragraph


def accumulates(key: str) -> bool:
    """Whether `on_top` multiplies or adds its values."""
    return key.endswith(("_scale", "_shift", "shocks"))


def of_grid(words: Phrases, told: Outline, results: xr.Dataset, cell: int) -> str:
    by_year = _by_year(told, results, cell)
    clauses: list[str] = []
    for key, value in outline.of_grid(told, results, cell).items():
        if key == "years" and isinstance(value, dict) and any(value.values()):
            clauses += [
                words.clause(key, {year: {name: own}}) + _meeting(name, own, [by_year[year]], told["on_top"])
                for year, keys in value.items()
                for name, own in keys.items()
            ]
        else:
            met = list(by_year.values())[: 1 if key in FIRST_YEAR_ONLY else None]
            clauses.append(words.clause(key, value) + _meeting(key, value, met, told["on_top"]))
    return f"In this variant, {'; '.join(clauses)}." if clauses else ""


def _by_year(told: Outline, results: xr.Dataset, cell: int) -> dict[str, Keys]:
    """The scenario's own keys that hold in each year."""
    scenario, years = outline.of_scenario(told, results, cell), outline.year_labels(results)
    later = {key: value for key, value in scenario.items() if key not in FIRST_YEAR_ONLY}
    own = scenario.get("years") or {}
    return {str(year): (scenario if year == years[0] else later) | own.get(str(year), {}) for year in years}


def _meeting(key: str, value: Any, met: list[Keys], on_top: bool) -> str:
    """`met` are the scenario's keys in each year in which the value acts."""
    if not (own := [keys[key] for keys in met if key in keys]):
        has_twin = any(SAME_THING.get(key) in keys for keys in met)
        return ", beside the scenario's own for other factors" if has_twin else ""
    if on_top and accumulates(key):
        if isinstance(value, int | float) and (below := _one_number(key, met)) is not None:
            total = _both(key, below, value)
            return f", on top of the scenario's own {value_on_axis(key, below)}, which makes {total} in all"
        return ", on top of the scenario's own value"
    if not isinstance(value, dict) or key == "correlation":
        return ", in place of the scenario's own value"
    if on_top:
        return ", while the scenario's other values hold"
    if not all(isinstance(table, dict) for table in own):
        return ", in place of the scenario's own value, which no longer holds anywhere"
    lost = list(dict.fromkeys(name for table in own for name in table if name not in value))
    if not lost:
        return ", in place of the scenario's own value"
    names = [phrases.name_in_words(name) for name in lost] if key == "macro" else lost
    if len(names) > MOST_ENTRIES + 1:
        names = [*names[:MOST_ENTRIES], f"{len(names) - MOST_ENTRIES:,} more"]
    return f", in place of the scenario's own values, which no longer hold for {in_a_row(names)} either"


def _one_number(key: str, met: list[Keys]) -> float | None:
    """The key's value, if that is the same in all sectors and years."""
    first = met[0].get(key)
    return first if isinstance(first, int | float) and all(keys.get(key) == first for keys in met) else None


def _both(key: str, below: float, above: float) -> str:
    return value_on_axis(key, below * above if key.endswith("_scale") else below + above)


def of_sweep(words: Phrases, told: Outline, results: xr.Dataset, cell: int, whole: xr.Dataset) -> str:
    """At a point of the sweep, its values. In the scenario's own cell, the ranges that meet one of its multiples.

    `whole` are the results with their sweep.
    """
    if not (ranges := swept_ranges(whole)):
        return ""
    on_top = json.loads(whole.attrs["sweep"])["on_top"]
    if outline.is_swept(results, cell):
        swept = [_swept(words, own.key, results[own.coordinate].values[cell]) for own in ranges]
        how = "on top of" if on_top else "in place of"
        return f"At this point of the sweep, and {how} any such value above, {'; '.join(swept)}."
    by_year = _by_year(told, results, cell)
    return paragraph(*(_range(own, by_year, on_top) for own in ranges))


def _range(swept: SweptRange, by_year: dict[str, Keys], on_top: bool) -> str:
    name, met, when = swept.key, list(by_year.values()), ""
    if name.startswith("years."):
        _, year, name = name.split(".", 2)
        met, when = [by_year[year]], f" in {year_name(int(year))}"
    key, _, sector = name.partition(".")
    if not accumulates(key) or not any(key in keys for keys in met):
        return ""
    title = phrases.title(key)
    what = f"{title[0].lower()}{title[1:]}{f' in {sector}' * bool(sector)}{when}"
    text = f"The sweep varies the {what} from {value_on_axis(key, swept.low)} to {value_on_axis(key, swept.high)}"
    if on_top and (below := _one_number(key, met)) is not None:
        ends = f"{_both(key, below, swept.low)} to {_both(key, below, swept.high)}"
        return f"{text}, on top of the scenario's own {value_on_axis(key, below)}, which makes {ends} in all."
    return f"{text}, {'on top of' if on_top else 'in place of'} the scenario's own value."


def _swept(words: Phrases, swept: str, value: float) -> str:
    key, _, entry = swept.partition(".")
    if key in phrases.TITLES and key != "years":
        return words.clause(key, {entry: float(value)} if entry else float(value))
    return f"the setting “{phrases.name_in_words(swept).replace('.', ', ')}” is {phrases.number(value)}"
