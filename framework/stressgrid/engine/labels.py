"""Arrays by variable as one labelled dataset, with its coordinates, attributes and findings."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stressgrid.engine import catalogue, closed, depletion, falls, segments
from stressgrid.engine.formats import format_of
from stressgrid.engine.formats.keys import written
from stressgrid.engine.groups import QUARTILES, bank_groups
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.fan import PERCENTILES
from stressgrid.errors import count
from stressgrid.exercise.inputs import Design
from stressgrid.findings import Finding
from stressgrid.methods.method import Regime
from stressgrid.models import tails
from stressgrid.quantities import POINT

COORDINATES = {
    "bank": "Bank",
    "bank_group": "Group of the bank",
    "group": "Banking group",
    "sector": "Sector that some bank holds",
    "segment": "Combination of labels that some bank holds",
    "factor": "Factor of the correlation matrix",
    "scenario": "Cell: a scenario at a point of the grid",
    "stress": "Scenario",
    "confidence": "Confidence level",
    "cause": "Cause of the fall in the capital ratio",
    "effect": "Part of the rise in impairments",
    "level": "Multiple of expected loss",
    "failures": "Number of banks below their hurdle",
    "quartile": "Quantile over the group's banks",
    "band": "Band of capital ratios",
}
# A segment column of one of these names keeps it, unless the results have that dimension.
BY_YEAR = {
    "year": "Year of the horizon",
    "stage": "Stage under IFRS 9",
    "to_rating": "Rating at the year's end",
    "source": "Source of the depletion",
    "percentile": "Percent of the paths on which the ratio is lower",
}
AXIS_COORDINATES = {"hurdle": "grid_hurdle"}  # For axes whose own names are variables.
IN_STORE = {"path", "inputs", "work", "zarr.json"}  # Other names that results or their store may use.
ALWAYS_LABELLED = {"factor", "confidence"}
LONGEST_NAME = 100  # Of the coordinate of a swept key.


def _text(values: Iterable[Any]) -> np.ndarray:
    return np.array(list(values), object)  # Zarr warns of strings of fixed width.


def coordinates(plan: Plan) -> dict[str, xr.Variable]:
    design = plan.design
    edges = [f"{100 * edge:g}" for edge in design.model.bands]
    between = [f"{low} to {high}%" for low, high in zip(edges, edges[1:])]
    groups = bank_groups(design)
    labels: dict[str, tuple[str, Any]] = {
        "bank": ("bank", _text(design.banks)),
        "bank_group": ("bank", _text(groups)),
        "group": ("group", _text(sorted(set(groups)))),
        "sector": ("sector", _text(design.held_sectors)),
        "factor": ("factor", _text(design.factors)),
        "scenario": ("scenario", _text(cell.label for cell in design.cells)),
        "stress": ("scenario", _text(cell.stress for cell in design.cells)),
        "confidence": ("confidence", design.model.confidence),
        "cause": ("cause", _text(falls.CAUSES)),
        "effect": ("effect", _text(closed.EFFECTS)),
        "level": ("level", tails.loss_levels()),
        "failures": ("failures", np.arange(len(design.banks) + 1)),
        "quartile": ("quartile", QUARTILES),
        "band": ("band", _text([f"below {edges[0]}%", *between, f"{edges[-1]}% and above"])),
    }
    if design.projected:
        labels |= {"year": ("year", design.years), "source": ("source", _text(depletion.SOURCES))}
        labels["percentile"] = ("percentile", np.array(PERCENTILES))
    if design.provisions:
        labels["stage"] = ("stage", [1, 2, 3])
    if design.ratings:
        labels["to_rating"] = ("to_rating", _text(design.ratings.names))
    for axis, points in zip(axis_coordinates(design), zip(*(cell.point for cell in design.cells))):
        is_text = any(isinstance(point, str) for point in points)
        labels[axis] = ("scenario", _text(points) if is_text else np.array(points))
    long_names = {name: f"Axis of the grid: {axis}" for name, axis in zip(axis_coordinates(design), design.axes)}
    long_names |= COORDINATES | BY_YEAR
    if design.sweep:
        numbers = labels[POINT][1].astype(np.int64)
        labels[POINT], long_names[POINT] = ("scenario", numbers), "Point of the sweep, or 0 for the scenario's own cell"
        by_point = np.array([[np.nan] * len(design.sweep.ranges), *design.sweep.values])
        for (key, name), values in zip(sweep_coordinates(design).items(), by_point[numbers].T):
            labels[name], long_names[name] = ("scenario", values), f"Key of the sweep: {key}"
    if design.segments:
        by_segment = segments.labels_of(plan.inputs)
        labels["segment"] = ("segment", _text(segments.names_of(by_segment)))
        for column, name in segment_coordinates(design).items():
            labels[name], long_names[name] = ("segment", _text(by_segment[column])), f"Label of the segment: {column}"
    return {name: xr.Variable(dim, values, {"long_name": long_names[name]}) for name, (dim, values) in labels.items()}


def axis_coordinates(design: Design) -> list[str]:
    return [AXIS_COORDINATES.get(axis, axis) for axis in design.axes]


def sweep_coordinates(design: Design) -> dict[str, str]:
    """The name of each swept key's coordinate. It names a folder of the store, and a sector's name may not suit one."""
    names: dict[str, str] = {}
    for own in design.sweep.ranges if design.sweep else ():
        name = re.sub(r"[^\w.]+|\.$", "_", AXIS_COORDINATES.get(own.key, own.key), flags=re.ASCII)[:LONGEST_NAME]
        while name.lower() in map(str.lower, names.values()):
            name += "_"
        names[own.key] = name
    return names


def _sweep_as_json(design: Design) -> str:
    assert design.sweep is not None
    names = sweep_coordinates(design)
    ranges = [dict(own) | {"coordinate": names[own.key]} for own in design.sweep.ranges]
    return json.dumps({"points": len(design.sweep.values), "on_top": design.sweep.on_top, "ranges": ranges})


def segment_coordinates(design: Design) -> dict[str, str]:
    """The name of each segment column's coordinate."""
    taken = {*COORDINATES, *axis_coordinates(design), *catalogue.all_variables(), *IN_STORE}
    taken.update(sweep_coordinates(design).values())
    in_use = {
        "year": design.projected,
        "source": design.projected,
        "percentile": design.projected,
        "stage": design.provisions,
        "to_rating": design.ratings,
    }
    taken |= {name for name, used in in_use.items() if used}
    return segments.free_names(list(design.segments), taken)


def sizes(plan: Plan) -> dict[str, int]:
    return {str(dim): size for label in coordinates(plan).values() for dim, size in label.sizes.items()}


def labelled(plan: Plan, arrays: dict[str, Any], findings: list[Finding]) -> xr.Dataset:
    """`arrays` have the dimensions that their variables declare. `findings` are the run's, beyond the exercise's.

    Only the plan's own variables are taken, so an old store never gains one that some of its records lack.
    """
    variables = {
        name: xr.Variable(variable.dims, arrays[name], variable.attrs)
        for name, variable in catalogue.variables_of(plan.inputs).items()
        if name in plan.variables and "path" not in variable.dims
    }
    used = {dim for variable in variables.values() for dim in variable.dims} | ALWAYS_LABELLED
    labels = {name: label for name, label in coordinates(plan).items() if used.issuperset(label.dims)}
    design = plan.design
    sections: dict[str, Any] = {"model": design.model, "simulation": design.simulation}
    if design.projected:
        sections |= {"horizon": design.horizon, "provisions": design.provisions, "capital": design.capital}
    settings = {name: written(section) for name, section in sections.items() if section is not None}
    if design.contagion:
        settings["contagion"] = design.contagion.model_dump()
    attrs = {
        "name": design.name,
        "unit": design.unit,
        "axes": axis_coordinates(design),
        "settings": json.dumps(settings),
        "fingerprint": plan.fingerprint,
        "seed": design.simulation.seed,
        "paths": plan.paths,
        "keep": plan.keep,
    }
    if design.segments:
        attrs["segments"] = json.dumps(segment_coordinates(design))
    if design.sweep:
        attrs["sweep"] = _sweep_as_json(design)
    if design.capital_kind != "capital":
        attrs["capital_kind"] = design.capital_kind
    return xr.Dataset(variables, labels, attrs | format_of(plan).attrs(plan, findings))


def findings_of_cells(plan: Plan, by_cell: dict[int, list[Finding]]) -> list[Finding]:
    """Each finding once, with its text naming the cells that it holds for."""
    cells_with: dict[Finding, list[int]] = {}
    for cell, own in by_cell.items():
        for finding in own:
            cells_with.setdefault(finding, []).append(cell)
    findings = []
    for finding, cells in cells_with.items():
        which = f'cell "{plan.design.cells[min(cells)].label}"'
        if len(cells) > 1:
            which += f" and {count(len(cells) - 1, 'other')}"
        findings.append(replace(finding, text=f"{finding.text} ({which})."))
    return findings


def obstacles(plan: Plan, cell: int) -> list[Finding]:
    """Why methods give NaN for this cell. Their own findings say the same, but only once they are computed."""
    keys = plan.design.cells[cell]
    conditioned = keys.factors.first_year_conditioned(len(plan.design.factors))
    regime = Regime(conditioned, keys.defaults.copula_df, keys.severity.lgd_loading)
    return [why for method in plan.design.closed_forms if (why := method.obstacle(regime))]


def findings_of_plan(plan: Plan) -> list[Finding]:
    """Why some results will be NaN, as far as that is known before anything is computed."""
    findings = []
    if not plan.inputs.has_capital:
        text = "No banks table gives capital and rwa, so capital ratios, shortfalls and breach probabilities are NaN."
        findings.append(Finding("no_capital", "note", text, confidential=False))
    if any(cell.factors.fixed for cell in plan.design.cells):
        text = "Fixed factors are a single point, so their scenario_probability is NaN."
        findings.append(Finding("fixed_factors", "note", text, confidential=False))
    return findings
