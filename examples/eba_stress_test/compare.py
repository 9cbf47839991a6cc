"""Prints the adverse scenario of each store beside the results of the EBA's 2025 stress test.

python compare.py STORE...
"""

import sys
from pathlib import Path

import pandas as pd

import stressgrid as sg

# The EBA's 2025 stress test, of 64 banks. We know these figures at second hand, and they serve for scale only.
PUBLISHED = {
    "Impairments, billion": 394,
    "  in percent of exposure": 1.9,
    "  percent in the first year": 48,
    "Stage 2 at the start, percent": 8.2,
    "Stage 2 at the end, percent": 13.7,
    "CET1 ratio at the start, percent": 15.8,
    "CET1 ratio at the end, percent": 12.1,
}


def figures(results, scenario, opening_stage_2):
    cell = results.sel(scenario=scenario)
    impairments = cell.impairment_by_year.sum("bank")
    stages = cell.exposure_by_stage.sum("bank").isel(year=-1)
    rwa = cell.rwa_by_year.isel(year=0)  # As reported, since the exercise does not move them.
    by_row = {
        "Impairments, billion": impairments.sum() / 1000,
        "  in percent of exposure": 100 * impairments.sum() / cell.exposure.sum(),
        "  percent in the first year": 100 * impairments[0] / impairments.sum(),
        "Stage 2 at the start, percent": opening_stage_2,
        "Stage 2 at the end, percent": 100 * stages.sel(stage=2) / stages.sum(),
        "CET1 ratio at the start, percent": 100 * (results.reported_capital_ratio * rwa).sum() / rwa.sum(),
        "CET1 ratio at the end, percent": 100 * cell.system_capital_ratio,
        "Impairments over RWA, points": 100 * impairments.sum() / rwa.sum(),
        "Income over RWA, points": 100 * cell.income.sum() / rwa.sum(),
    }
    return {row: float(value) for row, value in by_row.items()}


main, *others = map(Path, sys.argv[1:])
loans = pd.read_csv(main.parent / "eba/exposures.csv", comment="#").groupby("stage")["ead"].sum()
stage_2 = 100 * loans[2] / loans.sum()
results = sg.open_results(main)
table = {"baseline": figures(results, "baseline", stage_2), "adverse": figures(results, "adverse", stage_2)}
table |= {store.stem: figures(sg.open_results(store), "adverse", stage_2) for store in others}
table["EBA, adverse"] = PUBLISHED

print(f"\nOur {results.sizes['bank']} banks from 2025 to 2027, beside the EBA's 64, whose figures are second-hand.")
if others:
    print("A column with a satellite's name is the adverse scenario under that satellite.")
if results.bank.str.startswith("Synthetic").all():
    print("Our banks and scenario are synthetic, so the comparison means nothing.")
print(pd.DataFrame(table).to_string(float_format="%.1f", na_rep=""))
