"""From the reported ratio to the lowest, step by step."""

from stressgrid.report import horizon, narrative, page_years
from stressgrid.report.chapter.parts import Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import capital
from stressgrid.report.grid import mixes_factors


def waterfall(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    if "depletion" in results:
        caption = (
            "In basis points, up to the year of each row's low. The sources sum to the depletion, but for rounding. "
            "A positive one lowers the ratio."
        )
        sources = Table("sources", "Depletion by source", page_years.sources(subject.one_cell(cell)), caption)
        return section("waterfall", "Where the depletion comes from", sources)
    if horizon.is_projected(results):
        return None
    caption = (
        "Direct losses come from the stress on a loan or on its own factors. Spill-over reaches those factors through "
        "their correlation with the others."
        if mixes_factors(results)
        else "Direct losses are each sector's own stress. Spill-over reaches it through its correlation with others."
    )
    if subject.banks > 20:
        caption += " The 20 banks that fall most."
    return section(
        "waterfall",
        "The fall from the ratio without stress",
        Text("bridge", narrative.bridge(results, cell)),
        chart("fall", "The fall by cause", "Percentage points", capital.fall(results, cell), caption),
    )
