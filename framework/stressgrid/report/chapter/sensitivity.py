"""How far the result moves with the assumptions: along the axes of a grid, and over the points of a sweep."""

import numpy as np
import pandas as pd

from stressgrid.errors import count
from stressgrid.report import formats, phrases, yardsticks
from stressgrid.report.chapter import in_words, sweep
from stressgrid.report.chapter.in_words import RATIO_UNIT
from stressgrid.report.chapter.parts import Part, Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import scenarios
from stressgrid.report.charts import sensitivity as charts
from stressgrid.report.grid import grid_axes
from stressgrid.report.sobol import varies
from stressgrid.report.wording import in_a_row, paragraph
from stressgrid.report.yardsticks import Yardstick

MOST_NAMED = 5  # Of the scenarios that a chart leaves out.


def sensitivity(subject: Subject, cell: int) -> Section | None:
    of_grid, of_sweep = _grid(subject, cell), sweep.parts(subject, cell)
    title = "How sure the result is" if of_sweep else "Which assumption matters most"
    return section("sensitivity", title, *of_sweep, *of_grid)


def _grid(subject: Subject, cell: int) -> list[Part | None]:
    results = subject.results
    axes = [axis for axis in grid_axes(results) if len(yardsticks.cells_along(results, cell, axis)) > 1]
    if not axes:
        return []
    figures = [figure for figure in (subject.ratio, subject.risk) if figure is not None]
    moving = [figure for figure in figures if _moved_by(subject, cell, axes, figure)]
    on_figures = [_on_figure(subject, cell, axes, figure) for figure in figures]
    parts: list[Part | None] = [Text("grid", paragraph(*on_figures, _on_verdict(subject, cell)))]
    if len(axes) > 1:
        caption = "Each assumption is moved alone, with the others as in this scenario."
        for figure in moving:
            name, spec = "assumptions" + _ending(figure), charts.assumptions(results, cell, figure)
            title = f"What moves the {figure.words}".replace("the Pykhtin", "Pykhtin")
            parts.append(chart(name, title, _unit(subject, figure), spec, caption, half_width=len(moving) > 1))
    # A flat line gets no chart. The ranking and the table have its axis.
    lines = {(axis, figure.column) for figure in moving for axis in _moved_by(subject, cell, axes, figure)}
    for axis in axes:
        for figure in (own for own in moving if (axis, own.column) in lines):
            name = f"axis_{grid_axes(results).index(axis) + 1}{_ending(figure)}"
            title, spec = f"{figure.title}: {subject.axis_titles[axis]}", charts.grid_axis(results, cell, axis, figure)
            parts.append(chart(name, title, _unit(subject, figure), spec, _on_lines(subject, cell), len(lines) > 1))
    return [*parts, _ends(subject, cell, axes)]


def _ending(figure: Yardstick) -> str:
    return "_ratio" if figure.is_ratio else "_risk"


def _unit(subject: Subject, figure: Yardstick) -> str:
    if figure.is_ratio:
        return RATIO_UNIT + ", of all banks together" * (subject.banks > 1)
    unit = in_words.amounts(subject.results.attrs["unit"])
    if "confidence" in subject.results[figure.column].dims:
        unit += f", at a confidence of {formats.percent(float(subject.results['confidence'][-1]))}"
    return unit + ", summed over banks" * (subject.banks > 1)


def _moved_by(subject: Subject, cell: int, axes: list[str], figure: Yardstick) -> dict[str, np.ndarray]:
    along = yardsticks.ranked(subject.results, cell, axes, figure)
    return {axis: values for axis, values in along.items() if varies(values[:, None])[0]}


def _on_figure(subject: Subject, cell: int, axes: list[str], figure: Yardstick) -> str:
    moved, unit = _moved_by(subject, cell, axes, figure), subject.results.attrs["unit"]
    name = figure.title if subject.banks == 1 else f"Summed over banks, {figure.words}"
    if figure.is_ratio:
        name = f"The {figure.words}" + " of all banks together" * (subject.banks > 1)
    if not moved:
        return f"{name} stays at {figure.text(figure.by_cell[cell], unit)} along each axis of the grid."
    first, *others = moved
    low, high = figure.text(moved[first].min()), figure.text(moved[first].max(), unit)
    leaders = [first, *(axis for axis in others if np.isclose(np.ptp(moved[axis]), np.ptp(moved[first]), atol=0))]
    titles = in_a_row([f'"{subject.axis_titles[axis]}"' for axis in leaders])
    if len(leaders) > 1:
        return f"{name} moves equally far with {titles}. With the first, it ranges between {low} and {high}."
    how = "most with" if others else "only with" if len(axes) > 1 else "with"
    if high.removesuffix(f" {unit}") == low:
        return f"{name} moves {how} {titles}, and even so stays close to {high}."
    return f"{name} moves {how} {titles}, and ranges between {low} and {high} along it."


def _on_verdict(subject: Subject, cell: int) -> str:
    if subject.ratio is None:
        return ""
    stresses = subject.results["stress"].values
    below = subject.results["capital_shortfall"].values[:, stresses == stresses[cell]] > 0
    points, banks = f"this scenario's {below.shape[1]:,} points of the grid", below.sum(axis=0)
    if subject.banks == 1:
        return f"The bank is below its hurdle at {banks.sum() or 'none'} of {points}."
    if not below.any():
        return f"No bank is below its hurdle at any of {points}."
    if (below == below[:, :1]).all():
        same = "bank is below its" if banks[0] == 1 else f"{banks[0]:,} banks are below their"
        return f"The same {same} hurdle at each of {points}."
    if banks.min() == banks.max():
        return f"Each of {points} has {count(int(banks[0]), 'bank')} below the hurdle, though not always the same."
    return f"Over {points}, between {banks.min():,} and {banks.max():,} banks are below their hurdle."


def _on_lines(subject: Subject, cell: int) -> str:
    stresses, drawn = pd.unique(subject.results["stress"].values), scenarios.drawn_together(subject.results, cell)
    sentences = ["This scenario is drawn heavier." * (len(drawn) > 1)]
    if left_out := [name for name in stresses if name not in drawn]:
        names = left_out[:MOST_NAMED] + [count(len(left_out) - MOST_NAMED, "other")] * (len(left_out) > MOST_NAMED)
        sentences.append(f"Left out for room: {in_a_row(names)}.")
    return paragraph(*sentences)


def _value(axis: str, value: object) -> str:
    if isinstance(value, float):
        return phrases.value_on_axis(axis.removeprefix("grid_"), value)
    return formats.as_written(value)


def _ends(subject: Subject, cell: int, axes: list[str]) -> Table:
    """Each axis at its mildest and at its harshest."""
    results, ratio, risk = subject.results, subject.ratio, subject.risk
    columns, harshness = {}, [risk.by_cell]
    if ratio is not None:
        lack = results["capital_shortfall"].values
        columns = {
            ratio.column: ratio.by_cell,
            "banks_below": (lack > 0).sum(axis=0),
            "capital_shortfall": lack.sum(axis=0),
        }
        harshness += [-ratio.by_cell.round(10), columns["capital_shortfall"].round(8)]
    columns[risk.column] = risk.by_cell
    rows = []
    for axis in yardsticks.ranked(results, cell, axes, ratio or risk):
        cells = yardsticks.cells_along(results, cell, axis)
        cells = cells[np.lexsort([key[cells] for key in harshness])[[0, -1]]]
        for own, value in zip(cells, results[axis].values[cells].tolist()):
            labels = {"assumption": subject.axis_titles[axis], "value": _value(axis, value)}
            rows.append(labels | {name: column[own] for name, column in columns.items()})
    caption = "The other assumptions are as in this scenario."
    if ratio is not None:
        caption += " The harshest value is that at which banks lack the most capital, or else have the lowest ratio."
    headings = {risk.column: risk.title + ", summed over banks" * (subject.banks > 1)}
    return Table("grid_table", "Each assumption at its mildest and its harshest", pd.DataFrame(rows), caption, headings)
