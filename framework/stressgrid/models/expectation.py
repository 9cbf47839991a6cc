"""Stressed PDs and expected loss, by integrating each loan against the law of its own driver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from stressgrid.models import tilting
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book, probit_line
from stressgrid.models.compiled import compiled
from stressgrid.models.factors import FactorLaw, below_cutoff, symmetric_root
from stressgrid.models.interpolation import interpolated
from stressgrid.models.normal import normal_cdf

Rule = tuple[Floats, Floats]  # Nodes and weights of a quadrature rule.
LEAST_DEVIATION = 1e-6
# Points over the cut factors. A mixed book has hundreds of drivers, and takes fewer: they are still good to 0.01%.
POINTS, POINTS_IF_MIXED = 2**18, 2**16
# By the number of a driver's factors that have cutoffs of their own: the nodes along each, and how far they reach.
OWN_NODES = {1: (2**13, 8), 2: (129, 8), 3: (37, 7), 4: (17, 6)}


@dataclass(frozen=True, eq=False)
class Rates:
    """By row, under a law of the factors."""

    pd: Floats
    loss: Floats  # Expected, on a unit of exposure.


class _LgdLine(NamedTuple):
    """The mean LGD given the driver is Φ(level - slope·driver)."""

    level: Floats  # By row.
    slope: float


def default_and_loss_rates(
    book: Book,
    law: FactorLaw,
    weights: Floats,
    rules_for: Callable[[float], list[Rule]],
    copula_df: float,
    lgd_loading: float,
    top_loading: float | None = None,
    row_by_row: bool = False,
) -> tuple[Floats, Floats]:
    """For each row, its PD under the law, and its expected loss per unit of exposure.

    The book has its drivers as sectors, and `weights` are theirs. `rules_for` gives their `driver_rules` for a step.
    Those are costly, so the caller may keep them. The step follows from the highest loading, so for a part of a book
    give the whole book's as `top_loading`.

    Many rows read their PDs from polynomials, which are good to 14 digits. `row_by_row` keeps every bit, more slowly.
    """
    stressed = bool(law.cut) | np.isfinite(law.own_cutoffs) | (law.centre != 0)
    stressed |= np.abs(np.square(law.root).sum(axis=1) - 1) > 1e-8
    moved = np.count_nonzero(weights[:, stressed], axis=1) > 0
    if not moved.any() and not lgd_loading:
        return book.pd, book.pd * book.lgd
    top_loading = book.loading.max() if top_loading is None else top_loading
    steepest = probit_line(book.pd[:1], max(top_loading, lgd_loading))[1]
    rules = rules_for(0.125 / 2 ** min(max(int(np.ceil(np.log2(steepest + 1e-9))), -1), 6))
    pd, rate = integrate_rows(book, rules, copula_df, lgd_loading, row_by_row)
    pd = np.where(moved[book.sector] & (book.loading > 0), pd, book.pd)
    return pd, rate if lgd_loading else pd * book.lgd


def integrate_rows(
    book: Book, rules: list[Rule], copula_df: float, lgd_loading: float, row_by_row: bool = False
) -> tuple[Floats, Floats]:
    """As `default_and_loss_rates`, given a quadrature rule for each driver."""
    level, slope = probit_line(book.pd, book.loading, copula_df)
    starts = np.cumsum([0] + [len(nodes) for nodes, _ in rules])
    nodes, weights = (np.concatenate(part) for part in zip(*rules))
    scales, scale_weights = scale_rule(copula_df)

    def integrated(driver: Ints, level: Floats, slope: Floats, lgd: _LgdLine | None = None) -> Floats:
        """The PDs, or with `lgd` the loss rates too."""
        found = np.zeros((1 if lgd is None else 2, len(level)))
        _integrate(found, level, slope, lgd, driver, starts, nodes, weights, scales, scale_weights)
        return found

    if lgd_loading:
        lgd_level, lgd_slope = probit_line(book.lgd, lgd_loading)
        pd, rate = integrated(book.sector, level, slope, _LgdLine(lgd_level, float(lgd_slope)))
    elif row_by_row or len(nodes) == len(rules):  # A single node is as quick as a polynomial.
        (pd,) = integrated(book.sector, level, slope)
    else:
        pd = interpolated(lambda *rows: integrated(*rows)[0], book.sector, level, slope)
    pd = np.where((book.pd == 0) | (book.pd == 1), book.pd, np.clip(pd, 0, 1))
    return pd, np.clip(rate, 0, 1) if lgd_loading else pd * book.lgd


def driver_rules(law: FactorLaw, weights: Floats, step: float, mixed: bool) -> list[Rule]:
    """Each driver's distribution on a grid: the part that cutoffs move, and a normal rest that is convolved in."""
    nodes, mass = np.zeros((0, 1)), np.ones(1)
    if law.cut:
        plain, points = law.components[0], POINTS_IF_MIXED if mixed else POINTS
        nodes, mass, _ = tilting.integrate(law.region, plain.tilt, plain.bound, points)
    rules = []
    for own, row, centre in zip(weights, weights @ law.root, weights @ law.centre):
        if np.isfinite(law.own_cutoffs[own != 0]).any():
            rules.append(_under_own_cutoffs(law, own, step))
            continue
        rule = centre + tilting.mix_factors(row[None, : law.cut], nodes)[0], mass
        rest = np.sqrt(np.square(row[law.cut :]).sum())
        rules.append(_with_normal(_on_grid(*rule, step), rest, step) if law.cut else _plus_normal(rule, rest, step))
    return rules


def _under_own_cutoffs(law: FactorLaw, weights: Floats, step: float) -> Rule:
    """Without spill-over, a cut factor is squeezed below its cutoff. The others stay correlated with what it was."""
    is_cut = np.isfinite(law.own_cutoffs) & (weights != 0)
    count = int(is_cut.sum())
    size, reach = OWN_NODES[count]
    normals = np.array(np.meshgrid(*[np.linspace(-reach, reach, size)] * count)).reshape(count, -1)
    mass = _normalized(np.exp(-(normals * normals).sum(axis=0) / 2))
    cut_rows, others = law.root[is_cut], (weights * ~is_cut) @ law.root
    correlation = cut_rows @ cut_rows.T
    np.fill_diagonal(correlation, 1)
    root = symmetric_root(correlation)
    squeezed = below_cutoff(root @ normals, law.own_cutoffs[is_cut, None])
    on_normals = np.linalg.pinv(root, rcond=1e-6, hermitian=True) @ cut_rows @ others
    rest = np.sqrt(max(others @ others - on_normals @ on_normals, 0))
    return _with_normal(_on_grid(weights[is_cut] @ squeezed + on_normals @ normals, mass, step), rest, step)


def _with_normal(rule: Rule, deviation: float, step: float) -> Rule:
    """As `_plus_normal`, for a rule on the grid that is to stay on it."""
    return _on_grid(*_plus_normal(rule, deviation, step), step) if deviation > LEAST_DEVIATION else rule


def _plus_normal(rule: Rule, deviation: float, step: float) -> Rule:
    if deviation <= LEAST_DEVIATION:
        return rule
    points, mass = rule
    t = np.linspace(-9, 9, 2 * int(9 / min(0.5, step / deviation)) + 1)
    return np.add.outer(points, deviation * t).ravel(), np.outer(mass, _normalized(np.exp(-t * t / 2))).ravel()


def _normalized(weights: Floats) -> Floats:
    return weights / weights.sum()


def _on_grid(points: Floats, mass: Floats, step: float) -> Rule:
    """Spreads each mass over six nodes by Lagrange's weights, which keeps every moment up to the fifth."""
    first, last = np.floor(points.min() / step), np.floor(points.max() / step)
    by_node = np.zeros((6, int(last - first) + 6))
    _spread(by_node, points, mass, step, first)
    total = by_node.sum(axis=0)
    used = np.abs(total) > 1e-16
    return ((np.arange(len(total)) + first - 2) * step)[used], total[used]


@compiled
def _spread(by_node: Floats, points: Floats, mass: Floats, step: float, first: float) -> None:
    """Fills `by_node`, which is (which of a point's six nodes, place on the grid).

    Keep the order of this arithmetic. CreditRisk+'s expected shortfall shows a PD's last bit in its eleventh digit.
    """
    for i in range(len(points)):
        below = np.floor(points[i] / step)
        offset, place = points[i] / step - below, np.uint64(below - first)
        for node in range(6):
            share = mass[i]
            for other in range(6):
                if other != node:
                    share *= (offset + (2 - other)) / (node - other)
            by_node[node, place + np.uint64(node)] += share


def scale_rule(copula_df: float) -> Rule:
    """The trapezoid rule in log χ², for the t copula's scale √(χ²/df)."""
    if np.isinf(copula_df):
        return np.ones(1), np.ones(1)
    low, high = np.log(2 * gammaincinv(copula_df / 2, [1e-14, 1 - 1e-12]) / copula_df)
    logs = np.linspace(low, high, max(32, int((high - low) / 0.3)))
    return np.exp(logs / 2), _normalized(np.exp(copula_df / 2 * (logs - np.expm1(logs))))


@compiled
def _integrate(
    out: Floats,
    level: Floats,
    slope: Floats,
    lgd: _LgdLine | None,
    driver: Ints,
    starts: Ints,
    nodes: Floats,
    weights: Floats,
    scales: Floats,
    scale_weights: Floats,
) -> None:
    """Fills the first line of `out` with each row's PD and, given `lgd`, the second with its loss rate."""
    terms = np.empty(len(nodes))
    for row in range(len(level)):
        first, end = starts[driver[row]], starts[driver[row] + 1]
        x, mass, b = nodes[first:end], weights[first:end], slope[row]
        terms[: len(x)] = 0.0
        for k in range(len(scales)):
            a, share = level[row] * scales[k], scale_weights[k]
            for i in range(len(x)):
                terms[i] += share * mass[i] * normal_cdf(a - b * x[i])
        pd, rate = 0.0, 0.0
        for i in range(len(x)):
            pd += terms[i]
        out[0, row] = pd
        if lgd is not None:
            lgd_level = lgd.level[row]
            for i in range(len(x)):  # Apart from the sum, whose fixed order would keep it out of vector registers.
                terms[i] *= normal_cdf(lgd_level - lgd.slope * x[i])
            for i in range(len(x)):
                rate += terms[i]
            out[1, row] = rate
