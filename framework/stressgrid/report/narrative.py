"""The page's sentences on one cell: where the capital ratio goes and why, and how often banks fail together."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.report import chances, formats, horizon, moves, page_years, ratios, step_names, views
from stressgrid.report.grid import baseline_of, capital_kind


class Ratios(NamedTuple):
    """Of all banks together, in percent. They are rounded as they are shown, so that their differences add up."""

    reported: float
    unstressed: float
    baseline: float | None  # None if the cell is the baseline, or the results have lost it.
    after: float


def _ratios(results: xr.Dataset, cell: int) -> Ratios:
    rwa, by_cell = results["rwa"].values, results["capital_ratio"].values

    def shown(by_bank: np.ndarray) -> float:
        return round(100 * float(rwa @ by_bank) / float(rwa.sum()), 2)

    baseline = baseline_of(results, cell)
    return Ratios(
        reported=shown(ratios.reported(results).values),
        unstressed=shown(results["reference_capital_ratio"].values),
        baseline=None if baseline == cell else shown(by_cell[:, baseline]),
        after=shown(by_cell[:, cell]),
    )


def _whose(results: xr.Dataset) -> str:
    return "The" if results.sizes["bank"] == 1 else "Over all banks, the"


def why(results: xr.Dataset, cell: int) -> str:
    on_capital = page_years.course if horizon.is_projected(results) else _on_capital
    sentences = on_capital(results, cell) if views.has_capital(results) else []
    return " ".join([*sentences, _on_expected_loss(results, cell)])


def _on_capital(results: xr.Dataset, cell: int) -> list[str]:
    ratio = _ratios(results, cell)
    if ratio.after == ratio.reported:
        move = f"stays at the reported {ratio.reported:.2f}%"
    else:
        verb = "falls" if ratio.after < ratio.reported else "rises"
        move = f"{verb} from the reported {ratio.reported:.2f}% to {ratio.after:.2f}%"
    if ratio.baseline is not None:
        move += f", against {ratio.baseline:.2f}% in the baseline"
    sentences = [f"{_whose(results)} {formats.ratio_name(capital_kind(results))} {move}."]
    if ratio.after < ratio.unstressed:
        start = "the baseline" if ratio.baseline == ratio.unstressed else f"the {ratio.unstressed:.2f}% without stress"
        sentences.append(f"It ends {ratio.unstressed - ratio.after:.2f} points below {start}.")
        sentences.append(_largest_cause(results, cell))
    return sentences


def _largest_cause(results: xr.Dataset, cell: int) -> str:
    rwa = results["rwa"].values
    points = {name: 100 * part @ rwa / rwa.sum() for name, part in moves.falls(results, cell).items()}
    largest = max(points, key=lambda name: points[name])
    cause = step_names.phrase(results, largest, -points[largest])
    if all(abs(size) < 1e-8 for name, size in points.items() if name != largest):
        return f"All of that gap comes from {cause}."
    return f"The largest cause of that gap is {cause}, at {points[largest]:.2f} points."


def _on_expected_loss(results: xr.Dataset, cell: int) -> str:
    by_sector = results["expected_loss"].values
    loss, baseline = (by_sector[:, :, index].sum(axis=0) for index in (cell, baseline_of(results, cell)))
    rise = loss - baseline
    when = f" over {horizon.span(results)}" if horizon.over_years(results) else ""
    sentence = f"Expected loss{when} is {formats.amount(loss.sum(), results.attrs['unit'])}"
    if rise.sum() > 1e-9 * baseline.sum() > 0:
        sector = results["sector"].values[rise.argmax()]
        sentence += f", {loss.sum() / baseline.sum():.2f} times the baseline's, and rises most in {sector}"
    return sentence + "."


def bridge(results: xr.Dataset, cell: int) -> str:
    """Each step from the reported ratio to the last, of which the falls by cause are only the second."""
    if not views.has_capital(results) or horizon.is_projected(results):
        return ""
    ratio = _ratios(results, cell)
    earned, fall = ratio.unstressed - ratio.reported, ratio.unstressed - ratio.after
    return (
        f"{_whose(results)} reported ratio is {ratio.reported:.2f}%. With no scenario or grid applied, a year's income "
        f"less expected loss {'adds' if earned >= 0 else 'takes'} {abs(earned):.2f} points, which gives "
        f"{ratio.unstressed:.2f}% without stress. From there it {'falls' if fall >= 0 else 'rises'} by "
        f"{abs(fall):.2f} points, to {ratio.after:.2f}%."
    )


def together(results: xr.Dataset, cell: int) -> str:
    if "system_shortfall_mean" not in results:
        return ""
    own, unit = results.isel(scenario=cell, confidence=-1), results.attrs["unit"]
    any_bank = 1 - own["failure_count_probability"].values[0]
    mean, quantile = (
        f"{formats.with_error(own[name].item(), own[f'{name}_se'].item(), 0)} {unit}".rstrip()
        for name in ("system_shortfall_mean", "system_shortfall_quantile")
    )
    if horizon.over_years(results):
        return (
            f"With a chance of {100 * any_bank:.3g}%, {chances.given_cell(results, cell)}, at least one bank is below "
            f"its hurdle in some year. What banks lack together, each in its worst year, averages {mean}, and its "
            f"{formats.percent(own['confidence'].item())} quantile is {quantile}."
        )
    return (
        f"In {100 * any_bank:.3g}% of years, {chances.given_cell(results, cell)}, at least one bank ends below its "
        f"hurdle. What banks lack together, {chances.GIVEN}, averages {mean}, and its "
        f"{formats.percent(own['confidence'].item())} quantile is {quantile}."
    )
