"""The outline of the scenarios in a report that must not name banks. Like `harmless`, it allows by list."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from stressgrid import shipped
from stressgrid.report import harmless
from stressgrid.report.formats import as_written
from stressgrid.report.outline import ANYWHERE, Keys, Outline, series_kinds
from stressgrid.report.phrases import TITLES

_MACRO_WORDS = """
    gdp growth real nominal unemployment employment rate rates short long term interest yield yields spread spreads
    inflation cpi hicp consumer price prices index house housing home residential commercial property estate cre rre
    equity equities stock market volatility vix oil gas energy exchange fx effective disposable income wage wages
    consumption investment exports imports output gap industrial production treasury government bond sovereign corporate
    mortgage prime policy swap credit change level log month year 3m 1y 2y 5y 10y 3 5 10 l1 l2 l3 l4 bbb
"""
MACRO_WORDS = frozenset(_MACRO_WORDS.split())


@dataclass(frozen=True)
class Visible:
    """What the report shows anyway."""

    sectors: Collection[str]  # And factors.
    labels: Mapping[str, Collection[str]]  # By segment column.
    series: Mapping[str, str]  # What it calls each macro series.


def series_aliases(outline: Outline, names_a_bank: Callable[[str], bool]) -> dict[str, str]:
    """A series keeps its name if that has only the words of economics."""

    def is_plain(name: str) -> bool:
        words = re.split(r"[_ .()]+", name.casefold().rstrip(")"))
        return MACRO_WORDS.issuperset(words) and not names_a_bank(name)

    names = list(outline["macro"]["paths"][0]) if outline["macro"] else []
    layers = [*outline["scenarios"].values()]
    layers += [keys for own in layers for keys in (own.get("years") or {}).values()]
    names += [name for keys in layers if isinstance(keys.get("macro"), dict) for name in keys["macro"]]
    return {name: name if is_plain(name) else f"series {place}" for place, name in enumerate(dict.fromkeys(names), 1)}


def without_names(outline: Outline, visible: Visible, aliases: Mapping[str, Mapping[str, str]]) -> Outline:
    """`aliases` are the new labels of the scenarios, under "stress", and of each axis whose values are text."""
    points = {
        axis: {
            alias: _value(axis, outline["points"].get(axis, {}).get(old, old), visible) for old, alias in own.items()
        }
        for axis, own in aliases.items()
        if axis != "stress"
    }
    scenarios = {new: _keys(outline["scenarios"].get(old, {}), visible) for old, new in aliases["stress"].items()}
    macro = outline["macro"] and _macro(outline["macro"], visible, aliases)
    return {"scenarios": scenarios, "points": points, "on_top": outline["on_top"], "macro": macro}


def _keys(keys: Keys, visible: Visible) -> Keys:
    return {key: _value(key, value, visible) for key, value in keys.items() if key in TITLES or key == "use"}


def _value(key: str, value: Any, visible: Visible) -> Any:
    """None where it is withheld."""
    if value is None or isinstance(value, int | float):
        return value
    if key == "use":
        return value if value in shipped.files("scenario") else None
    if key == "shocks":
        return [_shock(shock, visible) for shock in value] if isinstance(value, list) else None
    if not isinstance(value, dict):
        # Under other keys, such text names a file or a column.
        may_stay = key in ("granularity", "irb_correlation", "concentration_sector", "correlation")
        return value if may_stay and harmless.is_axis_value(as_written(value), visible.sectors) else None
    if key == "years":
        return {year: _keys(keys, visible) for year, keys in value.items()} if all(map(str.isdigit, value)) else None
    if key == "macro":
        if not all(name in visible.series for name in value):
            return None
        return {visible.series[name]: own if isinstance(own, int | float) else None for name, own in value.items()}
    names = ["mean"] if key == "correlation" else visible.sectors
    return value if all(name in names and isinstance(own, int | float) for name, own in value.items()) else None


def _shock(shock: Keys | None, visible: Visible) -> Keys | None:
    """One that is aimed at a bank is withheld whole, since its size alone would say how that bank is judged."""
    if shock is None:
        return None
    known = {**visible.labels, "sector": visible.sectors, "bank": ()}
    for column, labels in shock["where"].items():
        if not isinstance(labels, list) or not all(label in known.get(column, ()) for label in labels):
            return None
    return {"where": shock["where"]} | _keys(shock, visible)


def _macro(macro: dict[str, Any], visible: Visible, aliases: Mapping[str, Mapping[str, str]]) -> dict[str, Any]:
    """With only the countries whose names the report's segments show."""
    countries = [country for country in macro["countries"] if country in visible.labels.get("country", ())]

    def kept(by_country: dict[str, Any]) -> dict[str, Any]:
        return {country: values for country, values in by_country.items() if country in (*countries, ANYWHERE)}

    paths = [{visible.series[name]: kept(own) for name, own in each.items()} for each in macro["paths"]]
    names = ["stress", *macro["axes"]]
    cells = [
        [*(aliases[name][label] for name, label in zip(names, labels)), place]
        for *labels, place in macro["cells"]
        if all(label in aliases[name] for name, label in zip(names, labels))
    ]
    kinds = {visible.series[name]: kind for name, kind in series_kinds(macro).items()}
    followers = [[country for country in own if country in countries] for own in macro["followers"]]
    return {
        "countries": countries,
        "followers": followers,
        "baselines": macro["baselines"],
        "paths": paths,
        "kinds": kinds,
        "axes": macro["axes"],
        "cells": cells,
    }
