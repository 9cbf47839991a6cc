"""What a report without names may still say: text that is known to be ours, or to hold no name.

Everything here allows by list. No text is searched for names, since a name has more spellings than any search knows.
"""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from stressgrid import shipped
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.grid import shown

_UNIT_WORDS = """
    in of and units thousand thousands million millions billion billions trillion trillions lakh crore
    k m mn mm mio mln b bn bln mrd tn tsd 000 000s 1000 euro euros dollar dollars us pound pounds sterling
    franc francs swiss yen yuan rupee rupees peso pesos krona kronor krone kroner rand € $ £ ¥ ₹ us$
    eur usd gbp chf jpy cny hkd sgd krw inr idr aud nzd cad mxn brl clp zar sek nok dkk isk pln czk huf ron bgn try
    keur meur teur musd k€ m€ €k €m €bn $k $m $bn £k £m £bn
"""
UNIT_WORDS = frozenset(_UNIT_WORDS.split())
KEY_WORDS = frozenset({"actual", "infinite", "large_exposure_limit", "following", "frozen", "true", "false"})
NUMBER = r"-?(\d+(\.\d+)?(e[-+]\d+)?|inf)"

# The codes of findings whose text is only our words and figures. A finding with any other code is withheld.
PLAIN_FINDINGS = frozenset(
    {"edits_not_copied", "few_paths", "fixed_factors", "no_capital", "no_effect", "precision_missed", "tables_edited"}
)
# These end by naming a cell, as in `(cell "crisis" and 2 others).`
CELL_FINDINGS = frozenset(
    {
        "creditriskplus_high_pd",
        "creditriskplus_not_applicable",
        "creditriskplus_rounding",
        "irb_high_pd",
        "irb_maturity_held",
        "irb_rwa_exhausted",
        "pykhtin_large_adjustment",
        "pykhtin_no_systematic_risk",
        "pykhtin_not_applicable",
    }
)
# These hold no name, but count other banks or their rows.
ACROSS_BANKS = frozenset({"income_from_components", "irb_maturity_held", "selection"})
# These quote the user, and matter too much to be only counted.
REWORDED = {
    "format_1_lgd": (
        "The simulated losses of some cells are too high. Where a cell takes every random LGD to 0 or 1, a store of "
        "format 1 loses the whole exposure in each default. Run the exercise file into a new store."
    ),
}

# The attributes that only our code writes, and the settings that a report states.
ATTRIBUTES = ("axes", "filtered_banks", "methods", "paths", "seed", "stressgrid_format")
SETTINGS = {"model": ("methods", "confidence", "copula_df", "lgd_loading", "lgd_sd"), "simulation": ("sampling",)}
PROVENANCE = {"created": r"[-+:.\dT]+", "fingerprint": r"[0-9a-f]{32,}"}
LIBRARIES = ("stressgrid", "numpy", "scipy", "numba")


def is_unit(unit: str) -> bool:
    return UNIT_WORDS.issuperset(re.sub(r"[().,'’]", " ", unit).casefold().split())


def is_axis_value(value: str, sectors: Collection[str]) -> bool:
    is_ours = value in KEY_WORDS or value in shipped.files("matrix")
    return is_ours or value in sectors or bool(re.fullmatch(rf"{NUMBER}|matrix \d+", value))


def attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: attrs[name] for name in ATTRIBUTES if name in attrs}
    kept |= {name: attrs[name] for name, form in PROVENANCE.items() if re.fullmatch(form, attrs.get(name, ""))}
    versions = attrs.get("versions", {})
    # What follows a release's number is its builder's own text.
    releases = {name: re.match(r"\d+(\.\d+)*", versions.get(name, "")) for name in LIBRARIES}
    kept["versions"] = {name: release.group() for name, release in releases.items() if release}
    settings = json.loads(attrs["settings"])
    kept["settings"] = json.dumps({part: {key: settings[part][key] for key in keys} for part, keys in SETTINGS.items()})
    return kept


def scenario_in_words(keys: Mapping[str, Any], sectors: Collection[str]) -> str:
    """Put anew from the keys as written, with only those whose values are numbers, sectors or our own words."""
    clauses = {key: _clause(key, value, sectors) for key, value in keys.items()}
    said = [clause for clause in clauses.values() if clause]
    if hidden := [key for key, clause in clauses.items() if not clause]:
        known = [key if key in KEYS or key == "use" else "another key" for key in hidden]
        said.append(f"what it gives for {', '.join(known)} is withheld")
    sentence = "; ".join(said) or "no stress"
    return f"{sentence[0].upper()}{sentence[1:]}."


def _clause(key: str, value: Any, sectors: Collection[str]) -> str | None:
    if key == "use":
        path = shipped.files("scenario").get(str(value))
        return f"it uses {path.stem} ({shipped.describe(path).rstrip('.')})" if path else None
    if key == "on_top":
        return f"its own keys {'apply on top' if value is True else 'take precedence'}"
    if key not in KEYS or key == "macro":
        return None
    words = _value(value, sectors)
    return words and (KEYS[key].key.says or f"{key} is {{}}").format(words)


def _value(value: Any, sectors: Collection[str]) -> str | None:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, dict):
        if all(sector in sectors and isinstance(number, int | float) for sector, number in value.items()):
            return ", ".join(f"{number:.4g} in {sector}" for sector, number in value.items())
        return None
    return shown(value) if is_axis_value(shown(value), sectors) else None
