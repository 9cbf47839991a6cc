"""Scenario keys in words, for a reader who has not seen the exercise file.

Values are plain, as a file could have them. None stands for one that a report without names withholds.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from stressgrid import shipped
from stressgrid.report.horizon import year_name
from stressgrid.report.wording import in_a_row, sentence

Keys = Mapping[str, Any]
Shown = Callable[[float], str]

# What a picker or a chart's axis calls each key. Sentences come in this order. A test holds it to the declared keys.
TITLES = {
    "correlation": "Correlation between factors",
    "correlation_blend": "Move of correlations towards 1",
    "cutoffs": "Cutoffs of the factors",
    "quantiles": "Worst share of years",
    "factors": "Fixed factors",
    "spillover": "Spill-over between factors",
    "persistence": "Persistence of the factors",
    "pd": "PD",
    "pd_scale": "Multiple of PDs",
    "pd_shift": "Rise in PDs",
    "asset_correlation_scale": "Multiple of asset correlations",
    "copula_df": "Degrees of freedom of the t copula",
    "shocks": "Shocks to some loans",
    "lgd": "LGD",
    "lgd_scale": "Multiple of LGDs",
    "lgd_shift": "Rise in LGDs",
    "ead_scale": "Multiple of exposures",
    "collateral_scale": "Multiple of collateral values",
    "lgd_loading": "Link of LGDs to bad years",
    "concentration": "Share of loans moved into one sector",
    "concentration_sector": "Sector that loans move into",
    "granularity": "Size of loans",
    "hurdle": "Hurdle",
    "payout": "Share of profit paid out",
    "tax_rate": "Tax rate",
    "bank_paths": "Banks' own projections",
    "irb_correlation": "Correlation in the IRB formula",
    "pd_volatility_scale": "Multiple of PD volatility",
    "macro": "Macro values",
    "years": "Changes in single years",
}
# For the keys that need no more than their value put in.
SAYS = {
    "persistence": "factors persist from year to year with a correlation of {}",
    "pd_scale": "PDs are multiplied by {}",
    "asset_correlation_scale": "asset correlations are multiplied by {}",
    "lgd_scale": "LGDs are multiplied by {}",
    "ead_scale": "exposures are multiplied by {}",
    "collateral_scale": "collateral values are multiplied by {}",
    "concentration_sector": "loans move into {}",
    "pd_volatility_scale": "the volatility of PDs in CreditRisk+ is multiplied by {}",
}
FIRST_YEAR_ONLY = ("cutoffs", "quantiles", "factors")  # Unless a year gives its own. A test holds it to the exercise's.
SHARES = ("pd", "lgd", "correlation_blend", "concentration", "hurdle", "payout", "tax_rate")
GRANULARITIES = {
    "actual": "loans keep their actual sizes",
    "infinite": "loans are taken to be infinitely small, so that no single borrower matters",
    "large_exposure_limit": "borrowers are made as large as the limits on large exposures allow",
}
IRB_CORRELATIONS = {
    "following": "correlations in the IRB formula follow the stressed PDs",
    "frozen": "correlations in the IRB formula stay at those of the unstressed PDs",
}
ACRONYMS = re.compile(r"\b(gdp|cpi|hicp|cre|rre|fx|eu|uk|vix|bbb|pd|lgd|ccf|irb|nace|sd)\b")
MOST_ENTRIES = 4  # Of a table, that a sentence lists.


def title(key: str) -> str:
    return TITLES.get(key) or sentence(name_in_words(key))


def name_in_words(name: str) -> str:
    """Of a column or a macro series: "gdp_growth" is "GDP growth"."""
    return ACRONYMS.sub(lambda found: found.group().upper(), name.replace("_", " "))


def number(value: float, digits: int = 6) -> str:
    """With no exponent, unless it would begin with many zeros."""
    if 0 < abs(value) < 1e-6:
        return f"{value:.2g}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def percent(share: float, digits: int = 6) -> str:
    return f"{number(100 * share, digits)}%"


def value_on_axis(key: str, value: float) -> str:
    """To follow the key's title."""
    if key in ("pd_shift", "lgd_shift"):
        return f"{number(100 * value)} percentage points"
    return percent(value) if key in SHARES else "none" if np.isinf(value) else number(value)


def share_of_years(cutoff: float) -> str:
    """Of all years, those in which a factor is at or below this cutoff."""
    return percent(float(ndtr(cutoff)), 2)


def is_almost_any_year(share: float) -> bool:
    """Whether this share of all years would be shown as 100%."""
    return percent(share, 2) == "100%"


def source(given: str) -> str:
    """A file without its folders, which are those of someone's machine, or what stood in for it in Python."""
    if re.fullmatch(r"<\w+>", given):
        return "a function" if given in ("<function>", "<partial>", "<method>") else "a table"
    file, _, part = re.split(r"[\\/]", given)[-1].partition("#")
    return f"“{part}” in {file}" if part else file


def shipped_in_words(name: str, kind: str) -> str | None:
    """What a shipped file says of itself, up to its details."""
    path = shipped.files(kind).get(name)
    return shipped.describe(path).partition(":")[0].rstrip(".") if path else None


def copula(freedom: float) -> str:
    if np.isinf(freedom):
        return "defaults are linked by the normal model"
    return (
        f"defaults are linked by a t copula with {number(freedom)} degrees of freedom, which makes many defaults at "
        "once likelier than the normal model does"
    )


def lgd_link(loading: float) -> str:
    if not loading:
        return "LGDs do not depend on how bad the year is"
    return f"LGDs rise in bad years, with a weight of {number(loading)} on the factor that drives defaults"


@dataclass(frozen=True)
class Phrases:
    over_years: bool = False
    mixed: bool = False  # Whether factors are more than sectors.

    def scenario(self, keys: Keys) -> str:
        """Whole sentences."""
        sentences = [f"{sentence(clause)}." for clause in self._clauses(keys, None)]
        if "use" in keys:
            sentences.insert(0, _used(keys["use"]))
        return " ".join(filter(None, sentences)) or "No stress."

    def clause(self, key: str, value: Any) -> str:
        """For a key of the whole horizon."""
        return "; ".join(self._clauses({key: value}, None)) or f"the setting “{title(key)}” is empty"

    def _clauses(self, keys: Keys, year: int | None, outer: Keys | None = None) -> list[str]:
        """`outer` are the keys of the whole horizon, which those of a `year` replace."""
        said = [key for key in TITLES if key in keys and keys[key] not in ({}, [])]
        found = []
        for key in sorted(said, key=lambda key: (key == "years", key == "shocks", key != "macro")):
            if key == "years" and isinstance(keys[key], dict):
                found += [self._year(int(label), own, keys) for label, own in keys[key].items()]
            elif key == "shocks" and isinstance(keys[key], list):
                for shock in keys[key]:
                    found.append("in addition, " * bool(found) + self._shock(shock))
            else:
                replaces = key in (outer or {}) and key not in FIRST_YEAR_ONLY
                found.append(self._of_key(key, keys[key], year) + " instead" * replaces)
        return found

    def _year(self, year: int, keys: Keys, outer: Keys) -> str:
        return f"in {year_name(year)}, {in_a_row(self._clauses(keys, year, outer)) or 'nothing else changes'}"

    def _shock(self, shock: Keys | None) -> str:
        if shock is None:
            return "some loans have a shock whose terms are withheld"
        whose = [f"whose {name_in_words(column)} {_labels(labels)}" for column, labels in shock["where"].items()]
        return f"for loans {in_a_row(whose)}, {in_a_row(self._clauses(shock, None))}"

    def _of_key(self, key: str, value: Any, year: int | None) -> str:
        if value is None and key in ("bank_paths", "macro"):
            value = "a source that is withheld"
        if value is None:
            return f"the setting “{title(key)}” has a value that is withheld"
        if isinstance(value, str) and key in ("years", "shocks", *FIRST_YEAR_ONLY):
            return f"the setting “{title(key)}” is {value}"
        if key in FIRST_YEAR_ONLY:
            return _of_factors(key, value, "the first year" if self.over_years and year is None else "the year")
        factors = "factors" if self.mixed else "sectors"
        match key:
            case "correlation":
                return _correlation(value, factors)
            case "correlation_blend":
                return f"correlations between {factors} move {percent(value)} of the way towards 1"
            case "spillover":
                return f"the stress {'spills' if value else 'does not spill'} over to correlated {factors}"
            case "pd" | "lgd":
                return _replaced(key.upper(), value)
            case "pd_shift" | "lgd_shift":
                return _shifted(key.removesuffix("_shift").upper(), value)
            case "copula_df":
                return copula(value)
            case "lgd_loading":
                return lgd_link(value)
            case "concentration":
                return f"each bank moves {percent(value)} of its loans in other sectors into one sector"
            case "granularity":
                return GRANULARITIES.get(value) or f"each loan is split into {int(value):,} independent ones"
            case "hurdle" | "tax_rate":
                return f"every bank's {name_in_words(key)} is {percent(value)}"
            case "payout":
                return f"every bank pays out {percent(value)} of its profit"
            case "bank_paths":
                return f"banks' own projections, such as of income, other losses or RWA, come from {source(value)}"
            case "irb_correlation":
                return IRB_CORRELATIONS[value]
            case "macro":
                return _macro(value)
        return SAYS[key].format(value if isinstance(value, str) else _by_sector(value, number))


def _used(name: str | None) -> str:
    if name is None:
        return "This builds on a file whose name and contents are withheld."
    if words := shipped_in_words(name, "scenario"):
        return f"This builds on a scenario from the literature: “{words}”."
    return f"This builds on the file {source(name)}, whose contents these results do not list."


def _by_sector(value: float | Mapping[str, float], shown: Shown, word: str = "in", lowest_first: bool = False) -> str:
    if not isinstance(value, Mapping):
        return shown(value)
    in_order = sorted(value, key=value.__getitem__, reverse=not lowest_first)
    listed = in_order if len(value) <= MOST_ENTRIES + 1 else in_order[:MOST_ENTRIES]
    if len(set(value.values())) == 1:
        more = [] if listed is in_order else [f"{len(value) - len(listed):,} more"]
        return f"{shown(value[listed[0]])} {word} {in_a_row(listed + more)}"
    entries = in_a_row([f"{shown(value[name])} {word} {name}" for name in listed])
    return entries if listed is in_order else f"{entries}, with other values for {len(value) - len(listed):,} more"


def _of_factors(key: str, values: Mapping[str, float], year: str) -> str:
    if key == "factors":
        fixed = _by_sector(values, number, "for", lowest_first=True)
        return f"the state of the economy in {year}, in standard deviations above normal, is exactly {fixed}"
    shown: Shown = share_of_years if key == "cutoffs" else percent
    loose = {name: 0 for name, own in values.items() if is_almost_any_year(ndtr(own) if key == "cutoffs" else own)}
    limited = {name: own for name, own in values.items() if name not in loose}
    parts = [f"among the worst {_by_sector(limited, shown, 'for', lowest_first=True)}"] if limited else []
    if loose:
        parts.append(_by_sector(loose, lambda _: "almost any year", "for"))
    return f"{year} is {', and '.join(parts)}"


def _correlation(value: Any, factors: str) -> str:
    if isinstance(value, Mapping):
        return f"correlations between {factors} are replaced by ones of {value['mean']:.2f} on average"
    if isinstance(value, str) and not re.fullmatch(r"[-.\d]+", value):
        return f"correlations between {factors} are those of {shipped_in_words(value, 'matrix') or source(value)}"
    return f"the correlation between any two {factors} is {number(float(value))}"


def _replaced(rate: str, value: Any) -> str:
    if not isinstance(value, str):
        return f"each loan's own {rate} is replaced by {_by_sector(value, percent)}"
    origin = "a function" if value.startswith("<") else f"the column “{value}” of the loan data"
    return f"each loan's {rate} is taken from {origin}"


def _shifted(rate: str, value: float | Mapping[str, float]) -> str:
    if isinstance(value, Mapping):
        changes = _by_sector(value, lambda shift: "+" * (shift > 0) + number(100 * shift))
        return f"{rate}s change, in percentage points, by {changes}"
    points = number(100 * abs(value))
    return f"{rate}s {'fall' if value < 0 else 'rise'} by {points} percentage point{'s' * (points != '1')}"


def _macro(value: str | Mapping[str, float | str | None]) -> str:
    """By series, a number or the file that holds it. Text stands for a whole file."""
    if isinstance(value, str):
        return f"the economy follows the paths of {source(value)}"
    typed = [f"{name_in_words(name)} at {number(own)}" for name, own in value.items() if isinstance(own, int | float)]
    files = [source(own) for own in dict.fromkeys(value.values()) if isinstance(own, str)]
    parts = [f"follows the paths of {in_a_row(files)}"] if files else []
    if None in value.values():
        parts.append("follows the paths of a source that is withheld")
    if typed:
        parts.append(f"has {in_a_row(typed)}")
    return f"the economy {in_a_row(parts)}"


def _labels(labels: Any) -> str:
    given = [str(label) for label in (labels if isinstance(labels, list) else [labels])]
    listed = given if len(given) <= MOST_ENTRIES + 1 else given[:MOST_ENTRIES]
    whole = [label for label in listed if not label.endswith("*")]
    starts = [label[:-1] for label in listed if label.endswith("*")]
    if listed is not given:
        whole.append(f"one of {len(given) - len(listed):,} others")
    parts = {"is": whole, "begins with": starts}
    return " or ".join(f"{verb} {' or '.join(own)}" for verb, own in parts.items() if own)
