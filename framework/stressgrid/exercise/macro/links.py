"""The scales on which a satellite is linear."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from stressgrid.models.arrays import Floats


class Link(NamedTuple):
    to_scale: Callable[[Any], Any]
    to_rate: Callable[[Any], Any]


# A store names a link by its place here, so add new ones at the end.
LINKS = {
    "identity": Link(np.positive, np.positive),
    "log": Link(np.log, np.exp),
    "logit": Link(logit, expit),
    "probit": Link(ndtri, ndtr),
}


def shifted(pd: Floats, shift: Floats, link: Floats) -> Floats:
    """Each PD moved on the scale of its link. Without a shift it keeps its very bits."""
    moved = np.array(pd)
    for place, own in enumerate(LINKS.values()):
        rows = np.flatnonzero((link == place) & (shift != 0))
        with np.errstate(divide="ignore", over="ignore"):
            moved[rows] = own.to_rate(own.to_scale(moved[rows]) + shift[rows])
    return moved
