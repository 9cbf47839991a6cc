"""How the capital ratios at the horizon's end are spread within each group of banks, and what its banks lack."""

import numpy as np

from stressgrid.engine.outturn import Outturn
from stressgrid.exercise.inputs import Design
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.capital import ROUNDING
from stressgrid.quantities import AMOUNT, FRACTION, declare

VARIABLES = {
    **declare("group scenario quartile", FRACTION, group_capital_ratio="Quartiles of the capital ratio in the group"),
    **declare(
        "group scenario band", FRACTION, group_band_share="Share of the group's banks in the band of capital ratios"
    ),
    **declare("group scenario", AMOUNT, group_capital_shortfall="Capital that the group's banks lack"),
    **declare("group scenario", FRACTION, group_banks_below="Number of the group's banks below their hurdle"),
}
QUARTILES = [0.25, 0.5, 0.75]
NO_GROUPS = "all"


def bank_groups(design: Design) -> list[str]:
    return design.groups or [NO_GROUPS] * len(design.banks)


def members_of(design: Design) -> list[Ints]:
    """The banks of each group, in the order of the coordinate."""
    groups = np.array(bank_groups(design))
    return [np.flatnonzero(groups == name) for name in sorted(set(groups))]


def values(design: Design, outturn: Outturn) -> dict[str, Floats]:
    members, edges = members_of(design), design.model.bands
    ratio, shortfall = outturn.position.ratio[-1], outturn.shortfall
    band = np.searchsorted(edges, ratio + ROUNDING, "right")
    in_band = band[..., None] == np.arange(len(edges) + 1)
    by_group = {
        "group_capital_ratio": [np.quantile(ratio[:, own], QUARTILES, axis=1).T for own in members],
        "group_band_share": [in_band[:, own].mean(axis=1) for own in members],
        "group_capital_shortfall": [shortfall[:, own].sum(axis=1) for own in members],
        "group_banks_below": [(shortfall[:, own] > 0).sum(axis=1, dtype=float) for own in members],
    }
    return {name: np.stack(each, axis=1) for name, each in by_group.items()}
