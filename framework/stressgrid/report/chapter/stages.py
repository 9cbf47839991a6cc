"""How the book moves between stages and ratings, and what is provided for it."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.report import formats, horizon, staging
from stressgrid.report.chapter import in_words
from stressgrid.report.chapter.parts import Part, Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import scenarios
from stressgrid.report.charts import staging as charts
from stressgrid.report.charts.losses import year_labels
from stressgrid.report.wording import paragraph

STAGES = (
    "Stage 1 loans perform. Stage 2 loans perform too, but their risk has risen markedly. Stage 3 loans have "
    "defaulted, before the start or since, and stay on the book."
)
NO_START = "The results do not hold the share in stage 2 at the start."
MOST_YEARS = 5  # That each have a column of the table of ratings.


def stages(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    by_stage, by_rating = _stages(results, cell), _ratings(results, cell)
    title = "Stages and provisions" if by_stage else "Rating migration"
    if by_stage and by_rating:
        title = "Stages, provisions and ratings"
    return section("stages", title, *by_stage, *by_rating)


def _stages(results: xr.Dataset, cell: int) -> list[Part | None]:
    if "exposure_by_stage" not in results:
        return []
    book, *baseline = (staging.staged(results, own) for own in reversed(scenarios.with_baseline(results, cell)))
    if not book.exposure[-1].any():
        return []
    of_book, amounts = "Percent of exposure", in_words.amounts(results.attrs["unit"])
    return [
        Text("stages", paragraph(_on_stages(results, book, *baseline), _on_provisions(results, book, *baseline))),
        chart("stage_2", "Loans in stage 2", of_book, charts.stage_share(results, cell, 2), NO_START, half_width=True),
        chart("stage_3", "Loans in stage 3", of_book, charts.stage_share(results, cell, 3), half_width=True),
        chart(
            "provisions", "Provisions on performing loans", amounts, charts.provisions(results, cell), half_width=True
        ),
        chart(
            "coverage",
            "Coverage of performing loans",
            "Provisions, in percent of those loans",
            charts.coverage(results, cell),
            half_width=True,
        ),
        _stage_table(results, book),
    ]


def _year(results: xr.Dataset, place: int) -> str:
    return horizon.year_name(results["year"].values[place])


def _on_stages(results: xr.Dataset, book: staging.Staged, baseline: staging.Staged | None = None) -> str:
    def at_the_end(own: staging.Staged) -> list[str]:
        return [in_words.share(own.share(stage)[-1]) for stage in (2, 3)]

    second, third = at_the_end(book)
    text = f"At the end of {_year(results, -1)}, {second} of the book is in stage 2 and {third} in stage 3"
    if baseline is not None:
        same = at_the_end(baseline) == at_the_end(book)
        text += ", as in the baseline" if same else f", against {' and '.join(at_the_end(baseline))} in the baseline"
    peak = int(np.nanargmax(book.share(2)))
    if (highest := in_words.share(book.share(2)[peak])) != second:
        text += f". Stage 2 peaks in {_year(results, peak)}, at {highest}"
    return f"{text}."


def _on_provisions(results: xr.Dataset, book: staging.Staged, baseline: staging.Staged | None = None) -> str:
    unit, opening = results.attrs["unit"], results["opening_provision"].values.sum()
    start, end, highest = (formats.amount(own, unit) for own in (opening, book.provision[-1], book.provision.max()))
    if start == end:
        text = f"Provisions on performing loans end where they start, at {end}"
    else:
        text = (
            f"Provisions on performing loans {'rise' if book.provision[-1] > opening else 'fall'} from {start} to {end}"
        )
    if highest not in (start, end) and book.provision.max() > opening:
        text += f", after a peak of {highest} in {_year(results, int(book.provision.argmax()))}"
    if np.isfinite(book.coverage[-1]):
        text += f". At the end they cover {in_words.rate(book.coverage[-1])} of those loans"
        if baseline is not None and np.isfinite(baseline.coverage[-1]):
            text += f", and in the baseline {in_words.rate(baseline.coverage[-1])}"
    return f"{text}."


def _stage_table(results: xr.Dataset, book: staging.Staged) -> Table:
    columns = {f"exposure_in_stage_{stage}": book.exposure[:, stage - 1] for stage in (1, 2, 3)}
    columns |= {f"share_in_stage_{stage}": book.share(stage) for stage in (2, 3)}
    columns |= {"provision_by_year": book.provision, "coverage_ratio": book.coverage}
    headings = {f"exposure_in_stage_{stage}": f"Stage {stage}" for stage in (1, 2, 3)}
    headings |= {"year": "End of year", "coverage_ratio": "Coverage, performing loans"}
    caption = [STAGES, "The results hold no provisions on stage 3, whose cost is in the impairments."]
    if np.isfinite(reported := results["reported_provision"].values.sum()):
        caption.append(
            "The provisions at the start are the model's. The reported ones are "
            f"{formats.amount(reported, results.attrs['unit'])}, and the difference is neither charged nor released."
        )
    frame = pd.DataFrame({"year": results["year"].values} | columns)
    return Table("stage_table", "The book by stage", frame, paragraph(*caption), headings)


def _ratings(results: xr.Dataset, cell: int) -> list[Part | None]:
    if (spec := charts.ratings(results, cell)) is None:
        return []
    shares, *baseline = (
        staging.rating_shares(results, own) for own in reversed(scenarios.with_baseline(results, cell))
    )
    title = f"Ratings at the end of {_year(results, -1)}"
    return [
        Text("migration", _on_ratings(results, shares[-1], *(own[-1] for own in baseline))),
        chart("ratings", title, "Percent of the rated loans that still perform", spec),
        _rating_table(results, shares, *baseline),
    ]


def _on_ratings(results: xr.Dataset, shares: np.ndarray, baseline: np.ndarray | None = None) -> str:
    text = (
        f"Of the rated loans that still perform at the end of {_year(results, -1)}, {in_words.share(shares[-1])} have "
        f'the lowest rating, "{results["to_rating"].values[-1]}"'
    )
    if baseline is None or np.isnan(baseline).any():
        return f"{text}."
    grades = round(float((shares - baseline) @ np.arange(len(shares))), 2)
    move = f"{abs(grades):.2f} grades {'worse' if grades > 0 else 'better'} than" if grades else "the same as"
    return (
        f"{text}, against {in_words.share(baseline[-1])} in the baseline. Their mean rating is {move} in the baseline."
    )


def _rating_table(results: xr.Dataset, shares: np.ndarray, baseline: np.ndarray | None = None) -> Table:
    years, names = results["year"].values, year_labels(results)
    shown = np.unique(np.linspace(0, len(years) - 1, MOST_YEARS).round().astype(int))
    frame = pd.DataFrame({"to_rating": np.array(results["to_rating"].values.tolist(), object)})
    headings = {}
    for place in shown:
        frame[f"share_in_{years[place]}"], headings[f"share_in_{years[place]}"] = shares[place], names[place]
    if baseline is not None:
        frame["share_in_baseline"], headings["share_in_baseline"] = baseline[-1], f"{names[-1]}, baseline"
    caption = "Shares of the rated loans that still perform at the year's end. Loans that default drop out of them."
    return Table("rating_table", "The book by rating", frame, caption, headings)
