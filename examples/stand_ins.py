"""Synthetic files laid out like the public ones, so that every example runs without a download.

python stand_ins.py DIR
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

INDUSTRIES = ["NoDur", "Durbl", "Manuf", "Enrgy", "HiTec", "Telcm", "Shops", "Hlth", "Utils", "Other"]
COUNTRIES = ["DE", "FR", "GB", "US"]


def equity(rng):
    months = pd.period_range("1960-01", "2020-12", freq="M").strftime("%Y%m")
    returns = 0.9 + 4 * rng.normal(size=(len(months), 1)) + 3.5 * rng.normal(size=(len(months), 10))
    return "Synthetic monthly returns, in percent.\n\n" + pd.DataFrame(returns, months, INDUSTRIES).round(2).to_csv()


def gvar(rng):
    quarters = pd.period_range("1980Q1", "2019Q4", freq="Q").astype(str)
    deviations, world = (
        {"y": 0.005, "Dp": 0.003, "eq": 0.07, "ep": 0.04, "r": 0.001, "lr": 0.0007},
        rng.normal(size=(len(quarters), 6)),
    )
    countries = []
    for country in COUNTRIES:
        shocks = (0.6 * world + 0.8 * rng.normal(size=world.shape)) * list(deviations.values())
        series = pd.DataFrame(shocks.cumsum(axis=0), columns=list(deviations))
        countries.append(
            series.assign(country=country, quarter=quarters, ep=np.nan if country == "US" else series["ep"])
        )
    return {
        "gvar_countries.csv": pd.concat(countries).to_csv(index=False),
        "gvar_trade_weights.csv": pd.DataFrame((1 - np.eye(4)) / 3, COUNTRIES, COUNTRIES).to_csv(),
        "gvar_global.csv": pd.DataFrame(
            {"quarter": quarters, "poil": rng.normal(0, 0.1, len(quarters)).cumsum()}
        ).to_csv(index=False),
    }


def eba(rng):
    credit, other = [], []
    for bank in range(1, 13):
        loans = rng.lognormal(6, 1, 19)
        for section, amount in enumerate(loans, start=1):
            credit += [
                (f"Synthetic {bank}", 202506, 2521301, status, section, amount * share)
                for status, share in ((0, 1), (2, rng.uniform(0.01, 0.08)))
            ]
        other += [
            (f"Synthetic {bank}", 202506, item, loans.sum() * times)
            for item, times in ((2520101, rng.uniform(0.2, 0.4)), (2520138, 2))
        ]
    return {
        "eba_2025/raw/tr_cre.csv": pd.DataFrame(
            credit, columns=["LEI_Code", "Period", "Item", "Perf_Status", "NACE_codes", "Amount"]
        ).to_csv(index=False),
        "eba_2025/raw/tr_oth.csv": pd.DataFrame(other, columns=["LEI_Code", "Period", "Item", "Amount"]).to_csv(
            index=False
        ),
    }


def write_all(folder):
    rng = np.random.default_rng(0)
    files = {"equity/10_Industry_Portfolios.CSV": equity(rng)} | {
        f"macro/{name}": text for name, text in gvar(rng).items()
    }
    for name, text in (files | eba(rng)).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    print(f"No data folder was given, so the data are synthetic: {folder}")
    return folder


if __name__ == "__main__":
    write_all(Path(sys.argv[1]))
