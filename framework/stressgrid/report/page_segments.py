"""The page's section on segments: for each column, the labels with the largest expected loss."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import by_segment, formats, segments

MOST_LABELS = 8


def tables(results: xr.Dataset, cells: list[int]) -> list[dict[str, Any]]:
    """For each of these cells, its tables by the names of their places on the page."""
    headings = segments.headings(results)
    found: dict[str, dict[str, Any]] = {label: {} for label in results["scenario"].values[cells]}
    frames = by_segment.tables(results, [[heading] for heading in headings.values()], cells) if headings else []
    for place, ((name, heading), frame) in enumerate(zip(headings.items(), frames)):
        for label, rows in by_segment.for_people(frame, [heading]).groupby("scenario", sort=False):
            found[str(label)][f"segment-{place}"] = _table(_largest(rows, heading), heading, name)
    return list(found.values())


def _largest(rows: pd.DataFrame, heading: str) -> pd.DataFrame:
    """The others are summed, so that the table adds up."""
    rows = rows[[heading, *segments.FIGURES]].sort_values(["expected_loss", "exposure"], ascending=False)
    if len(rows) <= MOST_LABELS + 1:
        return rows
    rest = rows.iloc[MOST_LABELS:][segments.FIGURES].sum(skipna=False)
    rest["loss_rate"] = rest["expected_loss"] / rest["exposure"] if rest["exposure"] else np.nan
    others = pd.DataFrame([{heading: count(len(rows) - MOST_LABELS, "other"), **rest}])
    return pd.concat([rows.head(MOST_LABELS), others], ignore_index=True)


def _table(rows: pd.DataFrame, heading: str, title: str) -> dict[str, Any]:
    figures = [name for name in segments.FIGURES if name != "loss_rise" or rows[name].fillna(0).any()]
    return {
        "titles": [title, *map(formats.title, figures)],
        "numeric": [False, *(True for _ in figures)],
        "rows": list(zip(*(formats.column_text(rows, name, name) for name in [heading, *figures]))),
        "shares": (100 * rows["share_of_loss"].fillna(0)).round(1).tolist(),
    }
