"""Questions about an exercise that need no simulation."""

from collections.abc import Iterable

import pandas as pd

from stressgrid.api.arguments import unused, warn_of
from stressgrid.api.forms import ExerciseLike, exercise_or_plan, plan_of
from stressgrid.engine import studies
from stressgrid.engine.formats import format_of
from stressgrid.engine.reverse import ReverseStress, reverse_stress
from stressgrid.engine.solving import question, solution
from stressgrid.engine.solving.keys import check_key
from stressgrid.engine.solving.solution import Solution
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.exercise import Exercise
from stressgrid.findings import announce
from stressgrid.methods import creditriskplus
from stressgrid.store.findings import UNCODED

MANY_CELLS = 200


def _reference_workspace(exercise: ExerciseLike) -> Workspace:
    """For a question about the exercise with no scenario applied. A large grid or sweep is not planned."""
    found = exercise_or_plan(exercise)
    if isinstance(found, Exercise) and len(found.cells) > MANY_CELLS:
        found = found.replace(scenarios={}, grid={}, sweep={})
    return Workspace(plan_of(found))


def reverse(exercise: ExerciseLike, bank: str | None = None) -> ReverseStress:
    """Find the most plausible factor values at which expected loss takes a bank to its hurdle.

    Over a horizon, they are a path of years, and the bank may reach its hurdle in any of them.

    Parameters
    ----------
    exercise : Exercise, path, Plan or xarray.Dataset
        An exercise, its file or folder, its plan, or the store or results of a run.
    bank : str, optional
        By default all banks together.

    Returns
    -------
    ReverseStress

    Raises
    ------
    InputError
        If the bank is unknown, or the exercise has no capital and RWA.

    Examples
    --------
    >>> print(sg.reverse("spring", "Beta Bank").verdict)
    A loss of 119.569 takes Beta Bank to its hurdle. That needs 2.32 standard deviations, or about once in 97 years.
    """
    return reverse_stress(_reference_workspace(exercise), bank)


def solve(
    exercise: ExerciseLike,
    key: str,
    scenario: str = "baseline",
    *,
    bank: str | Iterable[str] | None = None,
    on_top: bool = False,
) -> Solution:
    """Find, for each bank, the value of a scenario key at which it reaches its hurdle after expected losses.

    Over a horizon, it may reach it in any year. A bank that is below its hurdle already gets the milder value at which
    it would be back on it. Nothing is simulated.

    Parameters
    ----------
    exercise : Exercise, path, Plan or xarray.Dataset
        An exercise, its file or folder, its plan, or the store or results of a run.
    key : str
        ``pd_scale``, ``pd_shift``, ``pd``, ``lgd_scale``, ``lgd_shift``, ``lgd``, ``ead_scale``, ``collateral_scale``,
        ``hurdle``, ``payout`` or ``tax_rate``. Its value replaces the scenario's own, as an axis of the grid does.
    scenario : str
        A scenario, or the label of a cell of the grid.
    bank : str or list of str, optional
        By default every bank. Each is solved by itself.
    on_top : bool
        Whether a scale multiplies the scenario's own, and a shift adds to it, as in a grid with ``on_top``.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If the key cannot be solved for, the bank or scenario is unknown, or the exercise has no capital and RWA.

    Examples
    --------
    >>> print(sg.solve("spring", "pd_scale", scenario="crisis").verdict)
    crisis: Beta Bank is below the hurdle already. Alpha Bank is the nearest of the others to failing, and reaches its
    hurdle at pd_scale = 2.043. Income is assumed: where none was given, it equals impairments without stress.
    """
    check_key(key)
    if on_top and not KEYS[key].key.on_top:
        warn_of(unused({"on_top": on_top}, f"on {key}, which is neither a scale nor a shift"))
    found = exercise_or_plan(exercise)
    plan = plan_of(found)
    behind_plan = found if isinstance(found, Exercise) else None
    if behind_plan is None:  # An exercise has just given its own findings.
        for finding in plan.description.findings + format_of(plan).corrections(plan):
            if finding.severity == "warning" or finding.code == UNCODED:  # A note of format 1 could be a warning.
                announce(finding)
    solution.need_capital(plan)
    axis = question.axis_over(scenario, key, on_top, plan, behind_plan)
    return solution.solve(Workspace(plan), axis, question.banks_named(bank, plan))


def loss_distribution(exercise: ExerciseLike, bank: str, scenario: str = "baseline") -> pd.Series:
    """Give the whole distribution of one bank's loss in CreditRisk+.

    Parameters
    ----------
    exercise : Exercise, path, Plan or xarray.Dataset
        An exercise, its file or folder, its plan, or the store or results of a run. It needs ``pd_volatility``.
    bank : str
        The bank's name.
    scenario : str
        A scenario, or the label of a cell of the grid.

    Returns
    -------
    pandas.Series
        Probabilities, by loss. Its ``attrs`` have the ``loss_unit`` and the ``rounding_error``.

    Raises
    ------
    InputError
        If the bank or scenario is unknown, or a sector has no ``pd_volatility``.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", model={"pd_volatility": 0.5})
    >>> probability = sg.loss_distribution(exercise, "Beta Bank")
    >>> round(float(probability.index @ probability), 1)  # The expected loss.
    25.6
    """
    found, name = exercise_or_plan(exercise), creditriskplus.METHOD.name
    if isinstance(found, Exercise) and name not in found.settings.model.methods:
        found = found.replace(model={"methods": [name]})
    return studies.loss_distribution(Workspace(plan_of(found)), bank, scenario)


def matching_loading(exercise: ExerciseLike) -> pd.DataFrame:
    """Find, for each bank, the one loading at which Pykhtin's economic capital at 99.9% equals IRB capital.

    Parameters
    ----------
    exercise : Exercise, path, Plan or xarray.Dataset
        An exercise, its file or folder, its plan, or the store or results of a run.

    Returns
    -------
    pandas.DataFrame
        With ``bank``, ``loading``, ``asset_correlation`` and ``irb_capital``. A loading is NaN, with a warning, where
        none from 0.05 to 0.9 matches.

    Raises
    ------
    InputError
        If an input is bad.

    Examples
    --------
    >>> sg.matching_loading("spring")["loading"].round(2).tolist()
    [0.52, 0.49, 0.53]
    """
    return studies.matching_loading(_reference_workspace(exercise))
