"""Results in plain sentences, and tables for the terminal and for files."""

import json
import textwrap
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import chances, contagion, formats, horizon, projected_verdict, ratios, sweep
from stressgrid.report.by_year import ROUNDING
from stressgrid.report.grid import MOST_CELLS_IN_FULL, axes, capital_kind, cross_section, worst_first, worst_in_words
from stressgrid.report.notices import caveats_of
from stressgrid.report.views import LABELS, YEARLY_LABELS, has_capital, totals
from stressgrid.rounding import same_but_for_rounding

WIDEST_TITLE = 12  # A long title takes more lines, and not more width.
MOST_BLOCKS = 12
ON_POINTS = "pp stands for percentage points."
ON_INDICES = (
    "A Herfindahl index measures concentration, as the sum of the squared shares of exposure. It is 1 for a single "
    "sector or borrower, and 0.1 for ten equal ones."
)


def verdicts(results: xr.Dataset) -> list[str]:
    """For each cell, a sentence to follow its name. A projected run has several."""
    if horizon.is_projected(results):
        return [" ".join(sentences) for sentences in projected_verdict.sentences(results)]
    unit, banks = results.attrs["unit"], results.sizes["bank"]
    if not has_capital(results):
        return [
            f"expected loss is {formats.amount(loss, unit)} in all."
            for loss in totals(results)["expected_loss"].sum("bank").values
        ]
    hurdles = np.unique(results["hurdle"].values)
    hurdle = _level(results, hurdles[0]) if len(hurdles) == 1 else None
    name = formats.CAPITAL_NAMES.get(capital_kind(results))
    own = f"{name} hurdle" if name else "hurdle"
    started_below = ratios.reported(results).values < results["hurdle"].values - ROUNDING
    sentences = []
    for shortfall, after in zip(results["capital_shortfall"].values.T, results["capital_ratio"].values.T):
        below, lack = int((shortfall > 0).sum()), formats.amount(shortfall.sum(), unit)
        verb = "end" if started_below[shortfall > 0].any() else "fall"  # A bank cannot fall below where it began.
        if banks == 1:
            sentences.append(_of_one_bank(results, after[0], lack if below else None))
        elif below == 1:
            sentences.append(f"1 of {banks:,} banks {verb}s below {hurdle or f'its {own}'}, and lacks {lack}.")
        elif below:
            sentences.append(
                f"{below:,} of {banks:,} banks {verb} below {hurdle or f'their {own}'}, and lack {lack} in all."
            )
        else:
            sentences.append(
                f"none of {count(banks, 'bank')} falls below {hurdle or f'its {own}'}; the lowest ratio is "
                f"{after.min():.2%}."
            )
    return sentences


def _level(results: xr.Dataset, hurdle: float) -> str:
    name = formats.CAPITAL_NAMES.get(capital_kind(results))
    return f"a {name} ratio of {formats.percent(hurdle)}" if name else formats.percent(hurdle)


def _of_one_bank(results: xr.Dataset, ratio: float, lack: str | None) -> str:
    """A bank that reported less than its hurdle neither falls below it nor stays above it."""
    level, reported = results["hurdle"].values[0], ratios.reported(results).values[0]
    hurdle = _level(results, level)
    started_below = reported < level and not same_but_for_rounding(reported, level)
    if lack is None:
        return f"the bank {'rises' if started_below else 'stays'} above {hurdle}, at {ratio:.2%}."
    state = f"stays below {hurdle}, at" if started_below else f"falls below {hurdle} to"
    return f"the bank {state} {ratio:.2%}, and lacks {lack}."


def verdict_lines(results: xr.Dataset, most: int = 12) -> str:
    """A line for each cell, or for the worst of many, and then the exercise's caveats. A sweep is summed up."""
    sweep_sentences = sweep.sentences(results)
    results = sweep.own_cells(results)
    shown, lines = results, []
    if (cells := results.sizes["scenario"]) > most:
        shown = results.isel(scenario=worst_first(results)[: most // 2])
        beside = ", beside those of the sweep" if sweep_sentences else ""
        lines.append(f"The worst {most // 2} of {cells:,} cells{beside}, {worst_in_words(results)}:")
    if horizon.is_projected(results):
        texts = ["\n  ".join(sentences) for sentences in projected_verdict.sentences(shown)]
    else:
        texts = verdicts(shown)
    for cell, (label, text) in enumerate(zip(shown["scenario"].values, texts)):
        lines.append(f"{formats.printable(label)}: {text}")
        lines += [f"  {sentence}" for sentence in contagion.sentences(shown, cell)]
        if label in sweep_sentences:
            lines.append(f"  {sweep_sentences[label]}")
        if values := sweep.values_in_words(shown, cell):
            lines.append(f"  Here {formats.printable(values)}.")
    return "\n".join([*lines, *(f"Caveat: {formats.printable(text)}" for text in caveats_of(results))])


def as_blocks(frame: pd.DataFrame, results: xr.Dataset, headings: Collection[str] = ()) -> str:
    """A table for each cell of the frame, or for a cross-section of very many. `headings` are those of segments."""
    labels, closing = frame["scenario"].unique(), []
    if len(labels) > MOST_CELLS_IN_FULL:
        own = results.sel(scenario=np.asarray(labels, object))
        shown = own["scenario"].values[cross_section(own, MOST_BLOCKS)]
        frame = frame[frame["scenario"].isin(shown)]
        closing.append(
            f"These are {len(shown)} of {len(labels):,} cells, among them the mildest and the worst. Choose others "
            "with --where, lay an axis out with --pivot, or get them all with --format csv."
        )
    of_cell, capital, several = (
        ["scenario", "stress", *axes(results)],
        capital_kind(results),
        horizon.over_years(results),
    )
    blocks = [
        f"{label}\n{as_text(rows.drop(columns=of_cell, errors='ignore'), headings, capital, several)}"
        for label, rows in frame.groupby("scenario", sort=False)
    ]
    return "\n\n".join(blocks + closing)


def as_text(frame: pd.DataFrame, axes: Collection[str] = (), capital: str = "capital", over_years: bool = False) -> str:
    """Aligned columns under wrapped titles. An error stands beside its figure, and `axes` are shown as written."""
    like = frame["figure"].iloc[0] if "figure" in frame and len(frame) else None
    hidden = {"figure", *["scenario"] * ("stress" in frame)} | {f"{name}_se" for name in frame}
    title = partial(formats.title, capital=capital, over_years=over_years)
    above, below = [f"{title(like)}:"] if like else [], []
    if "scenario_probability" in frame and frame.select_dtypes("float").columns.difference(list(axes)).size > 1:
        stored = frame["scenario_probability"]
        if np.isnan(chances.of_cutoffs(stored)).all():
            hidden.add("scenario_probability")
        elif "scenario" not in frame and stored.nunique() == 1:  # The rows are those of one cell.
            hidden.add("scenario_probability")
            below.append(f"Probabilities and tail figures are {chances.given(stored.iloc[0])}.")
    figures = [name for name in ([like] if like else frame) if name not in axes]
    if any(name.startswith("fall_") for name in figures):
        below.append(ratios.FALLS_AT_THE_END if over_years else ratios.FALLS_FROM)
    if any(map(formats.in_points, figures)):
        below.append(ON_POINTS + " A negative fall is a rise." * any(name.startswith("fall_") for name in figures))
    if any(formats.kind(name) == "index" for name in figures):
        below.append(ON_INDICES)
    names = formats.in_reading_order([name for name in frame if name not in hidden])
    return "\n".join([*above, *_aligned(frame, names, axes, like, title), *below])


def _aligned(
    frame: pd.DataFrame, names: list[str], axes: Collection[str], like: str | None, titled: Callable[[str], str]
) -> list[str]:
    """The lines of a table. `like` is the one figure that all its columns hold, if it was pivoted."""
    blocks = []
    for name in names:
        plain = name in axes
        cells = [formats.as_label(cell) for cell in frame[name]] if plain else None
        cells = cells or formats.column_text(frame, name, like if like and name not in ("confidence", "year") else name)
        left = not pd.api.types.is_numeric_dtype(frame[name])
        # A pivot's columns are the user's own names.
        is_label = plain or (like and not left and name not in (*LABELS, *YEARLY_LABELS))
        title = formats.printable(name if is_label else titled("scenario" if name == "stress" else name))
        width = max(*map(len, cells), *map(len, title.split()), min(len(title) // 2, WIDEST_TITLE))
        blocks.append((textwrap.wrap(title, width, break_on_hyphens=False), cells, width, left))
    height = max(len(titles) for titles, *_ in blocks)
    columns = [
        [
            text.ljust(width) if left else text.rjust(width)
            for text in [*[""] * (height - len(titles)), *titles, "-" * width, *cells]
        ]
        for titles, cells, width, left in blocks
    ]
    return ["  ".join(row).rstrip() for row in zip(*columns)]


def right_aligned(table: Mapping[str, Any], labels: int = 1) -> pd.DataFrame:
    """Figures that are text already would stand on the left of their columns. The first columns are `labels`."""
    frame = pd.DataFrame(table)
    for title in list(table)[labels:]:
        width = max(frame[title].str.len().max(), *map(len, title.split()), len(title) // 2)
        frame[title] = frame[title].str.rjust(width)
    return frame


def as_json(frame: pd.DataFrame) -> str:
    """Every digit, and null for NaN."""
    finite = frame.replace([np.inf, -np.inf], ["inf", "-inf"]).astype(object)
    return json.dumps(finite.where(frame.notna(), None).to_dict("records"), indent=1, ensure_ascii=False) + "\n"
