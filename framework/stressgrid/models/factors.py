"""The law of the factors in a scenario, and draws from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expm1, gammaincinv, log1p, log_ndtr, ndtr, ndtri, ndtri_exp

from stressgrid.errors import InputError
from stressgrid.models import streams, tilting
from stressgrid.models.arrays import Bits, Floats, Ints, ratio
from stressgrid.models.kernel.losses import Draws
from stressgrid.models.tilting import Region, mix_factors

CHAIN, BURN_IN = 128, 64  # Paths in a Gibbs chain, and sweeps before the first of them.


@dataclass(frozen=True, eq=False)
class Component:
    """One law of a mixture: the independent normals have this mean, and the cutoffs still hold."""

    share: float
    mean: Floats
    tilt: Floats
    bound: float
    log_probability: float
    spread: float = 1.0  # The standard deviation along the mean's direction; below 1 only without cutoffs.


@dataclass(frozen=True, eq=False)
class FactorLaw:
    """Factors are `centre + root @ Z`. The first normals Z lie in `region`, and the rest are free."""

    centre: Floats
    root: Floats
    rotation: Floats  # From the baseline's normals to these, so that scenarios share their luck.
    region: Region
    own_cutoffs: Floats  # Felt by their sector alone; infinite where there is none.
    log_probability: float
    components: list[Component] = field(default_factory=list)
    carry: Floats | None = None  # A last linear step, by which factors with no spill-over pass on to their later years.

    @property
    def cut(self) -> int:
        return len(self.region.upper)

    def before_carry(self, weights: Floats) -> Floats:
        """Weights on the factors, as weights on what `root` and `own_cutoffs` give."""
        return weights if self.carry is None else weights @ self.carry


def symmetric_root(covariance: Floats) -> Floats:
    """Unlike Cholesky's, it takes singular matrices and moves smoothly with the matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.where(values > tilting.NEGLIGIBLE, values, 0))) @ vectors.T


def factor_law(correlation: Floats, cutoffs: Floats, spillover: bool = True, fixed: Floats | None = None) -> FactorLaw:
    """`cutoffs` is infinite for a factor that has none, and `fixed` is NaN for one that is not fixed."""
    size = len(correlation)
    centre, covariance = np.zeros(size), correlation
    if fixed is not None and (held := np.flatnonzero(~np.isnan(fixed))).size:
        covariance = correlation.copy()
        if spillover:
            gain = correlation[:, held] @ np.linalg.pinv(correlation[np.ix_(held, held)], rcond=1e-10, hermitian=True)
            centre, covariance = gain @ fixed[held], correlation - gain @ correlation[held]
            if np.abs(centre[held] - fixed[held]).max() > 1e-4:
                raise InputError("the fixed factors are impossible under this singular matrix. Fix fewer of them.")
        centre[held], covariance[held], covariance[:, held] = fixed[held], 0, 0
    plain = symmetric_root(covariance)
    plain[np.diag(covariance) == 0] = 0
    nowhere = np.full(size, np.inf)
    if np.isinf(cutoffs).all() or not spillover:
        region = Region(np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros(0))
        unshifted = Component(1.0, np.zeros(size), np.zeros(0), 0.0, 0.0)
        joint = 0.0 if np.isinf(cutoffs).all() else _joint_log_probability(correlation, cutoffs)
        return FactorLaw(centre, plain, np.eye(size), region, cutoffs, joint, [unshifted])
    root, region = tilting.factorize(correlation, cutoffs)
    left, _, right = np.linalg.svd(root.T @ plain)
    unshifted = component(region, 1.0, np.zeros(size))
    return FactorLaw(centre, root, left @ right, region, nowhere, unshifted.log_probability, [unshifted])


def _joint_log_probability(correlation: Floats, cutoffs: Floats) -> float:
    try:
        return component(tilting.factorize(correlation, cutoffs)[1], 1.0, np.zeros(len(cutoffs))).log_probability
    except InputError:  # Without spill-over the cutoffs need not be able to hold together.
        return -np.inf


def component(region: Region, share: float, mean: Floats) -> Component:
    if not len(region.upper):
        return Component(share, mean, np.zeros(0), 0.0, 0.0)
    moved = region.moved(mean[: len(region.upper)])
    tilt, bound = tilting.solve_tilt(moved)
    return Component(share, mean, tilt, bound, tilting.integrate(moved, tilt, bound, 2**16)[2])


def draw(law: FactorLaw, seed: int, paths: Ints, copula_df: Sequence[float] = (np.inf,), gibbs: bool = False) -> Draws:
    """Each path's draws depend on the seed and its number alone. `copula_df` has an entry for each year."""
    keys = streams.path_keys(seed, paths)
    normals, weight = draw_normals(law, keys)
    if gibbs and law.cut:
        normals[: law.cut] = _gibbs(law.region, seed, paths)
    scale = np.ones((len(copula_df), len(paths)))
    for year, df in enumerate(copula_df):
        if np.isfinite(df):
            scale[year] = np.sqrt(2 * gammaincinv(df / 2, streams.uniforms(keys, streams.COPULA, year, 1)[0]) / df)
    return Draws(keys, factor_values(law, normals), scale, weight)


def factor_values(law: FactorLaw, normals: Floats) -> Floats:
    factors = mix_factors(law.root, normals)
    if law.centre.any():
        factors += law.centre[:, None]
    for factor in np.flatnonzero(np.isfinite(law.own_cutoffs)):
        factors[factor] = below_cutoff(factors[factor], law.own_cutoffs[factor])
    return factors if law.carry is None else mix_factors(law.carry, factors)


def below_cutoff(normal: Floats, cutoff: Floats) -> Floats:
    """The same quantile, of the normal law that is cut off there."""
    return ndtri_exp(log_ndtr(normal) + log_ndtr(cutoff))


def draw_normals(law: FactorLaw, keys: Bits) -> tuple[Floats, Floats]:
    """The independent normals as (variable, path), and each path's weight."""
    normals = ndtri(streams.uniforms(keys, streams.FACTORS, 0, len(law.root)))
    if law.cut:
        normals = mix_factors(law.rotation, normals)
    if len(law.components) == 1:
        return _from_component(law, law.components[0], normals, keys), np.ones(len(keys))
    shares = np.array([part.share for part in law.components])
    which = np.searchsorted(np.cumsum(shares)[:-1], streams.uniforms(keys, streams.COMPONENT, 0, 1)[0])
    means = np.array([part.mean for part in law.components])
    if law.cut:
        for index, part in enumerate(law.components):
            chosen = which == index
            normals[:, chosen] = _from_component(law, part, normals[:, chosen], keys[chosen])
    distances, spreads = np.sqrt(np.square(means).sum(axis=1)), np.array([part.spread for part in law.components])
    directions = ratio(means, distances[:, None], 0)
    along = mix_factors(directions, normals)[which, np.arange(len(keys))]
    normals += directions.T[:, which] * (distances[which] + (spreads[which] - 1) * along)
    density = np.zeros(len(keys))
    for part, distance, along in zip(law.components, distances, mix_factors(directions, normals)):
        height = (along**2 - ((along - distance) / part.spread) ** 2) / 2
        density += (
            part.share / part.spread * (expm1(height - part.log_probability + law.components[0].log_probability) + 1)
        )
    return normals, 1 / density


def _from_component(law: FactorLaw, part: Component, normals: Floats, keys: Bits) -> Floats:
    """Replaces the cut variables by accepted proposals, less the component's mean."""
    if not law.cut:
        return normals
    region = law.region.moved(part.mean[: law.cut])
    waiting, attempt = np.arange(len(keys)), 0
    uniforms = np.clip(ndtr(np.ascontiguousarray(normals[: law.cut])), 2.0**-53, 1 - 2.0**-53)
    while len(waiting):
        proposal, psi = tilting.propose(region, part.tilt, uniforms)
        accepted = log1p(-streams.uniforms(keys[waiting], streams.ACCEPT, attempt, 1)[0]) < psi - part.bound
        normals[: law.cut, waiting[accepted]] = proposal[:, accepted]
        waiting, attempt = waiting[~accepted], attempt + 1
        uniforms = streams.uniforms(keys[waiting], streams.FACTORS, attempt, law.cut)
    return normals


def _gibbs(region: Region, seed: int, paths: Ints) -> Floats:
    """Gibbs sampling in short independent chains, so that any path can be recomputed.

    It updates the independent normals, not the factors, whose high correlations would slow the chain.
    """
    chains, chain_of = np.unique(paths // CHAIN, return_inverse=True)
    keys, size = streams.path_keys(seed, chains), len(region.upper)
    whole, bounded = region.slopes + np.eye(size), np.isfinite(region.lower)
    normal = np.vstack([whole, -whole[bounded], region.extra])
    limit = np.concatenate([region.upper, -region.lower[bounded], region.extra_upper])[:, None]
    starts, psi = tilting.propose(region, np.zeros(size), tilting.lattice(size, 4096))
    state = np.repeat(starts[:, [psi.argmax()]], len(chains), axis=1)
    kept = np.empty((CHAIN, size, len(chains)))
    for sweep in range(BURN_IN + CHAIN):
        uniforms = streams.uniforms(keys, streams.GIBBS, sweep, size)
        slack = limit - mix_factors(normal, state)
        for k, column in enumerate(normal.T):
            up, down = column > 1e-12, column < -1e-12
            upper = state[k] + (slack[up] / column[up, None]).min(axis=0, initial=np.inf)
            lower = state[k] + (slack[down] / column[down, None]).max(axis=0, initial=-np.inf)
            value = tilting.truncated_normal(lower, upper, uniforms[k])[0]
            slack -= column[:, None] * (value - state[k])
            state[k] = value
        kept[(sweep - BURN_IN) % CHAIN] = state
    return kept[paths % CHAIN, :, chain_of].T
