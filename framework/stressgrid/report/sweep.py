"""A sweep's cells among the results, and what they say in a sentence.

People are shown each scenario's own cell, which is its point 0, and a summary of the other points.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.quantities import POINT
from stressgrid.report import formats, horizon, pooled, ratios
from stressgrid.report.grid import capital_kind, grid_axes, swept_ranges
from stressgrid.rounding import same_but_for_rounding

NO_PROBABILITY = "A share of points is a probability only if the keys are independent, and uniform over their ranges."
WORSE_THAN_ALL = "The scenario itself is worse than every point"
AFTER_CONTAGION = "central_shortfall_after_contagion"


class Swept(NamedTuple):
    """Places among the cells. A row is one scenario at one point of the grid."""

    own: np.ndarray
    points: np.ndarray  # (row, point), from point 1 on.


def cells_of_sweep(results: xr.Dataset) -> Swept | None:
    """None without a sweep, and for a selection that has only some of a scenario's points."""
    if not swept_ranges(results):
        return None
    rows: dict[tuple[object, ...], list[int]] = {}
    for cell, row in enumerate(zip(*(results[name].values.tolist() for name in ("stress", *grid_axes(results))))):
        rows.setdefault(row, []).append(cell)
    numbers, whole = results[POINT].values, np.arange(json.loads(results.attrs["sweep"])["points"] + 1)
    ordered = [np.array(cells)[np.argsort(numbers[cells])] for cells in rows.values()]
    if not ordered or not all(np.array_equal(numbers[cells], whole) for cells in ordered):
        return None
    return Swept(np.array(ordered)[:, 0], np.array(ordered)[:, 1:])


def own_cells(results: xr.Dataset) -> xr.Dataset:
    """The results as they would be without the sweep. A selection of its points is left as it is."""
    if (swept := cells_of_sweep(results)) is None:
        return results
    own = results.isel(scenario=swept.own).drop_vars([POINT, *(each.coordinate for each in swept_ranges(results))])
    own.attrs = {name: value for name, value in results.attrs.items() if name != "sweep"} | {"axes": grid_axes(results)}
    return own


def unit_points(results: xr.Dataset, cells: np.ndarray) -> np.ndarray:
    """As (cell, key), how far each key is from its low to its high."""
    ranges = swept_ranges(results)
    return np.column_stack([(results[own.coordinate].values[cells] - own.low) / (own.high - own.low) for own in ranges])


def values_in_words(results: xr.Dataset, cell: int) -> str:
    """What the sweep sets in this cell. It is empty for any that is not at one of its points."""
    if not (ranges := swept_ranges(results)) or not results[POINT].values[cell]:
        return ""
    return ", ".join(f"{own.key} = {results[own.coordinate].values[cell]:.6g}" for own in ranges)


def facts(results: xr.Dataset) -> dict[str, str]:
    """For a report's list of assumptions."""
    if not (ranges := swept_ranges(results)):
        return {}
    given = json.loads(results.attrs["sweep"])
    spans = "; ".join(f"{own.key} from {own.low:.10g} to {own.high:.10g}" for own in ranges)
    how = "on top of" if given["on_top"] else "in place of"
    text = f"{given['points']:,} Sobol' points, {how} each scenario's own values: {spans}."
    if cells_of_sweep(results):
        text += (
            " Tables and charts are of the scenarios themselves, unless they name the sweep. `stressgrid table --by "
            f"sweep` and `--by sensitivity` give its ranges and rank its keys. {NO_PROBABILITY}"
        )
    return {"Sweep": text}


def sentences(results: xr.Dataset) -> dict[str, str]:
    """By the label of each scenario's own cell, to follow its verdict. Empty unless the results hold a whole sweep."""
    if (swept := cells_of_sweep(results)) is None:
        return {}
    labels, opening = results["scenario"].values[swept.own], f"Over the sweep's {swept.points.shape[1]:,} points,"
    texts = _on_ratios(results, swept) if results["capital"].notnull().all() else _on_losses(results, swept)
    return {label: f"{opening} {text}" for label, text in zip(labels, texts)}


def _on_losses(results: xr.Dataset, swept: Swept) -> Iterator[str]:
    loss, unit = results["expected_loss"].values.sum(axis=(0, 1)), results.attrs["unit"]
    for own, cells in zip(swept.own, swept.points):
        span = _span(formats.amount(loss[cells].min()), formats.amount(loss[cells].max()))
        text = f"expected loss {span} {unit}".rstrip() + "."
        if _is_less(loss[cells].max(), loss[own]):
            text += f" {WORSE_THAN_ALL}, at {formats.amount(loss[own], unit)}."
        yield text


def _on_ratios(results: xr.Dataset, swept: Swept) -> Iterator[str]:
    name = formats.ratio_name(capital_kind(results))
    if horizon.over_years(results):
        name = f"lowest {name}"
    figure = f"the bank's {name}" if results.sizes["bank"] == 1 else f"the {name} of these banks together"
    ratio, below = ratio_together(results), results["capital_shortfall"].values > 0
    below_after = results[AFTER_CONTAGION].values > 0 if AFTER_CONTAGION in results else None
    for own, cells in zip(swept.own, swept.points):
        span = _span(f"{ratio[cells].min():.2%}", f"{ratio[cells].max():.2%}")
        failures = _failures(below[:, cells])
        if below_after is None:
            text = f"{figure} {span}. {failures[0].upper()}{failures[1:]}."
        else:
            after = _failures(below_after[:, cells])
            text = f"before contagion, {figure} {span}; {failures}. After contagion, {after}."
        # Points that all miss the scenario's stress must not read as a pass.
        if _is_less(ratio[own], ratio[cells].min()):
            text += f" {WORSE_THAN_ALL}, at {ratio[own]:.2%}."
        elif spared := int((below[:, own] & ~below[:, cells].any(axis=1)).sum()):
            text += f" Every point spares {count(spared, 'bank')} that the scenario itself takes below the hurdle."
        yield text


def _is_less(one: float, other: float) -> bool:
    return one < other and not same_but_for_rounding(one, other)


def share_in_words(share: float) -> str:
    """One point in thousands must not read as none, nor all but one as all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}"


def ratio_together(results: xr.Dataset) -> np.ndarray:
    """By cell, the judged ratio of all banks together: their lowest, in a projected run."""
    if "depletion" in results:
        return pooled.low(results, "system").ratio.values
    return ratios.of_all_banks(results, "capital_ratio").values


def _span(least: str, most: str) -> str:
    return f"stays at {least}" if least == most else f"runs from {least} to {most}"


def _failures(below: np.ndarray) -> str:
    """`below` is (bank, point)."""
    points, banks = below.any(axis=0), int(below.any(axis=1).sum())
    where = f"{points.sum():,} of them ({share_in_words(points.mean())})"
    if len(below) == 1:
        return f"it is below its hurdle at {where if banks else 'none of them'}"
    if not banks:
        return "no bank is below its hurdle at any of them"
    if banks == 1:
        return f"1 bank is below its hurdle at {where}"
    return f"at {where} at least one bank is below its hurdle, and {banks:,} different banks fail in all"
