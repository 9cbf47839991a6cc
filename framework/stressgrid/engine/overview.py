"""The lines of `check` that say what an exercise holds, and how its run is cut up."""

import numpy as np

from stressgrid.engine.plan import Plan
from stressgrid.errors import count
from stressgrid.exercise.sweep import Sweep
from stressgrid.models.drivers import drivers_of


def described(plan: Plan) -> dict[str, str]:
    """By their titles."""
    design, book = plan.design, plan.design.reference.apply(plan.inputs.book)
    pools = int(np.count_nonzero(book.loans > 1))
    exposure = f"{book.ead.sum():,.10g} {design.unit}".rstrip()
    rows = f"{count(len(book) - pools, 'loan')} and {count(pools, 'pool')}"
    first_year = " in the first year" if len(design.years) > 1 else ""
    lines = {
        "Banks": f"{len(design.banks):,}, with exposure {exposure} in {count(len(design.sectors), 'sector')}",
        "Rows": f"{rows}; expected loss {book.ead @ (book.pd * book.lgd):,.6g}{first_year}",
        **_labels(plan),
        "Defaults taken": "; ".join(plan.description.defaults_taken) or "none",
        **({"Horizon": design.horizon.in_words()} if design.horizon else {}),
        "Methods": ", ".join(design.model.methods) or "none, so expected figures only",
        **({"Sweep": _sweep(design.sweep)} if design.sweep else {}),
        "Cells": f"{len(design.cells):,}",
    }
    if plan.simulated:
        simulation = design.simulation
        more = f", or up to {simulation.max_paths:,} for the precision" if simulation.precision else ""
        lines["Cells"] += f", sharing {count(len(plan.bundles), 'simulation')}"
        tasks = f"{count(plan.chunks * len(plan.bundles), 'task')} of {plan.chunk:,}"
        if plan.parcels:
            tasks = f"{count(len(plan.parcels.first_bundles) - 1, 'task')} of many cells"
        lines["Paths"] = f"{plan.paths:,}{more}, in {tasks}"
        if design.condensed:
            share = f"{100 * simulation.condensed_below:g}% of their bank's possible loss"
            lines["Condensed"] = f"borrowers below {share}, as far as accuracy allows"
    return lines


def _sweep(sweep: Sweep) -> str:
    return f"{len(sweep.values):,} points over {count(len(sweep.ranges), 'key')}, beside each scenario's own cell"


def _labels(plan: Plan) -> dict[str, str]:
    design, book, lines = plan.design, plan.inputs.book, {}
    if design.segments:
        columns = ", ".join(f"{name} ({len(labels):,})" for name, labels in design.segments.items())
        lines["Segments"] = f"{book.segments:,}, from {columns}"
    if book.mixing is not None:
        weights = " + ".join(f"{weight:g} {column}" for column, weight in design.model.factor_mix.items())
        lines["Factors"] = f"{len(design.factors):,}, in {len(drivers_of(book)):,} distinct mixes of {weights}"
    return lines
