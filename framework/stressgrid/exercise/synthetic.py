"""Synthetic banking systems. No figure in them is any real bank's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError
from stressgrid.exercise.correlation import read_correlation
from stressgrid.exercise.sources import Sources

# Share of lending, and PD. The PDs are Düllmann and Erdelmeier's Table 3; their text gives the two largest shares.
DEMO_SECTORS = {
    "Automobiles and Parts": (0.012, 0.011),
    "Basic Resources": (0.025, 0.010),
    "Chemicals": (0.020, 0.011),
    "Construction and Materials": (0.045, 0.021),
    "Financial Services": (0.400, 0.008),
    "Food and Beverage": (0.030, 0.008),
    "Health Care": (0.035, 0.012),
    "Industrial Goods and Services": (0.200, 0.012),
    "Insurance": (0.015, 0.004),
    "Media": (0.020, 0.013),
    "Personal and Household Goods": (0.040, 0.009),
    "Retail": (0.045, 0.009),
    "Technology": (0.020, 0.009),
    "Telecommunications": (0.010, 0.032),
    "Travel and Leisure": (0.028, 0.010),
    "Utilities": (0.055, 0.001),
}
# Banks, their mean capital ratio (the paper's Table 1), loans each, and corporate exposure over RWA.
DEMO_GROUPS = {
    "Large": (4, 0.1195, 11_000, 0.6),
    "Private": (8, 0.1059, 1_500, 2.0),
    "Public": (13, 0.1242, 3_000, 1.2),
    "Cooperative": (3, 0.1437, 1_700, 0.5),
}
LARGE_BORROWERS = 600


class System(NamedTuple):
    """The tables of a synthetic banking system, as `demo_system` and `national_system` make them.

    Attributes
    ----------
    exposures : pandas.DataFrame
        One row for each loan: `bank`, `borrower`, `sector` and `ead`, and in a national system `pd`.
    banks : pandas.DataFrame
        One row for each bank: `bank`, `group`, `capital` and `rwa`, and in the demo `tier1`.
    sectors : pandas.DataFrame
        `sector` and `pd`. It is empty in a national system, where each loan has its own PD.

    Examples
    --------
    >>> exposures, banks, sectors = sg.demo_system()
    >>> sectors.head(2)
                      sector     pd
    0  Automobiles and Parts  0.011
    1        Basic Resources  0.010
    """

    exposures: pd.DataFrame
    banks: pd.DataFrame
    sectors: pd.DataFrame


def demo_system(seed: int = 0) -> System:
    """Make 28 synthetic banks, shaped like those of Düllmann and Erdelmeier (2008).

    Amounts are in millions, and the sectors are those of the matrix icb16_2005_2006. The banks share some large
    borrowers.

    Parameters
    ----------
    seed : int, default 0
        The seed of the random numbers. `write_demo` uses 0.

    Returns
    -------
    System
        A named tuple of three DataFrames: `exposures`, `banks`, and `sectors` with the PDs.

    Examples
    --------
    >>> system = sg.demo_system()
    >>> system.banks.groupby("group").size().to_dict()
    {'Cooperative': 3, 'Large': 4, 'Private': 8, 'Public': 13}
    >>> exercise = sg.Exercise(**system._asdict(), correlation="icb16_2005_2006", model={"loading": 0.373})
    >>> len(exercise.banks)
    28
    """
    rng = np.random.default_rng(seed)
    names, (shares, pds) = np.array(list(DEMO_SECTORS)), np.array(list(DEMO_SECTORS.values())).T
    large_sector, large_size = rng.choice(len(names), LARGE_BORROWERS, p=shares), rng.lognormal(0, 0.7, LARGE_BORROWERS)
    books, banks = [], []
    for group, (members, mean_ratio, typical_loans, lending) in DEMO_GROUPS.items():
        spread = np.linspace(-0.022, 0.022, members)
        for member, capital_ratio in enumerate(mean_ratio + rng.permutation(spread), start=1):
            bank, loans = f"{group} {member}", int(typical_loans * rng.uniform(0.7, 1.3))
            mix = rng.dirichlet(150 * shares) * 0.7 + 0.3 * shares
            mix[0] = rng.uniform(0.003, 0.017)
            shared = rng.choice(LARGE_BORROWERS, min(loans // 25, 400), replace=False, p=large_size / large_size.sum())
            sector = np.concatenate([large_sector[shared], rng.choice(len(names), loans, p=mix / mix.sum())])
            ead = np.concatenate(
                [45 * large_size[shared] * rng.lognormal(0, 0.6, len(shared)), 1.5 + rng.lognormal(0.8, 1.5, loans)]
            )
            ead *= (mix / mix.sum() * ead.sum())[sector] / np.bincount(sector, ead)[sector]
            own = [f"{group[:3]}{member}-{number:05d}" for number in range(loans)]
            borrower = [f"Corporation {number + 1}" for number in shared] + own
            books.append(
                pd.DataFrame({"bank": bank, "borrower": borrower, "sector": names[sector], "ead": ead.round(3)})
            )
            rwa = round(ead.sum() / lending)
            capital = round(capital_ratio * rwa, 1)
            banks.append(
                {"bank": bank, "group": group, "capital": capital, "tier1": round(0.7 * capital, 1), "rwa": rwa}
            )
    return System(pd.concat(books, ignore_index=True), pd.DataFrame(banks), pd.DataFrame({"sector": names, "pd": pds}))


def check_size(banks: int, loans: int) -> None:
    if not 1 <= banks <= loans:
        raise InputError(f"{banks:,} banks and {loans:,} loans cannot be. Each bank needs at least one loan.")


def national_system(banks: int = 1578, loans: int = 1_000_000, seed: int = 0) -> System:
    """Make a synthetic banking system of any size.

    Amounts are in millions, and the sectors are those of the matrix icb18_2007_2010. Every loan has its own exposure
    and every borrower its own PD, with a mean of 1% over the loans. About one loan in fifty goes to a borrower that
    banks share.

    Parameters
    ----------
    banks : int, default 1578
        The number of banks.
    loans : int, default 1_000_000
        The number of loans in all banks together.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    System
        A named tuple of three DataFrames: `exposures` with the PDs, `banks`, and an empty `sectors`.

    Raises
    ------
    InputError
        If there is no bank, or there are fewer loans than banks.

    Examples
    --------
    >>> system = sg.national_system(banks=5, loans=1000)
    >>> len(system.banks), len(system.exposures)
    (5, 1000)
    >>> print(f"{system.exposures['pd'].mean():.2%}")
    1.00%
    """
    check_size(banks, loans)
    rng, names = np.random.default_rng(seed), read_correlation("icb18_2007_2010", Sources()).index
    major = {"Private Households": 0.5, "Industrial Goods and Services": 0.16, "SME Retail": 0.09}
    shares = np.array([major.get(name, 0.25 / 15) for name in names])
    size = rng.lognormal(0, 1, banks)
    bank = np.repeat(np.arange(banks), 1 + rng.multinomial(loans - banks, size / size.sum()))
    borrower, shared = np.arange(loans), rng.random(loans) < 0.02
    borrower[shared] = rng.integers(max(1, loans // 200), size=shared.sum())
    # By borrower, so that a borrower's loans agree.
    sector, quality = rng.choice(len(names), loans, p=shares)[borrower], rng.lognormal(0, 1, loans)[borrower]
    ead = rng.lognormal(-2.5, 1.2, loans) * np.where(shared, 5, 1)
    labels = [f"Bank {number + 1:0{len(str(banks))}d}" for number in range(banks)]
    exposures = pd.DataFrame(
        {
            "bank": pd.Categorical.from_codes(bank, labels),
            "borrower": borrower,
            "sector": pd.Categorical.from_codes(sector, names),
            "ead": ead,
            "pd": np.minimum(0.01 * quality / quality.mean(), 1),
        }
    )
    rwa = np.bincount(bank, ead) * rng.uniform(0.7, 1.1, banks)
    group = rng.choice(["Credit", "Savings", "Cooperative"], banks, p=[0.04, 0.27, 0.69])
    capital = rwa * (0.08 + rng.lognormal(np.log(0.07), 0.55, banks))
    return System(
        exposures, pd.DataFrame({"bank": labels, "group": group, "capital": capital, "rwa": rwa}), pd.DataFrame()
    )
