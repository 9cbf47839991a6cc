"""The path of the capital ratio, year by year."""

from stressgrid.report.chapter.parts import Section, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import paths

UNIT = "Percent of risk-weighted assets"


def path(subject: Subject, cell: int) -> Section | None:
    results, several = subject.results, subject.banks > 1
    together = "All banks together: their capital over their RWA." if several else ""
    each = "Each bank, from the one that comes nearest to its hurdle."
    if subject.banks > paths.MOST_PANELS:
        each = f"The {paths.MOST_PANELS} banks that come nearest to their hurdle."
    by_bank = paths.bank_ratio_paths(results, cell) if several else None
    return section(
        "path",
        "The path of the ratio",
        chart("ratio_path", "The ratio by year", UNIT, paths.ratio_path(results, cell), together),
        chart("bank_ratio_paths", "The ratio by year and bank", UNIT, by_bank, each),
    )
