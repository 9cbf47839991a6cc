"""How a result variable is declared: its dimensions, meaning and unit. Also the names of a sweep's coordinates."""

import json
from collections.abc import Mapping
from enum import Flag, auto
from typing import Any, NamedTuple

AMOUNT, FRACTION = "unit of the exposures", "1"
POINT = "point"  # The axis of a sweep, and the coordinate that numbers its points.


class Needs(Flag):
    """What an exercise must have for its results to hold a variable. Only the reference goes by this."""

    NOTHING = 0
    CAPITAL = auto()
    SIMULATED = auto()
    PROJECTED = auto()
    PROVISIONS = auto()
    TRANSITIONS = auto()
    SEGMENTS = auto()
    INCOME_MODEL = auto()
    CONTAGION = auto()
    CONDENSED = auto()
    CLOSED_FORM = auto()


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    units: str
    meaning: str = ""  # Its entry in the reference.
    needs: Needs = Needs.NOTHING

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


def declare(
    dims: str, units: str, errors: bool = False, needs: Needs = Needs.NOTHING, **texts: str | tuple[str, str]
) -> dict[str, Variable]:
    """Variables of the same dimensions and unit, by name. With `errors`, each has a standard error too.

    Each has a long name, which results keep, and after it its meaning in full, which the reference shows.
    """
    declared = {}
    for name, text in texts.items():
        long_name, meaning = (text, "") if isinstance(text, str) else text
        declared[name] = Variable(tuple(dims.split()), long_name, units, meaning, needs)
    if errors:
        for name, variable in list(declared.items()):
            declared[f"{name}_se"] = variable._replace(long_name=f"Standard error of: {variable.long_name}")
    return declared


def swept_coordinates(attrs: Mapping[str, Any]) -> list[str]:
    """From the attributes of results, the coordinates that hold the swept keys' values. They are no axes."""
    if "sweep" not in attrs:
        return []
    return [own["coordinate"] for own in json.loads(attrs["sweep"])["ranges"]]
