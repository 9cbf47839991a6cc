"""Synthetic banks for the three-year demo, with stages, collateral and other risks. No figure is any real bank's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

YEARS = [2026, 2027, 2028]
CLASSES = pd.DataFrame(
    {
        "sector":      ["Households", "Property", "Industry", "Households"],
        "pd":          [0.004, 0.012, 0.011, 0.022],  # In stage 1.
        "multiple":    [6,     5,     5,     4],  # Of that, in stage 2.
        "loan":        [0.2,   8.0,   2.0,   0.015],  # The mean size.
        "cover":       [1.45,  1.20,  0.0,   0.0],  # Collateral over exposure.
        "risk_weight": [0.30,  0.85,  0.80,  0.75],
        "margin":      [0.006, 0.017, 0.018, 0.045],  # Income over exposure.
    },
    index=["mortgage", "commercial_property", "corporate", "consumer"],
)  # fmt: skip
# What a bank of each group typically lends to each class.
GROUPS = {
    "Mortgage": [0.72, 0.05, 0.15, 0.08],
    "Property": [0.15, 0.52, 0.30, 0.03],
    "Universal": [0.33, 0.12, 0.38, 0.17],
}
STAGE_SHARES = {1: 0.89, 2: 0.09, 3: 0.02}
LARGE_BORROWERS, HELD_BY_EACH = 40, 8
INCOME_UNDER_STRESS = [0.88, 0.8, 0.92]  # As a share of the reported, by year.


class Supervised(NamedTuple):
    exposures: pd.DataFrame
    banks: pd.DataFrame
    other_risks: pd.DataFrame


def supervised_system(banks: int = 18, seed: int = 0) -> Supervised:
    rng = np.random.default_rng(seed)
    books, accounts, risks = [], [], []
    for place in range(banks):
        number, kind = divmod(place, len(GROUPS))
        group = list(GROUPS)[kind]
        bank = f"{group} Bank {number + 1}"
        lent = 8000 * rng.lognormal(0, 0.5) * rng.dirichlet(60 * np.array(GROUPS[group]))
        books += [_pools(rng, bank, lent), _large_loans(rng, bank, lent.sum())]
        rwa, income = lent @ CLASSES["risk_weight"], lent @ CLASSES["margin"] * rng.uniform(0.85, 1.15)
        accounts.append(
            {"bank": bank, "group": group, "cet1": rwa * rng.uniform(0.115, 0.16), "rwa": rwa, "income": income}
        )
        in_first_year = rwa * np.array([1, 0, 0])
        own = {
            "income": income * np.array(INCOME_UNDER_STRESS),
            "other_loss": rng.uniform(0.002, 0.006) * in_first_year,
            "other_capital_loss": rng.uniform(0.002, 0.007) * in_first_year,
        }
        risks.append(pd.DataFrame({"bank": bank, "year": YEARS} | own))
    exposures = pd.concat(books, ignore_index=True).round({"ead": 1, "pd": 5, "collateral": 1})
    return Supervised(exposures, pd.DataFrame(accounts).round(1), pd.concat(risks, ignore_index=True).round(1))


def _pools(rng: np.random.Generator, bank: str, lent: np.ndarray) -> pd.DataFrame:
    """One for each class and stage."""
    quality, cover = rng.lognormal(0, 0.2, len(CLASSES)), CLASSES["cover"] * rng.uniform(0.9, 1.1, len(CLASSES))
    pds = {1: CLASSES["pd"] * quality, 2: CLASSES["pd"] * quality * CLASSES["multiple"], 3: 1.0}
    by_stage = []
    for stage, share in STAGE_SHARES.items():
        ead = share * lent + 0.1
        pools = {"bank": bank, "sector": CLASSES["sector"], "asset_class": CLASSES.index, "stage": stage, "ead": ead}
        pools |= {"loans": np.ceil(ead / CLASSES["loan"]).astype(int), "pd": pds[stage], "collateral": ead * cover}
        by_stage.append(pd.DataFrame(pools))
    return pd.concat(by_stage)


def _large_loans(rng: np.random.Generator, bank: str, lent: float) -> pd.DataFrame:
    """To corporations that several banks share."""
    names = [f"Corporation {number + 1}" for number in rng.choice(LARGE_BORROWERS, HELD_BY_EACH, replace=False)]
    ead = lent * rng.uniform(0.002, 0.006, HELD_BY_EACH)
    loans = {"bank": bank, "sector": "Industry", "asset_class": "corporate", "stage": 1, "ead": ead, "loans": 1}
    return pd.DataFrame(loans | {"pd": 0.006, "collateral": 0.0, "borrower": names})
