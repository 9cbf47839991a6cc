"""The IRB formulas (Basel Committee 2006, paragraphs 272, 273 and 328 to 330; Basel Framework, CRE31.7)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from stressgrid.models.arrays import Floats
from stressgrid.models.book import IRB_CLASSES, conditional_pd

CORPORATE, LARGE_FINANCIAL, SOVEREIGN, MORTGAGE, REVOLVING, OTHER_RETAIL = range(len(IRB_CLASSES))
RETAIL = (MORTGAGE, REVOLVING, OTHER_RETAIL)
PD_FLOOR = 0.0003
LARGE_FINANCIAL_MULTIPLE = 1.25
HIGHEST_CORRELATION = 0.24 * LARGE_FINANCIAL_MULTIPLE


class Regulation(NamedTuple):
    """What `[model] rules` chooses. docs/models.md cites the articles."""

    pd_floor: float
    revolving_pd_floor: float
    corporate_lgd: float  # The foundation LGD of firms outside finance.
    limit_capital: str  # The column of the banks table that large exposures are measured against.
    total_limit: float  # On all large exposures together, as a multiple of that capital.


REGULATIONS = {
    "basel2": Regulation(PD_FLOOR, 0.0, corporate_lgd=0.45, limit_capital="capital", total_limit=8.0),
    "crr3": Regulation(0.0005, 0.001, corporate_lgd=0.40, limit_capital="tier1", total_limit=np.inf),
}


def floored_pd(pd: Floats, irb_class: Floats | int, floor: float = PD_FLOOR, revolving_floor: float = 0.0) -> Floats:
    """Sovereigns have no floor."""
    floors = np.where(irb_class == REVOLVING, max(floor, revolving_floor), floor)
    return np.maximum(pd, np.where(irb_class == SOVEREIGN, 0.0, floors))


def asset_correlation(
    pd: Floats, sales: Floats, pd_floor: float = PD_FLOOR, irb_class: Floats | int = CORPORATE
) -> Floats:
    """`sales` is in millions of euros, and NaN where unknown. Only firms outside finance count as small."""
    pd = floored_pd(pd, irb_class, pd_floor)
    risky = np.expm1(-50 * pd) / np.expm1(-50)
    large_firm = 0.24 - 0.12 * risky
    small = 1 - (np.clip(np.nan_to_num(sales, nan=50), 5, 50) - 5) / 45
    corporate = large_firm - 0.04 * small
    if not np.any(irb_class):
        return corporate
    by_class = {
        LARGE_FINANCIAL: LARGE_FINANCIAL_MULTIPLE * large_firm,
        SOVEREIGN: large_firm,
        MORTGAGE: 0.15,
        REVOLVING: 0.04,
        OTHER_RETAIL: 0.16 - 0.13 * np.expm1(-35 * pd) / np.expm1(-35),
    }
    return np.select([np.equal(irb_class, each) for each in by_class], list(by_class.values()), corporate)


def capital_rate(
    pd: Floats,
    lgd: Floats,
    maturity: Floats,
    correlation: Floats,
    pd_floor: float = PD_FLOOR,
    irb_class: Floats | int = CORPORATE,
) -> Floats:
    """Capital per unit of exposure. The maturity adjustment has a pole at low PDs, so there every class has a floor."""
    pd = floored_pd(pd, irb_class, pd_floor)
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, pd_floor))) ** 2
    slope = np.where(np.isin(irb_class, RETAIL), 0.0, slope)
    unexpected = conditional_pd(pd, np.sqrt(correlation), ndtri(0.001)) - pd
    return lgd * unexpected * (1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope)
