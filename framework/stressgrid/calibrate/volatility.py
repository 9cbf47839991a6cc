"""How much more PDs vary after a shock."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from stressgrid.calibrate.guard import guarded
from stressgrid.calibrate.result import Calibration, provenance
from stressgrid.errors import InputError, one_of
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.exercise import Exercise
from stressgrid.exercise.settings import read_toml
from stressgrid.tables import originals
from stressgrid.tables.originals import Originals, files_of_exercise


@guarded
def pd_volatility(
    exercise: Exercise | str | os.PathLike[str], scenario: str, resamples: int = 10_000, seed: int = 0
) -> Calibration:
    """Give a scenario again, with the rise in PD volatility that Castrén et al. (section 7) assume after a shock.

    The rows' PDs are resampled, before and after the shock. The scale is the ratio of the median standard deviations.

    Parameters
    ----------
    exercise : Exercise or path
        An exercise, or its file or folder. A store will not do, since the scenario is copied as its files have it.
    scenario : str
        One of the exercise's scenarios, which shocks the PDs.
    resamples : int
        How many samples to draw.
    seed : int
        Of the resampling.

    Returns
    -------
    Calibration
        Its ``result`` is the scenario's keys, with a ``pd_volatility_scale``.

    Raises
    ------
    InputError
        If the scenario is unknown or conditions the factors, or all PDs are the same.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", scenarios={"bad": {"pd_scale": 2}})
    >>> sg.calibrate.pd_volatility(exercise, "bad", resamples=100).result
    {'pd_scale': 2, 'pd_volatility_scale': 2.0}
    """
    if resamples < 1:
        raise InputError("resamples must be at least 1.")
    if isinstance(exercise, str | os.PathLike):
        exercise = Exercise.load(exercise)
    elif not isinstance(exercise, Exercise):
        raise InputError(
            f"pd_volatility copies a scenario as it was written, which a {type(exercise).__name__} does not hold.\n"
            "  Pass the exercise, or its file."
        )
    originals.record(Originals(files_of_exercise(exercise.sections, exercise.file)))
    one_of(scenario, exercise.settings.scenarios, "scenario")
    exercise = exercise.replace(grid={}, sweep={}) if exercise.axes else exercise
    cell = next(cell for cell in exercise.cells if cell.stress == scenario)
    if cell.factors.conditioned:
        raise InputError(f'"{scenario}" conditions the factors. The bootstrap is for scenarios that shock the PDs.')
    book, rng = exercise.inputs.book, np.random.default_rng(seed)
    pds = np.array([book.pd, cell.apply(book).pd])
    size = min(len(book), 5_000)  # Enough for the deviation, however large the book.
    before, after = np.median(
        [pds[:, rng.integers(len(book), size=size)].std(axis=1) for _ in range(resamples)], axis=0
    )
    if not before > 1e-12:
        raise InputError("The exercise's PDs are constant, so they have no volatility to resample.")
    keys = dict(exercise.settings.scenarios[scenario])
    if "use" in keys:
        path = exercise.sources.one(keys.pop("use"), "scenario")
        keys = (read_toml(path) if path.suffix == ".toml" else {"macro": _macro(exercise, cell, path)}) | keys
    line = (
        f"The median standard deviation of PDs goes from {before:.4%} to {after:.4%}, which is "
        f"{after / before:.3f} times."
    )
    notes = provenance("calibrate pd-volatility", [exercise.file], scenario=scenario, resamples=resamples, seed=seed)
    return Calibration(keys | {"pd_volatility_scale": round(float(after / before), 4)}, line, [*notes, line])


def _macro(exercise: Exercise, cell: Cell, file: Path) -> dict[str, Any] | str:
    """A scenario file's values, or its name where one number for each variable cannot stand for it."""
    values, settings = exercise.macro_values(cell), exercise.settings
    by_country = not all(isinstance(value, float) for value in values.values())
    follows_path = settings.horizon is not None or settings.macro.history is not None
    return str(file.resolve()) if by_country or follows_path else values
