"""How a result variable is declared: its dimensions, meaning and unit. Also the names of a sweep's coordinates."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

AMOUNT, FRACTION = "unit of the exposures", "1"
POINT = "point"  # The axis of a sweep, and the coordinate that numbers its points.


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    units: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


def declare(dims: str, units: str, errors: bool = False, **long_names: str) -> dict[str, Variable]:
    """Variables of the same dimensions and unit, by name. With `errors`, each has a standard error too."""
    declared = {name: Variable(tuple(dims.split()), long_name, units) for name, long_name in long_names.items()}
    if errors:
        for name, variable in list(declared.items()):
            declared[f"{name}_se"] = variable._replace(long_name=f"Standard error of: {variable.long_name}")
    return declared


def swept_coordinates(attrs: Mapping[str, Any]) -> list[str]:
    """From the attributes of results, the coordinates that hold the swept keys' values. They are no axes."""
    if "sweep" not in attrs:
        return []
    return [own["coordinate"] for own in json.loads(attrs["sweep"])["ranges"]]
