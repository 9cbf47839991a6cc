"""Prints our loss rates over nine quarters beside those that the Federal Reserve published.

python compare.py STORE PUBLISHED_CSV
"""

import sys
from pathlib import Path

import pandas as pd

import stressgrid as sg

PUBLISHED = {
    "business": "loss_comml_ind_loan_rate",
    "commercial_property": "loss_dom_cre_loan_rate",
    "mortgage": "loss_dom_first_mtg_rate",
    "credit_card": "loss_credit_card_loan_rate",
}

store, published = sys.argv[1], Path(sys.argv[2])
results = sg.open_results(store).sel(scenario="severely_adverse").sum("bank")
# With no [provisions], impairments are the default losses.
rates = 100 * results.segment_impairment_by_year / results.segment_exposure
table = pd.DataFrame(rates.transpose("segment", "year").values, results.asset_class.values, results.year.values)
table["ours"] = table[2026] + table[2027] + table[2028] / 4

if published.exists():
    rows = pd.read_csv(published).query("exercise_name == '2026 Stress Test'")
    is_bank = rows["id_rssd"].notna()
    theirs = rows[list(PUBLISHED.values())].set_axis(list(PUBLISHED), axis=1)
    table["theirs"] = theirs[~is_bank].squeeze()
    table["median bank"] = theirs[is_bank].median()
print("\nLoss rates in percent: ours by year, and ours and theirs over nine quarters.")
print(table.loc[list(PUBLISHED)].to_string(float_format="%.1f"))
if not published.exists():
    print(f"There is no {published.name} to compare with.")
