"""PDs and LGDs, as provisions imply them.

Under IFRS 9 a provision is the expected loss: given default in stage 3, over one year in stage 1, and over the loan's
life in stage 2. A small book's own figure is wild, so it is blended with its class's (Bühlmann's credibility).
"""

import numpy as np
import pandas as pd

from stressgrid.calibrate.eba.classes import CLASSES
from stressgrid.calibrate.eba.stages import STAGES

# A book's own figure and its class's weigh the same at these sizes, in millions.
HALF_WEIGHT_DEFAULTED = 100.0  # Of loans in stage 3, for the LGD.
HALF_WEIGHT_PROVISION = 5.0  # Of the provision that the book would hold at its class's rate, for a PD.
PRIOR_LGD = 0.45  # Basel's foundation LGD. A class with few defaults is itself shrunk toward it.
LGD_BOUNDS = (0.05, 0.9)


def implied(cells: pd.DataFrame) -> pd.DataFrame:
    """By bank and class: `lgd`, and the one-year PDs `stage_1` and `stage_2`, before any floor or cap."""
    table = cells.pivot(index=["lei", "asset_class"], columns="status", values=["ead", "provision"])
    ead, provision = (table[name].reindex(columns=list(STAGES)) for name in ("ead", "provision"))
    # Loans whose provision is unknown say nothing.
    evidence = ead.where(provision.notna()).fillna(0.0)
    provision = provision.fillna(0.0)

    lgd = _lgd(evidence["stage_3"], provision["stage_3"])
    has_stages = pd.Series(~ead.index.get_level_values("lei").isin(without_stages(cells)), ead.index)
    one_year = _coverage(evidence["stage_1"], provision["stage_1"], has_stages) / lgd
    lifetime = _coverage(evidence["stage_2"], provision["stage_2"], has_stages) / lgd
    years = np.array([CLASSES[name].maturity for name in ead.index.get_level_values("asset_class")])
    yearly = 1 - (1 - lifetime.clip(upper=1)) ** (1 / years)
    # Stage 2 is where risk has risen, so it is never the safer one.
    return pd.DataFrame({"lgd": lgd, "stage_1": one_year, "stage_2": np.maximum(yearly, one_year)})


def without_stages(cells: pd.DataFrame) -> list[str]:
    """The banks with nothing in stages 2 and 3, as under national accounting rules."""
    return sorted(set(cells["lei"]) - set(cells.loc[cells["status"].isin(["stage_2", "stage_3"]), "lei"]))


def _lgd(defaulted: pd.Series, provision: pd.Series) -> pd.Series:
    def shrunk(amount: pd.Series, provided: pd.Series, toward: pd.Series | float) -> pd.Series:
        return (provided + HALF_WEIGHT_DEFAULTED * toward) / (amount + HALF_WEIGHT_DEFAULTED)

    of_class = shrunk(_class_sum(defaulted), _class_sum(provision), PRIOR_LGD)
    return shrunk(defaulted, provision, of_class).clip(*LGD_BOUNDS)


def _coverage(ead: pd.Series, provision: pd.Series, has_stages: pd.Series) -> pd.Series:
    """Provisions over loans, shrunk toward the class's."""
    of_class = _class_sum(provision * has_stages) / _class_sum(ead * has_stages)
    of_class = of_class.fillna(provision.sum() / (ead.sum() or 1))
    expected = ead * of_class
    weight = expected / (expected + HALF_WEIGHT_PROVISION)
    coverage = weight * (provision / ead).fillna(0.0) + (1 - weight) * of_class
    # A bank without stages holds general reserves, which are more than one year's loss.
    return coverage.where(has_stages, np.minimum(coverage, of_class))


def _class_sum(values: pd.Series) -> pd.Series:
    return values.groupby("asset_class").transform("sum")
