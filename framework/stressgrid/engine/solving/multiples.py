"""Telling a macro model's multiples from the scenario's own pd_scale, since a cell holds only their product.

That is so for a satellite that goes by sector alone. Any other is a table of the book, and needs nothing from here.
"""

import json
from typing import Any

import numpy as np

from stressgrid.engine.plan import Plan
from stressgrid.errors import InputError
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.correlation import is_number
from stressgrid.exercise.inputs import Design
from stressgrid.models.arrays import Floats


def by_year(plan: Plan, cell: Cell, by_forecast: Floats | None) -> list[Floats] | None:
    """Each year's multiples by sector, or None where the cell's pd_scale is all the scenario's own."""
    if by_forecast is None:
        return _from_written(plan, cell)
    return [by_forecast[year.income] for year in cell.each_year()]


def _from_written(plan: Plan, cell: Cell) -> list[Floats] | None:
    """A store of format 1 does not keep the multiples, but it does keep the exercise as it was written."""
    written, design = json.loads(plan.description.exercise), plan.design
    has_macro_values = cell.income >= len(design.years)
    elsewhere = cell.defaults.satellite_table is not None or cell.defaults.multiple_column is not None
    if written.get("macro", {}).get("pd_model") is None or not has_macro_values or elsewhere:
        return None
    own = _plain_scale(written.get("scenarios", {}).get(cell.stress, {}), design)
    if own is None or not own.all():
        raise InputError(
            f'This store keeps only the product of the pd_scale of "{cell.label}" and its macro model\'s multiples, '
            "so the first cannot be replaced alone.\n"
            "  Give the exercise file instead, or solve on top of both, with --on-top."
        )
    return [np.divide(year.defaults.pd_scale, own) for year in cell.each_year()]


def _plain_scale(scenario: dict[str, Any], design: Design) -> Floats | None:
    """By sector, the scenario's pd_scale as it is written. None where anything else could have a say in it."""
    if {"use", "years"} & set(scenario) or {"pd_scale", "years"} & set(design.axes) or design.sweep:
        return None
    given = scenario.get("pd_scale", 1.0)
    by_sector = [given.get(sector, 1.0) if isinstance(given, dict) else given for sector in design.all_sectors]
    return np.array(by_sector, float) if all(map(is_number, by_sector)) else None
