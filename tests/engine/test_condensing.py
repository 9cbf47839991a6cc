import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
import transform
from stressgrid.engine.arranging import arrangement
from stressgrid.engine.workspace import Workspace
from stressgrid.models import slices
from stressgrid.models.condensed import choice, curves
from stressgrid.models.condensed.loans import Kind
from stressgrid.models.condensed.rest import Drawn
from stressgrid.models.kernel.losses import Draws
from support import SECTORS, assert_close, assert_same_bits, assert_same_mean, exercise, loans, noted, results

ON = {"condense": True}
BANKS = pd.DataFrame({"bank": ["A", "B", "C"], "capital": [330, 340, 350], "rwa": 3000})


def register(rows=6000, seed=0):
    """Three banks with borrowers of several loans, shared borrowers, pools, and a few loans that are large."""
    rng = np.random.default_rng(seed)
    own = np.arange(rows)
    borrower = np.where(rng.random(rows) < 0.2, np.maximum(own - rng.choice([1, 2, rows // 3], rows), 0), own)
    count = np.where(borrower == own, rng.choice([1, 30, np.inf], rows, p=[0.98, 0.01, 0.01]), 1)
    return pd.DataFrame(
        {
            "bank": np.repeat(["A", "B", "C"], rows // 3),
            "borrower": borrower,
            "sector": np.array(SECTORS)[borrower % 3],
            "country": np.array(["DE", "IT"])[borrower // 3 % 2],
            "ead": rng.lognormal(0, 1.2, rows) * np.where(count > 1, 10, 1),
            "pd": rng.lognormal(-3.3, 0.9, rows).clip(max=1),
            "lgd": rng.uniform(0.2, 0.7, rows),
            "loans": count,
            "stage2_multiple": 3.0,
            "to_stage2": 0.1,
            "to_stage1": 0.3,
        }
    )


def sections(**changes):
    model = {"loading": 0.4, "confidence": [0.99]} | changes.pop("model", {})
    return {"banks": BANKS, "correlation": 0.5, "model": model} | changes


def condensed(exposures, **sections):
    plan = sg.check(exercise(exposures, simulation=ON, **sections))
    return plan, arrangement(Workspace(plan), len(plan.bundles) - 1).portfolio


THREE_YEARS = {"years": 3, "persistence": 0.6}
FEATURES = {
    "plain": {},
    "years, stages and a cutoff": {
        "horizon": THREE_YEARS,
        "provisions": {},
        "scenarios": {"bad": {"cutoffs": {"Retail": -1.0}, "years": {"2": {"pd_scale": 2, "lgd_scale": 1.2}}}},
    },
    "mixed factors, IRB loadings and random LGD": {
        "model": {
            "loading": None,
            "asset_correlation": "irb",
            "factor_mix": {"sector": 0.6, "country": 0.4},
            "lgd_sd": 0.2,
        }
    },
    "a t copula and an LGD that follows the factor": {
        "horizon": {"years": 2},
        "model": {"copula_df": 8, "lgd_loading": 0.4, "lgd_sd": 0.15},
    },
    "other structures": {"scenarios": {"bad": {"concentration": 0.5, "granularity": 2, "ead_scale": {"Retail": 3}}}},
}


# Against an exact transform, with no sampling error.


def law_of_the_condensed(units, pd, loading):
    """From the product's own tables, and the loans that it keeps."""
    _, portfolio = condensed(loans(len(units), ead=units, pd=pd), model={"loading": loading})
    paths = len(transform.FACTORS)
    draws = Draws(np.zeros(paths, np.uint64), transform.FACTORS[None], np.ones((1, paths)), np.ones(paths))
    drawn, most = Drawn(portfolio.rest, draws), portfolio.rest.most[0]
    moments = drawn.by_bank(Kind.MEAN, 0)[0] * most, drawn.by_bank(Kind.VARIANCE, 0)[0] * most**2
    kept = np.argsort(-units)[: int(portfolio.extent.exact_rows[0])]
    return transform.loss_law(units[kept], pd[kept], loading, gamma_moments=moments), portfolio.extent


@pytest.mark.parametrize(
    ("kind", "loading"),
    [("lumpy", 0.4), ("small and lumpy", 0.4), ("even", 0.4), ("low PD", 0.4), ("high PD", 0.4), ("lumpy", 0.15)],
)
def test_the_tail_is_within_the_estimated_error_of_an_exact_transform(kind, loading):
    units, pd = transform.book(kind)
    law, extent = law_of_the_condensed(units, pd, loading)
    truth = np.array(transform.measures(transform.loss_law(units, pd, loading), 0.999))
    assert extent.exact_rows[0] < len(units) and 0 < extent.error[0] <= 0.0025
    rounding = np.array([1, 0.05])  # The transform's value at risk is in whole units.
    assert (np.abs(transform.measures(law, 0.999) - truth) <= extent.error[0] * truth + rounding).all()


@pytest.mark.parametrize("kind", ["lumpy", "small and low PD"])
def test_a_run_with_tail_sampling_finds_the_exact_transform(kind):
    units, pd = transform.book(kind)
    book, simulation = loans(len(units), ead=units, pd=pd), ON | {"sampling": "tail"}
    found = results(book, 60_000, simulation=simulation, model={"loading": 0.4}).squeeze()
    value_at_risk, shortfall = transform.measures(transform.loss_law(units, pd, 0.4), 0.999)
    assert_close(found.value_at_risk, value_at_risk, found.value_at_risk_se)
    assert_close(found.expected_shortfall, shortfall, found.expected_shortfall_se)


# What must stay exact.


@pytest.mark.parametrize(
    ("book", "changes"),
    [
        (loans(500), {}),
        (loans(3000, pd=0.0002), {}),
        (loans(1, loans=500), {}),
        (loans(5000), {"model": {"loading": 0.0}}),
        (loans(20_000), {"scenarios": {"calm": {"pd_scale": 0.005}}}),
        (pd.concat([loans(400), loans(1, ead=1000.0, pd=0.0002)]), {}),
        (pd.concat([loans(400), loans(2000, ead=1e-5)]), {}),
    ],
)
def test_loans_that_lose_in_a_few_equal_steps_stay_exact(book, changes):
    _, portfolio = condensed(book, **{"model": {"loading": 0.4}} | changes)
    assert portfolio.extent.condensed_share[0] < 1e-3


def test_a_borrowers_loans_count_together_and_it_stays_exact_in_every_bank():
    small = pd.concat([loans(1, bank=bank, ead=1000.0, loans=np.inf) for bank in "AB"])
    split = pd.concat([loans(3, ead=4.0, borrower="X"), loans(1, bank="B", ead=0.01, borrower="X")])
    _, portfolio = condensed(pd.concat([small, split]), model={"loading": 0.4})
    np.testing.assert_array_equal(portfolio.extent.exact_rows, [3, 1])
    assert len(portfolio.large.rows.loans) == 4 and portfolio.further is None


def test_small_borrowers_that_all_banks_share_keep_the_systems_tail():
    size = np.random.default_rng(0).lognormal(0, 1, 2500)
    alike = pd.concat([loans(2500, bank=f"B{bank}", ead=size, pd=0.02, borrower=range(2500)) for bank in range(8)])
    _, apart = condensed(alike.drop(columns="borrower"), model={"loading": 0.3})
    _, shared = condensed(alike, model={"loading": 0.3})
    assert apart.extent.condensed_share.min() > 0.8 and shared.extent.condensed_share.max() < 0.5
    found = results(alike, 4000, simulation=ON, model={"loading": 0.3}, scenarios={"held": {"factors": {"S": -3.0}}})
    assert np.corrcoef(found.bank_loss.sel(scenario="held").values).min() > 0.9


def test_a_bank_that_the_curves_do_not_fit_stays_exact(monkeypatch):
    monkeypatch.setitem(curves.MOST_MODELS, Kind.MEAN, 1)
    _, portfolio = condensed(register(), **sections())
    assert not portfolio.extent.condensed_share.any()


def test_curves_that_miss_a_bank_are_fitted_more_closely(monkeypatch):
    rng = np.random.default_rng(0)
    book = register().drop(columns="borrower").assign(loading=rng.uniform(0.1, 0.7, 6000))
    monkeypatch.setitem(curves.TOLERANCE, Kind.MEAN, 0.2)
    assert condensed(book, **sections())[1].extent.condensed_share.min() > 0.5
    monkeypatch.setattr(choice, "CLOSER", 1.0)
    assert condensed(book, **sections())[1].extent.condensed_share.min() == 0


@pytest.mark.parametrize(
    ("pd_in_all", "large", "capital", "income", "changes"),
    [
        (0.0005, 30, 252, 0, {"horizon": {"years": 3}, "scenarios": {"late": {"years": {"3": {"pd": 0.05}}}}}),
        (0.002, 20, 240.25, 9, {"horizon": {"years": 8, "persistence": 0.7}}),
    ],
)
def test_breaches_are_right_where_the_hurdle_lies_in_a_lumpy_part_of_the_loss(
    pd_in_all, large, capital, income, changes
):
    """Each book is smooth enough at its value at risk over the whole horizon. The truth is a one-factor transform."""
    units = np.r_[np.ones(2000), np.full(60, large)]
    banks = pd.DataFrame({"bank": ["A"], "capital": capital, "rwa": 3000, "income": income})
    book, model = loans(2060, ead=units, pd=pd_in_all, lgd=0.5), {"loading": 0.4}
    found = results(book, 60_000, simulation=ON, banks=banks, model=model, **changes).isel(bank=0, scenario=-1)
    room = int((capital - 240 + income) / 0.5)
    truth = transform.loss_law(units, pd_in_all, 0.4)[room + 1 :].sum()
    assert_close(found.breach_probability_by_year[0], truth, np.sqrt(truth * (1 - truth) / 60_000))


# Against the exact kernel.


@pytest.mark.parametrize("feature", FEATURES)
def test_it_agrees_with_the_exact_kernel_and_changes_no_expected_figure(feature):
    given = sections(**FEATURES[feature])
    exact = results(register(), 10_000, seed=1, **given)
    found = results(register(), 10_000, simulation=ON, **given)
    assert found.condensed_share.min() > 0.5
    for name in ("expected_loss", "capital_ratio", "stressed_pd"):
        xr.testing.assert_equal(found[name], exact[name])
    for name in ("expected_shortfall", "system_expected_shortfall", "shortfall_contribution", "breach_probability"):
        assert_close(found[name], exact[name], np.hypot(found[f"{name}_se"], exact[f"{name}_se"]))
    np.testing.assert_allclose(found.shortfall_contribution.sum("sector"), found.expected_shortfall, rtol=1e-10)


@pytest.mark.parametrize("feature", FEATURES)
def test_on_the_same_factors_each_years_loss_has_the_exact_kernels_mean(feature):
    """The factors are most of the noise, and cancel here."""
    given = sections(**FEATURES[feature])
    exact, found = (sg.simulate(exercise(register(), 4000, simulation=on, **given)) for on in ({}, ON))
    name = "bank_loss_by_year" if "year" in exact.dims else "loss"
    difference = (found[name] - exact[name]).compute()
    assert_close(difference.mean("path"), 0, difference.std("path") / np.sqrt(4000))


@pytest.mark.parametrize(("rows_with_one_pd", "name"), [(2, "bank_loss_by_year"), (2, "bank_loss"), (1, "bank_loss")])
def test_given_the_factors_the_years_and_their_sum_have_the_exact_kernels_variance(rows_with_one_pd, name):
    """Each borrower has two loans. At such PDs, independent years would more than double the variance of the sum."""
    rng = np.random.default_rng(0)
    pd = rng.uniform(0.1, 0.5, 6000 // rows_with_one_pd).repeat(rows_with_one_pd)
    book = loans(6000, ead=rng.lognormal(0, 1, 6000).clip(max=8), pd=pd, lgd=0.5, borrower=np.arange(6000) // 2)
    given = sections(banks=None, horizon={"years": 3}, model={"loading": 0.0, "lgd_sd": 0.1})
    exact, found = (sg.simulate(exercise(book, 5000, simulation=on, **given)).squeeze() for on in ({}, ON))
    assert found.condensed_share.min() > 0.9
    one, other = (((loss := side[name].compute()) - loss.mean("path")).values ** 2 for side in (exact, found))
    assert_same_mean(one, other)


# The same bits, and parts that add up.


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    given = sections(horizon={"years": 2}, segments=["country"], scenarios={"bad": {"pd_scale": 2}})
    whole = exercise(register(), 2000, simulation=ON | {"keep": "cube"}, **given)
    out = tmp_path_factory.mktemp("condensed") / "results.zarr"
    return whole, sg.run(whole, out, chunk=700), out


def test_neither_chunks_nor_a_store_nor_other_cells_change_a_bit(store):
    whole, stored, _ = store
    assert_same_bits(sg.simulate(whole.replace(simulation={"keep": "measures"}), chunk=333), stored)
    in_grid = sg.simulate(whole.replace(scenarios={}, grid={"pd_scale": [2], "lgd_scale": [1, 0.5]}))
    np.testing.assert_array_equal(in_grid.bank_loss.isel(scenario=0), stored.bank_loss.sel(scenario="bad"))


def test_slices_of_the_book_change_only_the_last_digits(store, monkeypatch):
    whole, stored, _ = store
    monkeypatch.setattr(slices, "BANK_ROWS", 1000)
    np.testing.assert_allclose(sg.simulate(whole).bank_loss, stored.bank_loss, rtol=1e-8)


def test_the_sectors_add_up_and_none_is_negative(store):
    _, stored, _ = store
    np.testing.assert_allclose(stored.loss.sum("sector"), stored.bank_loss, rtol=1e-10)
    assert stored.loss.min() >= 0


@pytest.mark.parametrize("bank", ["B", None])
def test_explain_splits_the_same_shortfall_and_ranks_borrowers_as_the_exact_kernel_does(store, bank):
    whole, stored, out = store
    found = sg.explain(out, bank=bank, scenario="bad")
    for table in (found.sectors, found.borrowers, found.segments):
        assert table["contribution"].sum() == pytest.approx(found.expected_shortfall, rel=1e-9)
    if bank:
        own = stored.shortfall_contribution.sel(bank=bank, scenario="bad").squeeze().to_series()
        np.testing.assert_allclose(found.sectors.set_index("sector")["contribution"][own.index], own, rtol=1e-9)
    exact = sg.explain(sg.run(whole.replace(simulation={"condense": False})), bank=bank, scenario="bad")
    both = exact.borrowers.merge(found.borrowers, on=["borrower", "sector"], suffixes=("", "_found"))
    tenth = pd.qcut(both["contribution_found"].rank(method="first"), 10, labels=False)
    sums, errors = both.groupby(tenth).sum(numeric_only=True), both["contribution_se"] ** 2
    shares = sums[["contribution", "contribution_found"]] / sums[["contribution", "contribution_found"]].sum()
    error = np.sqrt(2 * errors.groupby(tenth).sum()) / exact.expected_shortfall
    assert_close(shares["contribution_found"], shares["contribution"], error)


# What the user is told.


def test_the_run_says_what_it_kept_and_its_error(store):
    _, stored, _ = store
    assert (stored.exact_rows.sum("bank") > 0).all() and (stored.condensing_error <= 0.0025).all()
    text = noted(stored)["condensed"]
    assert f"{stored.condensing_error.max().item():.2%} at most" in text and "simulated one by one" in text
    assert (
        "Nothing was condensed"
        in noted(sg.run(exercise(loans(20), simulation=ON, model={"loading": 0.3})))["condensed"]
    )


@pytest.mark.parametrize("choice_of_report", [{}, {"anonymize": True}, {"bank": "B"}])
def test_every_report_says_that_the_run_was_condensed(store, choice_of_report, tmp_path):
    page = sg.write_report(store[2], tmp_path / "report.html", **choice_of_report).read_text()
    assert "beyond the standard errors. Expected figures are exact" in page


def test_check_recommends_it_only_where_it_pays():
    def time(book, paths, **simulation):
        return sg.check(exercise(book, paths, simulation=simulation, model={"loading": 0.3})).overview()["Time"]

    many = loans(100_000, pd=0.05)
    assert "condense = true" in time(many, 5_000_000)
    for line in (time(many, 50_000), time(many, 5_000_000, **ON), time(loans(20), 2_000_000_000)):
        assert "condense" not in line


def test_it_is_off_unless_asked_for():
    off, unsaid = (exercise(loans(5), simulation=on, model={"loading": 0.3}) for on in ({"condense": False}, {}))
    assert off.fingerprint == unsaid.fingerprint and "exact_rows" not in sg.check(off).variables


@pytest.mark.parametrize("value", [0, 1, 0.5, -0.01, "yes", float("nan")])
def test_a_value_that_is_no_small_share_is_refused(value):
    with pytest.raises(sg.InputError, match=r"condense.*true, false, or a share"):
        exercise(loans(5), simulation={"condense": value})
