"""The forms in which a user may pass an exercise, and the plan behind each."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import xarray as xr

from stressgrid.api.arguments import unused, warn_of
from stressgrid.engine.archive import load_plan_with_names, with_shared_book
from stressgrid.engine.formats import LATEST, format_of
from stressgrid.engine.formats.latest import Format
from stressgrid.engine.plan import Plan
from stressgrid.engine.planning import with_chunk
from stressgrid.engine.unstored import Unstored
from stressgrid.errors import InputError
from stressgrid.exercise.exercise import Exercise
from stressgrid.findings import Finding, refuse_warnings
from stressgrid.store.files import StorePath, locate
from stressgrid.store.origin import UNSTORED, store_of
from stressgrid.store.store import NEXT, PLAN, ROOT, Store

ExerciseLike: TypeAlias = Exercise | Plan | xr.Dataset | StorePath


def exercise_or_plan(exercise: ExerciseLike) -> Exercise | Plan:
    """Results and stores give the plan that they were run with."""
    if isinstance(exercise, Exercise | Plan):
        return exercise
    if isinstance(exercise, xr.Dataset):
        plan = unstored_plan(exercise) or load_plan_with_names(store_of(exercise))
        need_whole(exercise, plan)
        return plan
    if not isinstance(exercise, str | os.PathLike):
        raise InputError(
            f"This needs an exercise, and not an object of type {type(exercise).__name__}.\n"
            "  Pass an Exercise, its file or folder, its plan, or the results or store of a run. "
            "For a table of loans, call sg.Exercise(exposures=...)."
        )
    files = locate(exercise)
    holds_exercise = files.read("exercise.toml") is not None
    holds_plan = any(files.read(f"{folder}work/{PLAN}") is not None for folder in ("", f"{NEXT}/"))
    if holds_plan or (files.read(ROOT) is not None and not holds_exercise):
        return Store(exercise).steadily(lambda: load_plan_with_names(Store.attach(exercise)))
    return Exercise.load(exercise)


def need_whole(results: xr.Dataset, plan: Plan) -> None:
    """A selection or a join still carries the origin of the run that it began with, which is then misleading."""
    design = plan.design
    of_run = {
        "bank": design.banks,
        "scenario": [cell.label for cell in design.cells],
        "sector": design.held_sectors,
        "confidence": design.model.confidence,
    }
    for dim, labels in of_run.items():
        if dim in results.coords and results[dim].values.ravel().tolist() != labels:
            raise InputError(
                f"These results were selected or joined along {dim}, but this works on the whole run behind them.\n"
                "  Pass the results as they were returned, and choose with the arguments."
            )


def plan_of(exercise: ExerciseLike, chunk: int | None = None, format: Format = LATEST) -> Plan:
    """A plan that is already made keeps its own format."""
    found = exercise_or_plan(exercise)
    if isinstance(found, Exercise):
        return with_shared_book(format.plan(found, chunk))
    return found if chunk is None else with_chunk(found, chunk)


def unused_chunk(plan: Plan, chunk: int | None) -> list[Finding]:
    return [] if plan.simulated else unused({"chunk": chunk}, "where nothing is simulated")


def accepted(plan: Plan, strict: bool, of_arguments: Iterable[Finding] = ()) -> Plan:
    if strict:
        of_plan = plan.description.findings + format_of(plan).corrections(plan)
        refuse_warnings([*of_plan, *of_arguments], "Nothing was run or written.")
    warn_of(list(of_arguments))
    return plan


def unstored_plan(results: object) -> Plan | None:
    origin = results.encoding.get(UNSTORED) if isinstance(results, xr.Dataset) else None
    return origin.plan if origin else None


def remembering(results: xr.Dataset, plan: Plan, lazy: bool = False) -> xr.Dataset:
    """Results with no store carry their plan, so that they can be explained, compared or run again."""
    results.encoding = {UNSTORED: Unstored(replace(plan, paths=results.attrs["paths"], settled=True), lazy)}
    return results
