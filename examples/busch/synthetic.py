"""1,578 synthetic banks, from what Busch, Koziol and Mitrovic (2015) publish of their inputs and from nothing else."""

import numpy as np
import pandas as pd

import stressgrid as sg

# Their Table 1: banks, total assets, book claims, median capital ratio. Then our reading of section 5.2: the
# shares of households, industry and retail. Last, our guess at the spread of capital ratios, wider for credit banks.
GROUPS = {
    "Credit": (63, 228_556, 156_446, 0.1339, (0.40, 0.19, 0.16), 0.75),
    "Savings": (421, 1_102_919, 694_344, 0.1608, (0.52, 0.16, 0.08), 0.4),
    "Cooperative": (1094, 742_322, 435_345, 0.1678, (0.57, 0.12, 0.08), 0.4),
}
MAIN_SECTORS = {
    "Private Households": 0.005,
    "Industrial Goods and Services": 0.02,
    "SME Retail": 0.02,
}  # PDs, from section 5.2.
OTHER_PD = 0.015
# Their Table 7: mean, deviation, least and most.
COVARIATES = {
    "llp_ratio": (0.69, 0.62, 0, 6.73),
    "equity_ratio": (10.33, 5.05, 4.65, 96.46),
    "loan_ratio": (58.4, 12.83, 0.34, 99.92),
    "funding_gap": (-14.91, 18.8, -81.73, 78.25),
}
INCOME = {
    "net_interest_income": (2.62, 0.35),
    "net_fee_income": (0.69, 0.15),
    "operating_expenses": (2.44, 0.35),
}  # Mean, and spread between banks.
YEARS = np.arange(1995, 2013)


def macro_series(rng):
    """Synthetic, with the falling rates and the one deep recession of those years."""
    long_rate = np.linspace(6.8, 1.6, len(YEARS)) + rng.normal(0, 0.4, len(YEARS))
    growth = np.where(YEARS == 2009, -5.1, rng.normal(1.7, 1.2, len(YEARS)))
    return pd.DataFrame(
        {
            "year": YEARS,
            "gdp_growth": growth,
            "long_rate": long_rate,
            "short_rate": (long_rate - rng.normal(1.4, 0.8, len(YEARS))).clip(0.2),
        }
    )


def banks_and_books(rng):
    sectors = list(pd.read_csv(sg.shipped.files("matrix")["icb18_2007_2010"], comment="#")["sector"])
    others = [sector for sector in sectors if sector not in MAIN_SECTORS]
    banks, books = [], []
    for group, (count, assets, claims, median_ratio, main_shares, spread) in GROUPS.items():
        size, lending, excess = (
            rng.lognormal(0, 1.1, count),
            rng.normal(1, 0.15, count),
            rng.lognormal(0, spread, count),
        )
        size *= assets / size.sum()
        loans = size * lending * claims / (size @ lending)
        rwa = 0.5 * size * lending  # They do not publish it.
        names = [f"{group} {number:04d}" for number in range(1, count + 1)]
        ratio = 0.08 + (median_ratio - 0.08) * excess / np.median(excess)
        banks.append(
            pd.DataFrame({"bank": names, "group": group, "total_assets": size, "rwa": rwa, "capital": ratio * rwa})
        )
        shares = rng.dirichlet(60 * np.array([*main_shares, *[(1 - sum(main_shares)) / 15] * 15]), count)
        pds = np.array([*MAIN_SECTORS.values(), *[OTHER_PD] * 15]) * rng.lognormal(0, 0.4, (count, 18))
        book = {
            "bank": np.repeat(names, 18),
            "sector": [*MAIN_SECTORS, *others] * count,
            "ead": (shares * loans[:, None]).ravel(),
            "pd": pds.ravel(),
        }
        books.append(pd.DataFrame(book).assign(loans=np.inf))
    return pd.concat(banks, ignore_index=True), pd.concat(books)


def accounts(rng, banks, macro):
    """Income follows their Table 2, around the means of their Table 7. One bank in ten merges at some time."""
    model = pd.read_csv(sg.shipped.files("model")["busch_2015_full"], comment="#").set_index(["equation", "variable"])[
        "coefficient"
    ]
    shape = (len(banks), len(YEARS))
    merger = np.arange(len(YEARS)) == rng.integers(2, 10 * len(YEARS), (len(banks), 1))
    assets = (
        banks[["total_assets"]].to_numpy()
        * 1.03 ** (YEARS - 2012)
        * np.where(merger[:, ::-1].cumsum(axis=1)[:, ::-1] - merger, 0.6, 1)
    )
    drivers = {name: np.broadcast_to(macro[name], shape) for name in ("gdp_growth", "short_rate", "long_rate")} | {
        "log_assets_in_euros": np.log(assets * 1e6)
    }
    for name, (mean, deviation, least, most) in COVARIATES.items():
        drivers[name] = (
            mean + deviation * (0.8 * rng.normal(size=(len(banks), 1)) + 0.6 * rng.normal(size=shape))
        ).clip(least, most)
    panel = {name: drivers[name] for name in COVARIATES} | {"total_assets": assets, "merger": merger * 1}
    for name, (mean, spread) in INCOME.items():
        lag = model[name, "lag"]
        push = sum(
            weight * (drivers[key] - drivers[key].mean()) for key, weight in model[name].drop(["const", "lag"]).items()
        )
        level, share = mean + rng.normal(0, spread, len(banks)), np.empty(shape)
        for year in range(len(YEARS)):
            before = (
                share[:, year - 1]
                if year
                else level + push.mean(axis=1) / (1 - lag) + rng.normal(0, 0.1 / np.sqrt(1 - lag**2), len(banks))
            )
            share[:, year] = (1 - lag) * level + lag * before + push[:, year] + rng.normal(0, 0.1, len(banks))
        panel[name] = share.clip(0.35 if name == "operating_expenses" else -0.19) * assets / 100
    panel["other_income"] = rng.normal(0.12, 0.44, shape).clip(-0.46) * assets / 100
    frame = pd.DataFrame(
        {"bank": banks["bank"].repeat(len(YEARS)).to_numpy(), "year": np.tile(YEARS, len(banks))}
        | {name: values.ravel() for name, values in panel.items()}
    )
    return frame.merge(banks[["bank", "group", "capital", "rwa"]], on="bank")
