"""The units of rates, maturities and sales: converted where a header states one, and always said."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stressgrid.exercise.amounts import stated_unit
from stressgrid.exercise.columns import is_rate
from stressgrid.exercise.places import Place, files, places
from stressgrid.exercise.settings import ExerciseFile, Model, SizeFunction
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import note, warn
from stressgrid.methods import METHODS
from stressgrid.models.arrays import Floats
from stressgrid.tables import units
from stressgrid.tables.table import Table
from stressgrid.tables.units import Unit

LONGEST_MATURITY = 40  # Years. A few loans are longer, but not one in twenty.
SMALLEST_SALES, LARGEST_SALES = 0.01, 10_000  # Millions, for the middle borrower.
TITLE_OF_RATES = re.compile(r"(?i)\bin +(?:%|per ?cent|prozent|basis points|bps?\b)|\( *% *\)")

ByUnit = dict[Unit | None, list[Place]]


def uses_maturity(model: Model) -> bool:
    return any("maturity" in METHODS[name].reads for name in model.methods if name in METHODS)


def maturity_counts(settings: ExerciseFile) -> bool:
    """For a method, for lifetime losses, or for RWA that move."""
    rwa_move = settings.capital is not None and settings.capital.rwa == "model"
    return uses_maturity(settings.model) or settings.provisions is not None or rwa_move


def state_rates(read: Sequence[TableRead]) -> list[str]:
    """The reader has converted them already, cell by cell."""
    found: ByUnit = defaultdict(list)
    for table in read:
        for name in filter(is_rate, table.used):
            found[units.rate_unit(table.used[name])].append(Place(table.source, name))
    return _stated("Rates", found, units.FRACTION, ", except in cells with a percent sign")


def warn_of_rates_in_titles(tables: Sequence[Table]) -> None:
    """A title cannot say which columns it means, so it is not applied."""
    unclear = [
        table.source
        for table in tables
        if TITLE_OF_RATES.search(table.preamble)
        and any(_states_no_unit(table, name) for name in ("pd", "lgd") if name in table)
    ]
    if unclear:
        warn(
            "unit_in_title",
            f"{files(unclear)}: the title speaks of percent or basis points, but rates are read as fractions unless "
            'their header or cell says otherwise. State the unit in each header, like "pd (%)" or "pd (fraction)".',
        )


def _states_no_unit(table: Table, name: str) -> bool:
    at = table.index(name)
    signs = any("%" in str(cell) for cell in table.columns[at][:100].to_pylist())
    return units.rate_unit(table.headers[at]) is None and not signs


def convert_maturities(tables: Sequence[Table], frames: Sequence[pd.DataFrame], settings: ExerciseFile) -> list[str]:
    found: ByUnit = defaultdict(list)
    odd, unclear = {}, []
    for table, frame in zip(tables, frames):
        if "maturity" not in frame:
            continue
        unit = units.time_unit(header := table.headers[table.index("maturity")])
        if unit is None and re.search(r"[(\[_ ]m\W*$", header.casefold()) and frame["maturity"].median() > 5:
            unclear.append(table.source)
        found[unit].append(Place(table.source, "maturity"))
        if unit is not None:
            frame["maturity"] = unit.convert(frame["maturity"].to_numpy(), units.YEARS)
        if maturity_counts(settings) and _unlike_years(years := frame["maturity"].to_numpy(), stated=unit is not None):
            odd[table.source] = np.nanmax(years)
    if unclear and maturity_counts(settings):
        warn(
            "maturity_unit_unclear",
            f"{files(unclear)}: the M in the header could be months, or Basel's symbol for the maturity. It is read as "
            'years, and most are then above 5. Write "maturity (months)" or "maturity (years)".',
        )
    elif odd:
        warn(
            "maturity_implausible",
            f"{files(odd)}: maturities of up to {max(odd.values()):,.10g} years look like months, days or dates. "
            'State the unit in the header, like "maturity (months)" or "maturity (years)".',
        )
    return _stated("Maturities", found, units.YEARS)


def _unlike_years(years: Floats, stated: bool) -> bool:
    if (years > LONGEST_MATURITY).sum() > 0.05 * (~np.isnan(years)).sum():
        return True
    distinct = np.unique(years[~np.isnan(years)][:1000])
    return not stated and len(distinct) > 2 and bool((distinct % 3 == 0).all()) and distinct[-1] >= 12


def convert_sales(tables: Sequence[Table], frames: Sequence[pd.DataFrame], model: Model) -> list[str]:
    """To millions, which the IRB formula takes. The user's own function of sales is for the unit that they are in."""
    given = [(table, frame) for table, frame in zip(tables, frames) if "sales" in frame]
    stated = [stated_unit(table, "sales") for table, _ in given]
    found: ByUnit = defaultdict(list)
    for (table, _), unit in zip(given, stated):
        found[unit].append(Place(table.source, "sales"))
    own_function = isinstance(model.asset_correlation, SizeFunction)
    if own_function and len(found) == 1:
        if "irb" in model.methods and stated[0] not in (None, units.MILLIONS):
            warn(
                "sales_unit",
                f"The {places(found[stated[0]])} are used as written, for [model] asset_correlation, but the method "
                '"irb" takes them to be millions. Give sales in millions, and fit the intercept to that.',
            )
        return ["Sales: as written, which must be the unit that [model] asset_correlation was fitted to."]
    large, small = [], []
    for (table, frame), unit in zip(given, stated):
        if unit is not None:
            frame["sales"] = unit.convert(frame["sales"].to_numpy(), units.MILLIONS)
            if frame["sales"].median() < SMALLEST_SALES:
                small.append(table.source)
        elif (frame["sales"] > LARGEST_SALES).sum() > frame["sales"].count() / 2:
            large.append(table.source)
    fixed_loading = isinstance(model.loading, float) or isinstance(model.asset_correlation, float)
    if large and ("irb" in model.methods or not fixed_loading):
        warn(
            "sales_implausible",
            f"{files(large)}: sales are read as millions, and most are then above {LARGEST_SALES:,} million, so no "
            'borrower counts as small. State the unit in the header, like "sales (EUR thousand)".',
        )
    if small and ("irb" in model.methods or not fixed_loading):
        warn(
            "sales_implausible",
            f"{files(small)}: in the unit that is stated, most sales are below {SMALLEST_SALES * 1e6:,.0f} euros, so "
            'every borrower counts as small. State their own unit in the header, like "sales (EUR million)".',
        )
    return _stated("Sales", found, units.MILLIONS)


def _stated(what: str, found: ByUnit, ours: Unit, unless: str = "") -> list[str]:
    """Notes each conversion, and returns a line for each unit."""
    lines = []
    for unit, where in found.items():
        if unit is None:
            lines.append(f"{what} with no unit stated, so {ours.name} assumed{unless}: {places(where)}.")
        elif unit == ours:
            lines.append(f"{what} stated in {ours.name}: {places(where)}.")
        else:
            lines.append(f"{what} stated in {unit.name}, and converted to {ours.name}: {places(where)}.")
            note("unit_converted", f"Converted from {unit.name} to {ours.name}: {places(where)}.")
    return lines
