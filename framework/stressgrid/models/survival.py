"""How the defaults of earlier years change those of the loans that survive them.

With persistence, a loan that has survived has probably seen good years, and so its next year is better than the
average one. This finds by how much, from conditional PDs and with no counting of defaults.

A driver's path is taken as a Markov chain on the nodes of each year's Gauss rule. That is exact with no cutoffs or
fixed factors, and with them in the first two years. With more, the driver is split in two: the part that the held
factors explain, which is nearly Markov, and an independent rest, which is exactly so.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtri

from stressgrid.models import tilting
from stressgrid.models.arrays import Floats, ratio, run_starts
from stressgrid.models.book import probit_line
from stressgrid.models.book_year import BookYear
from stressgrid.models.compiled import compiled
from stressgrid.models.expectation import Rule, scale_rule
from stressgrid.models.factors import FactorLaw, below_cutoff
from stressgrid.models.normal import normal_cdf
from stressgrid.models.persistence import Process
from stressgrid.models.tilting import mix_factors

POINTS, POINTS_IF_MIXED = 2**16, 2**13  # Over the early years.
FEWEST_NODES, MOST_NODES = 12, 96
BLOCK_VALUES = 2**15  # Nodes times rows that are worked on together, so that they stay in cache.
NEGLIGIBLE = 1e-9


class YearRule(NamedTuple):
    """One year of a chain. Masses are held as their square roots, which keeps the far nodes well scaled."""

    nodes: Floats
    root_mass: Floats
    step: Floats  # (node, node of the year before). The first year has a single node before it.


class DriverPath(NamedTuple):
    """A driver's path, as the sum of two independent parts. Each has a link for every year."""

    held: list[YearRule]
    rest: list[YearRule]


class Selection(NamedTuple):
    """As (year, row): the survivors' rates, as multiples of those of a loan that is new in that year."""

    pd: Floats
    loss: Floats


def nodes_needed(years: Sequence[BookYear]) -> int:
    return nodes_for(max(max(year.book.loading.max(), year.lgd_loading) for year in years))


def nodes_for(loading: float) -> int:
    """A steeper conditional PD needs more. There are few distinct answers, so that chains can be kept."""
    wanted = FEWEST_NODES * max(1.0, 2 * loading**2 / (1 - loading**2))
    return int(min(FEWEST_NODES * 2 ** np.ceil(np.log2(wanted / FEWEST_NODES)), MOST_NODES))


def driver_chains(process: Process, law: FactorLaw, weights: Floats, nodes: int, mixed: bool) -> list[DriverPath]:
    """For drivers with these `weights` on one year's factors."""
    early, years, persistence = process.early_years, process.years, process.persistence
    first, later = _run_free([_normal_link(nodes)], 1.0, persistence, 2, nodes)
    free, still = [first, *[later] * (years - 1)], [_normal_link(1)] * years
    if not early:
        return [DriverPath(still, free)] * len(weights)
    explained = weights
    if early > 2 and process.spillover:
        held, explained = process.held.any(axis=0), np.zeros_like(weights)
        inverse = np.linalg.pinv(process.correlation[np.ix_(held, held)], rcond=1e-10, hermitian=True)
        explained[:, held] = weights @ process.correlation[:, held] @ inverse
    points = _Points.of(law, early, POINTS_IF_MIXED if mixed else POINTS, weights)
    chains = []
    for own in explained:
        variance = min(float(own @ process.correlation @ own), 1.0)
        links = _links(points.paths(law, own, early), points.mass, nodes)
        rest = [link._replace(nodes=link.nodes * np.sqrt(1 - variance)) for link in free]
        held_part = _run_free(links, np.sqrt(variance), persistence, years, nodes)
        chains.append(DriverPath(held_part, rest if variance < 1 - NEGLIGIBLE else still))
    return chains


class _Points(NamedTuple):
    """Evenly spread points of the independent normals, as (variable, point)."""

    cut: Floats
    free: Floats
    mass: Floats

    @classmethod
    def of(cls, law: FactorLaw, early: int, points: int, weights: Floats) -> "_Points":
        squeezed = np.count_nonzero(weights, axis=1).max() if np.isfinite(law.own_cutoffs).any() else 0
        free = ndtri(tilting.lattice(law.cut + early * (1 + squeezed), points)[law.cut :])
        if not law.cut:
            return cls(np.zeros((0, points)), free, np.full(points, 1 / points))
        plain = law.components[0]
        cut, mass, _ = tilting.integrate(law.region, plain.tilt, plain.bound, points)
        return cls(cut, free, mass)

    def paths(self, law: FactorLaw, weights: Floats, early: int) -> Floats:
        """As (year, point): the sum of the factors with these weights, in the early years."""
        by_year = law.before_carry(np.kron(np.eye(early, len(law.root) // len(weights)), weights))
        squeezed = np.isfinite(law.own_cutoffs) & by_year.any(axis=0)
        linear = np.vstack([(by_year * ~squeezed) @ law.root, law.root[squeezed]])
        # The free normals are many, but only these few sums of them matter. The largest takes the best points.
        directions, sizes, _ = np.linalg.svd(linear[:, law.cut :], full_matrices=False)
        values = mix_factors(directions * sizes, self.free)
        values += mix_factors(np.ascontiguousarray(linear[:, : law.cut]), self.cut)
        own = below_cutoff(values[early:], law.own_cutoffs[squeezed, None])
        return (by_year @ law.centre)[:, None] + values[:early] + by_year[:, squeezed] @ own


def _normal_link(nodes: int) -> YearRule:
    values, mass = hermegauss(nodes)
    root_mass = np.sqrt(mass / mass.sum())
    return YearRule(values, root_mass, root_mass[:, None])


def _gauss_rule(values: Floats, root_mass: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The nodes of the Gauss rule for these points, by Lanczos's method, and an orthonormal row for each.

    A node's row is its Lagrange polynomial at the points, times their `root_mass`, over its own.
    """
    basis, diagonal, beside = [root_mass], [], []
    while True:
        moved = values * basis[-1]
        diagonal.append((moved * basis[-1]).sum())
        for earlier in reversed(basis):
            moved -= (moved * earlier).sum() * earlier
        size = np.sqrt(np.square(moved).sum())
        if len(basis) == nodes or size < 1e-6:  # A fixed factor has one value, and so one node.
            break
        beside.append(size)
        basis.append(moved / size)
    found, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
    vectors *= np.copysign(1, vectors[0])  # So that each node's root of mass is positive.
    return found, mix_factors(np.ascontiguousarray(vectors.T), np.array(basis))


def _link(values: Floats, root_mass: Floats, rows_before: Floats, nodes: int) -> tuple[YearRule, Floats]:
    found, rows = _gauss_rule(values, root_mass, nodes)
    return YearRule(found, np.einsum("ip,p->i", rows, root_mass), np.einsum("ip,jp->ij", rows, rows_before)), rows


def _links(paths: Floats, mass: Floats, nodes: int) -> list[YearRule]:
    root_mass = np.sqrt(mass)
    links, rows = [], root_mass[None]
    for values in paths:
        link, rows = _link(values, root_mass, rows, nodes)
        links.append(link)
    return links


def _run_free(early: list[YearRule], deviation: float, persistence: float, years: int, nodes: int) -> list[YearRule]:
    """Adds the years in which a part with this long-run deviation only persists."""
    links, news = list(early), _normal_link(nodes)
    while len(links) < years:
        last = links[-1]
        values = np.add.outer(persistence * last.nodes, deviation * np.sqrt(1 - persistence**2) * news.nodes)
        rows_before = np.kron(np.eye(len(last.nodes)), news.root_mass)
        links.append(_link(values.ravel(), np.kron(last.root_mass, news.root_mass), rows_before, nodes)[0])
    return links


def selection(years: Sequence[BookYear], chains: list[DriverPath]) -> Selection:
    """The books have their drivers as sectors. In a multiple, most of the chain's own error cancels."""
    driver = years[0].book.sector
    pd = np.ones((len(years), len(driver)))
    found = Selection(pd, pd.copy() if any(year.lgd_loading for year in years) else pd)
    order = np.argsort(driver, kind="stable")
    starts = run_starts(driver[order])
    scales = [scale_rule(year.copula_df) for year in years]
    for first, end in zip(starts[:-1], starts[1:]):
        chain = chains[driver[order[first]]]
        most_nodes = max(len(held.nodes) * len(rest.nodes) for held, rest in zip(*chain))
        step = max(BLOCK_VALUES // most_nodes, 16)
        for start in range(first, end, step):
            _follow(found, order[start : min(start + step, end)], years, scales, chain)
    return found


def _follow(found: Selection, rows: Floats, years: Sequence[BookYear], scales: list[Rule], chain: DriverPath) -> None:
    """Carries the survivors of some rows through the years, and fills in those rows of `found`."""
    alive: Floats = np.ones((1, 1, len(rows)))  # (held node, rest node, row)
    for index, (year, held, rest) in enumerate(zip(years, *chain)):
        book = year.book
        moved = mix_factors(held.step, alive.reshape(len(alive), -1)).reshape(len(held.nodes), -1, len(rows))
        alive = np.array([mix_factors(rest.step, part) for part in moved]).reshape(-1, len(rows))
        nodes, root_mass = np.add.outer(held.nodes, rest.nodes).ravel(), np.kron(held.root_mass, rest.root_mass)
        pd = _given_nodes(*probit_line(book.pd[rows], book.loading[rows], year.copula_df), nodes, *scales[index])
        if index:
            found.pd[index, rows] = found.loss[index, rows] = _multiple(pd, alive, root_mass)
        if index and year.lgd_loading:
            line = probit_line(book.lgd[rows], np.full(len(rows), year.lgd_loading))
            found.loss[index, rows] = _multiple(pd * _given_nodes(*line, nodes, *scale_rule(np.inf)), alive, root_mass)
        alive = (alive * (1 - pd)).reshape(len(held.nodes), len(rest.nodes), len(rows))


def _multiple(rate: Floats, alive: Floats, root_mass: Floats) -> Floats:
    """The mean of a rate among the survivors, over its mean among all. `rate` and `alive` are (node, row)."""
    (survivors,), (among_survivors,) = (mix_factors(root_mass[None], part) for part in (alive, alive * rate))
    (among_all,) = mix_factors(np.square(root_mass)[None], rate)
    return np.where(survivors > NEGLIGIBLE, np.maximum(ratio(among_survivors, survivors * among_all, 1), 0), 1)


@compiled
def _given_nodes(level: Floats, slope: Floats, nodes: Floats, scales: Floats, scale_weights: Floats) -> Floats:
    """Conditional PDs as (node, row), averaged over the t copula's scale."""
    pd = np.zeros((len(nodes), len(level)))
    for node in range(len(nodes)):
        own, value = pd[node], nodes[node]
        for k in range(len(scales)):
            scale, share = scales[k], scale_weights[k]
            for row in range(len(level)):
                own[row] += share * normal_cdf(level[row] * scale - slope[row] * value)
    return pd
