"""The sweep's part of the section on sensitivity: whether the verdict holds over its points, and which key moves it."""

import json
import math

import numpy as np
import pandas as pd

from stressgrid.errors import count
from stressgrid.report import by_sweep, contagion, sobol
from stressgrid.report.chapter import in_words
from stressgrid.report.chapter.in_words import RATIO_UNIT
from stressgrid.report.chapter.parts import Part, Table, Text, chart
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import sensitivity as charts
from stressgrid.report.grid import swept_ranges
from stressgrid.report.sweep import NO_PROBABILITY
from stressgrid.report.sweep_spread import Spread
from stressgrid.report.wording import in_a_row, paragraph

MOST_BANKS = 10
MOST_KEYS = 4  # That a sentence names.
ON_TOP = (
    "These values come on top of the scenario's own: a multiple is multiplied by the scenario's, and a shift is added "
    "to it. Any other value takes the place of the scenario's."
)
IN_PLACE = "These values take the place of the scenario's own."
HOW = "A sweep runs the scenario again at points that are spread evenly over the ranges of several assumptions at once."
ERRORS = (
    "A figure after ± is a standard error, which covers the choice of points and the variance that is unexplained. A "
    "wider range gives an assumption more weight."
)


def parts(subject: Subject, cell: int) -> list[Part | None]:
    if (spread := subject.spread) is None:
        return []
    results, figure = subject.results, spread.figure
    unit = RATIO_UNIT if figure.is_ratio else in_words.amounts(results.attrs["unit"])
    unit += ", of all banks together" * (subject.banks > 1)
    points, keys = charts.spread(results, cell, spread), charts.keys(results, cell, spread)
    both = bool(points and keys)
    return [
        Text("sweep", paragraph(_on_verdict(subject, spread, cell), _on_keys(spread, cell))),
        Text("sweep_range", _on_ranges(subject, spread)),
        Text("sweep_method", f"{HOW} {NO_PROBABILITY}", aside=True),
        chart("sweep_spread", f"The {figure.words} over the sweep", unit, points, half_width=both),
        chart(
            "sweep_keys",
            f"What moves the {figure.words} over the sweep",
            "Percent of its variance over the points",
            keys,
            _doubts(spread, cell),
            half_width=both,
        ),
        _keys_table(subject, spread, cell),
        _banks_table(subject, spread, cell),
    ]


def _is_on_top(subject: Subject) -> bool:
    return json.loads(subject.whole.attrs["sweep"])["on_top"]


def _ranges(subject: Subject) -> list[str]:
    return [f"{own.low:.10g} to {own.high:.10g}" for own in swept_ranges(subject.whole)]


def _on_ranges(subject: Subject, spread: Spread) -> str:
    """The verdict has the figures that result."""
    spans = [f'"{title}" from {span}' for title, span in zip(spread.titles, _ranges(subject))]
    moved = in_a_row(spans) if len(spans) <= MOST_KEYS else count(len(spans), "assumption")
    return f"The sweep varies {moved}. {ON_TOP if _is_on_top(subject) else IN_PLACE}"


def _on_verdict(subject: Subject, spread: Spread, cell: int) -> str:
    if spread.below is None:
        return ""
    own, at_points = spread.below[:, [spread.swept.own[cell]]], spread.below[:, spread.swept.points[cell]]
    points, differs = at_points.shape[1], (at_points != own).any(axis=0)
    verdict = "The verdict" + ", before contagion," * contagion.has_second_round(subject.results)
    if not differs.any():
        return f"{verdict} holds at all {points:,} points of the sweep: no bank crosses its hurdle."
    text = f"{verdict} holds at {points - differs.sum():,} of the sweep's {points:,} points."
    changes = {
        "that passes the scenario itself fails": at_points & ~own,
        "that fails the scenario itself passes": own & ~at_points,
    }
    for words, changed in changes.items():
        if changed.any():
            who = f"a bank {words}" if subject.banks > 1 else f"the bank {words.split()[-1]}"
            text += f" At {count(int(changed.any(axis=0).sum()), 'point')}, {who}."
    return text


def _index(value: float, error: float) -> str:
    """The error is rounded up, so that it is never shown as none."""
    return f"{100 * value:.1f} ± {math.ceil(1000 * error) / 10:.1f}%"


def _on_keys(spread: Spread, cell: int) -> str:
    order, words = spread.ranking(cell), spread.figure.words
    if len(spread.keys) == 1 or not sobol.varies(spread.at_points(cell)[:, None])[0]:
        return ""
    if spread.indices is None:
        return f"The points are too few to rank {count(len(spread.keys), 'assumption')}."
    if not len(order):
        return f"The assumptions cannot be ranked, as most of the variance of the {words} is unexplained."
    total, error = spread.indices.total[order, cell], spread.indices.total_error[order, cell]
    first, second = (f'"{spread.titles[key]}"' for key in order[:2])
    if total[0] - total[1] <= max(error[0] + error[1], 0.001):
        text = (
            f"{first} and {second} matter most, and cannot be ranked apart: they have {_index(total[0], error[0])} and "
            f"{_index(total[1], error[1])} of the variance of the {words}."
        )
    else:
        text = f"{first} matters most, with {_index(total[0], error[0])} of the variance of the {words}."
    if "hurdle" in spread.keys and spread.figure.is_ratio:
        text += " The hurdle hardly moves a ratio, so it may weigh more in the verdict than its rank says."
    return paragraph(text, _doubts(spread, cell))


def _doubts(spread: Spread, cell: int) -> str:
    points, doubts = spread.swept.points.shape[1], []
    if by_sweep.are_too_few(points, len(spread.keys)):
        doubts.append(f"{points:,} points are too few for {count(len(spread.keys), 'assumption')}")
    if spread.indices is not None and spread.indices.unexplained[cell] > by_sweep.MOST_UNEXPLAINED:
        doubts.append(f"{spread.indices.unexplained[cell]:.0%} of the variance is unexplained")
    return f"The ranking is unsafe: {in_a_row(doubts)}." if doubts else ""


def _keys_table(subject: Subject, spread: Spread, cell: int) -> Table | None:
    order, indices = spread.ranking(cell), spread.indices
    if indices is None or len(order) < 2:
        return None
    frame = pd.DataFrame(
        {
            "assumption": spread.titles,
            "range": _ranges(subject),
            "share_alone": indices.first_order[:, cell],
            "share_alone_se": np.ceil(1000 * indices.first_order_error[:, cell]) / 1000,
            "share_in_all": indices.total[:, cell],
            "share_in_all_se": np.ceil(1000 * indices.total_error[:, cell]) / 1000,
        }
    )
    headings = {"share_alone": "Alone", "share_in_all": "With its interactions"}
    headings["range"] = f"Range, {'on top' if _is_on_top(subject) else 'in place'} of the scenario's own value"
    caption = paragraph("These are Sobol' indices, of first order and total.", ERRORS, _doubts(spread, cell))
    title = f"Each assumption's share in the variance of the {spread.figure.words}"
    return Table("sweep_keys_table", title, frame.iloc[order], caption, headings)


def _banks_table(subject: Subject, spread: Spread, cell: int) -> Table | None:
    if spread.ratios is None or spread.hurdles is None or spread.below is None:
        return None
    points = spread.swept.points[cell]
    failures = spread.below[:, points].sum(axis=1)
    least_headroom = (spread.ratios[:, points] - spread.hurdles[:, points]).min(axis=1)
    shown = np.lexsort([least_headroom, -failures])[:MOST_BANKS]
    least, median, most = np.quantile(spread.ratios[np.ix_(shown, points)], [0, 0.5, 1], axis=1)
    frame = pd.DataFrame(
        {
            "bank": subject.results["bank"].values[shown],
            "own_ratio": spread.ratios[shown, spread.swept.own[cell]],
            "least_ratio": least,
            "middle_ratio": median,
            "most_ratio": most,
            "failures": failures[shown],
        }
    )
    headings = {"own_ratio": "In the scenario itself", "least_ratio": "Minimum", "middle_ratio": "Median"}
    headings |= {"most_ratio": "Maximum", "failures": f"Points below the hurdle, of {len(points):,}"}
    caption = "No point is a corner of the ranges, so the worst corner may lie beyond the minimum."
    if subject.banks > MOST_BANKS:
        caption = f"The {MOST_BANKS} banks that fail most often, or come nearest to it, of {subject.banks:,}. {caption}"
    return Table("sweep_banks_table", f"The {spread.figure.words} over the sweep, by bank", frame, caption, headings)
