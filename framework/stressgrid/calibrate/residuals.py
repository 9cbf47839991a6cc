"""What a satellite leaves unexplained, as the loading and persistence of a factor."""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import norm

from stressgrid.calibrate.cycle import Cycle, implied_cycle
from stressgrid.errors import count
from stressgrid.findings import note

FEWEST_SPARE_YEARS = 4  # Beyond one for each coefficient.
MOST_WITHOUT_PROBIT = 1 / 3


def residual_cycle(
    observed: pd.Series, fitted: pd.Series, borrowers: pd.Series | None, periods: int, coefficients: int
) -> Cycle:
    """From the probits of whole calendar years' mean rates, whatever the link and frequency of the fit.

    A loading belongs to a year, and single quarters vary more than years do.
    """
    name = observed.name
    frame = pd.DataFrame(
        {"observed": observed, "fitted": fitted, "borrowers": np.inf if borrowers is None else borrowers}
    )
    by_year = frame.dropna(subset="observed").groupby(lambda period: period.year)
    years = by_year.mean()[by_year.size() >= (periods if periods <= 12 else 0.8 * periods)]
    if len(years) < coefficients + FEWEST_SPARE_YEARS:
        note(
            "no_loading",
            f'"{name}" has {count(len(years), "whole year")}, and its residuals need '
            f"{coefficients + FEWEST_SPARE_YEARS} to imply a loading.",
        )
        return Cycle()
    rates = years[["observed", "fitted"]]
    low = (rates <= 0).any(axis=1)
    if low.mean() > MOST_WITHOUT_PROBIT or (rates >= 1).any(axis=None):
        note(
            "no_loading",
            f'"{name}" has too many years at or below 0, or one at 1, for its residuals to imply a loading.',
        )
        return Cycle()
    if low.any():
        lowest = rates["observed"][rates["observed"] > 0].min()
        rates = rates.where(rates > 0, lowest)
        note(
            "rates_without_link",
            f'"{name}": for the loading alone, {count(int(low.sum()), "year")} at or below 0 count as the lowest year '
            f"above it, {lowest:.3%}.",
        )
    probits = ndtri(rates)
    # The binomial variance of a rate, carried to its probit. A finite book has that noise already.
    noise = rates["fitted"] * (1 - rates["fitted"]) / years["borrowers"] / norm.pdf(probits["fitted"]) ** 2
    return implied_cycle(probits["observed"] - probits["fitted"], float(noise.mean()), coefficients)
