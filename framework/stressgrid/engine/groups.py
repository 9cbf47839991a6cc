"""How the capital ratios at the horizon's end are spread within each group of banks, and what its banks lack."""

import numpy as np

from stressgrid.engine.outturn import Outturn
from stressgrid.exercise.inputs import Design
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.capital import ROUNDING
from stressgrid.quantities import AMOUNT, FRACTION, Needs, declare

VARIABLES = {
    **declare(
        "group scenario quartile",
        FRACTION,
        needs=Needs.CAPITAL,
        group_capital_ratio=(
            "Quartiles of the capital ratio in the group",
            "The three quartiles of `capital_ratio` among the group's banks.",
        ),
    ),
    **declare(
        "group scenario band",
        FRACTION,
        needs=Needs.CAPITAL,
        group_band_share=(
            "Share of the group's banks in the band of capital ratios",
            "The share of the group's banks whose `capital_ratio` lies in each band of `[model] bands`.",
        ),
    ),
    **declare(
        "group scenario",
        AMOUNT,
        needs=Needs.CAPITAL,
        group_capital_shortfall=(
            "Capital that the group's banks lack",
            "The sum of `capital_shortfall` over the group's banks.",
        ),
    ),
    **declare(
        "group scenario",
        FRACTION,
        needs=Needs.CAPITAL,
        group_banks_below=(
            "Number of the group's banks below their hurdle",
            "The number of the group's banks that are below their hurdle after expected losses, in any year.",
        ),
    ),
}
QUARTILES = [0.25, 0.5, 0.75]
NO_GROUPS = "all"


def bank_groups(design: Design) -> list[str]:
    return design.groups or [NO_GROUPS] * len(design.banks)


def members_of(design: Design) -> list[Ints]:
    """The banks of each group, in the order of the coordinate."""
    members: dict[str, list[int]] = {}
    for bank, name in enumerate(bank_groups(design)):
        members.setdefault(name, []).append(bank)
    return [np.array(members[name]) for name in sorted(members)]


def values(design: Design, outturn: Outturn) -> dict[str, Floats]:
    members, edges = members_of(design), design.model.bands
    ratio, shortfall = outturn.position.ratio[-1], outturn.shortfall
    band = np.searchsorted(edges, ratio + ROUNDING, "right")
    in_band = band[..., None] == np.arange(len(edges) + 1)
    sizes = np.array([len(own) for own in members])

    def counted(marked: Ints) -> Floats:
        return np.add.reduceat(
            marked.take(np.concatenate(members), axis=1), sizes.cumsum() - sizes, axis=1, dtype=float
        )

    return {
        "group_capital_ratio": _quartiles(ratio, members),
        "group_band_share": counted(in_band) / sizes[:, None],
        "group_capital_shortfall": np.stack([shortfall[:, own].sum(axis=1) for own in members], axis=1),
        "group_banks_below": counted(shortfall > 0),
    }


def _quartiles(ratio: Floats, members: list[Ints]) -> Floats:
    """As (cell, group, quartile), with the bits of `np.quantile`. Calling that by group costs more than a cell."""
    ordered = np.hstack([np.sort(ratio[:, own], axis=1) for own in members])
    sizes = np.array([len(own) for own in members])[:, None]
    first, place = np.cumsum(sizes)[:, None] - sizes, (sizes - 1) * np.array(QUARTILES)
    below, above = (ordered[:, first + whole.astype(int)] for whole in (np.floor(place), np.ceil(place)))
    part, gap = place % 1, above - below
    return np.ascontiguousarray(np.where(part < 0.5, below + gap * part, above - gap * (1 - part)))
