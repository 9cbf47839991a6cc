"""The parts of each bank's change in ratio, as text."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count, listing
from stressgrid.report import formats, horizon
from stressgrid.report.compare import PART
from stressgrid.report.grid import POINT, capital_kind, swept_ranges
from stressgrid.report.text import MOST_BLOCKS, as_text, right_aligned

INITIALS = ("pd", "lgd", "rwa")
STEPS = 100_000  # In a ratio of 1. A step, which is a tenth of a basis point, is the last digit shown.
MOST_NAMED = 3


def as_words(attribution: pd.DataFrame, before: xr.Dataset, after: xr.Dataset, top: int) -> str:
    """For each cell, the answer in a sentence, and then the system and the `top` banks whose ratios moved most."""
    ratio, closing = formats.ratio_name(capital_kind(after)), []
    if attribution["figure"].iloc[0] == "lowest_capital_ratio":
        ratio = f"lowest {ratio}"
        closing.append(f"Ratios are the lowest at any year's end {_spans(before, after)}. --at-end takes the last.")
    elif horizon.over_years(after):
        ratio = f"final {ratio}"
        closing.append(f"Ratios are those at the end of the last year {_spans(before, after)}.")
    labels = attribution["scenario"]
    if "before_scenario" in attribution:
        labels = attribution["before_scenario"] + " → " + labels
    cells = list(attribution.groupby(labels, sort=False))
    if len(cells) > MOST_BLOCKS:
        closing.append(f"These are the first {MOST_BLOCKS} of {len(cells):,} cells. Choose others with --scenario.")
    closing += _left_out(attribution, before, after)
    blocks = [
        "\n".join([_of_cell(formats.printable(label), rows, ratio, top), *_verdicts(rows, before, after)])
        for label, rows in cells[:MOST_BLOCKS]
    ]

    for status, run in (("new", "second"), ("departed", "first")):
        if banks := list(attribution.loc[attribution["status"] == status, "bank"].unique()):
            names = formats.printable(listing(banks))
            closing.append(f"Only the {run} run has {count(len(banks), f'{status} bank')}: {names}.")
    closing.append("Changes are in basis points (bp), after expected losses. Parts that round to 0 are left out.")
    return "\n\n".join([*blocks, "\n".join(closing)])


def _verdicts(rows: pd.DataFrame, before: xr.Dataset, after: xr.Dataset) -> list[str]:
    """The banks that crossed their hurdle in one cell."""
    banks, first = rows.loc[rows["status"] == "continuing", "bank"].to_numpy(), rows.iloc[0]
    labels = first.get("before_scenario", first["scenario"]), first["scenario"]
    was_below, is_below = (
        results["capital_shortfall"].sel(scenario=label, bank=banks).values > 0
        for results, label in zip((before, after), labels)
    )
    crossed = {"Now below the hurdle": is_below & ~was_below, "No longer below the hurdle": was_below & ~is_below}
    return [f"{what}: {formats.printable(listing(list(banks[own])))}." for what, own in crossed.items() if own.any()]


def _left_out(attribution: pd.DataFrame, before: xr.Dataset, after: xr.Dataset) -> list[str]:
    """What the stores hold besides the ratios that were split."""
    lines = []
    if any("contagion" in json.loads(results.attrs["settings"]) for results in (before, after)):
        lines.append("Ratios are before contagion.")
    if swept_ranges(before) and swept_ranges(after):
        points = after["scenario"].values[after[POINT].values > 0]
        if not attribution["scenario"].isin(points).any():
            example = formats.printable(points[0])
            lines.append(f'The sweep\'s points are left out. Name any that you want, like --scenario "{example}".')
    return lines


def _spans(before: xr.Dataset, after: xr.Dataset) -> str:
    first, second = horizon.span(before), horizon.span(after)
    return f"of {first}" if first == second else f"of {first} before, and of {second} after"


def _of_cell(label: str, rows: pd.DataFrame, ratio: str, top: int) -> str:
    banks = rows[rows["status"] == "continuing"]
    most = banks.loc[banks["change"].abs().sort_values(ascending=False, kind="stable").index[:top]]
    alone = rows[rows["status"].isin(["new", "departed"])]
    shown = _in_steps(pd.concat([rows[rows["status"] == "system"], most, alone[:top]]))
    parts = [name for name in _parts(shown) if shown[name].fillna(0).any()]

    table = {"Bank": shown["bank"].where(shown["change"].notna(), shown["bank"] + " (" + shown["status"] + ")")}
    table |= {_title(name): shown[name].map(_percent) for name in ("before", "after")}
    table |= {_title(name): shown[name].map(_points) for name in ("change", *parts)}
    lines = [f"{label}: {_answer(shown.iloc[0], ratio)}", as_text(right_aligned(table), axes=list(table))]
    if len(banks) > top:
        lines.append(f"Of {len(banks):,} banks, the table has the {top:,} that moved most. --top shows more.")
    return "\n".join(lines)


def _parts(frame: pd.DataFrame | pd.Series) -> list[str]:
    return [name for name in list(frame.keys()) if name.startswith(PART)]


def _in_steps(rows: pd.DataFrame) -> pd.DataFrame:
    """Rounded so that all adds up as printed: the parts with the largest remainders round up, and the others down."""
    before, after = (np.rint(rows[name] * STEPS) for name in ("before", "after"))
    exact = rows[_parts(rows)].to_numpy() * STEPS
    parts = np.floor(exact)
    place = np.argsort(np.argsort(parts - exact, axis=1, kind="stable"), axis=1)
    parts += place < ((after - before).to_numpy() - parts.sum(axis=1))[:, None]
    return rows.assign(before=before, after=after, change=after - before, **dict(zip(_parts(rows), parts.T)))


def _answer(row: pd.Series, ratio: str) -> str:
    name = formats.printable(row["bank"])
    if row["status"] in ("new", "departed"):
        return f'"{name}" is in only one of the runs, so it has no change to attribute.'
    whose = f"the system's {ratio}" if row["status"] == "system" else f'the {ratio} of "{name}"'
    if row["change"]:
        move = f"{'rose' if row['change'] > 0 else 'fell'} by {abs(row['change']) / 10:,.1f} bp"
        move += f", from {_percent(row['before'])} to {_percent(row['after'])}"
    else:
        move = f"stayed at {_percent(row['after'])}"
    parts = sorted((name for name in _parts(row) if row[name]), key=lambda name: -abs(row[name]))
    named = [f"{_name(name)} {_points(row[name])}" for name in parts[:MOST_NAMED]]
    if rest := parts[MOST_NAMED:]:
        named.append(f"all else {_points(sum(row[name] for name in rest))}")
    return f"{whose} {move}" + (f": {', '.join(named)}." if named else ".")


def _name(column: str) -> str:
    """Within a sentence."""
    name = column.removeprefix(PART)
    return name.upper() if name in INITIALS else name.replace("_", " ")


def _title(column: str) -> str:
    name = _name(column)
    return name[0].upper() + name[1:]


def _percent(steps: float) -> str:
    return "" if np.isnan(steps) else f"{steps / STEPS + 0.0:.3%}"


def _points(steps: float) -> str:
    return "" if np.isnan(steps) else f"{steps / 10:+,.1f}" if steps else "0"
