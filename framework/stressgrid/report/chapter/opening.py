"""The chapter's first paragraph: where the capital ratio goes, what drives it, and how losses compare."""

import numpy as np
import xarray as xr

from stressgrid.report import formats, horizon, losses, projected_verdict, step_names, wording
from stressgrid.report.grid import baseline_of, cell_values
from stressgrid.report.moves import NOTHING, UNSTRESSED, Moves, moves, steps

SAME = 1e-9  # Amounts that differ by a smaller share do so by rounding.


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
    cause, counter = (step_names.phrase(results, name, points) for name in (main, other))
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
    cause = f"{'all' if alone else 'chiefly'} because of {step_names.phrase(results, largest, caused)}"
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
    """Capital bears impairments, so they lead where provisions make them more than the expected loss."""
    cells, unit = (cell, baseline_of(results, cell)), results.attrs["unit"]
    loss, baseline = (cell_values(results, "expected_loss", at).sum(axis=0) for at in cells)
    expected, sector = formats.amount(loss.sum(), unit), _where_most(results, loss, baseline)
    if not losses.has_provisions(results):
        beside = _beside(loss.sum(), baseline.sum(), unit)
        return f"Expected loss{losses.during(results)} is {expected}{beside}{sector}."
    impaired, in_baseline = (losses.by_year(results, at).sum() for at in cells)
    size = formats.amount(impaired, unit) if impaired >= 0 else f"a net release of {formats.amount(-impaired, unit)}"
    return (
        f"Impairments{losses.during(results)}, which capital bears, are {size}"
        f"{_beside(impaired, in_baseline, unit)}. The expected loss on defaults alone is {expected}{sector}."
    )


def _beside(loss: float, baseline: float, unit: str) -> str:
    """As in the section on impairments, a multiple has two decimals, and one below 1.1 gives way to the gap."""
    if np.isclose(loss, baseline, rtol=SAME, atol=0):
        return ""
    if baseline > 0 and loss >= 1.1 * baseline:
        return f", {loss / baseline:,.2f} times the baseline's"
    gap = formats.amount(abs(loss - baseline), unit)
    return f", a cost of {gap} {'more' if loss > baseline else 'less'} than in the baseline"


def _where_most(results: xr.Dataset, loss: np.ndarray, baseline: np.ndarray) -> str:
    """Both are by sector."""
    if len(loss) == 1 or np.isclose(loss.sum(), baseline.sum(), rtol=SAME, atol=0):
        return ""
    verb, change = ("rises", loss - baseline) if loss.sum() > baseline.sum() else ("falls", baseline - loss)
    tied = results["sector"].values[np.isclose(change, change.max(), rtol=SAME, atol=0)]
    if len(tied) == len(loss):
        return f", and {verb} by the same amount in every sector"
    if len(tied) == 1:
        return f', and {verb} most in the sector "{tied[0]}"'
    names = wording.in_a_row([f'"{name}"' for name in tied])
    return f", and {verb} most, and equally, in {f'the sectors {names}' if len(tied) <= 3 else f'{len(tied)} sectors'}"


def on_shortfall(results: xr.Dataset, cell: int) -> str:
    """What a total would hide: one bank that makes most of it, and banks that lose money before any impairment."""
    lacks, unit = cell_values(results, "capital_shortfall", cell), results.attrs["unit"]
    banks, below, sentences = results["bank"].values, lacks > 0, []
    if below.sum() > 1 and lacks.max() > lacks.sum() / 2:
        sentences.append(f"{banks[lacks.argmax()]} alone lacks {formats.amount(lacks.max(), unit)} to its hurdle.")
    income = cell_values(results, "income", cell)
    if len(losing := np.flatnonzero(below & (income < 0))):
        who = banks[losing[0]] if len(losing) == 1 else f"{len(losing):,} of the banks below the hurdle"
        sentences.append(
            f"At {who}, income is negative even before impairments: "
            f"a loss of {formats.amount(-income[losing].sum(), unit)}{losses.during(results)}."
        )
    return wording.paragraph(*sentences)
