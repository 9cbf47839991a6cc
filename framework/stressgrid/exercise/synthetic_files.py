"""A synthetic system written to a folder, with the exercise that runs it."""

import io
import os
from pathlib import Path
from typing import Literal

from stressgrid.errors import InputError, count
from stressgrid.exercise.starter import write_national, write_new
from stressgrid.exercise.synthetic_register import Register, loan_register
from stressgrid.tables.writer import csv_text

EXERCISE = """\
name = "The whole loan book of {banks}"
unit = "million euros"
caveats = ["All banks, loans and parameters are synthetic."]

[data]
exposures = "exposures.parquet"
banks = "banks.csv"
correlation = "correlation.csv"              # of 18 sectors and 30 countries
segments = ["country", "asset_class", "rating", "nace"]
parameters = ["ratings.csv", "classes.csv"]  # a rating gives the PD; a class the LGD, ccf and haircut
fx = "rates.csv"                             # each loan is in its own currency
{consolidate}
[model]
methods = ["simulation", "irb"]
factor_mix = {{ sector = 0.7, country = 0.3 }}
ccf = 0.4                                    # turns on `undrawn`
classes = true                               # `irb_class` sets the IRB formula and the loading
stages = true                                # loans in stage 3 have defaulted, and are no new loss
rules = "crr3"

[collateral]
spread = 0.2
lgd_floor = 0.05

[capital]
ratio = "cet1"

[simulation]
paths = 100_000
keep = "measures"

# Only Italian real estate: NACE division 68.
[[scenarios.italian_real_estate.shocks]]
where = {{ country = "IT", nace = "68*" }}
pd_scale = 3
collateral_scale = 0.7
{house_prices}
# A year as bad as 1 in 50 for Italy. It spills over to other countries and to the sectors.
[scenarios.italian_recession]
quantiles = {{ IT = 0.02 }}

# The PDs that the banks' own models give.
[scenarios.own_model]
pd = "pd_adverse"
"""
CONSOLIDATE = "consolidate = true                           # by the column `parent` of the banks\n"
HOUSE_PRICES = """
# House prices fall 30%, in every country.
[[scenarios.house_prices.shocks]]
where = { asset_class = "mortgage" }
collateral_scale = 0.7
"""


def synthesize(
    folder: str | os.PathLike[str],
    banks: int = 1578,
    loans: int = 1_000_000,
    seed: int = 0,
    book: Literal["corporate", "all"] = "corporate",
) -> Path:
    """Write a synthetic banking system of any size, with an exercise that runs it.

    Parameters
    ----------
    folder : str or path
        Where to write exercise.toml and its tables. It is made if it does not exist.
    banks : int, default 1578
        The number of banks.
    loans : int, default 1_000_000
        The number of loans in all banks together.
    seed : int, default 0
        The seed of the random numbers.
    book : {"corporate", "all"}, default "corporate"
        "corporate" writes `national_system`, under the financial crisis. "all" writes `loan_register`, with every class
        of loan, under shocks to Italian real estate, to house prices, to Italy, and from the banks' own PDs.

    Returns
    -------
    pathlib.Path
        The path of the exercise file.

    Raises
    ------
    InputError
        If there are fewer loans than banks, or the folder cannot be written, or holds one of these files with other
        content. No file is ever replaced by a different one.

    Examples
    --------
    >>> file = sg.synthesize("register", banks=5, loans=1000, book="all")
    >>> sg.Exercise.load(file).name
    'The whole loan book of 5 synthetic banks'
    """
    if book == "corporate":
        return write_national(folder, banks, loans, seed)
    if book != "all":
        raise InputError(f'book = {book!r} is not known. Choose "corporate" or "all".')
    register = loan_register(banks, loans, seed)
    return write_new(folder, {**_tables(register), "exercise.toml": _exercise(register)})


def _tables(register: Register) -> dict[str, str | bytes]:
    parquet = io.BytesIO()
    register.exposures.to_parquet(parquet, index=False)
    matrix = register.correlation.rename_axis("factor").reset_index()
    return {
        "exposures.parquet": parquet.getvalue(),
        "banks.csv": csv_text(register.banks, ["Synthetic. A parent's figures are consolidated."]),
        "ratings.csv": csv_text(register.ratings, ["Synthetic."]),
        "classes.csv": csv_text(register.classes, ["Synthetic. The LGD is that of the unsecured part."]),
        "rates.csv": csv_text(register.rates, ["Synthetic."]),
        "correlation.csv": csv_text(matrix, ["The sectors are those of icb18_2007_2010. The countries are synthetic."]),
    }


def _exercise(register: Register) -> str:
    """One bank has no subsidiary and one loan no mortgage, and a key that finds nothing would be refused."""
    return EXERCISE.format(
        banks=count(len(register.banks), "synthetic bank"),
        consolidate=CONSOLIDATE if register.banks["parent"].notna().any() else "",
        house_prices=HOUSE_PRICES if (register.exposures["asset_class"] == "mortgage").any() else "",
    )
