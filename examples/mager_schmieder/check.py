"""Prints our figures, on four synthetic books, beside those of Mager and Schmieder (2008)."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import stressgrid as sg

HERE = Path(__file__).parent
# Their Table 3: loans; PD, plain and exposure-weighted; LGD; asset correlation, likewise; name HHI.
BOOKS = {
    "PF0 pension insurer": (6298, 0.0115, 0.0040, 0.95, 0.0907, 0.2087, 0.0215),
    "PF1 small bank": (3255, 0.0137, 0.0099, 0.45, 0.0665, 0.1215, 0.0148),
    "PF2 medium bank": (4087, 0.0117, 0.0076, 0.45, 0.0878, 0.1502, 0.0046),
    "PF3 large bank": (3633, 0.0105, 0.0060, 0.45, 0.0994, 0.1675, 0.0018),
}
IRB = {
    "baseline": [8.58, 5.69, 5.22, 4.82],
    "pd_10": [8.97, 5.90, 5.43, 5.02],
    "pd_10_frozen": [9.07, 5.99, 5.52, 5.09],
    "pd_50": [10.31, 6.62, 6.11, 5.69],
    "pd_61": [10.73, 6.79, 6.27, 5.86],
    "lgd_51": [9.11, 8.58, 7.89, 7.28],
    "joint": [11.29, 10.25, 9.47, 8.84],
}
VALUE_AT_RISK = {
    "baseline": [8.20, 5.02, 3.89, 3.25],
    "correlation_10": [8.88, 5.18, 4.07, 3.71],
    "correlation_20": [9.44, 5.40, 4.28, 4.24],
    "correlation_71": [15.37, 6.61, 5.83, 6.15],
    "joint": [18.07, 13.39, 12.35, 12.83],
}


def synthetic_book(rng, loans, mean_pd, weighted_pd, lgd, mean_rho, weighted_rho, hhi):
    """Lognormal sizes; PDs that fall, and asset correlations that rise, with the log of size."""
    z, luck = stats.norm.ppf((np.arange(loans) + 0.5) / loans), rng.normal(0, 1.2, loans)

    def shares(values):
        return np.exp(values) / np.exp(values).sum()

    ead = shares(optimize.brentq(lambda spread: (shares(spread * z) ** 2).sum() - hhi, 0, 5) * z)
    slope = optimize.brentq(lambda b: ead @ shares(luck - b * z) * loans * mean_pd - weighted_pd, -2, 3)
    rho = mean_rho + z * (weighted_rho - mean_rho) / (ead @ z)
    pds = shares(luck - slope * z) * loans * mean_pd
    return pd.DataFrame(
        {"sector": "Germany", "ead": 100 * ead, "pd": pds.clip(max=1), "lgd": lgd, "asset_correlation": rho.clip(min=0)}
    )


def beside(title, ours, theirs):
    ours, theirs = ours.to_pandas().T.loc[list(theirs)], pd.DataFrame(theirs, list(BOOKS)).T
    frame = pd.concat({"ours": ours, "theirs": theirs}, axis=1).swaplevel(axis=1)[list(BOOKS)]
    print(f"\n{title}, in percent of exposure\n{frame.round(2).to_string()}")
    return ours / ours.loc["baseline"], theirs / theirs.loc["baseline"]


def main():
    rng = np.random.default_rng(0)
    (HERE / "out").mkdir(exist_ok=True)
    pd.concat(synthetic_book(rng, *figures).assign(bank=name) for name, figures in BOOKS.items()).to_csv(
        HERE / "out/exposures.csv", index=False
    )
    results = sg.run(HERE / "exercise.toml", HERE / "out/results.zarr", overwrite=True).squeeze("confidence")
    ours, theirs = beside("Tables 6 and 8: IRB capital", results.irb_capital, IRB)
    print(f"As multiples of the baseline, the two differ by at most {(ours - theirs).abs().max().max():.3f}.")
    assert (ours - theirs).abs().max().max() < 0.1
    ours, _ = beside("Table 9: value at risk in the one-factor model", results.value_at_risk, VALUE_AT_RISK)
    assert (ours.diff().iloc[1:] > 0).all().all(), "Each shock should be worse than the one before."


if __name__ == "__main__":
    main()
