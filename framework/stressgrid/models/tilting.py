"""Exact samples from a normal law under cutoffs, by minimax tilting (Botev 2017).

The cut factors are X = L·Z with L triangular, so each Z has bounds that depend on the earlier ones.
Draw them in turn from shifted, truncated normals, and accept the whole vector with probability
exp(ψ - ψ*). The shifts minimize ψ*, which keeps acceptance high however rare the region is.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import erfcx, expm1, log1p, log_ndtr, ndtri_exp

from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats
from stressgrid.models.compiled import compiled

NEGLIGIBLE = 1e-10  # A conditional variance below this is zero.
POINTS_TOGETHER = 2**12  # Of an integral, so that its arrays stay in cache.


@dataclass(frozen=True, eq=False)
class Region:
    """Z[k] + slopes[k]·Z lies from lower[k] to upper[k], and extra·Z is at most extra_upper."""

    slopes: Floats
    lower: Floats
    upper: Floats
    extra: Floats
    extra_upper: Floats

    def moved(self, mean: Floats) -> "Region":
        """The same region, seen from `mean`."""
        step = mean + self.slopes @ mean
        return Region(
            self.slopes, self.lower - step, self.upper - step, self.extra, self.extra_upper - self.extra @ mean
        )


def mix_factors(matrix: Floats, normals: Floats) -> Floats:
    """`matrix @ normals` in a fixed order. BLAS would round a path differently by its place in the chunk."""
    out = np.zeros((len(matrix), normals.shape[1]))
    _add_product(out, matrix, normals)
    return out


@compiled
def _add_product(out: Floats, matrix: Floats, normals: Floats) -> None:
    for start in range(0, normals.shape[1], 512):
        for i in range(len(matrix)):
            target = out[i, start : start + 512]
            for j in range(matrix.shape[1]):
                weight, source = matrix[i, j], normals[j, start : start + 512]
                if weight != 0:
                    for path in range(len(target)):
                        target[path] += weight * source[path]


def factorize(correlation: Floats, cutoffs: Floats) -> tuple[Floats, Region]:
    """A root of the matrix whose first columns drive the cut factors, tightest first (Genz), and their region."""
    size = len(correlation)
    root, rest, expected = np.zeros((size, size)), correlation.copy(), np.zeros(size)
    pivots: list[int] = []
    while (free := np.flatnonzero(np.isfinite(cutoffs) & (np.diag(rest) > NEGLIGIBLE))).size:
        room = (cutoffs[free] - root[free] @ expected) / np.sqrt(np.diag(rest)[free])
        pivot, k = int(free[room.argmin()]), len(pivots)
        root[:, k] = np.where(np.diag(rest) > NEGLIGIBLE, rest[:, pivot], 0) / np.sqrt(rest[pivot, pivot])
        rest -= np.outer(root[:, k], root[:, k])
        expected[k] = _moments(np.array([-np.inf]), room.min(keepdims=True))[1][0]
        pivots.append(pivot)
    cut = len(pivots)
    values, vectors = np.linalg.eigh(rest)
    root[:, cut:] = (vectors * np.sqrt(np.where(values > NEGLIGIBLE, values, 0)))[:, cut:]
    root[np.isfinite(cutoffs), cut:] = 0

    diagonal = root[pivots, range(cut)]
    lower, upper = np.full(cut, -np.inf), cutoffs[pivots] / diagonal
    extra = []
    for factor in np.setdiff1d(np.flatnonzero(np.isfinite(cutoffs)), pivots):  # Only in a singular matrix.
        twin = int(np.abs(correlation[factor, pivots]).argmax())
        alike = correlation[factor, pivots[twin]]
        if alike < NEGLIGIBLE - 1:
            lower[twin] = max(lower[twin], -cutoffs[factor] / diagonal[twin])
        elif alike > 1 - NEGLIGIBLE:
            upper[twin] = min(upper[twin], cutoffs[factor] / diagonal[twin])
        else:
            extra.append(factor)
    if (lower >= upper).any():
        raise InputError("the cutoffs are impossible: sectors with correlation -1 cannot both be that low. Raise one.")
    slopes = np.tril(root[pivots, :cut] / diagonal[:, None], -1)
    return root, Region(slopes, lower, upper, root[extra, :cut], cutoffs[extra])


def solve_tilt(region: Region) -> tuple[Floats, float]:
    """The shifts and ψ*, by Newton's method on the concave function min over shifts of ψ."""
    size = len(region.upper)
    point = np.zeros(size)
    for k in range(size):
        step = region.slopes[k] @ point
        point[k] = _moments(region.lower[k : k + 1] - step, region.upper[k : k + 1] - step)[1][0]
    value, shift, mean, variance = _least_psi(region, point)
    whole = region.slopes + np.eye(size)
    for _ in range(200):
        gradient = region.slopes.T @ mean - shift
        direction = np.linalg.solve(np.eye(size) + whole.T @ ((1 / variance - 1)[:, None] * whole), gradient)
        gain = gradient @ direction
        if gain < 1e-11 * max(1, abs(value)):
            # A last full step, too small for ψ to show. Being concave, ψ stays below its tangent there.
            if np.isfinite((last := _least_psi(region, point + direction))[0]):
                value, shift, mean, _ = last
            return shift, value + 20 * np.abs(region.slopes.T @ mean - shift).sum() + 1e-9 * max(1, abs(value))
        for length in 0.5 ** np.arange(50):
            trial = _least_psi(region, point + length * direction)
            if trial[0] > value:
                point, (value, shift, mean, variance) = point + length * direction, trial
                break
    raise InputError(
        "the cutoffs are all but impossible under this correlation matrix. Raise them, or cut fewer sectors."
    )


def _least_psi(region: Region, point: Floats) -> tuple[float, Floats, Floats, Floats]:
    step = region.slopes @ point
    lower, upper = region.lower - step, region.upper - step
    if not ((lower < point) & (point < upper)).all():
        return -np.inf, point, point, point
    # The best shift gives the truncated normal the mean `point`. Bisection needs no good start.
    low, high = point - 1 / (point - lower) - 1, point + 1 / (upper - point) + 1
    for _ in range(64):
        shift = (low + high) / 2
        log_mass, mean, variance = _moments(lower - shift, upper - shift)
        above = shift + mean > point
        low, high = np.where(above, low, shift), np.where(above, shift, high)
    return float((log_mass + shift * (shift / 2 - point)).sum()), shift, mean, variance


def _moments(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """Log mass, mean and variance of a standard normal between two bounds, of which the upper is finite."""
    flip = lower + upper > 0
    a, b = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    gap = log_ndtr(a) - log_ndtr(b)
    kept = -np.expm1(gap)
    a = np.where(np.isinf(a), -1e9, a)
    at_a, at_b = (np.sqrt(2 / np.pi) / erfcx(-np.minimum(edge, 25) / np.sqrt(2)) / kept for edge in (a, b))
    at_a *= np.exp(gap)
    mean = at_a - at_b
    variance = np.clip(1 + a * at_a - b * at_b - mean**2, 1e-12, 1)
    return log_ndtr(b) + np.log(kept), np.where(flip, -mean, mean), variance


def truncated_normal(lower: Floats, upper: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """Quantiles of a standard normal between two bounds, and the log of its mass there."""
    if np.isneginf(lower).all():
        log_mass = log_ndtr(upper)
        return np.minimum(ndtri_exp(log_mass + log1p(uniform - 1)), upper), log_mass
    flip = lower > -upper
    a, b = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    top = log_ndtr(b)
    lost = expm1(log_ndtr(a) - top)
    value = np.minimum(ndtri_exp(top + log1p(np.where(flip, -uniform, uniform - 1) * -lost)), b)
    return np.where(flip, -value, value), top + log1p(-lost - 1)


def propose(region: Region, shift: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """Tilted draws as (variable, path), and ψ, the log of their importance weight."""
    draws, psi = np.zeros_like(uniforms), np.zeros(uniforms.shape[1])
    for k in range(len(shift)):
        step = mix_factors(region.slopes[k : k + 1], draws)[0] + shift[k]
        value, log_mass = truncated_normal(region.lower[k] - step, region.upper[k] - step, uniforms[k])
        draws[k] = value + shift[k]
        psi += log_mass + shift[k] * (shift[k] / 2 - draws[k])
    if len(region.extra):
        psi[(mix_factors(region.extra, draws) > region.extra_upper[:, None]).any(axis=0)] = -np.inf
    return draws, psi


def lattice(dimensions: int, points: int, span: slice = slice(None)) -> Floats:
    """Evenly spread points in the unit cube, or a span of them: Richtmyer's rule, folded to converge faster."""
    index = np.arange(*span.indices(points)) + 0.5
    turns = _prime_roots(dimensions - 1)[:, None] * index
    turns -= np.floor(turns)  # The same as % 1, and many times as quick.
    return np.clip(np.vstack([index / points, np.abs(2 * turns - 1)]), 1e-15, 1 - 1e-15)


@cache
def _prime_roots(count: int) -> Floats:
    primes = [n for n in range(2, 20 * count + 2) if all(n % d for d in range(2, int(n**0.5) + 1))]
    return np.sqrt(primes[:count])


def integrate(region: Region, shift: Floats, bound: float, points: int = 2**17) -> tuple[Floats, Floats, float]:
    """Nodes and weights for means over the region, and the log of its probability."""
    nodes, psi, stretch = np.empty((len(shift), points)), np.empty(points), np.empty(points)
    for start in range(0, points, POINTS_TOGETHER):
        span = slice(start, start + POINTS_TOGETHER)
        cube = lattice(len(shift), points, span)
        # The first variable matters most. Crowding its nodes toward both ends resolves the tails.
        stretch[span] = 6 * cube[0] * (1 - cube[0])
        cube[0] = cube[0] ** 2 * (3 - 2 * cube[0])
        nodes[:, span], psi[span] = propose(region, shift, cube)
    weights = np.exp(psi - bound) * stretch
    if psi.max() > bound or not weights.mean() > 1e-3:
        raise InputError(
            "the cutoffs are impossible, or all but, under this correlation matrix. Raise them, or cut fewer sectors."
        )
    return nodes, weights / weights.sum(), bound + float(np.log(weights.sum() / stretch.sum()))
