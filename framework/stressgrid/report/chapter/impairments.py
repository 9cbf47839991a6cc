"""Where the losses are: by year, by class and country or by sector, and bank by bank."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.report import formats, horizon, losses, private_segments
from stressgrid.report.chapter import in_words
from stressgrid.report.chapter.parts import Chart, Part, Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import losses as charts
from stressgrid.report.charts import risk, scenarios
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS, cell_values
from stressgrid.report.wording import in_a_row, paragraph

CHARTED_COLUMNS = 2  # Further segment columns get a table alone.
MOST_YEARS = 5  # That each have a column of a table.


def impairments(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    cells = scenarios.with_baseline(results, cell)
    if not any(losses.by_year(results, drawn).any() for drawn in cells):
        return None
    columns: list[str | None] = [*subject.losses.columns] or [None]
    splits = [subject.losses.ranked(cells, column) for column in columns]
    largest = [_largest(results, cell, *pair) for pair in zip(columns[:CHARTED_COLUMNS], splits)]
    in_all = [_total(results, cell), _against_baseline(results, cells), _on_defaults(results, cell)]
    parts: list[Part | None] = [
        Text("losses", paragraph(*in_all, *largest)),
        _by_year(results, cell),
    ]
    for place, (column, ranked) in enumerate(zip(columns, splits)):
        name = column if column in losses.FIRST_COLUMNS else f"segment_{place + 1}" if column else "sector"
        if place < CHARTED_COLUMNS and len(ranked.by_cell[cell].labels) > 1:
            parts += _by_label(results, column, name, ranked)
        parts.append(_table(results, cells, column, name, ranked))
    title = "Impairments" if horizon.is_projected(results) else "Expected loss"
    if len(splits[0].by_cell[cell].labels) > 1:
        title += f" by {in_a_row([_in_words(column) for column in columns[:CHARTED_COLUMNS]])}"
    return section("impairments", title, *parts, _heat_map(results, cell))


def _in_words(column: str | None) -> str:
    return "sector" if column is None else column.replace("_", " ")


def _total(results: xr.Dataset, cell: int) -> str:
    by_year, exposure, unit = losses.by_year(results, cell), losses.exposure(results, cell), results.attrs["unit"]
    total = by_year.sum()
    opening = f"Impairments{losses.during(results)} are" if horizon.is_projected(results) else "Expected loss is"
    if total < 0:
        return f"{opening} a net release of provisions, of {formats.amount(-total, unit)}."
    text = f"{opening} {formats.amount(total, unit)}"
    if total and exposure:
        text += f", or {in_words.rate(total / exposure)} of exposure"
    if np.isclose(by_year, by_year.max(), rtol=1e-6, atol=0).sum() == 1 < len(by_year):
        text += f", and are highest in {horizon.year_name(results['year'].values[by_year.argmax()])}"
    return f"{text}."


def _against_baseline(results: xr.Dataset, cells: list[int]) -> str:
    if len(cells) == 1:
        return ""
    baseline, total = (losses.by_year(results, cell).sum() for cell in cells)
    unit = results.attrs["unit"]
    if np.isclose(total, baseline, rtol=1e-9, atol=0):
        return "That is the same as in the baseline."
    if baseline > 0 and total >= 1.1 * baseline:
        return f"That is {total / baseline:,.2f} times the baseline's {formats.amount(baseline, unit)}."
    gap = f"{formats.amount(abs(total - baseline), unit)} {'more' if total > baseline else 'less'}"
    return f"The cost is {gap} than in the baseline."


def _on_defaults(results: xr.Dataset, cell: int) -> str:
    """Ties the impairments to the expected loss, which the verdict quotes."""
    if not losses.has_provisions(results):
        return ""
    unit, on_defaults = results.attrs["unit"], cell_values(results, "expected_loss", cell).sum()
    rest = losses.by_year(results, cell).sum() - on_defaults
    text = f"The expected loss on new defaults is {formats.amount(on_defaults, unit)}"
    if abs(rest) <= 1e-9 * on_defaults:
        return f"{text}, and provisions add nothing to it."
    return f"{text}, and changes in provisions {'add' if rest > 0 else 'offset'} {formats.amount(abs(rest), unit)}."


def _largest(results: xr.Dataset, cell: int, column: str | None, ranked: losses.Ranked) -> str:
    split = ranked.by_cell[cell]
    if len(split.labels) == 1 or split.loss[0] <= 0:
        return ""
    noun = losses.noun(results, column is None)
    if (split.loss < 0).any() or not split.exposure.sum():  # Beside a release, a share could pass 100%.
        size = formats.amount(split.loss[0], results.attrs["unit"])
    else:
        shares = (in_words.share(figure[0] / figure.sum(), 0) for figure in (split.loss, split.exposure))
        size = "{} of the {noun} on {} of the exposure".format(*shares, noun=noun)
    tied = np.isclose(split.loss[0], split.loss[1], rtol=1e-9, atol=0)
    leads = "is among those that cost most" if tied else "costs most"
    return f'By {_in_words(column)}, "{split.labels[0]}" {leads}, with {size}.'


def _by_year(results: xr.Dataset, cell: int) -> Chart | None:
    caption = "Impairments are the expected losses on each year's defaults."
    if losses.has_provisions(results):
        caption = (
            "Impairments are the expected losses on each year's defaults, plus the rise in provisions and any further "
            "loss on loans that had already defaulted."
        )
    unit = in_words.amounts(results.attrs["unit"])
    return chart("impairments_by_year", "Impairments by year", unit, charts.by_year(results, cell), caption)


def _by_label(results: xr.Dataset, column: str | None, name: str, ranked: losses.Ranked) -> list[Part | None]:
    by_sector, by = column is None, f"by {_in_words(column)}{losses.during(results)}"
    amounts, rates = (charts.by_label(results, ranked, by_sector, rates) for rates in (False, True))
    title = f"{losses.noun(results, by_sector).capitalize()} {by}"
    rate = losses.rate_noun(results, by_sector)
    rates_name, rates_title = f"{rate.replace(' ', '_')}s_by_{name}", f"{rate.capitalize()}s {by}"
    return [
        chart(f"losses_by_{name}", title, in_words.amounts(results.attrs["unit"]), amounts, half_width=True),
        chart(rates_name, rates_title, "Percent of exposure", rates, half_width=True),
    ]


def _table(results: xr.Dataset, cells: list[int], column: str | None, name: str, ranked: losses.Ranked) -> Table:
    own, *baseline = (_with_total(ranked.by_cell[cell]) for cell in reversed(cells))
    noun = losses.noun(results, column is None).capitalize()
    figure = "impairment" if horizon.is_projected(results) and column else "expected_loss"
    frame = pd.DataFrame({"label": own.labels, "exposure": own.exposure})
    by = _in_words(column)
    rate_noun = losses.rate_noun(results, column is None)
    rate = rate_noun.replace(" ", "_")
    headings = {"label": by[:1].upper() + by[1:], figure: noun, rate: rate_noun.capitalize()}
    if 1 < own.by_year.shape[1] <= MOST_YEARS:
        for year, heading, amounts in zip(results["year"].values, charts.year_labels(results), own.by_year.T):
            frame[f"impairment_{year}"], headings[f"impairment_{year}"] = amounts, heading
        headings[figure] = "All years"
    frame[figure], frame[rate] = own.loss, own.rate
    has_shares = own.loss[-1] > 0 and (own.loss >= 0).all()
    if has_shares:
        frame["share_of_loss"] = own.loss / own.loss[-1]
        headings["share_of_loss"] = f"Share of {noun.lower()}"
    if baseline:
        frame["baseline_loss"], frame[f"{rate}_in_baseline"] = baseline[0].loss, baseline[0].rate
        headings |= {"baseline_loss": "In the baseline", f"{rate}_in_baseline": f"Baseline {rate_noun}"}
    title, caption = f"{noun} by {by}", paragraph(_caption(results, cells[-1], column, own), _on_remainder(ranked))
    return Table(f"losses_table_{name}", title, frame, caption, headings, bars="share_of_loss" if has_shares else None)


def _on_remainder(ranked: losses.Ranked) -> str:
    return f'"{losses.remainder(ranked.others)}" is the sum of those with no row of their own.' * bool(ranked.others)


def _with_total(split: losses.Split) -> losses.Split:
    if len(split.labels) == 1:
        return split
    return losses.Split(
        np.append(split.labels, "Total"),
        np.append(split.exposure, split.exposure.sum()),
        np.vstack([split.by_year, split.by_year.sum(axis=0)]),
    )


def _caption(results: xr.Dataset, cell: int, column: str | None, split: losses.Split) -> str:
    exposure = "the first year's exposure" if horizon.over_years(results) else "the exposure"
    sentences = [f"The loss rate is the expected loss on defaults{losses.during(results)}, divided by {exposure}."]
    if column is not None and losses.has_provisions(results):
        sentences = [
            f"The impairment rate is the impairments{losses.during(results)}, divided by {exposure}. It counts the "
            "change in provisions as well as the losses on defaults."
        ]
    if column is None and losses.has_provisions(results):
        sentences.append("Provisions are not split by sector, so these losses do not sum to the impairments.")
    if (split.by_year < 0).any():
        sentences.append("A negative figure is a release of provisions.")
    if private_segments.RARE in split.labels and results.attrs.get("anonymous"):
        sentences.append(f"{private_segments.RARE} pools the labels that only one bank holds.")
    if not np.isclose(split.exposure[-1], losses.exposure(results, cell), rtol=1e-9, atol=0):
        sentences.append("These results hold only some of the segments, so the table is not of the whole book.")
    return paragraph(*sentences)


def _heat_map(results: xr.Dataset, cell: int) -> Chart | None:
    rates = risk.heat(results, cell, MOST_BUSY_ROWS).rates
    if rates.size == 1 or not np.nansum(rates):
        return None
    sentences = ["A row sums to the bank's losses on defaults over its exposure, and a blank means no loans."]
    if results.sizes["sector"] > risk.MOST_SECTORS:
        sentences = [f"The {risk.MOST_SECTORS} sectors with the highest rates, of {results.sizes['sector']:,}."]
    if losses.has_provisions(results):
        sentences.append("Provisions are left out.")
    if results.sizes["bank"] > MOST_BUSY_ROWS:
        shown = f"The {MOST_BUSY_ROWS} banks, of {results.sizes['bank']:,},"
        sentences.insert(0, f"{shown} that lose the largest share of their exposure on defaults.")
    if (top := risk.top_of_scale(rates)) < np.nanmax(rates):
        sentences.append(
            f"So that an outlier does not wash out the rest, the scale ends at {in_words.rate(top)}: "
            f"{risk.TIMES_THE_MEDIAN} times the darkest tile of the median bank shown. Tiles beyond it carry "
            "their figure."
        )
    title = f"{losses.noun(results, by_sector=True).capitalize()} by bank and sector{losses.during(results)}"
    unit, spec = "Percent of the bank's whole exposure", risk.heat_map(results, cell, MOST_BUSY_ROWS)
    return chart("heat_map", title, unit, spec, paragraph(*sentences))
