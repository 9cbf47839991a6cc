"""What a user asks to have solved, by name, as an axis over a cell and as the places of banks."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from stressgrid.engine.plan import Plan
from stressgrid.engine.solving import multiples
from stressgrid.engine.solving.keys import Axis
from stressgrid.errors import InputError
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.exercise import Exercise
from stressgrid.exercise.grid import Expander
from stressgrid.exercise.supplied import NotSupplied
from stressgrid.findings import note
from stressgrid.models.arrays import Ints


def axis_over(scenario: str, key: str, on_top: bool, plan: Plan, exercise: Exercise | None) -> Axis:
    """`exercise` is the one behind the plan, if it is at hand. It can also give a scenario without its grid."""
    if not isinstance(scenario, str):
        raise InputError(f"The scenario is {scenario!r}. Give one name, and solve each scenario by itself.")
    expander = None if exercise is None else exercise._expander
    cell = _cell_named(scenario, plan, expander)
    if key != "pd_scale" or on_top:  # The macro model's multiples stay without being told apart.
        return Axis(cell, key, on_top)
    by_forecast = plan.description.macro_multiples if expander is None else expander.macro_multiples([cell])
    return Axis(cell, key, on_top, multiples.by_year(plan, cell, by_forecast))


def _cell_named(label: str, plan: Plan, expander: Expander | None) -> Cell:
    if cell := next((cell for cell in plan.design.cells if cell.label == label), None):
        return cell
    if expander is not None and label in expander.stresses:
        with suppress(NotSupplied):  # Only the grid's cells have what the scenario takes from a function or a file.
            cell = expander.cell_at(label, expander.stresses[label].keys, [])
            note("solve_without_grid", f'"{label}" is solved without the grid. For a point of it, name that cell.')
            return cell
    return plan.design.cells[plan.design.find_cell(label)]


def banks_named(given: str | Iterable[str] | None, plan: Plan) -> Ints:
    """Their places, in order and each once. None stands for all."""
    if given is None:
        return np.arange(len(plan.design.banks))
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names:
        raise InputError("The list of banks is empty. Name at least one, or leave it out to solve for all.")
    return np.unique([plan.find_bank(str(name)) for name in names])
