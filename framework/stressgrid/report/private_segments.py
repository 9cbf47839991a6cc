"""Segments in a report that must not name banks. Their columns and labels are the user's text, and can be anything."""

import json
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.report import by_segment, segments

_WORDS = """
    asset class classes country countries region sector industry nace rating grade stage currency irb product portfolio
    type size segment exposure collateral maturity band bucket residence counterparty code status 1 2 3
    corporate corporates sovereign sovereigns government governments public central regional local institution
    institutions bank banks financial financials large medium small micro sme smes retail household households consumer
    mortgage mortgages revolving card cards credit loan loans lending leasing specialised specialized project finance
    cre rre real estate commercial residential property secured unsecured equity covered bonds qualifying
    non other others rest of the and by world domestic foreign unknown unrated unallocated performing default defaulted
"""
RARE = "(rare)"
WORDS = frozenset(_WORDS.split())
# Two capitals could as well be a bank's initials, so they pass for a country only in a column with such a name.
OF_COUNTRIES = frozenset({"country", "countries", "residence", "region"})
CODES = (
    r"EUR|USD|GBP|CHF|JPY|CNY|HKD|SGD|AUD|NZD|CAD|MXN|BRL|ZAR|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|BGN|TRY",
    r"(A{1,3}|B{1,3}|C{1,3}|D|NR)[-+]?|(Aaa|Aa|A|Baa|Ba|B|Caa|Ca)[123]?",
    r"[A-U]|[A-U]?\d{1,2}(\.\d{1,2})?",  # A stage, a grade or an industry. A longer number could be a bank's.
)


def namer(banks: Collection[str]) -> Callable[[str], bool]:
    """A test of whether text has the name of one of these banks among its words."""
    names = {words_of(bank) for bank in banks} - {()}
    lengths = {len(name) for name in names}

    def names_a_bank(text: str) -> bool:
        words = words_of(text)
        return text in banks or any(words[at : at + length] in names for length in lengths for at in range(len(words)))

    return names_a_bank


def naming(texts: Iterable[tuple[str, str]], banks: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """Of these pairs of a place and its text, those that name a bank, each with that bank."""
    names_a_bank = namer(set(banks))
    for place, text in texts:
        if names_a_bank(text):
            yield place, text, max((bank for bank in banks if namer([bank])(text)), key=len)


def words_of(text: str) -> tuple[str, ...]:
    """Without case or accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return tuple(re.findall(r"[^\W_]+", "".join(letter for letter in letters if not unicodedata.combining(letter))))


def of_one_bank(results: xr.Dataset, others: Collection[str]) -> xr.Dataset:
    """Only the segments that the bank holds. Their labels are on its own loans, and stay unless they name `others`."""
    if not segments.columns(results):
        return results
    held = np.unique(
        np.concatenate([by_segment.holdings(results, cell).segment for cell in range(results.sizes["scenario"])])
    )
    if not len(held):
        return segments.without_segments(results)
    names_a_bank = namer(set(others))
    return _numbered(results.isel(segment=held), lambda text, _: not names_a_bank(text))


def anonymous(results: xr.Dataset, banks: Collection[str]) -> xr.Dataset:
    """Labels stay only if they are known to be harmless. One bank goes without, as its countries would give it away."""
    if results.sizes["bank"] == 1 or not segments.columns(results):
        return segments.without_segments(results).assign_attrs(segments="{}")
    sectors, names_a_bank = set(results["sector"].values), namer(set(banks))

    def is_harmless(text: str, column: str) -> bool:
        codes = (*CODES, "[A-Z]{2}") if OF_COUNTRIES.intersection(words_of(column)) else CODES
        return text in sectors or (_is_plain(text, codes) and not names_a_bank(text))

    return _numbered(_rare_labels_pooled(results), is_harmless)


def without_named_ratings(results: xr.Dataset, banks: Collection[str]) -> xr.Dataset:
    """The ratings of a transition matrix are the user's text too, and need not be on any one bank's loans."""
    if "to_rating" not in results.dims:
        return results
    names_a_bank, ratings = namer(set(banks)), [str(rating) for rating in results["to_rating"].values]
    if all(_is_plain(rating, CODES) and not names_a_bank(rating) for rating in ratings):
        return results
    numbered = [f"rating {place}" for place in range(1, len(ratings) + 1)]
    return results.assign_coords(to_rating=np.array(numbered, object))


def _is_plain(text: str, codes: Collection[str]) -> bool:
    return any(re.fullmatch(code, text) for code in codes) or WORDS.issuperset(words_of(text))


def _rare_labels_pooled(results: xr.Dataset) -> xr.Dataset:
    """The figures of a country that one bank alone lends to are that bank's, and would tell which it is."""
    held = by_segment.holdings(results, 0)
    pooled = {}
    for coordinate in segments.columns(results).values():
        labels = segments.labels(results, coordinate)
        lenders = pd.Series(held.bank).groupby(labels[held.segment]).nunique()
        is_rare = ~np.isin(labels, lenders.index[lenders > 1])
        pooled[coordinate] = ("segment", np.where(is_rare, RARE, labels).astype(object))
    return results.assign_coords(pooled)


def _numbered(results: xr.Dataset, may_stay: Callable[[str, str], bool]) -> xr.Dataset:
    """If one label of a column must go, all are numbered by size, since the others are likely of its kind.

    `may_stay` takes a text, and the name of its column.
    """
    held = by_segment.holdings(results, 0)
    exposure = pd.Series(np.bincount(held.segment, held.exposure, results.sizes["segment"]))
    old = segments.columns(results)
    columns: dict[str, np.ndarray] = {}
    for place, (name, coordinate) in enumerate(old.items(), start=1):
        labels = segments.labels(results, coordinate)
        if not all(may_stay(label, name) for label in set(labels) - {"", RARE}):
            largest_first = exposure.groupby(labels).sum().sort_values(ascending=False, kind="stable").index
            width = len(str(len(largest_first)))
            aliases = {label: f"label {rank:0{width}d}" for rank, label in enumerate(largest_first, start=1)}
            labels = np.array([aliases[label] for label in labels], object)
        columns[name if may_stay(name, "") and not name.startswith("segment ") else f"segment {place}"] = labels
    joined = [" / ".join(label or segments.NO_LABEL for label in labels) for labels in zip(*columns.values())]
    coordinates = {name: f"segment_{place}" for place, name in enumerate(columns, start=1)}
    renamed = {coordinates[name]: ("segment", labels) for name, labels in columns.items()}
    results = results.drop_vars(list(old.values())).assign_coords(
        renamed | {"segment": ("segment", np.array(joined, object))}
    )
    return results.assign_attrs(segments=json.dumps(coordinates))
