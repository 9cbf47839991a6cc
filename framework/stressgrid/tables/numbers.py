"""Numbers as people write them. Nothing is guessed: a value fits its column's convention or is refused."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MISSING = ["", "na", "n/a", "n.a.", "nan", "null", "none", "-", "–", "—", ".", "..", "#n/a", "<na>"]
CURRENCY = r"(?:US\$|[€$£¥₹]|eur|usd|gbp|chf|jpy|sek|nok|dkk|pln|czk|huf|cad|aud)"
GAP = "[ \u00a0\u202f\u2009'’]"


def _matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(cells, pattern, ignore_case=True))


def all_plain(cells: pa.Array) -> bool:
    """Whether each is like 12 or -0.5. Compiling the patterns below takes longer than reading a small table."""
    return bool(_matches(cells, r"^-?\d+(\.\d+)?$").all())


def bare(cells: pa.Array) -> pa.Array:
    """Without currency, percent sign or padding, and with a plain minus in front."""
    for pattern, replacement in (
        (rf"(?i)^\s*([-−(+]?)\s*{CURRENCY}\s*|\s*{CURRENCY}\s*$|\s*%\s*$", r"\1"),
        (rf"^{GAP}+|{GAP}+$", ""),
        (r"^\((.+?)%?\)$|^[−–](.+)$|^(\d.*)-$", r"-\1\2\3"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def fits(cells: pa.Array, decimal: str) -> NDArray[np.bool_]:
    """Which bare cells are numbers with this decimal mark. Any other mark must stand between groups of digits."""
    point, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (other, GAP))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    plain = rf"(?:(?:\d+|{grouped}{lakhs})(?:{point}\d*)?|{point}\d+)"
    return _matches(cells, rf"^[-+]?(?:{plain}|\d+(?:[.,]\d*)?e[-+]?\d{{1,3}}|inf|infinite|infinity|∞)$")


def votes(cells: pa.Array) -> tuple[int, int]:
    """How many bare cells can only have a decimal point, and how many only a decimal comma."""
    point, comma = fits(cells, "."), fits(cells, ",")
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def ambiguous(cells: pa.Array) -> NDArray[np.bool_]:
    return _matches(cells, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")


def missing(cells: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), pa.array(MISSING, cells.type)))


def has_percent(cells: pa.Array) -> NDArray[np.bool_]:
    return _matches(cells, r"%\)?\s*$")


def currencies(cells: pa.Array) -> list[str]:
    found = pc.struct_field(pc.extract_regex(cells, rf"(?i)(?P<sign>{CURRENCY})"), 0).unique().drop_null()
    codes = {"€": "EUR", "$": "USD", "US$": "USD", "£": "GBP", "¥": "JPY"}
    return sorted({codes.get(sign.upper(), sign.upper()) for sign in found.to_pylist()})


def convert(cells: pa.Array, decimal: str, places: NDArray[np.integer]) -> NDArray[np.float64]:
    """For bare cells that fit, or are null. The point moves left by `places`, which is 2 for percent."""
    powered = _matches(cells.fill_null(""), r"\de|[.,]e|inf|∞")
    ungrouped = pc.replace_substring_regex(cells, GAP + (r"|," if decimal == "." else r"|\."), "")
    text = pc.replace_substring(pc.if_else(powered, cells, ungrouped), ",", ".")
    text = pc.replace_substring_regex(pc.replace_substring_regex(text, r"(?i)infinite|∞", "inf"), r"^\+", "")
    # Moving the exponent makes 1.2% the very same number as 0.012.
    exponent = pa.array(["", "e-1", "e-2", "e-3", "e-4"], text.type).take(np.where(powered, 0, places))
    text = pc.binary_join_element_wise(text, exponent, pa.scalar("", text.type))
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False) / np.where(powered, 10**places, 1)
