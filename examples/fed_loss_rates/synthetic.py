"""Synthetic files under the names of the public ones, so that the example runs without a download.

python synthetic.py DIR
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

USUAL_RATES = {"business": 0.6, "real_estate": 0.3, "mortgage": 0.2, "credit_card": 4.0}  # In percent a year.


def macro(start, unemployment):
    """Property prices fall while unemployment is high."""
    prices = np.exp(np.cumsum(0.004 * (7 - unemployment) + rng.normal(0, 0.005, (2, len(unemployment))), axis=1))
    return pd.DataFrame(
        {
            "Unemployment rate": unemployment,
            "House Price Index (Level)": 100 * prices[0],
            "Commercial Real Estate Price Index (Level)": 100 * prices[1],
        },
        pd.period_range(start, periods=len(unemployment), freq="Q", name="Date"),
    )


def write(table, name):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / name, float_format="%.2f")


folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
history = macro("1990Q1", 6.5 + 2.5 * np.sin(np.arange(144) / 5) + rng.normal(0, 0.2, 144))
write(history, "macro/2026_Final_Historic_Domestic.csv")
for name, peak in (("Baseline", 5), ("Severely_Adverse", 10)):
    scenario = macro("2026Q1", np.interp(range(13), [-1, 6, 12], [history.iloc[-1, 0], peak, peak - 1]))
    scenario.iloc[:, 1:] *= history.iloc[-1, 1:] / 100
    write(scenario, f"macro/2026_Final_Supervisory_{name}_Domestic.csv")
for name, usual in USUAL_RATES.items():
    rates = usual * np.exp(0.2 * (history["Unemployment rate"] - 6.5) + rng.normal(0, 0.15, 144))
    write(rates.rename("Charge-off rate"), f"defaults/fred_{name}_charge_offs.csv")
print(f"No data folder was given, so the data are synthetic: {folder}")
