"""Where the losses are: by class, by country and by sector."""

import numpy as np
import pandas as pd

from stressgrid.errors import count
from stressgrid.report import by_segment, horizon, segments
from stressgrid.report.chapter.parts import Section, Table, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import risk

MOST_LABELS = 8


def impairments(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    when = f" over {horizon.span(results)}" if horizon.over_years(results) else ""
    caption = "The 30 banks with the highest loss rates." if subject.banks > 30 else ""
    title, unit = f"Expected loss{when}, by bank and sector", "Percent of the bank's whole exposure"
    heat_map = chart("heat_map", title, unit, risk.heat_map(results, cell), caption)
    return section("impairments", "Where the losses are", *_segment_tables(subject, cell), heat_map)


def _segment_tables(subject: Subject, cell: int) -> list[Table]:
    results = subject.with_segments
    headings = segments.headings(results)
    if not headings:
        return []
    caption = "The loss rate is expected loss over exposure."
    if horizon.over_years(results):
        caption = f"Losses are over {horizon.span(results)}. The loss rate is their sum over the first year's exposure."
    frames = by_segment.tables(results, [[heading] for heading in headings.values()], [cell])
    tables = []
    for place, ((name, heading), frame) in enumerate(zip(headings.items(), frames)):
        rows = _largest(by_segment.for_people(frame, [heading]), heading)
        if not rows["loss_rise"].fillna(0).any():
            rows = rows.drop(columns="loss_rise")
        title = f"Expected loss by {name}"
        tables.append(Table(f"segment-{place}", title, rows, caption, {heading: name}, bars="share_of_loss"))
    return tables


def _largest(rows: pd.DataFrame, heading: str) -> pd.DataFrame:
    """The others are summed, so that the table adds up."""
    rows = rows[[heading, *segments.FIGURES]].sort_values(["expected_loss", "exposure"], ascending=False)
    if len(rows) <= MOST_LABELS + 1:
        return rows
    rest = rows.iloc[MOST_LABELS:][segments.FIGURES].sum(skipna=False)
    rest["loss_rate"] = rest["expected_loss"] / rest["exposure"] if rest["exposure"] else np.nan
    others = pd.DataFrame([{heading: count(len(rows) - MOST_LABELS, "other"), **rest}])
    return pd.concat([rows.head(MOST_LABELS), others], ignore_index=True)
