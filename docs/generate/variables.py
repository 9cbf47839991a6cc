"""The variables and coordinates of results."""

from collections.abc import Iterator

from stressgrid.engine import labels
from stressgrid.engine.catalogue import all_variables
from stressgrid.quantities import AMOUNT, FRACTION, Needs, Variable

from .markdown import code, described, paragraphs, table

INTRODUCTION = """
Every variable that results can hold, grouped by what the exercise must have for it.
[The guide to results](docs/results.md) shows how to read them, and [the models](docs/models.md) has the formulas.

An amount is in the exercise's unit. A number has no unit, and a ratio, share or probability is a fraction. A variable
marked ± has a standard error from the simulation, under its own name with `_se` added. Every probability but
`scenario_probability` holds given its scenario.
Without capital and RWA in the banks table, capital figures are NaN or absent.
"""
COORDINATES = """
The dimension `scenario` runs over cells, and a cell is one scenario at one point of the grid. Beside the coordinates
below, each axis of the grid, each key of a sweep and each segment column adds one of its own name. A sweep also adds
`point`, and the dimension `path` numbers the simulated paths.
"""
CONDITIONS = {
    Needs.CONTAGION: "`[contagion]`",
    Needs.SEGMENTS: "segments",
    Needs.PROJECTED: "results by year",
    Needs.SIMULATED: "the simulation",
    Needs.CAPITAL: "capital",
    Needs.PROVISIONS: "`[provisions]`",
    Needs.TRANSITIONS: "a transition matrix",
    Needs.INCOME_MODEL: "an income model",
    Needs.CONDENSED: "`condense`",
    Needs.CLOSED_FORM: "a closed form",
}
UNITS = {AMOUNT: "Amount", FRACTION: "Number", "year": "Year"}


def blocks() -> Iterator[str]:
    yield from ["# Variables", paragraphs(INTRODUCTION)]
    variables = all_variables()
    for needs in sorted({variable.needs for variable in variables.values()}, key=lambda needs: needs.value):
        own = [name for name, variable in variables.items() if variable.needs == needs and not name.endswith("_se")]
        rows = [_row(name, variables[name], f"{name}_se" in variables) for name in own]
        yield from [f"## {_title(needs)}", table(["Variable", "Dimensions", "Unit", "Meaning"], rows)]
    coordinates = [[code(name), text] for name, text in (labels.COORDINATES | labels.BY_YEAR).items()]
    yield from ["## Coordinates", paragraphs(COORDINATES), table(["Coordinate", "Labels"], coordinates)]


def _title(needs: Needs) -> str:
    if not needs:
        return "In every run"
    *others, last = [CONDITIONS[each] for each in sorted(needs, key=list(CONDITIONS).index)]
    return f"With {', '.join(others)} and {last}" if others else f"With {last}"


def _row(name: str, variable: Variable, has_error: bool) -> list[str]:
    meaning = described(variable.meaning, f"The variable {name}")
    return [code(name) + (" ±" if has_error else ""), ", ".join(variable.dims), UNITS[variable.units], meaning]
