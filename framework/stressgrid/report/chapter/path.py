"""The path of the capital ratio, year by year."""

import xarray as xr

from stressgrid.report import chances, formats, horizon
from stressgrid.report.chapter.parts import Section, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import paths
from stressgrid.report.grid import capital_kind

UNIT = "Percent of risk-weighted assets"


def path(subject: Subject, cell: int) -> Section | None:
    results, several = subject.results, subject.banks > 1
    if "capital_by_year" not in results:
        return None
    fan = paths.ratio_fan(results, cell)
    caption = ["All banks together: their capital over their RWA."] if several else []
    if fan:
        caption.append(_of_bands(results, cell))
    elif several and paths.BANK_FANS in results:
        caption.append("A selection of banks has no fan, since banks' percentiles do not add up.")
    each = "Each bank, from the one that stands lowest against its hurdle. Each row has its own scale."
    if subject.banks > paths.MOST_PANELS:
        each = f"The {paths.MOST_PANELS} banks that stand lowest against their hurdle. Each row has its own scale."
    by_bank = paths.bank_ratio_paths(results, cell) if several else None
    return section(
        "path",
        "The path of the ratio",
        Text("path", _in_words(results, cell, several)),
        chart("ratio_path", "The ratio by year", UNIT, fan or paths.ratio_path(results, cell), " ".join(caption)),
        chart("bank_ratio_paths", "The ratio by year and bank", UNIT, by_bank, each),
    )


def _in_words(results: xr.Dataset, cell: int, several: bool) -> str:
    lines, last = paths.together(results, cell), horizon.year_name(results["year"].values[-1])
    ratio = formats.ratio_name(capital_kind(results)) + " of all banks together" * several
    text = f"After expected losses, the {ratio} goes from {lines.ratio[0]:.2%} as reported to {lines.ratio[-1]:.2%} "
    text += f"at the end of {last}."
    if paths.has_fan(results):
        places = 1 if lines.p95[-1] - lines.p5[-1] > 0.01 else 2  # The wider the fan, the larger its error.
        worst, low, high = (f"{line[-1]:.{places}%}" for line in (lines.p1, lines.p5, lines.p95))
        text += (
            f" On 90% of the simulated paths it ends between {low} and {high}, and on 1% it ends below {worst}, "
            f"{chances.GIVEN}."
        )
    return text


def _of_bands(results: xr.Dataset, cell: int) -> str:
    return (
        "From dark to light, the bands hold the middle 50%, 90% and 98% of the simulated ratios at each year's end, "
        f"{chances.given_cell(results, cell)}. Only default losses are random, with the tax and dividends that follow. "
        "The solid line is the ratio after expected losses, and not the median: a few very bad paths raise the mean "
        "loss, so the median usually lies above it."
    )
