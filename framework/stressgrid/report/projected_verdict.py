"""The verdict on a projected run: how low the ratio goes, and who is below the hurdle and the buffer in some year."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats, horizon, income, pooled, wording
from stressgrid.report.grid import capital_kind


class Verdict(NamedTuple):
    """The sentences on one cell. Those that do not apply are empty."""

    path: str  # Starts in lower case, to follow the cell's name.
    hurdle: str = ""
    buffer: str = ""
    income: str = ""


def sentences(results: xr.Dataset) -> list[list[str]]:
    return [[text for text in verdict if text] for verdict in verdicts(results)]


def verdicts(results: xr.Dataset) -> list[Verdict]:
    if "depletion" not in results:
        return _without_capital(results)
    low = pooled.low(results, "system")
    hurdles, buffer = horizon.hurdles(results).values, results["buffer"].values
    to_hurdle, to_buffer = results["capital_shortfall"].values, results["buffer_shortfall"].values
    lowest, assumed = results["lowest_capital_ratio"].values, income.assumed_by_cell(results)
    name = formats.CAPITAL_NAMES.get(capital_kind(results))
    return [
        Verdict(
            path(results, float(low.reported), low.ratio.values[cell], low.year.values[cell]),
            _against(
                results, f"{name} hurdle" if name else "hurdle", hurdles[:, cell], to_hurdle[:, cell], lowest[:, cell]
            ),
            _with_buffer(results, hurdles[:, cell] + buffer, to_buffer[:, cell], to_hurdle[:, cell])
            if buffer.any()
            else "",
            _income(assumed[:, cell]),
        )
        for cell in range(results.sizes["scenario"])
    ]


def _without_capital(results: xr.Dataset) -> list[Verdict]:
    unit, when = results.attrs["unit"], f"{'over' if horizon.over_years(results) else 'in'} {horizon.span(results)}"
    losses, impairments = (
        results[name].sum(["bank", "year"]).values for name in ("default_loss_by_year", "impairment_by_year")
    )
    found = []
    for loss, impairment in zip(losses, impairments):
        lost, impaired = formats.amount(loss, unit), formats.amount(impairment, unit)
        ending = "" if impaired == lost else f", and impairments are {impaired}"
        found.append(Verdict(f"expected loss is {lost} in all {when}{ending}."))
    return found


def path(results: xr.Dataset, reported: float, lowest: float, year: int | None) -> str:
    """The depletion is to the lowest ratio, so it is negative only if every year ends above the reported one.

    A run that is not projected has no `year`.
    """
    ratio, several_years = wording.their_ratio(results), horizon.over_years(results)
    points = round(horizon.BASIS_POINTS * (reported - lowest))
    size, when = wording.basis_points(points), "" if year is None else f" in {horizon.year_name(year)}"
    if points > 0:
        low = "a low of " if several_years else ""
        return f"{ratio} falls from the reported {reported:.2%} to {low}{lowest:.2%}{when}, a depletion of {size}."
    change = f"a gain of {size}" if points else "with no depletion"
    if several_years:
        course = "stays above" if points else "holds at or above"
        return f"{ratio} {course} the reported {reported:.2%}. Its low is {lowest:.2%}{when}, {change}."
    if points:
        return f"{ratio} rises from the reported {reported:.2%} to {lowest:.2%}{when}, {change}."
    return f"{ratio} holds at the reported {reported:.2%}{when}, {change}."


def _against(results: xr.Dataset, line: str, levels: np.ndarray, lack: np.ndarray, lowest: np.ndarray) -> str:
    """It says "is below" and never "falls", as a bank may have started there."""
    banks, below = len(lack), int((lack > 0).sum())
    least, most = formats.percent(levels.min().round(12)), formats.percent(levels.max().round(12))
    if least == most:
        level = f"the {line} of {least}"
    else:
        level = f"{'their' if below > 1 else 'its'} own {line} ({least} to {most})"
    if horizon.over_years(results):
        level += " in some year" if below else " in any year"
    amount = formats.amount(lack.sum(), results.attrs["unit"])
    if banks == 1:
        return f"The bank is below {level}, and lacks {amount}." if below else f"The bank is not below {level}."
    if below == 1:
        return f"1 of {banks:,} banks is below {level}, and lacks {amount}."
    if below:
        return f"{below:,} of {banks:,} banks are below {level}, and lack {amount} in all."
    return f"None of {banks:,} banks is below {level}; the lowest ratio of any is {lowest.min():.2%}."


def _with_buffer(results: xr.Dataset, levels: np.ndarray, lack: np.ndarray, to_hurdle: np.ndarray) -> str:
    """It follows the sentence on the hurdle, and must not read as a second answer to the same question."""
    banks, below = len(lack), int((lack > 0).sum())
    least, most = formats.percent(levels.min().round(12)), formats.percent(levels.max().round(12))
    level, it = (least, "it") if least == most else (f"{least} to {most}", "their own" if below > 1 else "its own")
    opening = f"With the buffer added, the level is {level}"
    when = f" in {'some' if below else 'any'} year" if horizon.over_years(results) else ""
    if not below:
        return f"{opening}: {'the bank is not' if banks == 1 else 'no bank is'} below {it}{when}."
    if banks == 1:
        who = "the bank"
    elif np.array_equal(lack > 0, to_hurdle > 0):
        who = "the same bank" if below == 1 else f"the same {below:,} banks"
    else:
        who = f"{below:,} of {banks:,} banks"
    amount = formats.amount(lack.sum(), results.attrs["unit"])
    if below == 1:
        return f"{opening}: {who} is below {it}{when}, and lacks {amount} to reach it."
    return f"{opening}: {who} are below {it}{when}, and lack {amount} in all to reach it."


def _income(assumed: np.ndarray) -> str:
    if not assumed.any():
        return ""
    whose = "" if assumed.all() else f" for {count(int(assumed.sum()), 'bank')}"
    return f"Income is assumed{whose}: where none was given, it equals impairments without stress."
