"""Telling a macro model's multiples from the scenario's own pd_scale, since a cell holds only their product.

That is so for a satellite that goes by sector alone. Any other is a table of the book, and needs nothing from here.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from stressgrid.engine.plan import Plan
from stressgrid.errors import InputError
from stressgrid.exercise.cell import KEYS, Cell
from stressgrid.exercise.macro.effects import Effects
from stressgrid.models.arrays import Floats


def of_exercise(effects: Effects, cell: Cell) -> list[Floats]:
    """By year, and by sector."""
    return [effects.on_pds(effects.moment(year.income)).by_sector for year in cell.each_year()]


def of_plan(plan: Plan, cell: Cell) -> list[Floats] | None:
    """The same, from what a plan keeps of the exercise as it was written. None where there are none."""
    written, design = json.loads(plan.description.exercise), plan.design
    has_macro_values = cell.income >= len(design.years)
    elsewhere = cell.defaults.satellite_table is not None or cell.defaults.multiple_column is not None
    if written.get("macro", {}).get("pd_model") is None or not has_macro_values or elsewhere:
        return None
    multiples = []
    for label, year in zip(design.years, cell.each_year()):
        own = _own_scale(plan, cell, written, label)
        if own is None or not np.all(own):
            raise InputError(
                f'A store or plan keeps only the product of the pd_scale of "{cell.label}" and its macro model\'s '
                "multiples, so the first cannot be replaced alone.\n"
                "  Give the exercise file instead, or solve on top of both, with --on-top."
            )
        multiples.append(np.broadcast_to(np.divide(year.defaults.pd_scale, own), len(design.all_sectors)))
    return multiples


def _own_scale(plan: Plan, cell: Cell, written: dict[str, Any], year: int) -> Any:
    """None where it is combined from several, or lies in another file."""
    design, scenario = plan.design, written.get("scenarios", {}).get(cell.stress, {})
    is_swept = "pd_scale" in json.dumps(written.get("sweep")) and cell.point[-1]  # Its point 0 is the scenario itself.
    if is_swept or "years" in design.axes:
        return None
    if "pd_scale" in design.axes:
        point = cell.point[design.axes.index("pd_scale")]
        return point if isinstance(point, float) and not written["grid"].get("on_top") else None
    words = plan.description.scenarios.get(cell.stress)
    if words and KEYS["pd_scale"].key.says.format("") not in words:
        return 1.0
    in_year = scenario.get("years", {}).get(str(year), {})
    own = (scenario | in_year).get("pd_scale")
    uses_keys = "use" in scenario and Path(scenario["use"].partition("#")[0]).suffix.lower() not in (".csv", ".xlsx")
    if (uses_keys and (own is None or scenario.get("on_top"))) or (in_year.get("on_top") and "pd_scale" in in_year):
        return None
    if isinstance(own, dict):
        return np.array([own.get(sector, 1.0) for sector in design.all_sectors])
    return 1.0 if own is None else own
