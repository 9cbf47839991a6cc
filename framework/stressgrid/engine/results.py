"""The groups' records as one labelled dataset, with the capital ratios and the verdict that follow from them."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from stressgrid.engine import cells, closed, steps
from stressgrid.engine.plan import Plan
from stressgrid.errors import count
from stressgrid.exercise.banks import INCOME_COMPONENTS
from stressgrid.models import tails
from stressgrid.models.arrays import Floats, ratio
from stressgrid.store.encoding import Record
from stressgrid.store.variables import CAUSES, COORDINATES, EFFECTS, VARIABLES

QUARTILES = [0.25, 0.5, 0.75]
NO_GROUPS = "all"


def coordinates(plan: Plan) -> dict[str, Any]:
    design = plan.design

    def text(values: Iterable[Any]) -> np.ndarray:
        return np.array(list(values), object)  # Zarr warns of strings of fixed width.

    edges = [f"{100 * edge:g}" for edge in design.model.bands]
    bands = [
        f"below {edges[0]}%",
        *(f"{low} to {high}%" for low, high in zip(edges, edges[1:])),
        f"{edges[-1]}% and above",
    ]
    groups = design.groups or [NO_GROUPS] * len(design.banks)
    labels: dict[str, Any] = {
        "bank": ("bank", text(design.banks)),
        "bank_group": ("bank", text(groups)),
        "group": ("group", text(sorted(set(groups)))),
        "sector": ("sector", text(design.factors[i] for i in design.sectors)),
        "factor": ("factor", text(design.factors)),
        "scenario": ("scenario", text(cell.label for cell in design.cells)),
        "stress": ("scenario", text(cell.stress for cell in design.cells)),
        "confidence": ("confidence", design.model.confidence),
        "cause": ("cause", text(CAUSES)),
        "effect": ("effect", text(EFFECTS)),
        "level": ("level", tails.loss_levels()),
        "failures": ("failures", np.arange(len(design.banks) + 1)),
        "quartile": ("quartile", QUARTILES),
        "band": ("band", text(bands)),
    }
    for axis, points in zip(design.axes, zip(*(cell.point for cell in design.cells))):
        labels[axis] = ("scenario", text(points) if isinstance(points[0], str) else np.array(points))
    return {
        name: (*label, {"long_name": COORDINATES.get(name, f"Axis of the grid: {name}")})
        for name, label in labels.items()
    }


def labelled(plan: Plan, arrays: dict[str, Any]) -> xr.Dataset:
    """`arrays` have the dimensions that their variables declare."""
    variables = {
        name: (VARIABLES[name].dims, arrays[name], VARIABLES[name].attrs) for name in VARIABLES if name in arrays
    }
    used = {dim for dims, _, _ in variables.values() for dim in dims} | {"factor", "confidence"}
    labels = {name: label for name, label in coordinates(plan).items() if label[0] in used}
    return xr.Dataset(variables, labels, attributes(plan))


def attributes(plan: Plan) -> dict[str, Any]:
    design = plan.design
    settings = {"model": design.model.model_dump(), "simulation": design.simulation.model_dump()}
    described = {"name": design.name, "unit": design.unit, "axes": design.axes, "settings": json.dumps(settings)}
    return (
        described
        | {"fingerprint": plan.fingerprint, "seed": design.simulation.seed, "paths": plan.paths, "keep": plan.keep}
        | plan.about
    )


def variable_names(plan: Plan) -> list[str]:
    """What `assemble` gives for this plan, known before anything is computed."""
    methods, capital = plan.design.model.methods, plan.inputs.has_capital
    optional = {
        ("pykhtin",): "pykhtin" in methods,
        ("irb_capital",): "irb" in methods,
        ("creditriskplus",): "creditriskplus" in methods,
        tuple(INCOME_COMPONENTS): len(plan.inputs.income) > 0,
        ("shortfall_contribution",): plan.slices(0) > 0,
        ("value_at", "economic", "expected_short", "system_val", "system_ex", "exceedance", "breach"): plan.simulated,
        ("system_shortfall", "failure_count"): plan.simulated and capital,
        ("ratio_fall", "impairment_fall", "group_", "irb_capital_ratio"): capital,
    }
    names = [name for name, variable in VARIABLES.items() if "path" not in variable.dims]
    return [name for name in names if all(there for starts, there in optional.items() if name.startswith(starts))]


def assemble(plan: Plan, records: Iterable[Record]) -> tuple[dict[str, Floats], list[str]]:
    """Takes each group's `group_results` in turn. Returns the arrays by variable, and the run's notes."""
    design = plan.design
    stacked: dict[str, Floats] = {}
    noted: dict[str, list[int]] = {}
    for group, record in zip(plan.groups, records):
        for index, notes in zip(group.cells, json.loads(str(record["notes"]))):
            for note in notes:
                noted.setdefault(note, []).append(index)
        for name, values in record.items():
            if name != "notes":
                if name not in stacked:
                    stacked[name] = np.full((len(design.cells), *values.shape[1:]), np.nan)
                stacked[name][group.cells] = values
    probability = np.zeros(len(design.cells))
    for group in plan.groups:
        fixed = design.cells[group.cells[0]].factors.fixed
        probability[group.cells] = np.nan if fixed else np.exp(plan.laws[group.law].log_probability)
    stacked["scenario_probability"] = probability
    stacked |= _solvency(plan, stacked)
    if plan.simulated:
        stacked |= _risk_measures(stacked)
    arrays = {name: plan.inputs.accounts[name] for name in ("capital", "rwa", "tier1", "hurdle")}
    reference = plan.inputs.accounts["capital"] + (cells.income(plan, design.reference) - cells.reference_loss(plan))
    arrays["reference_capital_ratio"] = reference / arrays["rwa"]
    for name in (name for name in variable_names(plan) if name not in arrays):
        unknown = name.startswith("breach") and not plan.inputs.has_capital
        values = np.full(stacked["income"].shape, np.nan) if unknown else stacked[name]
        arrays[name] = np.moveaxis(values, 0, VARIABLES[name].dims.index("scenario"))
    notes = [f"{note} ({_cells(plan, indices)})." for note, indices in noted.items()]
    return arrays, notes + _general_notes(plan, stacked)


def group_results(plan: Plan, closed_forms: Record, measured: Record | None, parts: list[Record]) -> Record:
    kept = {
        name: values for name, values in (measured or {}).items() if not name.startswith(("tail_", "probe", "weight"))
    }
    return closed_forms | kept | (steps.contributions(plan, measured, parts) if measured and parts else {})


def _cells(plan: Plan, indices: list[int]) -> str:
    first = f'cell "{plan.design.cells[min(indices)].label}"'
    return first + (f" and {count(len(indices) - 1, 'other')}" if len(indices) > 1 else "")


def _risk_measures(stacked: dict[str, Floats]) -> dict[str, Floats]:
    measures, exceedance, found = stacked["measures"], stacked["exceedance"], {}
    for at, name in enumerate(tails.Measures._fields):
        found[name], found[f"system_{name}"] = measures[:, :-2, :, at], measures[:, -2, :, at]
    return found | {
        "economic_capital": found["value_at_risk"] - stacked["expected_loss"].sum(axis=2)[..., None],
        "economic_capital_se": found["value_at_risk_se"],
        "system_shortfall_quantile": measures[:, -1, :, 0],
        "system_shortfall_quantile_se": measures[:, -1, :, 1],
        "exceedance_probability": exceedance[:, :-2],
        "system_exceedance_probability": exceedance[:, -2],
        "system_shortfall_exceedance": exceedance[:, -1],
    }


def _solvency(plan: Plan, stacked: dict[str, Floats]) -> dict[str, Floats]:
    inputs, design = plan.inputs, plan.design
    capital, rwa, hurdle, tier1 = (inputs.accounts[name] for name in ("capital", "rwa", "hurdle", "tier1"))
    profit = stacked["income"] - stacked["expected_loss"].sum(axis=2)
    profit[np.abs(profit) < 1e-12 * stacked["income"]] = 0  # Rounding must not push a bank off its hurdle.
    ratios = (capital + profit) / rwa
    shortfall = np.where(ratios >= hurdle - 1e-12, 0, hurdle * rwa - capital - profit)
    components = np.array([cells.income_components(inputs, cell) for cell in design.cells])
    found = {
        "capital_ratio": ratios,
        "capital_shortfall": shortfall,
        "tier1_ratio": (tier1 + profit) / rwa,
        "system_capital_ratio": (capital + profit).sum(axis=1) / rwa.sum(),
        **dict(zip(INCOME_COMPONENTS, components.swapaxes(0, 1))),
    }
    if not inputs.has_capital:
        return found
    lost = (cells.income_components(inputs, design.reference) - components).swapaxes(1, 2) * [1, 1, -1, 1]
    found["impairment_fall"] = stacked["impairments"] / rwa[:, None]
    found["ratio_fall"] = np.concatenate(
        [found["impairment_fall"].sum(axis=2, keepdims=True), lost / rwa[:, None]], axis=2
    )
    if "irb_capital" in stacked:
        moved = rwa + 12.5 * (stacked["irb_capital"] - closed.irb_capital(plan, design.reference, []))
        found["irb_capital_ratio"] = ratio(capital + profit, np.maximum(moved, 0))
    groups = np.array(design.groups or [NO_GROUPS] * len(design.banks))
    members = [groups == name for name in sorted(set(groups))]
    in_band = np.searchsorted(design.model.bands, ratios + 1e-12, "right")[..., None] == np.arange(
        len(design.model.bands) + 1
    )
    return found | {
        "group_capital_ratio": np.stack([np.quantile(ratios[:, own], QUARTILES, axis=1).T for own in members], axis=1),
        "group_band_share": np.stack([in_band[:, own].mean(axis=1) for own in members], axis=1),
        "group_capital_shortfall": np.stack([shortfall[:, own].sum(axis=1) for own in members], axis=1),
        "group_banks_below": np.stack([(shortfall[:, own] > 0).sum(axis=1) * 1.0 for own in members], axis=1),
    }


def _general_notes(plan: Plan, stacked: dict[str, Floats]) -> list[str]:
    notes, simulation = [], plan.design.simulation
    if not plan.inputs.has_capital:
        notes.append(
            "No banks table gives capital and rwa, so capital ratios, shortfalls and breach probabilities are NaN."
        )
    if np.isnan(stacked["scenario_probability"]).any():
        notes.append("Fixed factors are a single point, so their scenario_probability is NaN.")
    if np.isnan(stacked.get("irb_capital_ratio", 0.0)).any():
        notes.append("IRB capital falls by more than some bank's reported RWA allow, so its irb_capital_ratio is NaN.")
    if plan.simulated and simulation.precision and (worst := steps.worst_error(stacked)) > simulation.precision:
        notes.append(
            f"The run stopped at max_paths = {plan.paths:,} with a relative error of {worst:.2g}, above the "
            "precision of "
            f'{simulation.precision:g}. Raise max_paths, or use sampling = "tail".'
        )
    return notes
