"""Pieces of Markdown."""

import re
import textwrap
from collections.abc import Iterable, Sequence


class Undescribed(Exception):
    """A declaration has no text for the reference."""


def described(text: str | None, what: str) -> str:
    if not text:
        raise Undescribed(f"{what} has no description. Add one where it is declared, as its neighbours have.")
    return text


def code(text: object) -> str:
    return f"`{text}`"


def either(choices: Sequence[str]) -> str:
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _one_line(text: str) -> str:
    """The source gives links from the root of the repository."""
    return " ".join(text.split()).replace("](docs/reference/", "](").replace("](docs/", "](../")


def paragraphs(text: str, first: str = "", rest: str = "") -> str:
    """Wrapped anew. `first` begins the first line, and `rest` all others."""
    wrapped: list[str] = []
    for paragraph in re.split(r"\n\s*\n", text.strip()):
        start = rest if wrapped else first
        wrapper = textwrap.TextWrapper(120, start, rest, break_long_words=False, break_on_hyphens=False)
        wrapped.append(wrapper.fill(_one_line(paragraph)))
    return "\n\n".join(wrapped)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(_one_line(cell).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])
