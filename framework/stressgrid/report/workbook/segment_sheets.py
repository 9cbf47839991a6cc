"""The workbook's sheets by segment."""

import pandas as pd
import xarray as xr

from stressgrid.report import by_segment, segments
from stressgrid.report.workbook.writing import Line, sheet_name

MOST_ROWS = 200_000  # Of a sheet by segment or by sector.


def segment_sheets(
    results: xr.Dataset, taken: list[str]
) -> tuple[dict[str, tuple[pd.DataFrame, list[str]]], list[Line]]:
    """By name, each sheet's table and its columns of labels. Then a line on each sheet that would be too long."""
    headings = list(segments.headings(results).values())
    if not headings:
        return {}, []
    wanted = {f"By {heading}": [heading] for heading in headings}
    if len(headings) > 1:
        wanted["Segments"] = ["segment"]
    if results.sizes["bank"] > 1 and not results.attrs.get("anonymous"):
        wanted |= {f"Banks by {heading}": ["bank", heading] for heading in headings if heading != "sector"}
    cells = range(results.sizes["scenario"])
    left_out = []
    for (name, by), first in zip(list(wanted.items()), by_segment.tables(results, list(wanted.values()), [0])):
        if len(first) * len(cells) > MOST_ROWS:
            del wanted[name]
            left_out.append(_left_out(name, by))
    sheets: dict[str, tuple[pd.DataFrame, list[str]]] = {}
    for name, frame in zip(wanted, by_segment.tables(results, list(wanted.values()), cells) if wanted else []):
        sheets[sheet_name(name, [*taken, *sheets])] = by_segment.for_people(frame, headings), headings
    if "segment_impairment_by_year" in results:
        # A column's table by year has as many rows again for each year, and those left out above are longer still.
        yearly = [[heading] for heading in headings if f"By {heading}" in wanted]
        for (heading,), frame in zip(yearly, by_segment.yearly_tables(results, yearly, cells)):
            name = f"Impairments by {heading}"
            if len(frame) > MOST_ROWS:
                left_out.append(_left_out(name, [heading, "year"]))
            else:
                sheets[sheet_name(name, [*taken, *sheets])] = by_segment.for_people(frame, headings), headings
    return sheets, left_out


def _left_out(name: str, by: list[str]) -> Line:
    text = f'The sheet "{name}" would have more than {MOST_ROWS:,} rows.'
    return Line("Left out", f"{text} `stressgrid table --by {','.join(by)}` gives them as CSV.")
