"""The countries, industries, classes and ratings of the synthetic register.

The figures are made up, in sizes that a European supervisor would know. None is an estimate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.exercise.correlation import read_correlation
from stressgrid.exercise.sources import Sources


class Country(NamedTuple):
    size: float  # Its weight among banks' homes, and among loans abroad.
    currency: str
    region: str


COUNTRIES = {
    "DE": Country(20, "EUR", "West"),
    "FR": Country(17, "EUR", "West"),
    "IT": Country(12, "EUR", "South"),
    "ES": Country(10, "EUR", "South"),
    "NL": Country(7, "EUR", "West"),
    "GB": Country(4, "GBP", "Overseas"),
    "US": Country(4, "USD", "Overseas"),
    "SE": Country(3.5, "SEK", "North"),
    "BE": Country(3, "EUR", "West"),
    "AT": Country(3, "EUR", "West"),
    "DK": Country(2, "DKK", "North"),
    "FI": Country(2, "EUR", "North"),
    "PL": Country(2, "PLN", "East"),
    "NO": Country(1.5, "NOK", "North"),
    "PT": Country(1.5, "EUR", "South"),
    "IE": Country(1.2, "EUR", "West"),
    "CH": Country(1, "CHF", "West"),
    "GR": Country(1, "EUR", "South"),
    "CZ": Country(1, "CZK", "East"),
    "LU": Country(0.8, "EUR", "West"),
    "HU": Country(0.5, "HUF", "East"),
    "RO": Country(0.5, "RON", "East"),
    "SK": Country(0.4, "EUR", "East"),
    "HR": Country(0.3, "EUR", "East"),
    "SI": Country(0.2, "EUR", "East"),
    "LT": Country(0.2, "EUR", "North"),
    "EE": Country(0.2, "EUR", "North"),
    "LV": Country(0.1, "EUR", "North"),
    "CY": Country(0.1, "EUR", "South"),
    "MT": Country(0.1, "EUR", "South"),
}
OUTSIDE_THE_SYSTEM = ["GB", "US", "CH"]  # They have borrowers, and no banks.
EUROS = {
    "EUR": 1.0,
    "USD": 0.9,
    "GBP": 1.2,
    "CHF": 1.05,
    "SEK": 0.09,
    "DKK": 0.134,
    "NOK": 0.085,
    "PLN": 0.23,
    "CZK": 0.04,
    "HUF": 0.0025,
    "RON": 0.2,
}
# NACE Rev. 2 codes, in the sectors that the map nace_icb18 gives them. They are few, since each multiplies the
# segments. Households have no code.
SECTOR_OF_NACE = {
    "": "Private Households",
    "10.71": "Food and Beverage",
    "14.13": "Personal and Household Goods",
    "19.20": "Oil and Gas",
    "20.14": "Chemicals",
    "24.10": "Basic Resources",
    "28.99": "Industrial Goods and Services",
    "29.10": "Automobiles and Parts",
    "35.11": "Utilities",
    "41.20": "Construction and Materials",
    "47.11": "SME Retail",
    "55.10": "Travel and Leisure",
    "60.20": "Media",
    "61.10": "Telecommunications",
    "62.01": "Technology",
    "64.19": "Financial Services",
    "65.12": "Insurance",
    "68.10": "Financial Services",
    "68.20": "Financial Services",
    "84.11": "Utilities",
    "86.10": "Health Care",
}
# Within each class, the weights of the codes.
INDUSTRIES = {
    "cre": {"68.20": 3, "68.10": 1},
    "mortgage": {"": 1},
    "corporate": {
        "10.71": 8,
        "14.13": 4,
        "19.20": 4,
        "20.14": 5,
        "24.10": 5,
        "28.99": 24,
        "29.10": 6,
        "35.11": 11,
        "41.20": 7,
        "47.11": 13,
        "60.20": 2,
        "61.10": 3,
        "62.01": 4,
        "86.10": 4,
    },
    "sme": {"10.71": 12, "28.99": 30, "41.20": 18, "47.11": 28, "55.10": 12},
    "consumer": {"": 1},
    "cards": {"": 1},
    "financial": {"64.19": 4, "65.12": 1},
    "sovereign": {"84.11": 1},
}
# One year's PD. A borrower in default is rated D.
RATINGS = {"AA": 0.0005, "A": 0.001, "BBB": 0.003, "BB": 0.01, "B": 0.035, "CCC": 0.14, "D": 1.0}

CLASSES = pd.DataFrame(
    {
        "irb_class": [
            "corporate",
            "mortgage",
            "corporate",
            "corporate",
            "other_retail",
            "revolving",
            "large_financial",
            "sovereign",
        ],
        #                cre  mortg.  corp.    sme  cons.  cards   fin.   sov.
        "share":       [0.04,  0.30,  0.07,  0.22,  0.20,  0.14, 0.015, 0.015],  # Of all loans.
        "amount":      [0.40,  0.17,  0.45,  0.10,  0.03, 0.005,  0.80,  1.20],  # Median, in millions of euros.
        "abroad":      [0.15,  0.03,  0.35,  0.06,  0.03,  0.03,  0.50,  0.30],  # Share of loans.
        "shared":      [0.10,  0.00,  0.40,  0.05,  0.00,  0.00,  0.70,  0.70],  # With other banks, as a share.
        "grade":       [2.60,  2.00,  2.20,  2.90,  3.10,  3.20,  1.00,  0.30],  # Mean place among the ratings.
        "defaulted":   [0.04, 0.015, 0.025, 0.045,  0.05,  0.04, 0.004,  0.00],  # Share of borrowers.
        "secured":     [1.00,  1.00,  0.35,  0.55,  0.00,  0.00,  0.20,  0.00],  # Share of loans.
        "cover":       [1.55,  1.45,  0.70,  0.90,  0.00,  0.00,  1.00,  0.00],  # Median collateral over the loan.
        "committed":   [0.25,  0.05,  0.60,  0.45,  0.10,  1.00,  0.30,  0.10],  # Share with an undrawn amount.
        "undrawn":     [0.20,  0.15,  0.50,  0.30,  0.30,  2.00,  0.40,  0.20],  # Its median, over the loan.
        "maturity":    [4.00,  16.0,  2.50,  3.00,  3.00,  1.00,  1.50,  5.00],  # Median, in years.
        "sales":       [8.00,  0.00,  300.,  6.00,  0.00,  0.00,  0.00,  0.00],  # Median, in millions of euros.
        "adverse":     [3.00,  2.20,  2.20,  2.50,  1.90,  1.80,  2.00,  1.50],  # The banks' own multiple of the PD.
        "risk_weight": [0.60,  0.22,  0.65,  0.60,  0.65,  0.55,  0.30,  0.05],
        "lgd":         [0.60,  0.65,  0.40,  0.50,  0.60,  0.75,  0.45,  0.30],  # Of the unsecured part.
        "ccf":         [0.40,  0.40,  0.40,  0.40,  0.40,  0.10,  0.40,  0.40],
        "haircut":     [0.35,  0.25,  0.40,  0.40,  0.40,  0.40,  0.10,  0.10],
    },
    index=list(INDUSTRIES),
)  # fmt: skip
WITH_THE_MARKET = 0.75  # The correlation of each country with the mean of the sectors.
WITH_THE_REGION = 0.45


def sectors_and_countries() -> pd.DataFrame:
    """The correlations of the 18 sectors of icb18_2007_2010, and of the countries.

    A country is a mix of the sectors' mean, its region's factor and its own. So the matrix is valid by construction.
    """
    sectors = read_correlation("icb18_2007_2010", Sources())
    among_sectors = sectors.to_numpy()
    sector_with_market = among_sectors.sum(axis=1) / np.sqrt(among_sectors.sum())
    across = np.tile(WITH_THE_MARKET * sector_with_market, (len(COUNTRIES), 1))
    region = np.array([country.region for country in COUNTRIES.values()])
    among_countries = WITH_THE_MARKET**2 + WITH_THE_REGION**2 * (region[:, None] == region)
    np.fill_diagonal(among_countries, 1)
    names = [*sectors.index, *COUNTRIES]
    values = np.block([[among_sectors, across.T], [across, among_countries]])
    return pd.DataFrame(values.round(4), names, names)
