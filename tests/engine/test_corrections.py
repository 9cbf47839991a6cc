"""Rules that once gave wrong numbers, each against a figure from outside the engine."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import multivariate_normal

import stressgrid as sg
from stressgrid.engine.workspace import Workspace
from support import FAULTS, SECTORS, assert_close, exercise, loans, mixed_book, noted, results, warned

IRB = {"methods": ["irb"]}
BANK = pd.DataFrame({"bank": ["A"], "capital": [100.0], "rwa": [1000.0]})
SCENARIOS = {
    "cut": {"quantiles": {SECTORS[0]: 0.02}, "pd_scale": {SECTORS[1]: 30.0}, "lgd_shift": 0.5},
    "fixed": {"factors": {SECTORS[2]: -2.0}, "lgd_loading": 0.3, "asset_correlation_scale": 1.5},
}


def random_book(seed):
    rng = np.random.default_rng(seed)
    book = mixed_book(seed, rows=int(rng.integers(6, 60)))
    return book.assign(
        ead=book["ead"] ** rng.uniform(0, 3) * (rng.random(len(book)) > 0.05),
        maturity=rng.choice([1.0, 2.5, 5.0], len(book)),
        sales=rng.choice([np.nan, 8.0, 30.0], len(book)),
    )


def test_the_large_exposure_limit_keeps_each_loans_pd():
    found = sg.simulate(FAULTS / "limit-mixed-pd")
    both = [multivariate_normal(cov=[[1, 0.4], [0.4, 1]]).cdf(ndtri([pd, 0.01])) for pd in (0.001, 0.2)]
    expected = 0.45 * (900 * both[0] + 100 * both[1]) / 0.01
    assert round(expected, 1) == 32.6
    assert found.expected_loss.values.ravel()[2:] == pytest.approx([expected] * 2, rel=1e-3)
    actual, lumpiest = found.name_hhi.values.ravel()[:2]
    assert lumpiest > 10 * actual


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_granularity_changes_expected_loss_or_irb_capital(seed):
    book = random_book(seed)
    names = sorted(set(book["bank"]))
    capital = 10 ** np.random.default_rng(seed).uniform(-2, 2, len(names))
    found = sg.unstack_grid(
        results(
            book,
            banks=pd.DataFrame({"bank": names, "capital": capital, "rwa": 100.0}),
            correlation="icb16_2005_2006",
            model=IRB,
            scenarios=SCENARIOS,
            grid={"granularity": ["actual", "large_exposure_limit", "infinite", 3]},
        )
    )
    for name in ("exposure", "expected_loss", "irb_capital"):
        actual = found[name].sel(granularity="actual")
        assert (abs(found[name] - actual) <= 1e-6 * actual + 1e-12 * actual.max()).all()


def test_the_lumpiest_borrowers_keep_the_limits_and_their_parts_default_together():
    book = loans(400, ead=2.5, pd=np.linspace(0.01, 0.05, 400), loading=np.tile([0.2, 0.5], 200))
    sections = {"banks": BANK, "scenarios": {"lumpy": {"granularity": "large_exposure_limit"}}}
    plan = sg.check(exercise(book, **sections))
    lumpy = Workspace(plan).stressed(plan.design.cells[1])
    owed = np.bincount(lumpy.borrower, lumpy.ead)
    assert owed.max() == pytest.approx(25) and owed[owed >= 10].sum() == pytest.approx(800)

    model = {"methods": ["simulation", "pykhtin"], "confidence": [0.99]}
    found = results(book, 100_000, model=model, **sections).sel(scenario="lumpy").squeeze()
    rng, naive = np.random.default_rng(0), []
    for _ in range(10):
        own, factor = rng.normal(size=(10_000, len(owed)))[:, lumpy.borrower], rng.normal(size=(10_000, 1))
        assets = lumpy.loading * factor + np.sqrt(1 - lumpy.loading**2) * own
        naive += list((assets <= ndtri(lumpy.pd)) @ lumpy.ead)
    assert_close(found.expected_shortfall, np.sort(naive)[-1000:].mean(), np.sqrt(2) * found.expected_shortfall_se)
    assert found.pykhtin_capital == pytest.approx(found.economic_capital.item(), rel=0.05)


def test_another_banks_pds_leave_a_banks_tail_alone():
    together = sg.Exercise.load(FAULTS / "shared-irb-loading")
    book = pd.read_csv(FAULTS / "shared-irb-loading/exposures.csv")
    alone = together.replace(data={"exposures": book[book["bank"] == "A"]})
    one, other = (sg.simulate(each).sel(bank="A").drop_dims("path").compute() for each in (together, alone))
    np.testing.assert_allclose(one.expected_loss, other.expected_loss, rtol=1e-6)
    error = np.hypot(one.expected_shortfall_se, other.expected_shortfall_se)
    assert_close(one.expected_shortfall, other.expected_shortfall, error)
    assert "borrower_disagrees" not in warned(together)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["irb", "stated", "some stated", "sales"]))
def test_another_bank_never_changes_a_banks_expected_loss(seed, loadings):
    book, model = random_book(seed), dict(IRB)
    book.loc[0, "bank"] = "A"
    if "stated" in loadings:
        book["loading"] = 0.1 + book["borrower"] % 7 / 10
        book["loading"] = book["loading"].where((loadings == "stated") | (book["bank"] != "ABC"[seed % 3]))
    if loadings == "sales":
        book["sales"], model["asset_correlation"] = book["sales"].fillna(100), {"intercept": 0.05, "slope": 0.03}
    sections = {
        "correlation": "icb16_2005_2006",
        "model": model,
        "scenarios": {
            "fixed": SCENARIOS["fixed"],
            "rebuilt": SCENARIOS["fixed"] | {"concentration": 0.4, "granularity": "large_exposure_limit"},
        },
    }
    together, alone = (
        results(rows, **sections).expected_loss.sel(bank="A").sum("sector")
        for rows in (book, book[book["bank"] == "A"])
    )
    np.testing.assert_allclose(together, alone, rtol=1e-5)  # The quadrature's step follows the largest loading.


def test_what_concentration_has_moved_stays_moved_and_a_share_that_is_far_off_is_named():
    loaded = sg.Exercise.load(FAULTS / "concentration-skew")
    moved = 1 - sg.simulate(loaded).exposure.sel(sector="b").values.ravel() / 1000
    assert (np.diff(moved) >= 0).all()
    assert f"concentration = 0.25 moves {moved[1]:.1%}" in warned(loaded)["concentration_far_off"]
    assert f"concentration = 0.9 moves {moved[4]:.1%}" in noted(loaded)["concentration_moved"]


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_concentration_moves_whole_borrowers_and_misses_its_share_by_at_most_half_of_one(seed):
    book = random_book(seed)
    book = book.assign(lgd=np.linspace(0.1, 0.9, len(book)))  # Each row is known by its LGD.
    shares = sorted(set(np.random.default_rng(seed).random(4).round(3))) + [1.0]
    keys = {"concentration_sector": "Media"}
    plan = sg.check(
        exercise(
            book, correlation="icb16_2005_2006", model=IRB, scenarios={"baseline": keys}, grid={"concentration": shares}
        )
    )
    whole, media, earlier = plan.inputs.book, plan.design.factors.index("Media"), 0
    largest = np.bincount(whole.borrower, whole.ead / whole.loans).max()
    for share, cell in zip(shares, plan.design.cells):
        after = Workspace(plan).stressed(cell)
        moved = pd.Series(after.ead * (after.sector == media)).groupby(after.lgd).sum()
        assert (moved >= earlier - 1e-9).all()
        earlier = moved
        singles = pd.DataFrame({"bank": after.bank, "name": after.name, "borrower": after.borrower})
        singles = singles[np.isin(after.lgd, whole.lgd[whole.loans == 1])]
        assert (singles.groupby(["bank", "name"])["borrower"].nunique() == 1).all()
        pools = (whole.ead / whole.loans)[whole.loans > 1].sum()
        assert abs(moved.sum() - share * whole.ead.sum()) <= 9 * largest / 2 + 2 * pools + 1e-9  # 3 banks, 3 sectors.


@pytest.mark.parametrize("times", [1, 1e5])
@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_the_mean_shortfall_of_a_small_bank_beside_a_large_one_is_that_of_the_paths(times, sampling):
    folder = FAULTS / "shortfall-se"
    book, banks = (pd.read_csv(folder / name) for name in ("exposures.csv", "banks.csv"))
    book.loc[0, "ead"] *= times
    banks.loc[0, ["capital", "rwa"]] *= times
    loaded = sg.Exercise.load(folder, data={"exposures": book, "banks": banks}, simulation={"sampling": sampling})
    found = sg.simulate(loaded, chunk=30_000).compute().squeeze()
    lack = (found.bank_loss - found.capital - found.income + 0.08 * found.rwa).clip(min=0).sum("bank")
    lack = (lack * found.weight * found.sizes["path"]).values
    assert found.system_shortfall_mean == pytest.approx(lack.mean(), rel=1e-6)
    assert found.system_shortfall_mean_se == pytest.approx(lack.std() / np.sqrt(lack.size), rel=1e-6)


COMPONENTS = {"net_interest_income": 3000, "net_fee_income": 500, "operating_expenses": 1500}


def with_banks(**columns):
    book = loans(2, bank=["A", "B"], ead=20_000, pd=0.02, loans=900)
    banks = pd.DataFrame({"bank": ["A", "B"], "capital": 6_000, "rwa": 50_000} | columns)
    return exercise(book, 100_000, banks=banks, model=IRB)


@pytest.mark.parametrize(
    ("columns", "income", "warning"),
    [
        (COMPONENTS, [2000, 2000], None),
        (COMPONENTS | {"other_income": [-100, None]}, [1900, 2000], None),
        (COMPONENTS | {"income": [2000, None]}, [2000, 2000], None),
        (COMPONENTS | {"income": [900, 2000]}, [900, 2000], "income_disagrees"),
        (COMPONENTS | {"net_fee_income": [500, None]}, [2000, 400], "income_components_incomplete"),
        ({"income": [700, None]}, [700, 400], "income_missing"),
    ],
)
def test_income_is_the_sum_of_its_components_without_an_income_model(columns, income, warning):
    found = sg.simulate(with_banks(**columns))
    assert found.income.values.ravel() == pytest.approx(income)
    assert found.capital_ratio.values.ravel() == pytest.approx((6000 + np.array(income) - 400) / 50_000)
    assert found.reported_capital_ratio.values == pytest.approx([0.12, 0.12])
    assert warning in warned(found) if warning else not warned(found)


def test_negative_expenses_are_not_counted_as_income():
    with pytest.raises(sg.InputError, match="operating_expenses .* are negative"):
        sg.check(with_banks(**COMPONENTS | {"operating_expenses": -1500}))


def test_assumed_income_is_stated_with_its_size_and_is_a_warning_where_it_hides_a_bad_book():
    assert "800.0 in all, or 0.80% of RWA" in noted(with_banks())["income_assumed"]
    bad = exercise(loans(ead=1000, pd=0.5, lgd=0.45, loans=50), banks=BANK)
    assert '"A" it is 225.0, or 22.5% of RWA' in warned(bad)["assumed_income_high"]
