"""The Basel IRB formula for corporate exposures (Basel Committee 2006, paragraphs 272 and 273)."""

import numpy as np
from scipy.special import ndtri

from stressgrid.models.arrays import Floats
from stressgrid.models.book import conditional_pd

PD_FLOOR = 0.0003


def asset_correlation(pd: Floats, sales: Floats, pd_floor: float = PD_FLOOR) -> Floats:
    """`sales` is in millions of euros, and NaN where unknown."""
    risky = np.expm1(-50 * np.maximum(pd, pd_floor)) / np.expm1(-50)
    small = 1 - (np.clip(np.nan_to_num(sales, nan=50), 5, 50) - 5) / 45
    return 0.24 - 0.12 * risky - 0.04 * small


def capital_rate(pd: Floats, lgd: Floats, maturity: Floats, correlation: Floats, pd_floor: float = PD_FLOOR) -> Floats:
    """Capital per unit of exposure. The floor comes first, as the maturity adjustment has a pole below it."""
    pd = np.maximum(pd, pd_floor)
    slope = (0.11852 - 0.05478 * np.log(pd)) ** 2
    unexpected = conditional_pd(pd, np.sqrt(correlation), ndtri(0.001)) - pd
    return lgd * unexpected * (1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope)
