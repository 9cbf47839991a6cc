"""Beyond the expected: the tail of the loss, who fails together, and what concentration adds."""

from stressgrid.report import chances, formats, horizon, narrative, views
from stressgrid.report.chapter.parts import Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import risk

NOT_IN_METHODS = [
    *("scenario", "group", "confidence", "exposure"),
    *("sector_hhi", "sector_hhi_pd_weighted", "name_hhi", "pykhtin_multi_factor_capital"),
]


def tails(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    given = f"Chances are {chances.given_cell(results, cell)}. A grey line is given the baseline."
    unit = results.attrs["unit"]
    together = risk.joint_failures(results, cell)
    return section(
        "tails",
        f"How bad {horizon.span(results) if horizon.over_years(results) else 'a year'} can be",
        chart("loss_tail", "The tail of the loss", unit, risk.loss_tail(results, cell), given),
        Text("together", narrative.together(results, cell)) if together else None,
        chart("joint_failures", "Who fails together", "Number of banks", together, given),
    )


def concentration(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    confidence = formats.percent(float(results["confidence"][-1]))
    caption = f"Capital beyond expected loss, at {confidence}."
    if horizon.over_years(results) and "value_at_risk" in results:
        caption += " The closed forms are of the first year alone, so they do not compare with the simulation."
    if confidence != "99.9%":
        caption += " IRB is always at 99.9%."
    if subject.banks > 20:
        caption += " The 20 largest banks."
    unit = "Percent of exposure"
    methods = chart("methods", "The methods side by side", unit, risk.methods(results, cell), caption)
    by_sector, by_name = (risk.concentration(results, cell, index) for index in ("sector_hhi", "name_hhi"))
    return section(
        "concentration",
        "Concentration against capital",
        chart("sector_hhi", "By sector", unit, by_sector, "Each dot is a bank. Further right, fewer sectors.", True),
        chart("name_hhi", "By borrower", unit, by_name, "Further right, fewer and larger borrowers.", True),
        methods,
        _methods_table(subject, cell) if methods else None,
    )


def _methods_table(subject: Subject, cell: int) -> Table:
    frame = views.by_method(subject.one_cell(cell)).sort_values("exposure", ascending=False, kind="stable").head(10)
    caption = "Where they are shown, the add-ons take IRB capital to Pykhtin's."
    return Table(
        "methods", "As amounts, for the largest banks", frame.drop(columns=NOT_IN_METHODS, errors="ignore"), caption
    )
