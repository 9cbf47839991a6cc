"""How far the result moves with the assumptions."""

from stressgrid.report.chapter.parts import Section, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import sensitivity as charts
from stressgrid.report.grid import grid_axes


def sensitivity(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    unit = results.attrs["unit"]
    caption = "Each axis of the grid is moved alone, with the others as in this scenario."
    ranked = chart("assumptions", "The axes of the grid, ranked", unit, charts.assumptions(results, cell), caption)
    along = [
        chart(f"axis-{place}", f"Along {axis}", unit, charts.grid_axis(results, cell, axis), half_width=True)
        for place, axis in enumerate(grid_axes(results), start=1)
    ]
    return section("sensitivity", "Which assumption matters most", ranked, *along)
