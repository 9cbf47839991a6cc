"""The unit that a header states. It belongs to that column alone, and whoever applies it does so once and says so.

Ask for the kind of unit that the column can have: "m" is million for an amount, and nothing for a maturity.
"""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Unit:
    name: str
    size: Fraction  # As a fraction for rates, in single units of currency for amounts, and in years for times.

    def convert(self, values: NDArray[np.float64], to: "Unit") -> NDArray[np.float64]:
        """Divides by 1,000 where it could multiply by 0.001, which is no exact float."""
        ratio = self.size / to.size
        return values if ratio == 1 else values * float(ratio.numerator) / float(ratio.denominator)


FRACTION = Unit("fractions", Fraction(1))
PERCENT = Unit("percent", Fraction(1, 100))
PER_MILLE = Unit("per mille", Fraction(1, 1000))
BASIS_POINTS = Unit("basis points", Fraction(1, 10_000))

ONES = Unit("single units", Fraction(1))
THOUSANDS = Unit("thousands", Fraction(10**3))
MILLIONS = Unit("millions", Fraction(10**6))
BILLIONS = Unit("billions", Fraction(10**9))
TRILLIONS = Unit("trillions", Fraction(10**12))

DAYS = Unit("days", Fraction(1, 365))
WEEKS = Unit("weeks", Fraction(1, 52))
MONTHS = Unit("months", Fraction(1, 12))
QUARTERS = Unit("quarters", Fraction(1, 4))
YEARS = Unit("years", Fraction(1))

_RATES = {
    BASIS_POINTS: r"\b(?:bps?|basis ?(?:points?|punkten?))\b|‱",
    PER_MILLE: r"\b(?:per ?mille?|promille)\b|‰",
    PERCENT: r"%|\b(?:per ?cent(?:ages?)?|pct|prozent|pourcent(?:age)?)\b",
    FRACTION: r"\b(?:fractions?|decimals?)\b",
}
_TIMES = {
    DAYS: r"\b(?:days?|tagen?|jours?)\b|[(\[]d[)\]]| d$",
    WEEKS: r"\b(?:weeks?|wks?|wochen)\b",
    MONTHS: r"\b(?:months?|mths?|mos?|monaten?|mois)\b",
    QUARTERS: r"\b(?:quarters?|qtrs?|quartalen?)\b",
    YEARS: r"\b(?:years?|yrs?|y|jahren?|ans|années)\b",
}
_SCALES = {
    THOUSANDS: r"thousands?|tsd|tausend|ths|thous|milliers?",
    Unit("lakhs", Fraction(10**5)): r"lakhs?",
    MILLIONS: r"millions?|millionen|millones|milioni|mn|mm|mio|mln|mill?",
    Unit("crores", Fraction(10**7)): r"crores?",
    BILLIONS: r"billions?|bn|bln|mrd|mld|mds?|milliards?|milliarden?",
    TRILLIONS: r"trillions?|tn|trn",
}
_LETTERS = {"k": THOUSANDS, "m": MILLIONS, "b": BILLIONS}
_CURRENCY_NAMES = {"€": "EUR", "$": "USD", "£": "GBP", "¥": "JPY", "₹": "INR"} | {
    **dict.fromkeys(["euro", "euros"], "EUR"),
    **dict.fromkeys(["dollar", "dollars"], "USD"),
    "yen": "JPY",
}
# Codes that are also words, such as ALL, TRY and PEN, count only in capitals.
_CODES = (
    "eur|usd|gbp|chf|jpy|sek|nok|dkk|isk|pln|czk|huf|ron|bgn|rsd|uah|rub|cad|aud|nzd|cny|rmb|hkd|sgd|krw|inr|idr|myr|"
    "thb|brl|mxn|clp|zar|ngn|kes|egp|ils|aed|sar"
)
_CODES_IN_CAPITALS = r"\b(?:TRY|PEN|COP|PHP|MAD|GEL|BAM|ARS)\b"
_CURRENCY = rf"{_CODES}|euros?|dollars?|yen|[€$£¥₹]"
_ANY_SCALE = "|".join(_SCALES.values())


def rate_unit(header: str) -> Unit | None:
    """Percent, basis points and the like. "PD (99.9% quantile)" and "PD (percentile)" state none."""
    text = re.sub(r"(?:[(\[,<>]|\bat)\s*\d[\d.,]*\s*%|\d%", " ", _words(header))
    return next((unit for unit, pattern in _RATES.items() if re.search(pattern, text)), None)


def time_unit(header: str) -> Unit | None:
    """Days, months, years and the like. "Maturity (capped at 5 years)" states none.

    Nor does "Maturity (M)", since M is Basel's symbol for the maturity in years.
    """
    text = re.sub(r"\d\s*[^\W\d]+", " ", _words(header))
    found = [(match.start(), unit) for unit, pattern in _TIMES.items() if (match := re.search(pattern, text))]
    return min(found, key=lambda entry: entry[0])[1] if found else None


def currency(text: str) -> str | None:
    """The code of the currency that a header or a label names."""
    if match := re.search(rf"\b(?:{_CODES})\b", words := _spaced(text)) or re.search(_CODES_IN_CAPITALS, text):
        return match[0].upper()
    match = re.search(r"\b(?:euros?|dollars?|yen)\b|[€$£¥₹]", words)
    return _CURRENCY_NAMES[match[0]] if match else None


def amount_unit(header: str) -> Unit | None:
    """Thousands, millions and the like. A currency with no scale, as in "EAD (EUR)", states single units."""
    return scale(header) or (ONES if currency(header) else None)


@lru_cache(maxsize=1024)
def scale(text: str) -> Unit | None:
    """The scale that a header or a label names. "EAD (loans over 1 million)" and "EAD (12m)" name none."""
    words = re.sub(
        rf"(?:[<>≤≥]=?|\b(?:over|above|below|under|than|least|from|to|ab|über)\b)\s*(?:{_CURRENCY})?\s*\d[\d.,' ]*\w*",
        " ",
        _spaced(text),
    )
    found = {unit for unit, pattern in _SCALES.items() if re.search(rf"\b(?:{pattern})\b", words)}
    if re.search(r"(?<![\d.,])(?:1[.,' ]?)?000s?\b(?![.,' ]\d)", words):
        found.add(THOUSANDS)
    if re.search(r"(?<![\d.,])(?:1[.,' ]?)?000[.,' ]?000s?\b(?![.,' ]\d)", words):
        found = found - {THOUSANDS} | {MILLIONS}
    for letter, unit in _LETTERS.items():
        beside_currency = rf"(?:{_CURRENCY})[ ,]+{letter}\b|(?<![\d/])\b{letter} +(?:{_CURRENCY})"
        alone = rf"(?:^|[(\[]|\bin )\s*{letter}\s*(?:[)\],]|$)"
        if re.search(beside_currency, words) or (
            letter != "b" and (re.search(alone, words) or text.lower().endswith(f"_{letter}"))
        ):
            found.add(unit)
    if not found:
        return None
    size = Fraction(1)
    for unit in found:  # "Thousand million" is a billion.
        size *= unit.size
    if multiple := re.search(rf"(?<![\d.,])\b(100?) +(?:{_ANY_SCALE})\b", words):
        size *= int(multiple[1])
    return next((unit for unit in _SCALES if unit.size == size), Unit(f"units of {int(size):,}", size))


@lru_cache(maxsize=1024)
def scale_in_title(title: str) -> Unit | None:
    """What the lines above a table say of its amounts. They are prose, so only "in millions" and "EUR m" count."""
    if not title.strip():
        return None
    money, scales = rf"(?:{_CURRENCY})", rf"(?:{_ANY_SCALE}|'?000s?)\b"
    phrase = (
        rf"(?:\bin +|\( *)(?:{money} +)?{scales}|(?<![a-z]){money} +(?:{scales}|[km]\b)"
        rf"|(?<!\d )\b(?:{scales}|[km]) +(?:of +)?{money}(?![a-z])"
    )
    found = {scale(match[0]) for match in re.finditer(phrase, _spaced(title))} - {None}
    return found.pop() if len(found) == 1 else None


def _words(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").replace("’", "'").split())


def _spaced(text: str) -> str:
    """TEUR, kEUR, EURm and €bn, as a scale and a currency with a space between."""
    words = re.sub(rf"\bt(?=(?:{_CODES})\b|€)", "k", _words(text))
    words = re.sub(rf"\b({_ANY_SCALE}|[kmb])\.? ?({_CODES}|euros?)\b", r"\1 \2", words)
    words = re.sub(rf"\b({_CODES})({_ANY_SCALE}|[kmb]|000s?)\b", r"\1 \2", words)
    return " ".join(re.sub(r"[€$£¥₹]", r" \g<0> ", words).split())
