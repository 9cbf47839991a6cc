"""Prints our figures beside those of Düllmann and Masschelein (2006). All are in percent of exposure."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import stressgrid as sg

HERE = Path(__file__).parent
EXERCISE = sg.Exercise.load(HERE / "exercise.toml")
BENCHMARK = pd.read_csv(HERE / "benchmark.csv", comment="#")
PORTFOLIOS = ["benchmark", *(f"portfolio {n}" for n in range(1, 7))]
COLUMNS = {
    "single": "pykhtin_single_factor_capital",
    "adjusted": "pykhtin_multi_factor_capital",
    "simulated": "economic_capital",
}
GRADES = {0.0001: 0.02, 0.0002: 0.06, 0.0007: 0.11, 0.0026: 0.55, 0.0087: 0.24, 0.0327: 0.02}  # Their Table 20.


def capital(**changes):
    results = sg.run(EXERCISE.replace(**changes))
    figures = {
        label: 100 * results[name].squeeze("confidence") / results.exposure.sum("sector")
        for label, name in COLUMNS.items()
    }
    return pd.DataFrame({label: values.to_series() for label, values in figures.items()})


def beside(title, ours, index, **theirs):
    frame = pd.concat({"ours": ours[list(theirs)].set_axis(index), "theirs": pd.DataFrame(theirs, index)}, axis=1)
    print(f"\n{title}\n{frame.swaplevel(axis=1)[list(theirs)].round(2)}")
    return (frame["ours"] - frame["theirs"]).abs().max().max()


def representative_book(rng, sector_pds):
    """Synthetic: about 600 loans with their Table 16's counts and their name HHI of 0.0067."""
    counts = np.maximum(np.rint(BENCHMARK["loans"] / 10), 1).astype(int)
    book, z = (
        pd.DataFrame({"sector": BENCHMARK["sector"].repeat(counts)}),
        rng.permutation(stats.norm.ppf((np.arange(counts.sum()) + 0.5) / counts.sum())),
    )

    def sizes(spread):
        size = pd.Series(np.exp(spread * z), book.index)
        return size * BENCHMARK["ead"][book.index] / size.groupby(level=0).transform("sum")

    return book.assign(
        ead=sizes(optimize.brentq(lambda spread: ((sizes(spread) / 6000) ** 2).sum() - 0.0067, 0.1, 3)),
        pd=sector_pds[book.index],
    )


def low_granularity_book(sector_pds, single=False):
    """Their Table 17: loans of 120 in three sectors and one in health care, and of 47 elsewhere."""
    rows = []
    for at, (sector, total) in BENCHMARK[["sector", "ead"]].iterrows():
        large = (
            total // 120
            if sector in ("Capital Goods", "Commercial Services and Supplies", "Consumer Discretionary")
            else int(sector == "Health Care")
        )
        small, rest = divmod(total - 120 * large, 47 if large < 2 else 10**6)
        rows += [
            ("Capital Goods" if single else sector, size, sector_pds[2 if single else at])
            for size in [120] * large + [47] * small + [rest]
        ]
    return pd.DataFrame(rows, columns=["sector", "ead", "pd"])


def with_unequal_pds(book, rng):
    """PDs drawn from their rating grades, and scaled to keep each sector's mean."""
    drawn = pd.Series(rng.choice(list(GRADES), len(book), p=list(GRADES.values())))
    book = book.reset_index(drop=True)
    mean = (drawn * book["ead"]).groupby(book["sector"]).transform("sum") / book.groupby("sector")["ead"].transform(
        "sum"
    )
    return book.assign(pd=(book["pd"] * drawn / mean).clip(upper=1))


def main():
    study = capital()
    gaps = [
        beside(
            "Tables 4 and 6: ever more sector concentration",
            study[:7],
            PORTFOLIOS,
            single=[7.8, 8.7, 9.4, 10.1, 10.5, 10.7, 11.6],
            adjusted=[7.9, 8.8, 9.4, 10.1, 10.5, 10.7, 11.6],
            simulated=[7.8, 8.8, 9.5, 10.1, 10.3, 10.7, 11.7],
        )
    ]
    simulated = pd.DataFrame(
        study["simulated"].to_numpy().reshape(4, 7).T, columns=["initial", "PD 0.5%", "2002-03", "Moody's"]
    )
    whole = pd.DataFrame({"whole bank": 8 + 0.3 * (simulated["initial"] - simulated["initial"][0])})
    gaps.append(
        beside(
            "Table 4: with 70% of other loans", whole, PORTFOLIOS, **{"whole bank": [8.0, 8.2, 8.5, 8.7, 8.8, 8.9, 9.2]}
        )
    )
    rises = pd.concat([simulated[:1], 100 * (simulated[1:] / simulated.iloc[0] - 1)])
    printed = [
        [7.8, 13, 20, 30, 35, 36, 49],
        [3.3, 12, 21, 29, 37, 42, 52],
        [8.7, 6, 13, 22, 24, 24, 33],
        [4.0, 6, 18, 39, 46, 51, 77],
    ]
    beside("Table 5: the benchmark's capital, then its rise in percent", rises, PORTFOLIOS, **dict(zip(rises, printed)))

    uniform = [0, 0.2, 0.4, 0.6, 0.8, 1]
    gaps.append(
        beside(
            "Table 7: one correlation between all sectors",
            capital(scenarios={}, grid={"correlation": uniform}),
            uniform,
            single=[3.3, 4.5, 6.1, 7.9, 9.7, 11.6],
            adjusted=[3.9, 4.9, 6.3, 7.8, 9.7, 11.6],
            simulated=[4.0, 5.0, 6.3, 8.0, 9.9, 11.7],
        )
    )

    rates = BENCHMARK["historical_default_rate"]
    sector_pds = 0.02 * rates / np.average(rates, weights=BENCHMARK["ead"])
    print(
        "\nTable 8: scaled default rates\nours  ",
        list((100 * sector_pds).round(1)),
        "\ntheirs",
        [1.0, 1.9, 2.0, 2.5, 2.0, 2.2, 2.4, 1.1, 1.6, 2.4, 0.4],
    )
    # In their Table 9 a moved loan takes its new sector's PD. Our `concentration` keeps its own, so move them here.
    moved, books = BENCHMARK["sector"] != "Capital Goods", []
    for name, share in zip(PORTFOLIOS, [0, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 4 / 5, 1]):
        loans = np.rint(BENCHMARK["loans"] * (1 - share * moved))
        loans[~moved] += 6000 - loans.sum()
        books.append(BENCHMARK.assign(bank=name, ead=loans, loans=loans, pd=sector_pds)[loans > 0])
    gaps.append(
        beside(
            "Table 9: PDs by sector",
            capital(data={"exposures": pd.concat(books)}, scenarios={}, grid={}),
            PORTFOLIOS,
            single=[8.0, 8.8, 9.4, 10.1, 10.5, 10.7, 11.6],
            adjusted=[8.0, 8.9, 9.4, 10.1, 10.5, 10.7, 11.6],
            simulated=[8.0, 8.8, 9.5, 10.1, 10.4, 10.7, 11.7],
        )
    )

    rng, names = np.random.default_rng(0), ["1 representative", "2 low granularity", "3 low, one sector"]
    books = [
        representative_book(rng, sector_pds),
        low_granularity_book(sector_pds),
        low_granularity_book(sector_pds, single=True),
    ]
    equal = capital(
        data={"exposures": pd.concat(book.assign(bank=name) for name, book in zip(names, books))}, scenarios={}, grid={}
    )
    beside(
        "Table 10: coarse books",
        equal,
        names,
        single=[8.0, 8.0, 11.6],
        adjusted=[8.0, 8.0, 11.6],
        simulated=[8.6, 9.3, 12.7],
    )
    draws = [
        with_unequal_pds(book, rng).assign(bank=f"{name} {draw}")
        for name, book in zip(names, books)
        for draw in range(10)
    ]
    unequal = capital(data={"exposures": pd.concat(draws)}, scenarios={}, grid={}).groupby(np.repeat(names, 10)).mean()
    beside("Table 11: unequal PDs within sectors, mean of 10 draws", unequal, names, simulated=[7.7, 8.5, 10.8])

    print(
        "\nThe loading at which capital equals IRB's: ours "
        f"{sg.matching_loading(EXERCISE)['loading'].item():.3f}, theirs 0.50."
    )
    print(f"The largest gap in Tables 4, 6, 7 and 9 is {max(gaps):.2f}. Their own standard error is about 0.15.")
    assert max(gaps) < 3 * 0.15
    assert (unequal["simulated"].to_numpy() < equal["simulated"].to_numpy()).all(), "Unequal PDs should lower capital."


if __name__ == "__main__":
    main()
