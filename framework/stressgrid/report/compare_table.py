"""The figures that changed between two runs, as text with their units."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from stressgrid.report import formats, horizon
from stressgrid.report.grid import capital_kind
from stressgrid.report.text import ON_POINTS, as_text, right_aligned

FIGURES = ["Before", "After", "Change", "Noise"]
MOST_PLACES = 10


def as_table(rows: pd.DataFrame, before: xr.Dataset, after: xr.Dataset) -> str:
    """`rows` are some of `Comparison.results`."""
    capital, several_years = capital_kind(after), horizon.over_years(before) and horizon.over_years(after)
    labels = {
        "Result": [formats.title(name.removeprefix("system_"), capital, several_years) for name in rows["figure"]],
        "Scenario": list(rows["scenario"]),
        "Bank": list(rows["bank"]),
        "Year": ["" if pd.isna(year) else str(year) for year in rows.get("year", [])],
        "Confidence": [formats.percent(level) if level > 0 else "" for level in rows["confidence"]],
    }
    labels = {title: texts for title, texts in labels.items() if any(texts)}
    table = labels | dict(zip(FIGURES, map(list, zip(*(_figures(row) for row in rows.itertuples())))))
    notes = ["Noise is one standard error of the change."]
    kinds = {formats.kind(name) for name in rows["figure"]}
    if "percent" in kinds:
        notes.append(ON_POINTS)
    if "amount" in kinds:
        first, second = (results.attrs["unit"] or "that of the exposures" for results in (before, after))
        notes.append(f"Unit of amounts: {first}{'' if first == second else f' before, and {second} after'}.")
    return f"{as_text(right_aligned(table, len(labels)), axes=list(table))}\n{' '.join(notes)}"


def _figures(row: Any) -> list[str]:
    """With the same decimals, and enough of them to show two digits of the change."""
    is_percent = formats.kind(row.figure) == "percent"
    values = [(100 if is_percent else 1) * value for value in (row.before, row.after, row.change, row.noise)]
    places = max(2 if is_percent else _places(values[:2], 4), _places(values[2:3], 2))
    points = " pp" if is_percent else ""
    level = points if formats.in_points(row.figure) else "%" * is_percent
    return [
        "n/a" if math.isnan(value) else f"{value + 0.0:{sign},.{places}f}{unit}"
        for value, sign, unit in zip(values, ("", "", "+", ""), (level, level, points, points))
    ]


def _places(values: list[float], digits: int) -> int:
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return min(max(0, digits - 1 - math.floor(math.log10(largest))), MOST_PLACES) if largest else 0
