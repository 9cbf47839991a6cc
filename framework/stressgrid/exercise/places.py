"""Naming columns of the input files in a few words, even where there are 1,500 files."""

from collections.abc import Iterable
from typing import NamedTuple

from stressgrid.errors import count


class Place(NamedTuple):
    source: str
    column: str


def files(sources: Iterable[str]) -> str:
    first, *others = dict.fromkeys(sources)
    return " and ".join([first, *others]) if len(others) < 2 else f"{first} and {count(len(others), 'more file')}"


def places(found: Iterable[Place]) -> str:
    """'ead of a.csv and b.csv; capital, rwa of banks.csv'."""
    columns: dict[str, list[str]] = {}
    for place in found:
        columns.setdefault(place.source, []).append(place.column)
    sources: dict[str, list[str]] = {}
    for source, names in columns.items():
        sources.setdefault(", ".join(dict.fromkeys(names)), []).append(source)
    return "; ".join(f"{names} of {files(each)}" for names, each in sources.items())
