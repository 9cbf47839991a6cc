"""Making the plan: the laws of the factors, the bundles of cells, and the sizes of chunks and blocks."""

import json
import math
import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from stressgrid.display import amount
from stressgrid.engine import catalogue, costs, sharing
from stressgrid.engine.bundling import FEWEST_PATHS, bundled
from stressgrid.engine.guards import guard
from stressgrid.engine.plan import About, Bundle, Plan
from stressgrid.engine.workspace import law_of
from stressgrid.errors import InputError, count
from stressgrid.exercise.cell import Factors, Structure
from stressgrid.exercise.exercise import Exercise
from stressgrid.exercise.inputs import Design, Inputs, Names
from stressgrid.exercise.outline import outline_of
from stressgrid.exercise.rules import Rules
from stressgrid.exercise.wording import scenarios_in_words
from stressgrid.findings import collecting
from stressgrid.models import factors, importance
from stressgrid.models.drivers import drivers_of
from stressgrid.models.factors import FactorLaw
from stressgrid.tables.originals import files_of_exercise

AUTO_KEEP_BYTES = 2e9
BLOCK_BYTES = 64e6  # Of the largest losses that one task merges.
USUAL_MOST_PATHS, MOST_PATHS = 100_000, 2**24  # In a chunk.
MOST_CHUNKS = 100_000  # In a whole run.
PILOT_PATHS, PILOT_ROWS = 256, 5000  # From which a bundle's cost is estimated.
LEAST_GROWTH, MOST_GROWTH = 1.25, 16  # Of the paths, in one round of a run to a precision.


def make_plan(exercise: Exercise, chunk: int | None, rules: Rules) -> Plan:
    built = exercise._build(rules)
    inputs = built.inputs
    design = inputs.design
    keep = _keep(design)
    laws = _laws(inputs)
    bundles, parcels = bundled(inputs, _simulations(inputs, laws, rules), keep, rules)
    about = About(
        exercise=json.dumps(exercise.sections, default=_as_written),
        findings=list(dict.fromkeys(exercise.findings)),
        defaults_taken=exercise.defaults_taken,
        understood=_with_edits(exercise, inputs),
        scenarios=scenarios_in_words(built.expander),
        files=files_of_exercise(exercise.sections, exercise.file),
        subsidiaries=built.expander.labels.subsidiaries,
        macro_multiples=built.expander.macro_multiples(design.cells),
        outline=json.dumps(outline_of(built.expander)),
    )
    plan = Plan(
        inputs=inputs,
        laws=list(laws.values()),
        bundles=bundles,
        keep=keep,
        chunk=_chunk(design, bundles, keep, chunk),
        paths=design.simulation.paths,
        block=len(design.banks),
        variables={name: variable.dims for name, variable in catalogue.variables_of(inputs).items()},
        fingerprint=built.fingerprint,
        rules=rules,
        description=about,
        parcels=parcels,
        names=Names.of(built.borrowers),
    )
    with collecting() as found:
        guard(plan, built.expander)
    return _with_blocks(replace(plan, description=replace(about, findings=about.findings + found)))


def with_chunk(plan: Plan, chunk: int | None) -> Plan:
    return _with_blocks(replace(plan, chunk=_chunk(plan.design, plan.bundles, plan.keep, chunk)))


def with_more_paths(plan: Plan, worst_error: float) -> Plan | None:
    """The next round of a run to a stated precision, or None if it is there or at its cap."""
    simulation = plan.design.simulation
    if simulation.precision is None or worst_error <= simulation.precision or plan.paths >= simulation.max_paths:
        return None
    growth = float(np.clip(1.15 * (worst_error / simulation.precision) ** 2, LEAST_GROWTH, MOST_GROWTH))
    return replace(plan, paths=min(1000 * math.ceil(plan.paths * growth / 1000), simulation.max_paths))


def _with_edits(exercise: Exercise, inputs: Inputs) -> dict[str, list[str]]:
    """The account of the reading, with one more step if the tables were edited since."""
    if not any(finding.code == "tables_edited" for finding in exercise.findings):
        return exercise.understood
    size = f"{amount(inputs.book.ead.sum(), inputs.design.unit)} in {count(len(inputs.book), 'row')}"
    return exercise.understood | {"Exposure": [*exercise.understood["Exposure"], f"After edits in Python: {size}"]}


def _as_written(value: Any) -> Any:
    if isinstance(value, range | np.ndarray | np.generic):
        return np.asarray(value).tolist()
    return os.path.basename(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"


def _most_paths(design: Design) -> int:
    simulation = design.simulation
    return simulation.paths if simulation.precision is None else max(simulation.paths, simulation.max_paths)


def _keep(design: Design) -> str:
    if design.simulation.keep != "auto":
        return design.simulation.keep
    for keep in ("cube", "banks"):
        if costs.path_bytes(design, keep) * _most_paths(design) * len(design.cells) <= AUTO_KEEP_BYTES:
            return keep
    return "measures"


def _laws(inputs: Inputs) -> dict[Factors, FactorLaw]:
    """Factorized here, once, so that no worker's LAPACK can change a bit."""
    design, laws = inputs.design, {}
    drivers, sensitivity = drivers_of(inputs.book), None
    if design.simulation.sampling == "tail":
        sensitivity = importance.sensitivities(design.reference.apply(inputs.book), inputs.matrices[0])
    for cell in design.cells:
        if cell.factors not in laws:
            try:
                drivers.weights(cell.factors.correlation(inputs.matrices))  # Refuses factors that cancel.
                law = law_of(inputs, cell.factors)
                if sensitivity is not None:
                    law = importance.toward_tails(law, sensitivity, design.model.confidence)
            except InputError as error:
                raise InputError(f'Cell "{cell.label}": {error}') from None
            laws[cell.factors] = law
    return laws


def _simulations(inputs: Inputs, laws: dict[Factors, FactorLaw], rules: Rules) -> list[Bundle]:
    """With all the cells that could share each. Those of one structure come together, so a book is built once."""
    design = inputs.design
    law_index = {keys: index for index, keys in enumerate(laws)}
    pilots = {keys: factors.draw(law, 0, np.arange(PILOT_PATHS)).factors for keys, law in laws.items()}
    by_structure: dict[Structure, list[int]] = {}
    for index, cell in enumerate(design.cells):
        by_structure.setdefault(cell.structure, []).append(index)

    simulations = []
    for structure, indices in by_structure.items():
        book = inputs.restructured(structure, rules)
        step = math.ceil(len(book) / PILOT_ROWS)
        sample, mixing_seconds = book.take(slice(None, None, step)), costs.mixing_seconds(book)
        alike: dict[Hashable, list[int]] = {}
        own = [design.cells[index] for index in indices]
        # Condensed cells share nothing, since what stays exact depends on the whole stressed book and on capital.
        keys = indices if design.condensed else sharing.sharing_keys(own, book, rules)
        for index, key in zip(indices, keys):
            alike.setdefault(key, []).append(index)
        for together in alike.values():
            cell = design.cells[min(together)]
            seconds = 0.0
            if design.simulated:
                seconds = step * costs.row_seconds(cell, sample, pilots[cell.factors], inputs.matrices)
            seconds += costs.factor_seconds(design, cell) + mixing_seconds
            simulations.append(Bundle(together, law_index[cell.factors], seconds))
    return simulations


def _chunk(design: Design, bundles: list[Bundle], keep: str, given: int | None) -> int:
    paths = design.simulation.paths
    if given is None:
        cells = max(len(bundle.cells) for bundle in bundles)
        factor_count = len(design.factors) * len(design.years)
        by_memory = costs.TASK_BYTES / (costs.working_path_bytes(design, keep) * cells + 32 * factor_count)
        by_time = costs.TASK_SECONDS / np.mean([bundle.seconds for bundle in bundles])
        fewest = max(FEWEST_PATHS, len(bundles) * paths / MOST_CHUNKS)
        chunk = int(max(min(by_memory, by_time, USUAL_MOST_PATHS), fewest))
        chunk = math.ceil(paths / math.ceil(paths / chunk))  # Of equal size.
    elif isinstance(given, str):
        raise InputError(f"The chunk is {given!r}. Give a number of paths, or leave it out.")
    elif 1 <= given <= MOST_PATHS:
        chunk = given
    else:
        raise InputError(f"The chunk is {given:,} paths. It must be from 1 to {MOST_PATHS:,}.")
    chunk = min(chunk, _most_paths(design))
    if design.simulation.cutoff_sampler == "gibbs":
        chunk = factors.CHAIN * math.ceil(chunk / factors.CHAIN)
    return chunk


def _with_blocks(plan: Plan) -> Plan:
    """A block has as many banks as fit in one merge. A run to a precision is sized for its largest second round."""
    if not (plan.simulated and plan.rules.bounded_tasks):
        return plan
    sized = replace(plan, paths=min(_most_paths(plan.design), MOST_GROWTH * plan.paths))
    merged = costs.kept_losses(sized.sampling(0), min(sized.chunk, sized.paths)) * min(sized.fan_in(0), sized.chunks)
    merged = max(merged, costs.kept_losses(sized.sampling(0), sized.paths))
    bank_bytes = costs.KEPT_LOSS_BYTES * merged * max(len(bundle.cells) for bundle in plan.bundles)
    banks = len(plan.design.banks)
    blocks = math.ceil(banks * bank_bytes / BLOCK_BYTES)
    return replace(plan, block=math.ceil(banks / blocks))
