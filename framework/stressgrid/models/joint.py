"""The chance that one bank breaches, given that another does."""

from dataclasses import dataclass

import numpy as np

from stressgrid.models.arrays import Floats, Mask, ratio
from stressgrid.models.frequencies import Estimate
from stressgrid.models.sums import UNIT, ExactSum, Sums, sum_in_units


@dataclass(frozen=True, eq=False)
class JointSums(Sums):
    """By bank, over chains of paths. With `both` the weight of a chain's paths on which it and the given bank breach,
    and `given` that weight for the given bank alone, they are the sums of both, both² and both·given."""

    both: ExactSum
    squares: ExactSum
    products: ExactSum


def joint_sums(breached: Mask, given: int, weight: Floats, chain: int) -> JointSums:
    """`breached` is (bank, path), and starts with a whole chain."""
    paths = np.flatnonzero(breached[given])
    both = breached[:, paths] * weight[paths]
    if chain > 1 and len(paths):
        _, first_of_chain = np.unique(paths // chain, return_index=True)
        both = np.add.reduceat(both, first_of_chain, axis=1)
    return JointSums(*(ExactSum(sum_in_units(each)) for each in (both, both**2, both * both[given])))


def conditional_probability(sums: JointSums, given: int) -> Estimate:
    """A ratio of two means, with its error by the delta method. It is NaN if the given bank never breaches."""
    both, squares, products = (each.total() / UNIT for each in (sums.both, sums.squares, sums.products))
    probability = ratio(both, both[given])
    residuals = squares - 2 * probability * products + probability**2 * squares[given]
    return Estimate(probability, ratio(np.sqrt(np.maximum(residuals, 0)), both[given]))


def effective_paths(sums: JointSums, given: int) -> float:
    """How many independent paths of equal weight would say as much as those on which the given bank breaches."""
    weight, squares = sums.both.total()[given] / UNIT, sums.squares.total()[given] / UNIT
    return float(weight**2 / squares) if squares else 0.0
