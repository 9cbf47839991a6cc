"""Runs the six shocks of Castrén, Fitzpatrick and Sydow (2009) on 16 synthetic banks, with fixed and random LGD.

Give it the folder of public data that examples/README.md describes, to use real macro series.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import stressgrid as sg

HERE, OUT = Path(__file__).parent, Path(__file__).parent / "out"
sys.path.insert(0, str(HERE.parent))
import stand_ins  # noqa: E402

SHOCKS = {
    "equity": "eq:-5",
    "gdp": "y:-5",
    "long_rate": "lr:5",
    "short_rate": "r:5",
    "exchange_rate": "ep:-5",  # A stronger euro: ep counts euros per dollar.
    "inflation": "Dp:5",
}
# Their Tables 5 and 6: the median rise in value at risk over Tier 1, in percent.
THEIRS = {"theirs 2005, fixed": [10, 19, 15, 15, 10, 15], "theirs 2004, random": [26, 26, 24, 24, 21, 24]}
# Share of loans, PD and LGD, with PDs and LGDs in the range of their Table 1.
SECTORS = {
    "Private Households": (0.36, 0.014, 0.18),
    "Financial Services": (0.16, 0.010, 0.20),
    "Industrial Goods and Services": (0.14, 0.020, 0.30),
    "SME Retail": (0.10, 0.020, 0.30),
    "Construction and Materials": (0.08, 0.020, 0.27),
    "Food and Beverage": (0.06, 0.020, 0.30),
    "Technology": (0.05, 0.020, 0.38),
    "Utilities": (0.05, 0.005, 0.30),
}


def write_banks(rng):
    """Sizes, loans to assets and equity to assets follow their Table 3 for 2005."""
    names, (shares, pds, lgds) = [f"Bank {n:02d}" for n in range(1, 17)], np.array(list(SECTORS.values())).T
    assets = rng.uniform(133_000, 1_376_000, 16)
    books = [
        pd.DataFrame(
            {
                "bank": name,
                "sector": list(SECTORS),
                "ead": size * rng.uniform(0.25, 0.63) * rng.dirichlet(30 * shares),
                "pd": pds * rng.lognormal(0, 0.3, 8),
                "lgd": lgds,
            }
        )
        for name, size in zip(names, assets)
    ]
    pd.concat(books).assign(loans=lambda book: np.ceil(book["ead"] / 500)).to_csv(OUT / "exposures.csv", index=False)
    tier1 = assets * rng.uniform(0.026, 0.05, 16)
    pd.DataFrame({"bank": names, "tier1": tier1, "capital": 1.45 * tier1, "rwa": 1.45 * tier1 / 0.117}).to_csv(
        OUT / "banks.csv", index=False
    )


def main():
    OUT.mkdir(exist_ok=True)
    write_banks(np.random.default_rng(0))
    folder = (Path(sys.argv[1]) if sys.argv[1:] else stand_ins.write_all(OUT / "synthetic")) / "macro"
    series, weights, world = (folder / f"gvar_{name}.csv" for name in ("countries", "trade_weights", "global"))
    for name, shock in SHOCKS.items():
        sg.calibrate.gvar(series, f"EA:{shock}", weights, world, draws=0).save(OUT / f"{name}.toml")
    shocked = sg.Exercise.load(HERE / "exercise.toml")
    for name in SHOCKS:
        sg.calibrate.pd_volatility(shocked, name).save(OUT / f"{name}.toml")

    medians, capital = {}, {}
    for label, lgd_sd in {"ours, fixed": 0.0, "ours, random": 0.2}.items():
        results = sg.run(sg.Exercise.load(HERE / "exercise.toml", model={"lgd_sd": lgd_sd}))
        table = sg.table(results, "quartile").drop(columns="confidence").set_index(["scenario", "banks_at"])
        table.iloc[:, 1:] *= 100
        print(
            f"\n{label} LGD: value at risk, and in percent of loans, Tier 1 and total capital\n"
            f"{table.round(1).to_string()}"
        )
        medians[label], capital[label] = (
            table.xs("median", level=1)["rise_over_tier1"],
            results.creditriskplus_value_at_risk,
        )
    beside = pd.DataFrame(medians).drop("baseline").assign(**THEIRS)
    print(
        "\nThe median rise in value at risk, in percent of Tier 1, on "
        f"{'real' if sys.argv[1:] else 'synthetic'} macro series\n{beside.round(1).to_string()}"
    )
    assert beside["ours, fixed"].idxmax() == "gdp", "As in the paper, the shock to GDP should hurt most."
    assert (capital["ours, random"] > capital["ours, fixed"]).all(), "Random LGD should fatten every tail."


if __name__ == "__main__":
    main()
