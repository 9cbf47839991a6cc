"""A synthetic credit register of whole loan books. No figure in it is any real bank's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.exercise.synthetic import check_size
from stressgrid.exercise.synthetic_world import (
    CLASSES,
    COUNTRIES,
    EUROS,
    INDUSTRIES,
    OUTSIDE_THE_SYSTEM,
    RATINGS,
    SECTOR_OF_NACE,
    sectors_and_countries,
)
from stressgrid.models.arrays import Floats, Ints

COUNTRY_SIZE = np.array([country.size for country in COUNTRIES.values()])
NO_PARENT = -1
SUBSIDIARIES = 0.1  # Of all banks.
FURTHER_LOANS = 0.2  # The share of loans that go to a borrower whom the bank already has.
LENDERS_OF_A_SHARED_BORROWER = 4
LARGEST_LOAN = 0.012  # Of a bank's book. That is about an eighth of its Tier 1.
LEAST_RWA = 0.3  # Of a bank's exposure, so that one with only safe loans still holds capital.


class Register(NamedTuple):
    """The tables of a synthetic credit register, as `loan_register` makes them.

    Attributes
    ----------
    exposures : pandas.DataFrame
        One row for each loan: `loan_id`, `bank`, `borrower`, `sector`, `nace`, `country`, `asset_class`, `irb_class`,
        `rating`, `currency`, `ead`, `undrawn`, `collateral`, `maturity`, `sales`, `stage` and `pd_adverse`.
    banks : pandas.DataFrame
        One row for each bank: `bank`, `parent`, `home`, `group`, `cet1`, `tier1`, `capital`, `rwa` and `income`. A
        parent's figures are consolidated.
    ratings : pandas.DataFrame
        A parameters table of `rating` and `pd`.
    classes : pandas.DataFrame
        A parameters table of `asset_class`, the unsecured `lgd`, `ccf` and `haircut`.
    rates : pandas.DataFrame
        `currency`, and its `rate` in euros.
    correlation : pandas.DataFrame
        The matrix of 18 sectors and 30 countries.

    Examples
    --------
    >>> sg.loan_register(banks=5, loans=1000).ratings.head(2)
      rating      pd
    0     AA  0.0005
    1      A  0.0010
    """

    exposures: pd.DataFrame
    banks: pd.DataFrame
    ratings: pd.DataFrame
    classes: pd.DataFrame
    rates: pd.DataFrame
    correlation: pd.DataFrame


def loan_register(banks: int = 1578, loans: int = 1_000_000, seed: int = 0) -> Register:
    """Make a synthetic credit register of any size, with every class of loan in 30 countries.

    Its columns are like AnaCredit's, but it holds households too. `ead`, `undrawn` and `collateral` are in millions of
    the loan's currency, and all other amounts in millions of euros. Banks lend mostly at home. One in ten is a
    subsidiary, and borrows from its parent. A borrower's loans agree on all labels, in every bank.

    Parameters
    ----------
    banks : int, default 1578
        The number of banks, with the subsidiaries.
    loans : int, default 1_000_000
        The number of loans in all banks together.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Register
        A named tuple of six DataFrames: `exposures`, `banks`, `ratings`, `classes`, `rates` and `correlation`.
        `synthesize` with `book="all"` writes them, with an exercise that uses them all.

    Raises
    ------
    InputError
        If there is no bank, or there are fewer loans than banks.

    Examples
    --------
    >>> register = sg.loan_register(banks=5, loans=1000)
    >>> len(register.banks), len(register.exposures)
    (5, 1000)
    >>> sorted(register.exposures["asset_class"].unique())
    ['cards', 'consumer', 'corporate', 'cre', 'financial', 'mortgage', 'sme', 'sovereign']
    """
    check_size(banks, loans)
    rng = np.random.default_rng(seed)
    lenders = _lenders(rng, banks, loans)
    rows = _borrowers(rng, lenders)
    _lend_within_groups(rows, lenders)
    rows = rows.join(_terms(rng, rows))
    return Register(
        exposures=_exposures_table(rows, lenders),
        banks=_banks_table(rng, rows, lenders),
        ratings=pd.DataFrame({"rating": list(RATINGS), "pd": list(RATINGS.values())}),
        classes=CLASSES[["lgd", "ccf", "haircut"]].rename_axis("asset_class").reset_index(),
        rates=pd.DataFrame({"currency": list(EUROS), "rate": list(EUROS.values())}),
        correlation=sectors_and_countries(),
    )


class Lenders(NamedTuple):
    """One entry for each bank, from the largest down."""

    name: list[str]
    loans: Ints
    home: Ints
    parent: Ints


def _lenders(rng: np.random.Generator, banks: int, loans: int) -> Lenders:
    size = rng.lognormal(0, 1, banks)
    counts = np.sort(1 + rng.multinomial(loans - banks, size / size.sum()))[::-1]
    home = _draw(rng, COUNTRY_SIZE * ~np.isin(list(COUNTRIES), OUTSIDE_THE_SYSTEM), banks)
    home[0] = list(COUNTRIES).index("IT")  # The scenarios single out Italy.
    parent = np.full(banks, NO_PARENT)
    owned = 1 + rng.choice(banks - 1, int(np.ceil(SUBSIDIARIES * (banks - 1))), replace=False)
    # A parent is a larger bank, so there is no cycle. Mostly it is far larger, and it may have a parent itself.
    parent[owned] = (owned * rng.random(len(owned)) ** 3).astype(int)
    names = [f"Bank {number + 1:0{len(str(banks))}d}" for number in range(banks)]
    return Lenders(names, counts, home, parent)


def _borrowers(rng: np.random.Generator, lenders: Lenders) -> pd.DataFrame:
    """For each loan, the codes of its bank, of its borrower, and of all that belongs to the borrower."""
    bank = np.repeat(np.arange(len(lenders.name)), lenders.loans)
    loans = len(bank)
    asset_class = _asset_classes(rng, bank)
    abroad = rng.random(loans) < _of_class("abroad", asset_class)
    country = np.where(abroad, _draw(rng, COUNTRY_SIZE, loans), lenders.home[bank])
    # However small the register, it starts with a sound Italian loan of each class, for the scenarios to find.
    planted = np.arange(loans) < len(CLASSES)
    asset_class[planted] = np.flatnonzero(planted)
    country[planted] = lenders.home[0]

    caution = rng.normal(0, 0.2, len(lenders.name))[bank]
    grade = rng.normal(_of_class("grade", asset_class) - caution, 0.9)
    defaulted = (rng.random(loans) < _of_class("defaulted", asset_class)) & ~planted
    rating = np.where(defaulted, len(RATINGS) - 1, np.clip(grade.round(), 0, len(RATINGS) - 2).astype(int))
    watched = rng.random(loans) < 0.01 * 2.2**rating  # From 1% of the best borrowers to half of the worst.
    sales = _of_class("sales", asset_class) * rng.lognormal(0, 0.7, loans)
    multiple = _of_class("adverse", asset_class) * rng.lognormal(0, 0.15, loans)
    drawn = pd.DataFrame(
        {
            "asset_class": asset_class,
            "country": country,
            "nace": _industries(rng, asset_class),
            "rating": rating,
            "stage": np.select([defaulted, watched], [3, 2], 1),
            "sales": np.where(sales > 0, sales.round(1), np.nan),
            "pd_adverse": (1 - (1 - np.array(list(RATINGS.values()))[rating]) ** multiple).round(5),
        }
    )
    borrower = _first_loan_of_borrower(rng, bank, asset_class, country, planted)
    return drawn.iloc[borrower].reset_index(drop=True).assign(bank=bank, borrower=borrower, to_bank=NO_PARENT)


def _asset_classes(rng: np.random.Generator, bank: Ints) -> Ints:
    """Each bank has its own business mix."""
    mix = CLASSES["share"].to_numpy() * rng.lognormal(0, 0.35, (bank[-1] + 1, len(CLASSES)))
    counts = rng.multinomial(np.bincount(bank), mix / mix.sum(axis=1, keepdims=True))
    return np.repeat(np.tile(np.arange(len(CLASSES)), len(mix)), counts.ravel())


def _industries(rng: np.random.Generator, asset_class: Ints) -> Ints:
    nace = np.empty_like(asset_class)
    for code, weights in enumerate(INDUSTRIES.values()):
        members = asset_class == code
        nace[members] = _draw(rng, np.array([weights.get(name, 0) for name in SECTOR_OF_NACE]), members.sum())
    return nace


def _first_loan_of_borrower(
    rng: np.random.Generator, bank: Ints, asset_class: Ints, country: Ints, alone: np.ndarray
) -> Ints:
    """Joins loans of one class into borrowers, first across banks and then within them."""
    loan = np.arange(len(bank))
    first = loan.copy()
    shared = np.flatnonzero((rng.random(len(loan)) < _of_class("shared", asset_class)) & ~alone)
    market = (asset_class * len(COUNTRIES) + country)[shared]
    name = rng.integers(1 + np.bincount(market)[market] // LENDERS_OF_A_SHARED_BORROWER)
    _, earliest, which = np.unique(market * len(loan) + name, return_index=True, return_inverse=True)
    first[shared] = shared[earliest][which]

    like_previous = (np.diff(bank, prepend=-1) == 0) & (np.diff(asset_class, prepend=-1) == 0)
    further = like_previous & (rng.random(len(loan)) < FURTHER_LOANS) & ~alone
    return first[np.maximum.accumulate(np.where(further, 0, loan))]


def _lend_within_groups(rows: pd.DataFrame, lenders: Lenders) -> None:
    """Turns a parent's last loans into one for each subsidiary, as far as half of its book goes."""
    ends = np.cumsum(lenders.loans)
    starts = ends - lenders.loans
    owned = np.flatnonzero(lenders.parent != NO_PARENT)
    parent = lenders.parent[owned]
    row = ends[parent] - 1 - pd.Series(parent).groupby(parent).cumcount().to_numpy()
    fits = (2 * row > starts[parent] + ends[parent]) & (row >= len(CLASSES))
    owned, row = owned[fits], row[fits]
    labels = {
        "to_bank": owned,
        "asset_class": CLASSES.index.get_loc("financial"),
        "country": lenders.home[owned],
        "nace": list(SECTOR_OF_NACE).index("64.19"),
        "rating": list(RATINGS).index("A"),
        "stage": 1,
        "sales": np.nan,
        "pd_adverse": 2 * RATINGS["A"],
    }
    for column, values in labels.items():
        rows.loc[row, column] = values


def _terms(rng: np.random.Generator, rows: pd.DataFrame) -> pd.DataFrame:
    """What belongs to the loan. Amounts are in euros."""
    loans, bank, asset_class = len(rows), rows["bank"].to_numpy(), rows["asset_class"].to_numpy()

    def around(column: str, spread: float) -> Floats:
        return _of_class(column, asset_class) * rng.lognormal(0, spread, loans)

    def chance(column: str) -> np.ndarray:
        return rng.random(loans) < _of_class(column, asset_class)

    is_retail = rows["nace"].to_numpy() == list(SECTOR_OF_NACE).index("")
    ead = _of_class("amount", asset_class) * rng.lognormal(0, np.where(is_retail, 0.6, 1.0))
    # Small banks make smaller loans. In a book of a few dozen loans, the limit is twice the mean loan.
    limit = np.bincount(bank, ead) * np.maximum(LARGEST_LOAN, 2 / np.bincount(bank))
    ead = ead / np.hypot(1, ead / limit[bank])
    undrawn = ead * around("undrawn", 0.5) * (chance("committed") & (rows["stage"].to_numpy() < 3))
    collateral = ead * around("cover", 0.3) * chance("secured")
    # However small the register, it has an undrawn amount, and property loans so thinly covered that prices matter.
    undrawn[0], collateral[:2] = 0.2 * ead[0], 1.1 * ead[:2]
    local = np.array([list(EUROS).index(country.currency) for country in COUNTRIES.values()])[rows["country"]]
    in_dollars = rng.random(loans) < 0.2 * _of_class("abroad", asset_class) * (_of_class("shared", asset_class) > 0.2)
    return pd.DataFrame(
        {
            "currency": np.where(in_dollars, list(EUROS).index("USD"), local),
            "ead": ead,
            "undrawn": undrawn,
            "collateral": collateral,
            "maturity": np.clip(around("maturity", 0.45), 0.1, 35).round(2),
        }
    )


def _exposures_table(rows: pd.DataFrame, lenders: Lenders) -> pd.DataFrame:
    def labels(column: str, names: object) -> pd.Categorical:
        codes, distinct = pd.factorize(pd.Index(names))
        return pd.Categorical.from_codes(codes[rows[column]], distinct).remove_unused_categories()

    borrower = "B" + (rows["borrower"] + 1).astype(str).str.zfill(len(str(len(rows))))
    within = rows["to_bank"] != NO_PARENT
    borrower[within] = np.array(lenders.name)[rows["to_bank"][within]]
    rate = np.array(list(EUROS.values()))[rows["currency"]]
    return pd.DataFrame(
        {
            "loan_id": np.arange(1, len(rows) + 1),
            "bank": labels("bank", lenders.name),
            "borrower": borrower,
            "sector": labels("nace", list(SECTOR_OF_NACE.values())),
            "nace": labels("nace", list(SECTOR_OF_NACE)),
            "country": labels("country", list(COUNTRIES)),
            "asset_class": labels("asset_class", CLASSES.index),
            "irb_class": labels("asset_class", CLASSES["irb_class"]),
            "rating": labels("rating", list(RATINGS)),
            "currency": labels("currency", list(EUROS)),
            **{column: (rows[column] / rate).round(6) for column in ("ead", "undrawn", "collateral")},
            **{column: rows[column] for column in ("maturity", "sales", "stage", "pd_adverse")},
        }
    )


def _banks_table(rng: np.random.Generator, rows: pd.DataFrame, lenders: Lenders) -> pd.DataFrame:
    banks, asset_class = len(lenders.name), rows["asset_class"].to_numpy()
    exposure = (rows["ead"] + _of_class("ccf", asset_class) * rows["undrawn"]) * (rows["to_bank"] == NO_PARENT)
    credit_rwa = np.bincount(rows["bank"], exposure * _of_class("risk_weight", asset_class))
    rwa = credit_rwa * rng.uniform(1.1, 1.3, banks)  # With market and operational risk.
    rwa = np.maximum(rwa, LEAST_RWA * np.bincount(rows["bank"], exposure))
    # From the smallest bank up, so that a subsidiary is whole before it is added to its parent.
    for bank in np.flatnonzero(lenders.parent != NO_PARENT)[::-1]:
        rwa[lenders.parent[bank]] += rwa[bank]
    cet1 = rwa * (0.1 + rng.lognormal(np.log(0.055), 0.4, banks))
    tier1 = cet1 + rwa * rng.uniform(0, 0.02, banks)
    amounts = {
        "cet1": cet1,
        "tier1": tier1,
        "capital": tier1 + rwa * rng.uniform(0.01, 0.03, banks),
        "rwa": rwa,
        "income": rwa * rng.lognormal(np.log(0.022), 0.3, banks),  # Before credit losses.
    }
    is_in_a_group = (lenders.parent != NO_PARENT) | np.isin(np.arange(banks), lenders.parent)
    kind = rng.choice(["Commercial", "Savings", "Cooperative"], banks, p=[0.15, 0.3, 0.55])
    return pd.DataFrame(
        {
            "bank": lenders.name,
            "parent": [None if parent == NO_PARENT else lenders.name[parent] for parent in lenders.parent],
            "home": np.array(list(COUNTRIES))[lenders.home],
            "group": np.where(is_in_a_group, "Commercial", kind),
            **{column: values.round(6) for column, values in amounts.items()},
        }
    )


def _of_class(column: str, asset_class: Ints) -> Floats:
    return np.asarray(CLASSES[column], dtype=float)[asset_class]


def _draw(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    return rng.choice(len(weights), count, p=weights / weights.sum())
