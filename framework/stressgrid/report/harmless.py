"""What a report without names may still say: text that is known to be ours, or to hold no name.

Everything here allows by list. It searches no text for names, since a name has more spellings than any search knows.
"""

import json
import re
from collections.abc import Collection, Mapping
from string import Formatter
from typing import Any

from stressgrid import shipped
from stressgrid.calibrate import caveats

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
    {
        "debts_estimated",
        "edits_not_copied",
        "few_paths",
        "fixed_factors",
        "format_1_income",
        "format_1_loading",
        "no_capital",
        "no_effect",
        "paths_vary_defaults_only",
        "precision_missed",
        "reviewed",
        "segment_sector_unmoved",
        "tables_edited",
    }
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
        "milder_than_no_scenario",
        "pykhtin_large_adjustment",
        "pykhtin_no_systematic_risk",
        "pykhtin_not_applicable",
    }
)
# These hold no name, but count other banks or their rows.
ACROSS_BANKS = frozenset(
    {
        "income_from_components",
        "irb_maturity_held",
        "maturity_assumed",
        "milder_than_no_scenario",
        "reference_income_assumed",
        "selection",
        "stage_3_set_aside",
        "unrated_rows",
    }
)
# These quote the user or count all banks' rows, and matter too much to be only counted.
REWORDED = {
    "condensed": (
        "Small loans were condensed: drawn together, as far as accuracy allowed. That moves a value at risk by an "
        "estimated 0.3% at most, beyond the standard errors. Expected figures are exact."
    ),
    "format_1_concentration": (
        "In cells with a concentration, the share of exposure that moved may be far from it. A store of format 1 moves "
        "a share of the number of loans, whatever their sizes. Run the exercise file into a new store."
    ),
    "format_1_limit": (
        "Under the large-exposure limit, losses and IRB capital are not those of the books. A store of format 1 gives "
        "all of a sector's loans their mean PD, LGD and loading. Run the exercise file into a new store."
    ),
    "format_1_lgd": (
        "The simulated losses of some cells are too high. Where a cell takes every random LGD to 0 or 1, a store of "
        "format 1 loses the whole exposure in each default. Run the exercise file into a new store."
    ),
    "satellite_extrapolates": (
        "Some macro values are far outside the range that the satellite was fitted on, so the PDs that follow from "
        "them are an extrapolation."
    ),
}

# The attributes that only our code writes, and the settings that a report states.
ATTRIBUTES = ("axes", "filtered_banks", "methods", "paths", "seed", "stressgrid_format")
SETTINGS = {"model": ("methods", "confidence", "copula_df", "lgd_loading", "lgd_sd"), "simulation": ("sampling",)}
PROJECTION = {  # Of the exercise as written. Each key is a number, or one of our own words.
    "horizon": ("years", "start", "persistence"),
    "provisions": ("rule", "reversion"),
    "capital": ("tax_rate", "payout", "buffer", "rwa"),
    "collateral": ("haircut", "spread", "lgd_floor"),
}
PROVENANCE = {"created": r"[-+:.\dT]+", "fingerprint": r"[0-9a-f]{32,}"}
LIBRARIES = ("stressgrid", "numpy", "scipy", "numba")


def is_unit(unit: str) -> bool:
    return UNIT_WORDS.issuperset(re.sub(r"[().,'’]", " ", unit).casefold().split())


def is_our_caveat(text: str, sectors: Collection[str]) -> bool:
    """Whether `import eba` wrote it. Its banks are real, so a report on one of them must not go without these."""
    return any(re.fullmatch(_pattern(form, sectors), text) for form in caveats.ALL)


def _pattern(form: str, sectors: Collection[str]) -> str:
    """The form's own words, with a sector or a number in each of its fields."""
    fields = {None: "", "sector": f"({'|'.join(map(re.escape, sectors))})"}
    return "".join(re.escape(words) + fields.get(field, NUMBER) for words, field, _, _ in Formatter().parse(form))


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
    written = json.loads(attrs["exercise"])
    kept["exercise"] = json.dumps(
        {
            part: {key: value for key, value in written[part].items() if key in keys}
            for part, keys in PROJECTION.items()
            if written.get(part)
        }
    )
    return kept
