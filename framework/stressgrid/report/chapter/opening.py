"""The chapter's first paragraph: where the capital ratio goes, what drives it, and how losses compare."""

import xarray as xr

from stressgrid.report import formats, horizon, projected_verdict, step_names, wording
from stressgrid.report.grid import baseline_of
from stressgrid.report.moves import NOTHING, UNSTRESSED, Moves, moves, of_cell, steps


def on_capital(results: xr.Dataset, cell: int) -> str:
    system, baseline = moves(results, cell, "system"), baseline_of(results, cell)
    beside = None if baseline == cell else moves(results, baseline, "system").end.item()
    year = results["year"].values[system.year.item()] if horizon.is_projected(results) else None
    path = projected_verdict.path(results, system.reported.item(), system.judged.item(), year)
    points = {name: horizon.BASIS_POINTS * step.item() for name, step in steps(results, cell, system).items()}
    drivers = _sources(results, system, points) if horizon.is_projected(results) else _causes(results, system, points)
    opening = f"In this scenario, {path}" if beside is not None else wording.sentence(path)
    return wording.paragraph(opening, drivers, _ending(results, system, beside))


def _sources(results: xr.Dataset, system: Moves, points: dict[str, float]) -> str:
    """The largest step in the direction of the whole move, and then the largest against it."""
    if not (depleted := round(system.depletion_bp.item())):
        return ""
    largest = {"drain": min(points, key=points.__getitem__), "support": max(points, key=points.__getitem__)}
    (kind, main), (other_kind, other) = list(largest.items())[:: 1 if depleted > 0 else -1]
    cause, counter = (step_names.phrase(results, name, points[name]) for name in (main, other))
    text = f"The largest {kind} comes from {cause}, at {wording.basis_points(points[main])}"
    if round(points[other]) * depleted > 0:
        text += f", and the largest {other_kind} from {counter}, at {formats.whole(abs(points[other]))}"
    return f"{text}."


def _causes(results: xr.Dataset, system: Moves, points: dict[str, float]) -> str:
    """The scenario's own effect is the gap to the ratio without stress, whichever way the ratio itself goes."""
    earned, caused = points[UNSTRESSED], {name: size for name, size in points.items() if name != UNSTRESSED}
    if not round(gap := sum(caused.values())):
        if not round(earned):
            return ""
        return f"That is because income {'exceeds' if earned > 0 else 'does not cover'} expected loss."
    largest = max(caused, key=lambda name: caused[name] * gap)
    alone = all(abs(size) <= horizon.BASIS_POINTS * NOTHING for name, size in caused.items() if name != largest)
    cause = f"{'all' if alone else 'chiefly'} because of {step_names.phrase(results, largest, caused[largest])}"
    if not round(earned):
        return f"That is {cause}."
    unstressed = system.reported.item() + earned / horizon.BASIS_POINTS
    return (
        f"It ends {wording.basis_points(gap)} {'above' if gap > 0 else 'below'} the {unstressed:.2%} that it would "
        f"reach without stress, {cause}."
    )


def _ending(results: xr.Dataset, system: Moves, baseline: float | None) -> str:
    end, judged = system.end.item(), system.judged.item()
    if f"{end:.2%}" != f"{judged:.2%}":
        verb = "recovers" if round(system.depletion_bp.item()) > 0 else "climbs"
        beside = "" if baseline is None else f", against {baseline:.2%} in the baseline"
        return f"By the end of {horizon.year_name(results['year'].values[-1])} the ratio {verb} to {end:.2%}{beside}."
    return "" if baseline is None else f"In the baseline, the ratio ends at {baseline:.2%}."


def on_losses(results: xr.Dataset, cell: int) -> str:
    loss, baseline = (of_cell(results, "expected_loss", at).sum(axis=0) for at in (cell, baseline_of(results, cell)))
    rise = loss - baseline
    when = f" over {horizon.span(results)}" if horizon.over_years(results) else ""
    text = f"Expected loss{when} is {formats.amount(loss.sum(), results.attrs['unit'])}"
    if abs(rise.sum()) > 1e-9 * baseline.sum() > 0:
        text += f", {loss.sum() / baseline.sum():.2f} times the baseline's"
        if len(rise) > 1:
            verb, sector = ("rises", rise.argmax()) if rise.sum() > 0 else ("falls", rise.argmin())
            text += f", and {verb} most in {results['sector'].values[sector]}"
    return f"{text}."
