"""The most plausible factor values at which expected loss reaches a given amount."""

import numpy as np
from scipy.optimize import minimize

from stressgrid.models.arrays import Floats, sum_by
from stressgrid.models.book import Book
from stressgrid.models.expectation import integrate_rows
from stressgrid.models.factors import symmetric_root


def loss_by_driver(book: Book, drivers: Floats, copula_df: float, lgd_loading: float) -> Floats:
    """Given the value of each driver. The book has its drivers as sectors."""
    rules = [(drivers[driver : driver + 1], np.ones(1)) for driver in range(book.sectors)]
    return sum_by(book.sector, book.ead * integrate_rows(book, rules, copula_df, lgd_loading)[1], book.sectors)


def nearest_factors(
    book: Book, weights: Floats, correlation: Floats, loss: float, copula_df: float, lgd_loading: float
) -> tuple[Floats, float] | None:
    """The factors and their Mahalanobis distance, or None if no values within 38 deviations lose that much.

    The book has its drivers as sectors, and `weights` are theirs.
    """
    factor_root = symmetric_root(correlation)
    root, median = weights @ factor_root, np.zeros(len(correlation))

    def losses(drivers: Floats) -> Floats:
        return loss_by_driver(book, drivers, copula_df, lgd_loading) / loss

    def gap(normals: Floats) -> float:
        return float(np.log(losses(root @ normals).sum() + 1e-300))

    def gradient(normals: Floats) -> Floats:  # Each driver's loss moves with its own value alone.
        up, down = (losses(root @ normals + step) for step in (1e-4, -1e-4))
        return root.T @ (up - down) / 1e-4 / ((up + down).sum() + 1e-300)

    if gap(median) >= 0:
        return median, 0.0
    # Weakly correlated sectors can each hold a local optimum, so start from each of the largest too.
    pull = losses(np.full(book.sectors, -4.0)) - losses(np.zeros(book.sectors))
    found = []
    for direction in [-root.T @ pull, *-root[np.argsort(-pull)[: min(4, np.count_nonzero(pull))]]]:
        if not (size := np.linalg.norm(direction)) > 0:
            continue
        start = next((r * direction / size for r in (1, 2, 4, 8, 16, 38) if gap(r * direction / size) >= 0), None)
        best = minimize(
            lambda z: (z @ z / 2, z),
            8 * direction / size if start is None else start,
            jac=True,
            method="SLSQP",
            constraints={"type": "eq", "fun": gap, "jac": gradient},
            options={"ftol": 1e-12, "maxiter": 200},
        )
        if abs(gap(best.x)) < 1e-8 and np.linalg.norm(best.x) < 38:
            found.append(best.x)
    if not found:
        return None
    normals = min(found, key=lambda z: float(z @ z))
    return factor_root @ normals, float(np.linalg.norm(normals))
