"""The most plausible factor values at which expected loss reaches a given amount."""

import numpy as np
from scipy.optimize import minimize

from stressgrid.models.arrays import Floats, sum_by
from stressgrid.models.book import Book
from stressgrid.models.expectation import integrate_rows
from stressgrid.models.factors import symmetric_root


def loss_by_sector(book: Book, factors: Floats, copula_df: float, lgd_loading: float) -> Floats:
    rules = [(factors[sector : sector + 1], np.ones(1)) for sector in range(book.sectors)]
    return sum_by(book.sector, book.ead * integrate_rows(book, rules, copula_df, lgd_loading)[1], book.sectors)


def nearest_factors(
    book: Book, correlation: Floats, loss: float, copula_df: float, lgd_loading: float
) -> tuple[Floats, float] | None:
    """The factors and their Mahalanobis distance, or None if no values within 38 deviations lose that much."""
    root = symmetric_root(correlation)

    def losses(factors: Floats) -> Floats:
        return loss_by_sector(book, factors, copula_df, lgd_loading) / loss

    def gap(normals: Floats) -> float:
        return float(np.log(losses(root @ normals).sum() + 1e-300))

    def gradient(normals: Floats) -> Floats:  # Each sector's loss moves with its own factor alone.
        up, down = (losses(root @ normals + step) for step in (1e-4, -1e-4))
        return root @ (up - down) / 1e-4 / ((up + down).sum() + 1e-300)

    if gap(np.zeros(book.sectors)) >= 0:
        return np.zeros(book.sectors), 0.0
    # Weakly correlated sectors can each hold a local optimum, so start from each of the largest too.
    pull = losses(np.full(book.sectors, -4.0)) - losses(np.zeros(book.sectors))
    found = []
    for direction in [-root @ pull, *-root[np.argsort(-pull)[: min(4, np.count_nonzero(pull))]]]:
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
    return root @ normals, float(np.linalg.norm(normals))
