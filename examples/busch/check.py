"""From calibration to verdict for 1,578 synthetic banks, beside Busch, Koziol and Mitrovic (2015)."""

from pathlib import Path

import numpy as np
import pandas as pd
import synthetic

import stressgrid as sg

HERE, OUT = Path(__file__).parent, Path(__file__).parent / "out"
GROUPS = list(synthetic.GROUPS)


def beside(title, rows, columns):
    """`rows` maps a label to our figures and theirs."""
    lines = {(label, who): figures for label, pair in rows.items() for who, figures in zip(("ours", "theirs"), pair)}
    print(f"\n{title}\n{pd.DataFrame(lines, columns).T.astype(float).round(2).to_string()}")


def main():
    rng = np.random.default_rng(0)
    macro, (banks, books) = synthetic.macro_series(rng), synthetic.banks_and_books(rng)
    fitted = sg.calibrate.income(synthetic.accounts(rng, banks, macro), macro)
    fitted.save(OUT / "income.csv")
    fitted.details["banks"].to_csv(OUT / "banks.csv", index=False)
    books.to_csv(OUT / "exposures.csv", index=False)
    printed = pd.read_csv(sg.shipped.files("model")["busch_2015_full"], comment="#").replace(
        "log_assets_in_euros", "log_total_assets"
    )
    model = (
        fitted.result.merge(printed.rename(columns={"coefficient": "theirs"}))
        .drop(columns="baseline")
        .query("variable != 'const'")
    )
    print(f"Table 2: the income model, fitted to a panel that follows theirs\n{model.round(4).to_string(index=False)}")

    results = sg.run(HERE / "exercise.toml", OUT / "results.zarr", overwrite=True)
    assets = fitted.details["banks"].set_index("bank")["total_assets"].to_xarray()
    theirs = {
        "net_interest_income": (2.38, 2.22),
        "net_fee_income": (0.76, 0.71),
        "operating_expenses": (2.21, 2.24),
        "income": (1.01, 0.75),
    }
    income = {name: ((100 * results[name] / assets).mean("bank").values, figures) for name, figures in theirs.items()}
    beside("Table 5: mean income in percent of total assets", income, ["baseline", "crisis"])

    crisis = results.sel(scenario="financial_crisis")

    def medians(values):
        return 100 * values.groupby("bank_group").median().sel(bank_group=GROUPS).values

    impairments = crisis.ratio_fall.sel(cause="impairments")
    verdict = {
        "reported ratio, median": (medians(results.capital / results.rwa), [13.39, 16.08, 16.78]),
        "fall from impairments, median": (medians(impairments), [1.7, 2.2, 1.6]),
        "impairments' share of the fall": (medians(impairments / crisis.ratio_fall.sum("cause")), [79, 83, 79]),
        "spill-over's share of impairments": (
            medians(crisis.impairment_fall.sel(effect="spillover") / impairments),
            [50, 50, 50],
        ),
        "banks below 8%": (100 * crisis.group_band_share.sel(group=GROUPS, band="below 8%").values, [6, 0.5, 0.5]),
    }
    beside("Section 5: the verdict, in percent", verdict, GROUPS)
    rise = 100 * (
        crisis.expected_loss.sum("bank") / 0.5 / (results.expected_loss.sel(scenario="baseline").sum("bank") / 0.45) - 1
    )
    sectors = ["Telecommunications", "Industrial Goods and Services", "SME Retail", "Private Households"]
    beside(
        "Section 5.2: the rise in PDs, in percent",
        {"": (rise.sel(sector=sectors).values, [250, 450, 450, 900])},
        sectors,
    )
    print(f"\nThe report: {sg.write_report(results, OUT / 'report.html')}")

    lags = model.query("variable == 'lag'")
    assert ((lags["coefficient"] - lags["theirs"]).abs() < 4 * lags["std_error"]).all()
    assert (verdict["impairments' share of the fall"][0] > 50).all(), "Impairments should be the main cause."
    assert verdict["banks below 8%"][0].argmax() == 0, "Credit banks should fail most often."


if __name__ == "__main__":
    main()
