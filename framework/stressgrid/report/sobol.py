"""Sobol' indices from any evenly spread points, by way of a polynomial expansion.

A figure is fitted by least squares with products of Legendre polynomials. They are orthonormal for independent uniform
keys, so each squared coefficient is a part of the variance, and an index is a sum of those parts. The terms are taken
in the order of a norm of their degrees, and as many are kept as give the least leave-one-out error.
"""

import heapq
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import solve_triangular

NORMS = (1.0, 0.7, 0.5)  # A lower one puts a key's high degrees before products of several keys, which suits a kink.
MOST_TERMS, MOST_DEGREE = 400, 24
POINTS_FOR_A_TERM = 2
LEAST_SPREAD = 1e-10  # Of a figure's size. Less than that is rounding.
LEAST_ERROR = 1e-9  # Of an index, for the rounding in an exact fit.


class Indices(NamedTuple):
    """Shares of the variance, as (key, figure). They are NaN for a figure that does not vary, or is not finite."""

    first_order: np.ndarray
    first_order_error: np.ndarray
    total: np.ndarray
    total_error: np.ndarray
    unexplained: np.ndarray  # By figure: the share of its variance that the expansion misses at a point left out.

    @classmethod
    def unknown(cls, keys: int, figures: int) -> "Indices":
        return cls(
            first_order=np.full((keys, figures), np.nan),
            first_order_error=np.full((keys, figures), np.nan),
            total=np.full((keys, figures), np.nan),
            total_error=np.full((keys, figures), np.nan),
            unexplained=np.full(figures, np.nan),
        )


class _Basis(NamedTuple):
    """Polynomials at the points, as Q·R. Its first terms are a basis too."""

    degrees: np.ndarray  # (term, key)
    q: np.ndarray
    r_inverse: np.ndarray
    ends: list[int]  # The numbers of terms that are tried. None parts terms of one norm, so no key is favoured.


def fewest_points(keys: int) -> int:
    """For a fit that is linear in each key."""
    return POINTS_FOR_A_TERM * (keys + 1)


def varies(figures: np.ndarray) -> np.ndarray:
    """By figure, whether it is finite throughout and differs between points by more than rounding."""
    finite = np.where(np.isfinite(figures).all(axis=0), figures, 0)
    return np.ptp(finite, axis=0) > LEAST_SPREAD * np.abs(finite).max(axis=0)


def sobol_indices(points: np.ndarray, figures: np.ndarray) -> Indices:
    """`points` are (point, key), from 0 to 1, and `figures` are (point, figure). Each figure gets its own terms."""
    keys, varying = points.shape[1], np.flatnonzero(varies(figures))
    found = Indices.unknown(keys, figures.shape[1])
    own = figures[:, varying]
    standard = (own - own.mean(axis=0)) / own.std(axis=0)
    bases = [_basis(points, norm) for norm in NORMS]
    fits = [(basis, end) for basis in bases for end in basis.ends]
    best = np.argmin([score for basis in bases for score in _scores(basis, standard)], axis=0)
    for fit in np.unique(best):
        for whole, part in zip(found, _indices(*fits[fit], standard[:, best == fit])):
            whole[..., varying[best == fit]] = part
    return found


def _degrees(keys: int, norm: float) -> Iterator[tuple[float, tuple[int, ...]]]:
    """Each term's size and its degree in each key, from the constant on."""
    waiting, seen = [(0.0, (0,) * keys)], set()
    while waiting:
        size, degrees = heapq.heappop(waiting)
        yield size, degrees
        for key in range(keys):
            higher = (*degrees[:key], degrees[key] + 1, *degrees[key + 1 :])
            if higher not in seen and higher[key] <= MOST_DEGREE:
                seen.add(higher)
                heapq.heappush(waiting, (round(sum(degree**norm for degree in higher), 9), higher))


def _basis(points: np.ndarray, norm: float) -> _Basis:
    count, keys = points.shape
    most = min(count // POINTS_FOR_A_TERM, max(MOST_TERMS, keys + 1))
    sizes, terms = zip(*islice(_degrees(keys, norm), most + 1))
    ends = [end for end in range(1, len(terms)) if sizes[end] > sizes[end - 1]]
    degrees = np.array(terms[: ends[-1]])
    design = np.ones((count, len(degrees)))
    for key in range(keys):
        orthonormal = legvander(2 * points[:, key] - 1, MOST_DEGREE) * np.sqrt(2 * np.arange(MOST_DEGREE + 1) + 1)
        design *= orthonormal[:, degrees[:, key]]
    q, r = np.linalg.qr(design)
    # Few points may not tell a term from those before it.
    distinct = np.logical_and.accumulate(np.abs(np.diag(r)) > 1e-6 * np.sqrt(count)).sum()
    ends = [end for end in ends if end <= distinct]
    return _Basis(degrees, q, solve_triangular(r[:distinct, :distinct], np.eye(distinct)), ends)


def _left_out(basis: _Basis, end: int, figures: np.ndarray) -> np.ndarray:
    """At each point, the residual of the fit to all the others."""
    q = basis.q[:, :end]
    leverage = np.square(q).sum(axis=1, keepdims=True)
    return (figures - q @ (q.T @ figures)) / np.maximum(1 - leverage, 1e-9)


def _scores(basis: _Basis, figures: np.ndarray) -> Iterator[np.ndarray]:
    """For each number of terms, the leave-one-out error. It is raised for many, or else the luckiest fit would win."""
    count, residuals, leverage = len(figures), figures.copy(), np.zeros(len(figures))
    for start, end in pairwise([0, *basis.ends]):
        added = basis.q[:, start:end]
        residuals -= added @ (added.T @ residuals)
        leverage += np.square(added).sum(axis=1)
        error = np.maximum(1 - leverage, 1e-9) ** -2 @ np.square(residuals) / count
        penalty = count / (count - end) * (1 + np.square(basis.r_inverse[:end, :end]).sum())
        yield penalty * np.maximum(error, LEAST_ERROR**2)


def _indices(basis: _Basis, end: int, figures: np.ndarray) -> Indices:
    """What is unexplained may belong to any key, so it counts in the variance, and whole in every error."""
    solver = basis.r_inverse[:end, :end] @ basis.q[:, :end].T  # (term, point)
    solver, involved = solver[1:], basis.degrees[1:end].T > 0  # The constant has no variance.
    coefficients, residuals = solver @ figures, _left_out(basis, end, figures)
    missed = np.square(residuals).mean(axis=0)
    variance = np.square(coefficients).sum(axis=0) + missed
    unexplained = missed / variance

    def with_errors(counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`counted` marks each key's terms. The sampling error is the jackknife's, to first order."""
        shares = counted @ np.square(coefficients) / variance
        errors = np.empty_like(shares)
        for key, share in enumerate(shares):
            gradient = 2 * coefficients * (counted[key][:, None] - share) / variance
            sampling = np.linalg.norm((solver.T @ gradient) * residuals, axis=0)
            errors[key] = np.hypot(sampling, unexplained).clip(LEAST_ERROR, 1)
        return shares, errors

    alone = involved & (involved.sum(axis=0) == 1)
    return Indices(*with_errors(alone), *with_errors(involved), unexplained)
