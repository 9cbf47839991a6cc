"""Prints our figures, on synthetic books, beside those of Düllmann and Erdelmeier (2008)."""

from pathlib import Path

import pandas as pd

import stressgrid as sg

HERE = Path(__file__).parent


def main():
    sg.write_demo(HERE / "out")
    results = sg.unstack_grid(
        sg.run(HERE / "exercise.toml", HERE / "out/results.zarr", overwrite=True).drop_dims("path")
    ).squeeze()
    loss = results.expected_loss.sum("sector")
    # Their text takes expected loss off expected shortfall, but their figures fit only if it is left in.
    measures = {
        "expected loss": loss,
        "economic capital": results.economic_capital,
        "expected shortfall": results.expected_shortfall,
    }
    rises = {
        name: 100 * (values / values.sel(stress="baseline") - 1).sel(granularity="actual")
        for name, values in measures.items()
    }
    printed = {
        ("expected loss", "crisis"): "70 to 80",
        ("expected loss", "no_spillover"): "under 2.5",
        ("expected loss", "high_correlation"): "78 to 93",
        ("economic capital", "crisis"): "8.7 to 18.8",
        ("expected shortfall", "crisis"): "12 to 22",
    }
    spans = {(name, stress): rises[name].sel(stress=stress).values for name, stress in printed}
    ours = {key: f"{values.min():.1f} to {values.max():.1f}" for key, values in spans.items()}
    print("Rise over the baseline, in percent, across banks\n", pd.DataFrame({"ours": ours, "theirs": printed}))

    cells = [(granularity, stress) for granularity in ("actual", "infinite") for stress in ("baseline", "crisis")]
    rates = {name: 100 * (values / results.exposure.sum("sector")).mean("bank") for name, values in measures.items()}
    table = pd.DataFrame(
        {
            "ours": {
                (name, *cell): rates[name].sel(granularity=cell[0], stress=cell[1]).item()
                for name in rates
                for cell in cells
            }
        }
    )
    table["theirs"] = [0.44, 0.77, 0.44, 0.77, 3.84, 4.38, 3.22, 3.68, 5.07, 5.99, 4.39, 5.24]
    print("\nTable 2: means over banks, in percent of exposure\n", table.round(2))

    ratios = 100 * results.capital_ratio.sel(granularity="actual", stress=["baseline", "crisis", "high_correlation"])
    groups = ratios.groupby("bank_group").mean().transpose("bank_group", "stress").to_pandas()
    theirs = pd.DataFrame(
        [[14.37, 14.20, 14.17], [11.95, 11.75, 11.70], [10.59, 9.91, 9.81], [12.42, 12.02, 11.95]],
        groups.index,
        groups.columns,
    )
    print("\nTable 1: mean capital ratios\n", pd.concat({"ours": groups, "theirs": theirs}, axis=1).round(2))

    assert 70 < spans["expected loss", "crisis"].mean() < 80
    assert spans["expected loss", "no_spillover"].max() < 2.5
    assert spans["expected loss", "high_correlation"].mean() > spans["expected loss", "crisis"].mean()
    assert (results.economic_capital.diff("granularity") < 0).all(), "Infinitely fine books should need less capital."


if __name__ == "__main__":
    main()
