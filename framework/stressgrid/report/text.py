"""Results in plain sentences, and tables for the terminal and for files."""

import json
import textwrap
from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats
from stressgrid.report.grid import worst_first
from stressgrid.report.views import has_capital, totals


def verdicts(results: xr.Dataset) -> list[str]:
    """For each cell, a sentence to follow its name."""
    unit, banks = results.attrs["unit"], results.sizes["bank"]
    if not has_capital(results):
        return [
            f"expected loss is {formats.amount(loss, unit)} in all."
            for loss in totals(results)["expected_loss"].sum("bank").values
        ]
    hurdles = np.unique(results["hurdle"].values)
    hurdle = formats.percent(hurdles[0]) if len(hurdles) == 1 else None
    sentences = []
    for shortfall, ratios in zip(results["capital_shortfall"].values.T, results["capital_ratio"].values.T):
        below, lack = int((shortfall > 0).sum()), formats.amount(shortfall.sum(), unit)
        if banks == 1:
            state = (
                f"falls below {hurdle} to {ratios[0]:.2%}, and lacks {lack}"
                if below
                else f"stays above {hurdle}, at {ratios[0]:.2%}"
            )
            sentences.append(f"the bank {state}.")
        elif below == 1:
            sentences.append(f"1 of {banks:,} banks falls below {hurdle or 'its hurdle'}, and lacks {lack}.")
        elif below:
            sentences.append(
                f"{below:,} of {banks:,} banks fall below {hurdle or 'their hurdle'}, and lack {lack} in all."
            )
        else:
            sentences.append(
                f"none of {count(banks, 'bank')} falls below {hurdle or 'its hurdle'}; the lowest ratio is "
                f"{ratios.min():.2%}."
            )
    return sentences


def verdict_lines(results: xr.Dataset, most: int = 12) -> str:
    lines = [
        f"{formats.printable(label)}: {sentence}"
        for label, sentence in zip(results["scenario"].values, verdicts(results))
    ]
    if len(lines) <= most:
        return "\n".join(lines)
    return "\n".join(
        [f"The worst {most // 2} of {len(lines):,} cells:", *(lines[i] for i in worst_first(results)[: most // 2])]
    )


def as_text(frame: pd.DataFrame, axes: Collection[str] = ()) -> str:
    """Aligned columns under wrapped titles. An error stands beside its figure, and `axes` are shown as written."""
    like = frame["figure"].iloc[0] if "figure" in frame and len(frame) else None
    hidden = {"figure", *["scenario"] * ("stress" in frame)} | {f"{name}_se" for name in frame}
    blocks = []
    for name in (name for name in frame if name not in hidden):
        plain = name in axes
        cells = (
            [f"{cell:g}" if isinstance(cell, float) else formats.printable(cell) for cell in frame[name]]
            if plain
            else None
        )
        cells = cells or formats.column_text(frame, name, like if like and name != "confidence" else name)
        title = name if plain else formats.printable(formats.title("scenario" if name == "stress" else name))
        width = max(*map(len, cells), *map(len, title.split()), len(title) // 2)
        left = not pd.api.types.is_numeric_dtype(frame[name])
        blocks.append((textwrap.wrap(title, width, break_on_hyphens=False), cells, width, left))
    height = max(len(titles) for titles, *_ in blocks)
    columns = [
        [
            text.ljust(width) if left else text.rjust(width)
            for text in [*[""] * (height - len(titles)), *titles, "-" * width, *cells]
        ]
        for titles, cells, width, left in blocks
    ]
    return (f"{formats.title(like)}:\n" if like else "") + "\n".join("  ".join(row).rstrip() for row in zip(*columns))


def as_json(frame: pd.DataFrame) -> str:
    """Every digit, and null for NaN."""
    finite = frame.replace([np.inf, -np.inf], ["inf", "-inf"]).astype(object)
    return json.dumps(finite.where(frame.notna(), None).to_dict("records"), indent=1, ensure_ascii=False) + "\n"
