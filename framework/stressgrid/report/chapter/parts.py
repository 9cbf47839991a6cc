"""What a section is made of. Every text here is plain, and whoever shows it escapes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from stressgrid.report.charts.blocks import Spec


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    name: str
    text: str
    aside: bool = False  # Set in small type.


@dataclass(frozen=True, eq=False)
class Chart:
    """Saved alone, a chart carries its title, its scenario, its unit and its caption."""

    name: str  # Ours, never a user's word: it is also the name of the chart's files.
    title: str
    unit: str  # Such as "Percent of risk-weighted assets".
    spec: Spec
    caption: str = ""
    half_width: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """Columns hold numbers, not text, under the names that `formats` knows. `x_se` is shown as the error of `x`."""

    name: str
    title: str
    frame: pd.DataFrame
    caption: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)  # By column, in place of those of `formats`.
    below_hurdle: int = 0  # So many of the first rows are marked.
    bars: str | None = None  # A column of shares, each drawn as a bar behind its number.


Part = Text | Chart | Table


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    parts: tuple[Part, ...]


def chart(
    name: str, title: str, unit: str, spec: Spec | None, caption: str = "", half_width: bool = False
) -> Chart | None:
    """None where the results have no data for it."""
    return None if spec is None else Chart(name, title, unit, spec, caption, half_width)


def section(name: str, title: str, *parts: Part | None) -> Section | None:
    """Without the parts that are missing or empty, and None if nothing but asides is left."""
    kept = tuple(part for part in parts if part is not None and not _is_empty(part))
    if all(isinstance(part, Text) and part.aside for part in kept):
        return None
    return Section(name, title, kept)


def _is_empty(part: Part) -> bool:
    if isinstance(part, Text):
        return not part.text
    return isinstance(part, Table) and part.frame.empty
