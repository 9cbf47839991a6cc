"""The parts of a change, and their Shapley values.

A *game* is an array with an axis for each part, and then one for banks. On a part's axis, 0 takes that input from the
first run and 1 from the second. The axis has length 1 where the input did not change, so games combine by broadcasting.
"""

from math import comb
from typing import Any

import numpy as np

from stressgrid.models.arrays import Floats

PARTS = (
    *("exposure", "new_loans", "departed_loans", "pd", "lgd", "scenario", "income", "other_losses"),
    *("capital", "rwa", "tax_and_payout", "model", "new_banks", "departed_banks"),
)
BEFORE, AFTER = 0, 1


def either(part: str, before: Floats, after: Floats) -> Floats:
    """The game in which one part chooses between two arrays. Axes before the banks' stay in front."""
    choices = [before] if np.array_equal(before, after) else [before, after]
    shape = [len(choices) if name == part else 1 for name in PARTS]
    return np.stack(choices, axis=-2).reshape(*before.shape[:-1], *shape, before.shape[-1])


def corner(game: Floats, run: int) -> Floats:
    """With every input from one run. Axes before the parts' stay in front."""
    end = 0 if run == BEFORE else -1  # An axis of length 1 serves both runs.
    index: Any = ..., *[end] * len(PARTS), slice(None)
    return game[index]


def shapley_values(game: Floats) -> Floats:
    """As (part, bank): what changing each part adds, averaged over all orders of changing them (Shapley 1953)."""
    changed = [place for place in range(len(PARTS)) if game.shape[place] == 2]
    players, banks = len(changed), game.shape[-1]
    # A set of k others comes before a part in a share 1 / (n·C(n - 1, k)) of all orders.
    weights = np.array([1 / (players * comb(players - 1, others.bit_count())) for others in range(2**players // 2)])
    values = np.zeros((len(PARTS), banks))
    for place in changed:
        values[place] = weights @ np.diff(game, axis=place).reshape(-1, banks)
    return values
