"""How far the ratio moves, bank by bank and group by group."""

from stressgrid.report import formats, horizon, views
from stressgrid.report.chapter.parts import Section, Table, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.chapter.verdict import LOW
from stressgrid.report.charts import capital
from stressgrid.report.grid import capital_kind, has_groups

UNIT = "Percent of risk-weighted assets"


def by_bank(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    name = formats.CAPITAL_NAMES.get(capital_kind(results), "Capital")
    title = f"{name} before and {'at its lowest' if horizon.over_years(results) else 'after'}"
    caption = "The 30 banks that come nearest to their hurdle." if subject.banks > 30 else ""
    ratios = chart("capital_ratios", "The ratio by bank", UNIT, capital.capital_ratios(results, cell), caption)
    return section("by_bank", title, ratios)


def by_group(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    if not has_groups(results):
        return None
    groups = views.by_group(subject.one_cell(cell))
    if "depletion" in results:  # The spread of the lowest ratios is in the chart.
        groups = groups[["group", "banks", "impairment", *LOW, *formats.SHORTFALLS]]
    groups = groups.drop(
        columns=["scenario", "exposure", "lower_quartile_ratio", "upper_quartile_ratio"], errors="ignore"
    )
    caption = "The median and quartiles, with whiskers to the 5th and 95th percentiles."
    return section(
        "by_group",
        "Groups",
        chart("group_ratios", "The ratio by group", UNIT, capital.group_ratios(results, cell), caption),
        Table("groups", "By group", groups),
    )
