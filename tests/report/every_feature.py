"""A small exercise with every feature that the report has a section for, and a name wherever one can stand."""

import pandas as pd

import stressgrid as sg
from support import exercise, loans

WOMBAT, MERIDIAN, QUOKKA = (
    "=Wombat+1",
    "Meridian $x$ <b>",
    "Quokka Landesbank Baden-Württemberg Girozentrale & Sparkasse",
)
SECRETS = ["wombat", "quokka", "narwhal", "tower estates", "ocelot", "pangolin"]


def run(folder):
    """Years, stages, ratings, macro paths, segments, groups, a subsidiary, contagion, a grid and a sweep."""
    paths = folder / "macro.csv"
    years = {"scenario": ["base"] * 2 + ["bad"] * 2, "year": [2026, 2027] * 2}
    pd.DataFrame(years | {"gdp": [1, 1.5, -4, -5], "narwhal_prices": [2, 2, -10, -20]}).to_csv(paths, index=False)
    terms = {"variable": ["const", "gdp", "narwhal_prices"], "coefficient": [-4, -0.2, -0.02]}
    book = loans(
        6,
        bank=[WOMBAT, "Narwhal", MERIDIAN, MERIDIAN, QUOKKA, QUOKKA],
        borrower=[None] * 5 + ["Tower Estates"],
        sector=["Farms", "Mills"] * 3,
        country=["DE", "IT", "FR"] * 2,
        agent=["Narwhal desk", "Quokka desk", "Wombat desk"] * 2,
        rating=["A", "Narwhal watch"] * 3,
        ead=[700, 300, 400, 900, 1000, 30],
        loans=[200] * 5 + [1],
        lgd=0.45,
    )
    banks = pd.DataFrame({"bank": [WOMBAT, MERIDIAN, QUOKKA], "group": ["Ocelot", "Pangolin", "Pangolin"]})
    banks = banks.assign(capital=[130, 90, 120], rwa=800, income=10, total_assets=1500)
    matrix = {"rating": ["A", "Narwhal watch"], "A": [0.89, 0.2], "Narwhal watch": [0.1, 0.77], "D": [0.01, 0.03]}
    debts = pd.DataFrame({"lender": [WOMBAT, QUOKKA], "borrower": MERIDIAN, "amount": [90, 60]})
    ranges = {"pd_scale": {"low": 0.8, "high": 1.5}, "ead_scale": {"low": 0.9, "high": 1.1}}
    given = exercise(
        book.drop(columns="pd"),
        paths=2000,
        name="Quokka's review",
        unit="million",
        caveats=["Tower Estates is synthetic."],
        banks=pd.concat([banks, pd.DataFrame({"bank": ["Narwhal"], "parent": WOMBAT})]),
        consolidate=True,
        correlation=0.5,
        segments=["country", "agent", "rating"],
        transitions=pd.DataFrame(matrix),
        parameters=pd.DataFrame({"rating": matrix["rating"], "stage": [1, 2]}),
        model={"loading": 0.3, "confidence": [0.95]},
        horizon={"years": 2, "start": 2026},
        provisions={"rule": "ifrs9"},
        capital={"buffer": 0.025, "tax_rate": 0.3, "payout": 0.3},
        macro={
            "pd_model": pd.DataFrame(terms).assign(sector="*", link="logit", frequency="yearly"),
            "baseline": f"{paths}#base",
        },
        contagion={"interbank": debts, "threshold": 0.06, "lgd": 0.4},
        scenarios={"Wombat/falls": {"macro": f"{paths}#bad"}},
        grid={"lgd_scale": [1.0, 1.1]},
        sweep={"points": 16, "on_top": True} | ranges,
    )
    return sg.run(given).load()
