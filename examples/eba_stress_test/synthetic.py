"""Synthetic files under the names of the public ones, so that the example runs without a download.

python synthetic.py DIR
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

LOANS, PROVISIONS, EXPOSURE = 2520605, 2520615, 2520522
# By the EBA's code: firms, their commercial property, households, their mortgages and their consumer credit.
CLASS_SHARES = {301: 0.5, 312: 0.1, 401: 0.5, 431: 0.3, 432: 0.1}
# By `Perf_Status`, as shares of a class's loans: performing, its stage 2, non-performing, and its stage 3.
STATUS_SHARES = {
    LOANS: {1: 0.98, 12: 0.09, 2: 0.02, 23: 0.02},
    PROVISIONS: {1: 0.005, 12: 0.003, 2: 0.008, 23: 0.008},
}
# As shares of RWA: own funds, CET1, Tier 1, RWA, leverage exposure, total assets, and half a year's profit.
ACCOUNTS = {2520101: 0.2, 2520102: 0.16, 2520133: 0.17, 2520138: 1, 2520903: 3, 2521010: 2.8, 2520333: 0.005}
HOMES = {"DE": 10, "FR": 9, "IT": 15}  # With the EBA's number for each.
USUAL_RATES = {"business": 0.6, "real_estate": 0.3, "mortgage": 0.2, "credit_card": 4.0}  # In percent a year.
SCENARIO_COLUMNS = ["real_gdp", "unemployment_rate", "residential_property_prices", "commercial_property_prices"]
SCENARIOS = {
    "history": {2024: (1, 6, 2, np.nan)},
    "baseline": {2025: (1.5, 6, 3, 2), 2026: (1.5, 6, 3, 2), 2027: (1.5, 6, 3, 2)},
    "adverse": {2025: (-1, 7.5, -3, -5), 2026: (-1.5, 9, -5, -7), 2027: (0, 9.5, -2, -3)},
}


def write(table, name, index=False):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / name, index=index, float_format="%.2f")


def write_banks():
    credit, other = [], []
    for home, number in HOMES.items():
        bank, size = {"LEI_Code": f"Synthetic {home}", "NSA": home, "Period": 202506}, rng.uniform(20_000, 90_000)
        for exposure, share in CLASS_SHARES.items():
            for item, parts in STATUS_SHARES.items():
                codes = bank | {"Item": item, "Exposure": exposure, "Portfolio": 0, "Country": 0}
                credit += [codes | {"Perf_Status": key, "Amount": size * share * part} for key, part in parts.items()]
        # A tenth is lent to countries that the bank does not list.
        codes = bank | {"Item": EXPOSURE, "Exposure": 303, "Portfolio": 2, "Perf_Status": 0}
        credit += [codes | {"Country": 0, "Amount": size}, codes | {"Country": number, "Amount": 0.9 * size}]
        other += [bank | {"Item": item, "Amount": size / 2 * share} for item, share in ACCOUNTS.items()]
    write(pd.DataFrame(credit), "eba_2025/full/tr_cre.csv")
    write(pd.DataFrame(other), "eba_2025/full/tr_oth.csv")

    names = [f"Synthetic {home}" for home in HOMES]
    institutions = pd.DataFrame({"Country": list(HOMES), "LEI_Code": names, "Name": names, "Fin_year_end": "31-Dec"})
    countries = pd.DataFrame({"Country": list(HOMES.values()), "ISO_code": list(HOMES)})
    with pd.ExcelWriter(folder / "eba_2025/full/TR_Metadata.xlsx") as workbook:
        institutions.to_excel(workbook, sheet_name="List of Institutions", index=False)
        countries.to_excel(workbook, sheet_name="Country", index=False)


def write_history():
    """In a slump, output and property prices fall, and unemployment and charge-offs rise."""
    quarters = pd.period_range("1985Q1", "2025Q4", freq="Q", name="Date")
    slump = np.sin(np.arange(len(quarters)) / 5)
    prices = 100 * np.exp(np.cumsum(0.005 - 0.025 * slump + rng.normal(0, 0.01, (2, len(quarters))), axis=1))
    history = {
        "Real GDP growth": 2 - 4 * slump + rng.normal(0, 1, len(quarters)),
        "Unemployment rate": 4 + np.cumsum(0.5 * slump),
        "House Price Index (Level)": prices[0],
        "Commercial Real Estate Price Index (Level)": prices[1],
    }
    write(pd.DataFrame(history, quarters), "macro/2026_Final_Historic_Domestic.csv", index=True)
    for name, usual in USUAL_RATES.items():
        rates = pd.Series(usual * np.exp(0.8 * slump + rng.normal(0, 0.3, len(quarters))), quarters)
        write(rates.rename("Charge-off rate"), f"defaults/fred_{name}_charge_offs.csv", index=True)


def write_scenarios():
    rows = [
        (scenario, country, year, *values)
        for scenario, years in SCENARIOS.items()
        for country in [*HOMES, "WR"]
        for year, values in years.items()
    ]
    write(pd.DataFrame(rows, columns=["scenario", "country", "year", *SCENARIO_COLUMNS]), "macro/esrb_2025.csv")


folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
write_banks()
write_history()
write_scenarios()
print(f"No data folder was given, so the data are synthetic: {folder}")
