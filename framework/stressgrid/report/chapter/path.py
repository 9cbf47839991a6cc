"""The path of the capital ratio, year by year."""

import numpy as np
import xarray as xr

from stressgrid.report import chances, formats, horizon, wording
from stressgrid.report.chapter.in_words import RATIO_UNIT
from stressgrid.report.chapter.parts import Section, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import paths
from stressgrid.report.grid import capital_kind


def path(subject: Subject, cell: int) -> Section | None:
    results, several = subject.results, subject.banks > 1
    if "capital_by_year" not in results:
        return None
    fan, lines = paths.ratio_fan(results, cell), paths.together(results, cell)
    caption = ["All banks together: their capital over their RWA."] if several else []
    if fan:
        caption.append(_of_bands(results, cell, lines))
    elif several and paths.BANK_FANS in results:
        caption.append("A selection of banks has no fan, since banks' percentiles do not add up.")
    each = "Each bank, from the one that stands lowest against its hurdle. Each row has its own scale."
    if subject.banks > paths.MOST_PANELS:
        each = f"The {paths.MOST_PANELS} banks that stand lowest against their hurdle. Each row has its own scale."
    by_bank = paths.bank_ratio_paths(results, cell) if several else None
    title = f"{wording.sentence(wording.their_ratio(results))} by year"
    by_bank_title = f"The {formats.ratio_name(capital_kind(results))} by year and bank"
    return section(
        "path",
        "The path of the ratio",
        Text("path", _in_words(results, lines)),
        chart("ratio_path", title, RATIO_UNIT, fan or paths.ratio_path(results, cell), " ".join(caption)),
        chart("bank_ratio_paths", by_bank_title, RATIO_UNIT, by_bank, each),
    )


def _course(ratio: np.ndarray, years: list[str]) -> str:
    """`ratio` starts with the reported one."""
    low, end = int(ratio.argmin()), f"{ratio[-1]:.2%} at the end of {years[-1]}"
    if len(years) == 1:
        return f"{end}."
    if low == 0:
        return f"{end}. No year ends below the reported ratio."
    if low == len(years):
        return f"a low of {end}."
    return f"a low of {ratio[low]:.2%} at the end of {years[low - 1]}, and then to {end}."


def _in_words(results: xr.Dataset, lines: paths.Paths) -> str:
    years = [horizon.year_name(year) for year in results["year"].values]
    text = f"After expected losses, {wording.their_ratio(results)} goes from {lines.ratio[0]:.2%} as reported to "
    text += _course(lines.ratio, years)
    return wording.paragraph(text, _spread(lines) if paths.has_fan(results) else "")


def _spread(lines: paths.Paths) -> str:
    width = lines.p95[-1] - lines.p1[-1]
    places = 1 if width > 0.01 else 2  # The wider the fan, the larger its error.
    worst, low, high = (f"{line[-1]:.{places}%}" for line in (lines.p1, lines.p5, lines.p95))
    if width < 1 / horizon.BASIS_POINTS:
        return f"The simulated paths hardly differ: on most it ends at {lines.p50[-1]:.2%}, {chances.GIVEN}."
    most = f"at about {high}" if low == high else f"between {low} and {high}"
    return f"On 90% of the simulated paths it ends {most}, and on 1% it ends below {worst}, {chances.GIVEN}."


def _of_bands(results: xr.Dataset, cell: int, lines: paths.Paths) -> str:
    drawn = np.concatenate([lines.p1, lines.p99, lines.hurdle])
    hidden = np.abs(lines.p50 - lines.ratio).max() < 0.01 * np.ptp(drawn)  # About the width of a line.
    median = "the two differ too little here to be seen apart"
    if not hidden:
        median = "a few very bad paths raise the mean loss, so the median usually lies above it"
    return (
        "From dark to light, the bands hold the middle 50%, 90% and 98% of the simulated ratios at each year's end, "
        f"{chances.given_cell(results, cell)}. Only default losses are random, with the tax and dividends that follow. "
        f"The solid line is the ratio after expected losses, and the dashed one the median: {median}."
    )
