"""Short summaries of objects, for a terminal and for a notebook."""

import html
import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice

MOST_NOTES = 10


@dataclass(frozen=True)
class Summary:
    title: str
    lines: dict[str, str]
    warnings: list[str]
    notes: list[str]

    def rows(self) -> list[tuple[str, str]]:
        rows = [*self.lines.items(), *(("Note", text) for text in self.notes[:MOST_NOTES])]
        if len(self.notes) > MOST_NOTES:
            rows.append(("Note", f"... and {len(self.notes) - MOST_NOTES:,} more."))
        return rows + [("Warning", text) for text in self.warnings]

    def as_text(self) -> str:
        rows = self.rows()
        width = max(len(name) for name, _ in rows) + 2
        return "\n".join([self.title, *(f"  {name:<{width}}{text}" for name, text in rows)])

    def as_html(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in self.rows()
        )
        return f"<div><strong>{html.escape(self.title)}</strong><table>{rows}</table></div>"


class Summarized:
    """Shows its `_summary` as text, and in a notebook as a table."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()


def first_few(names: Collection[str], most: int = 6) -> str:
    shown = ", ".join(islice(names, most))
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def amount(value: float, unit: str = "") -> str:
    """With at least four digits, and never an exponent."""
    places = max(0, 3 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{places}f} {unit}".rstrip()


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


def size(number: float) -> str:
    power = min(max(len(str(int(number))) - 1, 6) // 3, 4)
    return f"{number / 1000**power:.{1 if number < 10 * 1000**power else 0}f} {'MGT'[power - 2]}B"
