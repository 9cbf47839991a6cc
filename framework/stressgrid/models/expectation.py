"""Stressed PDs and expected loss, by integrating each loan against the law of its own factor."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincinv, log_ndtr, ndtri_exp

from stressgrid.models import tilting
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.book import Book, probit_line
from stressgrid.models.compiled import compiled
from stressgrid.models.factors import FactorLaw
from stressgrid.models.normal import normal_cdf

Rule = tuple[Floats, Floats]  # Nodes and weights of a quadrature rule.


def default_and_loss_rates(
    book: Book, law: FactorLaw, rules_for: Callable[[float], list[Rule]], copula_df: float, lgd_loading: float
) -> tuple[Floats, Floats]:
    """For each row, its PD under the law, and its expected loss per unit of exposure.

    `rules_for` gives this law's `factor_rules` for a step. They are costly, so the caller may keep them.
    """
    moved = np.full(book.sectors, bool(law.cut)) | np.isfinite(law.own_cutoffs) | (law.centre != 0)
    moved |= np.abs(np.square(law.root).sum(axis=1) - 1) > 1e-8
    if not moved.any() and not lgd_loading:
        return book.pd, book.pd * book.lgd
    steepest = max(probit_line(book.pd[:1], loading)[1] for loading in (book.loading.max(), lgd_loading))
    rules = rules_for(0.125 / 2 ** min(max(int(np.ceil(np.log2(steepest + 1e-9))), -1), 6))
    pd, rate = integrate_rows(book, rules, copula_df, lgd_loading)
    pd = np.where(moved[book.sector] & (book.loading > 0), pd, book.pd)
    return pd, rate if lgd_loading else pd * book.lgd


def integrate_rows(book: Book, rules: list[Rule], copula_df: float, lgd_loading: float) -> tuple[Floats, Floats]:
    """As `default_and_loss_rates`, given a quadrature rule for each factor."""
    level, slope = probit_line(book.pd, book.loading, copula_df)
    lgd_level, lgd_slope = probit_line(book.lgd, lgd_loading) if lgd_loading else (np.empty(0), 0.0)
    starts = np.cumsum([0] + [len(nodes) for nodes, _ in rules])
    nodes, weights = (np.concatenate(part) for part in zip(*rules))
    pd, rate = _integrate(
        level, slope, lgd_level, float(lgd_slope), book.sector, starts, nodes, weights, *_scale_rule(copula_df)
    )
    pd = np.where((book.pd == 0) | (book.pd == 1), book.pd, np.clip(pd, 0, 1))
    return pd, np.clip(rate, 0, 1) if lgd_loading else pd * book.lgd


def factor_rules(law: FactorLaw, step: float) -> list[Rule]:
    """Each factor's distribution on a grid. What the cut factors leave of it is normal, and is convolved in."""
    nodes, weights = np.zeros((0, 1)), np.ones(1)
    if law.cut:
        nodes, weights, _ = tilting.integrate(law.region, law.components[0].tilt, law.components[0].bound, 2**18)
    rules = []
    for row, centre, cutoff in zip(law.root, law.centre, law.own_cutoffs):
        if np.isfinite(cutoff):
            t = np.linspace(-8, 8, 2**13)
            below = ndtri_exp(log_ndtr(t) + log_ndtr(cutoff))
            rules.append(_on_grid(below, _normalized(np.exp(-t * t / 2)), step))
            continue
        rest = np.sqrt(np.square(row[law.cut :]).sum())
        points, mass = centre + tilting.mix_factors(row[None, : law.cut], nodes)[0], weights
        if law.cut:
            points, mass = _on_grid(points, mass, step)
        if rest > 1e-6:
            t = np.linspace(-9, 9, 2 * int(9 / min(0.5, step / rest)) + 1)
            density = _normalized(np.exp(-t * t / 2))
            points, mass = np.add.outer(points, rest * t).ravel(), np.outer(mass, density).ravel()
            if law.cut:
                points, mass = _on_grid(points, mass, step)
        rules.append((points, mass))
    return rules


def _normalized(weights: Floats) -> Floats:
    return weights / weights.sum()


def _on_grid(points: Floats, mass: Floats, step: float) -> Rule:
    """Spreads each mass over six nodes by Lagrange's weights, which keeps every moment up to the fifth."""
    below = np.floor(points / step)
    offset, index = points / step - below, (below - below.min()).astype(np.int64)
    total = np.zeros(index.max() + 6)
    for node in range(6):
        share = mass.copy()
        for other in range(6):
            if other != node:
                share *= (offset + (2 - other)) / (node - other)
        total += sum_by(index + node, share, len(total))
    used = np.abs(total) > 1e-16
    return ((np.arange(len(total)) + below.min() - 2) * step)[used], total[used]


def _scale_rule(copula_df: float) -> Rule:
    """The trapezoid rule in log χ², for the t copula's scale √(χ²/df)."""
    if np.isinf(copula_df):
        return np.ones(1), np.ones(1)
    low, high = np.log(2 * gammaincinv(copula_df / 2, [1e-14, 1 - 1e-12]) / copula_df)
    logs = np.linspace(low, high, max(32, int((high - low) / 0.3)))
    return np.exp(logs / 2), _normalized(np.exp(copula_df / 2 * (logs - np.expm1(logs))))


@compiled
def _integrate(
    level: Floats,
    slope: Floats,
    lgd_level: Floats,
    lgd_slope: float,
    sector: Ints,
    starts: Ints,
    nodes: Floats,
    weights: Floats,
    scales: Floats,
    scale_weights: Floats,
) -> tuple[Floats, Floats]:
    pd, rate, terms = np.zeros(len(level)), np.zeros(len(level)), np.empty(len(nodes))
    for row in range(len(level)):
        first, end = starts[sector[row]], starts[sector[row] + 1]
        x, mass, b = nodes[first:end], weights[first:end], slope[row]
        terms[: len(x)] = 0.0
        for k in range(len(scales)):
            a, share = level[row] * scales[k], scale_weights[k]
            for i in range(len(x)):
                terms[i] += share * mass[i] * normal_cdf(a - b * x[i])
        pd[row] = terms[: len(x)].sum()
        if len(lgd_level):
            for i in range(len(x)):
                rate[row] += terms[i] * normal_cdf(lgd_level[row] - lgd_slope * x[i])
    return pd, rate
