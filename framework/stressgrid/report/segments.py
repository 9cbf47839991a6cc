"""The segment columns of results, and the names by which tables know them."""

import json

import numpy as np
import xarray as xr

from stressgrid.quantities import swept_coordinates

VARIABLES = ["segment_exposure", "segment_expected_loss"]
FIGURES = ["exposure", "expected_loss", "loss_rate", "share_of_loss", "loss_rise"]
NO_LABEL = "(none)"
# These keep the meaning that they have without segments. `sector` is not among them: its labels are the same, and
# where `concentration` makes them differ, the exercise has a warning.
TAKEN = frozenset(
    {"bank", "group", "system", "method", "cause", "failures", "quartile"}
    | {"scenario", "stress", "confidence", "segment", "figure", *FIGURES}
)
# In a projected run these are taken too, where the results have such a dimension.
YEARLY = ("year", "source", "stage", "to_rating")
YEARLY_FIGURES = ["exposure", "impairment_by_year", "impairment_rate"]


def columns(results: xr.Dataset) -> dict[str, str]:
    """The coordinate of each segment column, by the user's name for it. Empty if the results have no segments."""
    if "segment" not in results.dims or not all(name in results for name in VARIABLES):
        return {}
    return json.loads(results.attrs.get("segments", "{}"))


def headings(results: xr.Dataset) -> dict[str, str]:
    """The name of each segment column in tables: its own, or `segment_<name>` where that means something else."""
    own, taken = columns(results), {*TAKEN, *results.attrs.get("axes", []), *swept_coordinates(results.attrs)}
    if "year" in results.dims:
        taken |= {*YEARLY_FIGURES, *(name for name in YEARLY if name in results.dims)}
    found = {}
    for name in own:
        heading = name
        if name in taken or name.endswith("_se"):  # The ending marks a standard error.
            heading = f"segment_{name}"
            while heading in own:
                heading = f"segment_{heading}"
        found[name] = heading
    return found


def coordinates(results: xr.Dataset) -> dict[str, str]:
    """The coordinate behind each heading, and behind `segment` itself."""
    own = columns(results)
    by_heading = {heading: own[name] for name, heading in headings(results).items()}
    return by_heading | {"segment": "segment"} if own else {}


def heading_of(results: xr.Dataset, asked: str) -> str:
    """`segment_<name>` may be written for any segment. Other words come back as they are."""
    if asked in coordinates(results):
        return asked
    return {f"segment_{name}": heading for name, heading in headings(results).items()}.get(asked, asked)


def labels(results: xr.Dataset, coordinate: str) -> np.ndarray:
    return np.array(results[coordinate].values.tolist(), object)


def all_labels(results: xr.Dataset) -> set[str]:
    return {label for coordinate in columns(results).values() for label in labels(results, coordinate)}


def without_segments(results: xr.Dataset) -> xr.Dataset:
    return results.drop_dims("segment", errors="ignore")
