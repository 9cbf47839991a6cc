"""Warnings for what an exercise says to no effect, and for axes that change more than their name suggests.

No list of cases decides this. A key is taken away, and `effects` tells whether any result changes.
"""

import itertools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from stressgrid.engine import capital_checks, effects
from stressgrid.engine.plan import Plan
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import listing
from stressgrid.exercise.cell import KEYS, Cell, Year
from stressgrid.exercise.grid import Expander, Stress
from stressgrid.exercise.overlay import Point
from stressgrid.exercise.supplied import NotSupplied
from stressgrid.findings import note, warn
from stressgrid.methods import METHODS
from stressgrid.models.book import COLUMNS
from stressgrid.quantities import POINT

MOST_TRIED = 40  # Pairs of cells for one key, spread evenly over the grid.
UNLIKE_PROBABILITY = 3  # The ratio between two cells' probabilities from which they no longer compare.
Pairs = Iterable[tuple[Cell, Cell]]


def guard(plan: Plan, expander: Expander) -> None:
    comparer = effects.Comparer(Workspace(plan))
    grid = np.arange(len(expander.cells)).reshape(len(expander.stresses), *map(len, expander.axes.values()))
    baseline, *_ = grid
    for (name, stress), own in zip(expander.stresses.items(), grid):
        cells = [expander.cells[index] for index in own.flat]
        beside_baseline = zip(cells, (expander.cells[index] for index in baseline.flat))
        if name != "baseline" and not _any_differ(comparer, beside_baseline):
            needs = _needs(stress.keys) or ("" if stress.keys else " It sets no key.")
            warn("no_effect", f'Scenario "{name}" has no effect: its results are those of the baseline.{needs}')
        else:
            _try_keys(comparer, expander, name, stress, cells)
            _try_keys_by_year(comparer, expander, name, stress, cells)
    for dimension, axis in enumerate(expander.axes, start=1):
        lines = np.moveaxis(grid, dimension, -1).reshape(-1, grid.shape[dimension])
        if axis == POINT:
            _try_swept_keys(comparer, expander)
        elif not _any_differ(comparer, _along(expander, axis, lines)):
            warn("no_effect", f"The axis {axis} has no effect on any result.{_needs([axis])}", confidential=False)
        _compare_probabilities(plan, axis, lines)
    for key, reason in _idle_settings(comparer, plan):
        warn("no_effect", f"{key} has no effect, as {reason}.", confidential=False)
    capital_checks.check(comparer.workspace)


def _needs(keys: Iterable[str]) -> str:
    return "".join(f" {key} needs {KEYS[key].key.needs}." for key in keys if KEYS[key].key.needs)


def _any_differ(comparer: effects.Comparer, pairs: Pairs) -> bool:
    try:
        return _some_pair_differs(comparer, pairs)
    except NotSupplied:  # Only calling the user's function once more could tell.
        return True


def _some_pair_differs(comparer: effects.Comparer, pairs: Pairs) -> bool:
    """The first pair mostly settles it. The others are built only if it does not."""
    unlike = ((one, other) for one, other in (map(_unlabelled, pair) for pair in pairs) if one != other)
    if (first := next(unlike, None)) is None:
        return False
    if comparer.differ(*first):
        return True
    rest = list(dict.fromkeys(unlike))
    step = -(-len(rest) // MOST_TRIED) or 1
    return any(comparer.differ(*pair) for pair in rest[::-step])


def _unlabelled(cell: Cell) -> Cell:
    return cell.model_copy(update={"label": "", "stress": "", "point": ()})


def _try_keys(comparer: effects.Comparer, expander: Expander, name: str, stress: Stress, cells: list[Cell]) -> None:
    for key, value in stress.keys.items():
        overridden = key in expander.axes and not expander.grid_on_top  # The grid has warned of that.
        in_some_year = any(key in own for _, own in stress.keys.get("years", ()))  # Which may have been built on it.
        if key == "years" or overridden or in_some_year or _says_default(key, value):
            continue
        others = {other: stress.keys[other] for other in stress.keys if other != key}
        without = (expander.cell_at(name, others, points) for points in itertools.product(*expander.axes.values()))
        if not _any_differ(comparer, zip(cells, without)):
            # A shipped scenario serves many exercises, and none need use all of it.
            tell = note if stress.shipped and key in stress.used else warn
            tell("no_effect", f'Scenario "{name}": {key} has no effect on any result.{_needs([key])}')


def _try_keys_by_year(
    comparer: effects.Comparer, expander: Expander, name: str, stress: Stress, cells: list[Cell]
) -> None:
    by_year = dict(stress.keys.get("years", ()))
    for year, own in by_year.items():
        for key in own:
            if _says_default(key, own[key]) or (key in expander.axes and not expander.grid_on_top):
                continue
            fewer = by_year | {year: {other: own[other] for other in own if other != key}}
            keys = stress.keys | {"years": tuple(fewer.items())}
            without = (expander.cell_at(name, keys, points) for points in itertools.product(*expander.axes.values()))
            if stress.keys.get(key) != own[key] and not _any_differ(comparer, zip(cells, without)):
                warn("no_effect", f'Scenario "{name}", year {year}: {key} has no effect on any result.{_needs([key])}')


def _try_swept_keys(comparer: effects.Comparer, expander: Expander) -> None:
    """Each key alone goes from its low to its high."""
    grid = [expander.axes[axis] for axis in expander.grid_axes]
    assert expander.sweep_axis is not None
    for key, (low, high) in expander.sweep_axis.ends.items():
        pairs = (
            (expander.cell_at(name, stress.keys, [*at, low]), expander.cell_at(name, stress.keys, [*at, high]))
            for name, stress in expander.stresses.items()
            for at in itertools.product(*grid)
        )
        if not _any_differ(comparer, pairs):
            needs = _needs(part for part in key.split(".") if part in KEYS)
            warn("no_effect", f"The sweep of {key} has no effect on any result.{needs}", confidential=key not in KEYS)


def _says_default(key: str, value: object) -> bool:
    return not KEYS[key].key.from_model and key != "macro" and value in (KEYS[key].default, {})


def _along(expander: Expander, axis: str, lines: np.ndarray) -> Iterator[tuple[Cell, Cell]]:
    """Each cell beside its neighbour on the axis. With one value only, beside the same cell without the axis."""
    if lines.shape[1] > 1:
        for line in lines:
            yield from itertools.pairwise(expander.cells[index] for index in line)
        return
    # The axis is there with no key, since a sweep that follows it is known by its place.
    others = [[Point("", {})] if name == axis else points for name, points in expander.axes.items()]
    without = (
        expander.cell_at(name, stress.keys, points)
        for name, stress in expander.stresses.items()
        for points in itertools.product(*others)
    )
    yield from zip(expander.cells, without)


def _compare_probabilities(plan: Plan, axis: str, lines: np.ndarray) -> None:
    """The same cutoffs are a milder event under one matrix than under another."""
    cells, log_probability = plan.design.cells, np.zeros(len(plan.design.cells))
    for bundle in plan.bundles:
        log_probability[bundle.cells] = plan.laws[bundle.law].log_probability
    told, along = set(), "the sweep" if axis == POINT else f"the axis {axis}"
    for line in lines:
        rarest, likeliest = (line[pick(log_probability[line])] for pick in (np.argmin, np.argmax))
        rare, likely = cells[rarest], cells[likeliest]
        low, high = np.exp(log_probability[[rarest, likeliest]])
        same_event = rare.factors.cutoffs == likely.factors.cutoffs and rare.factors.spillover
        if same_event and high > UNLIKE_PROBABILITY * low and rare.stress not in told:
            told.add(rare.stress)
            warn(
                "probabilities_differ",
                f'Along {along}, the cutoffs are not the same event: "{rare.label}" has a probability of '
                f'{100 * low:.2g}%, and "{likely.label}" of {100 * high:.2g}%. The likelier cell is the milder stress, '
                "so a lower loss there is not the effect of the axis alone.",
            )


def _idle_settings(comparer: effects.Comparer, plan: Plan) -> Iterator[tuple[str, str]]:
    """The keys of [model] and [simulation] that are not at their defaults and that nothing takes up, with why."""
    design = plan.design
    given = design.model.model_dump(exclude_defaults=True)
    if given.get("irb_pd_floor") == design.model.regulation.pd_floor:  # The rules have set it.
        del given["irb_pd_floor"]
    # expected_only sets the methods aside for a while, so what only they would take up may stay.
    methods_count = not (design.sweep and design.sweep.expected_only)
    if methods_count:
        yield from _of_absent_methods(plan, given)
    for key in given:
        reason = _why_idle(plan, key)
        if not reason and methods_count:
            reason = _why_no_method_reads(comparer, plan, key)
        if reason:
            yield f"[model] {key}", reason
    if design.horizon and design.horizon.persistence and design.horizon.years == 1:
        yield "[horizon] persistence", "there is only one year"
    if methods_count:
        yield from _idle_in_simulation(plan)


def _of_absent_methods(plan: Plan, given: Collection[str]) -> Iterator[tuple[str, str]]:
    design = plan.design
    for method in METHODS.values():
        if method not in design.closed_forms and not (method.name == "irb" and design.rwa_move):
            for key in method.settings.model_fields:
                if key in given:
                    yield f"[model] {key}", f'methods lacks "{method.name}"'


def _idle_in_simulation(plan: Plan) -> Iterator[tuple[str, str]]:
    simulation = plan.design.simulation.model_dump(exclude_defaults=True)
    if simulation and not plan.simulated:
        yield f"[simulation] {', '.join(simulation)}", 'methods lacks "simulation"'
    elif "max_paths" in simulation and "precision" not in simulation:
        yield "[simulation] max_paths", "there is no precision"
    if plan.simulated and "cutoff_sampler" in simulation and not any(law.cut for law in plan.laws):
        yield "[simulation] cutoff_sampler", "no cell has cutoffs with spill-over"


def _why_idle(plan: Plan, key: str) -> str | None:
    """Why a key of [model] has no effect, whatever the methods."""
    inputs, value = plan.inputs, getattr(plan.design.model, key)
    if key == "factor_mix" and not plan.design.model.mixed_with:
        return "it names the sector alone"
    if key == "bands" and not _has_results_by(plan, "band"):
        return "no result of this exercise is by band"
    if key == "hurdle" and not (inputs.has_capital and value in inputs.accounts.hurdle):
        return "every bank has its own" if inputs.has_capital else "no banks table gives capital"
    column = _column_of(key)
    if column in COLUMNS and isinstance(value, float):
        in_rows = value**0.5 if key == "asset_correlation" else value
        rescaled = column == "pd" and "quality_split" in {finding.code for finding in plan.description.findings}
        if not rescaled and in_rows not in getattr(inputs.book, column):
            return "every row has its own, or takes a table's. A scenario's keys change those"
    return None


def _why_no_method_reads(comparer: effects.Comparer, plan: Plan, key: str) -> str | None:
    model = plan.design.model
    if key == "confidence" and not _has_results_by(plan, "confidence"):
        return "no result of this exercise is by confidence"
    if getattr(model, key) == "irb" or _is_read(comparer, plan, _column_of(key)):
        return None
    if not model.methods:
        return "methods is empty, and it changes no expected figure in any cell"
    return f"it changes no result of the methods {listing(model.methods)} in any cell"


def _has_results_by(plan: Plan, dimension: str) -> bool:
    return any(dimension in dims for dims in plan.variables.values())


def _column_of(key: str) -> str:
    return "loading" if key == "asset_correlation" else key


def _is_read(comparer: effects.Comparer, plan: Plan, name: str) -> bool:
    """Whether another value of this column or setting would change some cell."""
    if name in KEYS and KEYS[name].key.from_model:
        cells = plan.design.cells
        return _any_differ(
            comparer, zip(cells, (_at_default(cell, name, getattr(plan.design.model, name)) for cell in cells))
        )
    if name in ("maturity", "loading") and (plan.design.provisions or plan.design.rwa_move):
        return True
    if name == "loading" and any(cell.factors.persistence for cell in plan.design.cells):
        return True
    small = comparer.small(plan.design.reference.structure)
    inputs = small.plan.inputs
    if name == "pd_volatility":
        changed = effects.with_inputs(small, pd_volatility=inputs.pd_volatility / 2 + 0.1)
    elif name in COLUMNS:
        changed = effects.with_inputs(
            small, book=replace(inputs.book, **{name: getattr(inputs.book, name) * 0.3 + 0.01})
        )
    else:
        return True
    # Conditioned cells read the most, and the reference is for columns that every scenario replaces.
    conditioned = {
        cell.factors: cell for cell in plan.design.cells if cell.factors.conditioned or cell.severity.lgd_loading
    }
    tried = map(effects.unstructured, [plan.design.reference, *list(conditioned.values())[:MOST_TRIED]])
    return any(effects.results_differ(small, cell, changed, cell) for cell in tried)


def _at_default(cell: Cell, key: str, of_model: float) -> Cell:
    """The cell as it would be if [model] did not have this key."""
    declared = KEYS[key]

    def changed(year: Cell | Year) -> dict[str, object]:
        return {
            part: keys.model_copy(update={declared.field: declared.default})
            for part, keys in year
            if isinstance(keys, declared.owner) and getattr(keys, declared.field) == of_model
        }

    later = tuple(year.model_copy(update=changed(year)) for year in cell.later)
    return cell.model_copy(update=changed(cell) | {"later": later})
