"""The naive twin of `compare --attribute`: it runs every mixed exercise, and averages over every order of changes.

A *quarter* is the sections of an exercise. A *change* is a function that edits one in place.
"""

import copy
from itertools import combinations, permutations

import numpy as np
import pandas as pd

import stressgrid as sg

SECTORS = ["Automobiles and Parts", "Chemicals", "Retail"]
FIGURES = [f"{whose}{ratio}" for whose in ("", "system_") for ratio in ("capital_ratio", "lowest_capital_ratio")]
RATINGS = pd.DataFrame({"rating": ["A", "B"], "A": [0.89, 0.2], "B": [0.1, 0.75], "D": [0.01, 0.05]})


def one_year():
    """Three synthetic banks, with 30 named loans. Loadings follow the IRB formula, and income is assumed."""
    rng = np.random.default_rng(0)
    exposures = pd.DataFrame(
        {
            "bank": np.repeat(["A", "B", "C"], 10),
            "borrower": [f"Firm {number}" for number in range(30)],
            "sector": np.resize(SECTORS, 30),
            "country": np.resize(["DE", "IT"], 30),
            "ead": rng.uniform(5, 30, 30),
            "pd": rng.uniform(0.005, 0.04, 30),
            "lgd": rng.uniform(0.3, 0.6, 30),
        }
    )
    return {
        "exposures": exposures,
        "banks": pd.DataFrame({"bank": ["A", "B", "C"], "capital": [14.0, 16.0, 20.0], "rwa": [130.0, 150.0, 140.0]}),
        "segments": ["country"],
        "correlation": 0.5,
        "model": {"methods": ["irb"]},
        "scenarios": {
            "bad": {
                "factors": {"Retail": -2.0},
                "pd_scale": {"Chemicals": 1.5},
                "shocks": [{"where": {"country": "IT"}, "lgd_shift": 0.1}],
            }
        },
    }


def three_years():
    """The same with stages, collateral, RWA that move, tax and dividends. One bank has no income."""
    quarter = one_year()
    loans = quarter["exposures"]
    loans["stage"] = np.resize([1, 1, 1, 2, 1, 1, 3], 30)
    loans["collateral"] = loans["ead"] * np.resize([0, 0.5, 0, 0.9], 30)
    loans[["stage2_multiple", "to_stage2", "to_stage1", "maturity"]] = 4.0, 0.08, 0.3, 3.0
    quarter["banks"]["income"] = [3.0, 4.0, np.nan]
    quarter["scenarios"]["bad"] |= {"collateral_scale": 0.8, "years": {"2026": {"pd_scale": 2.0}}}
    return quarter | {
        "horizon": {"years": 3, "start": 2025},
        "provisions": {"rule": "ifrs9"},
        "collateral": {"haircut": 0.2, "spread": 0.2},
        "capital": {"tax_rate": 0.3, "payout": 0.4, "buffer": 0.025, "rwa": "model"},
    }


def changed(quarter, *changes):
    quarter = copy.deepcopy(quarter)
    for change in changes:
        change(quarter)
    return quarter


def run(quarter, *changes):
    """With only the ratios computed."""
    lazy = sg.simulate(sg.Exercise(**changed(quarter, *changes)))
    return lazy.assign(lazy[[name for name in FIGURES if name in lazy]].compute().data_vars)


def ratios(results, figure, scenario):
    """By bank, and the system's."""
    own = results.sel(scenario=scenario)
    return pd.concat([own[figure].to_series(), pd.Series({"(system)": own[f"system_{figure}"].item()})])


def runs_of(quarter, changes):
    """By the set of changes that were made."""
    sets = (chosen for size in range(len(changes) + 1) for chosen in combinations(changes, size))
    return {frozenset(chosen): run(quarter, *(changes[part] for part in chosen)) for chosen in sets}


def parts(runs, figure, scenario):
    """A row for each bank and the system, and a column for each change."""
    values = pd.DataFrame([ratios(results, figure, scenario) for results in runs.values()])
    value = dict(zip(runs, values.to_numpy()))
    orders = list(permutations(max(runs, key=len)))
    total = dict.fromkeys(orders[0], 0.0)
    for order in orders:
        for place, part in enumerate(order):
            total[part] = total[part] + value[frozenset(order[: place + 1])] - value[frozenset(order[:place])]
    return pd.DataFrame(total, index=values.columns).add_prefix("from_") / len(orders)
