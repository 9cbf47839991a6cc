"""A few figures from a bundle's first paths. A store keeps them, to show that a later recomputation gives the same."""

from dataclasses import dataclass, fields

import numpy as np

from stressgrid.engine import sampling
from stressgrid.engine.reducers.largest import SYSTEM_SERIES, TailMeasures
from stressgrid.engine.workspace import Workspace
from stressgrid.models.arrays import Floats

PATHS, TAIL_PATHS = 64, 16
TOLERANCE = 1e-9  # Wide enough for another processor's last digits.


@dataclass(frozen=True, eq=False)
class Probe:
    """Sums over the paths. A field is None in a store from before it was added."""

    total_loss: Floats  # By cell.
    bank_loss: Floats | None = None  # (cell, bank)
    factor_value: Floats | None = None  # By factor, of exp(value), which cannot cancel to nothing.
    weight: Floats | None = None


def take(workspace: Workspace, bundle: int) -> Probe:
    sample = sampling.sample(workspace, bundle, np.arange(PATHS))
    return Probe(
        total_loss=sample.bank_loss.sum(axis=(1, 2)),
        bank_loss=sample.bank_loss.sum(axis=2),
        factor_value=np.exp(sample.draws.factors).sum(axis=1),
        weight=sample.draws.weight.sum(keepdims=True),
    )


def agree(now: Floats, then: Floats) -> bool:
    return np.allclose(now, then, rtol=TOLERANCE, atol=0)


def reproduces(workspace: Workspace, bundle: int, stored: Probe, system: TailMeasures) -> bool:
    """The first paths may see no default at all, so some paths of the system's stored tail are tried too."""
    now = take(workspace, bundle)
    for field in fields(Probe):
        then = getattr(stored, field.name)
        if then is not None and not agree(getattr(now, field.name), then):
            return False
    cell = rank = 0  # Any one tail will do.
    paths, _ = system.tail(cell, SYSTEM_SERIES, rank)
    if not len(paths):
        return True
    losses = sampling.sample(workspace, bundle, paths[:TAIL_PATHS], only=cell).bank_loss.sum(axis=(0, 1))
    return bool(losses.min() >= system.value_at_risk[cell, SYSTEM_SERIES, rank] * (1 - TOLERANCE))
