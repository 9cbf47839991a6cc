import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stressgrid as sg
from stressgrid.models.book import conditional_pd
from support import assert_close, exercise, loans, mixed_book, mixed_exercise, results


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_contributions_match_exact_enumeration_with_ties_at_the_quantile(sampling, tmp_path):
    book = loans(
        5,
        borrower=list("vwxyz"),
        sector=list("aabbb"),
        ead=[1, 2, 3, 1, 2],
        pd=[0.1, 0.05, 0.02, 0.2, 0.03],
        loading=0.5,
    )
    x = np.linspace(-8, 8, 801)
    given = conditional_pd(book["pd"].to_numpy(), 0.5, x[:, None])
    states = np.array(list(itertools.product([0, 1], repeat=5)))
    chance = np.where(states[:, None], given, 1 - given).prod(axis=2) @ (stats.norm.pdf(x) / stats.norm.pdf(x).sum())
    losses = states * book["ead"].to_numpy()
    total = losses.sum(axis=1)
    value = min(v for v in total if chance[total > v].sum() <= 0.02)
    tied = (0.02 - chance[total > value].sum()) / chance[total == value].sum()
    exact = pd.Series(chance * ((total > value) + tied * (total == value)) @ losses / 0.02, list("vwxyz"))

    found = sg.run(
        exercise(book, 400_000, correlation=1, model={"confidence": [0.98]}, simulation={"sampling": sampling}),
        tmp_path,
    )
    borrowers = sg.explain(tmp_path, "A").borrowers.set_index("borrower").loc[exact.index]
    assert found.value_at_risk.item() == value
    assert borrowers["contribution"].sum() == pytest.approx(found.expected_shortfall.item(), rel=1e-12)
    assert_close(borrowers["contribution"], exact, borrowers["contribution_se"])
    assert_close(
        found.shortfall_contribution.values.ravel(),
        [exact[:2].sum(), exact[2:].sum()],
        found.shortfall_contribution_se.values.ravel(),
    )


@pytest.mark.parametrize("model", [{}, {"lgd_sd": 0.2, "copula_df": 8}])
def test_every_split_of_the_tail_sums_to_expected_shortfall(model, tmp_path):
    grid = {"granularity": ["actual", "infinite", "large_exposure_limit"], "ead_scale": [{"Retail": 2}]}
    found = sg.run(mixed_exercise(grid=grid, model={"confidence": [0.95, 0.99]} | model), tmp_path)
    np.testing.assert_allclose(found.shortfall_contribution.sum("sector"), found.expected_shortfall, rtol=1e-11)
    for label in found.scenario.values[3:]:
        cell = found.sel(scenario=label, confidence=0.95)
        bank, system = (sg.explain(tmp_path, name, label, 0.95) for name in ("B", None))
        for table in (system.banks, system.sectors, system.borrowers):
            assert table["contribution"].sum() == pytest.approx(cell.system_expected_shortfall.item(), rel=1e-9)
        by_sector = bank.borrowers.groupby("sector")["contribution"].sum()
        np.testing.assert_allclose(by_sector, cell.shortfall_contribution.sel(bank="B"), rtol=1e-9)


def test_the_system_view_counts_the_banks_of_a_shared_borrower(tmp_path):
    sg.run(exercise(loans(3, bank=list("ABB"), borrower=list("xxy"), ead=[5, 5, 1])), tmp_path)
    assert sg.explain(tmp_path).borrowers[["borrower", "banks", "exposure"]].values.tolist() == [
        ["x", 2, 10],
        ["y", 1, 1],
    ]


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_breaches_joint_failures_and_exceedance_follow_from_the_paths(sampling):
    found = sg.simulate(mixed_exercise(simulation={"sampling": sampling})).compute().sel(scenario="autos")
    lack = (found.hurdle * found.rwa - found.capital - found.income + found.bank_loss).clip(min=0)
    weight, breached = found.weight, lack > 0
    assert 0 < found.breach_probability.min() < found.breach_probability.max() < 0.9
    likely = found.breach_probability > 0.5
    np.testing.assert_allclose(
        found.breach_probability, (breached * weight).sum("path") + likely * (1 - weight.sum()), atol=1e-9
    )
    together = np.bincount(breached.sum("bank"), weight, 4)
    together[together.argmax()] += 1 - together.sum()
    np.testing.assert_allclose(found.failure_count_probability, together, atol=1e-9)
    assert found.system_shortfall_mean.item() == pytest.approx((lack.sum("bank") * weight).sum().item(), rel=1e-8)
    high = found.level[found.level >= 2]
    above = (found.bank_loss >= high * found.expected_loss.sum("sector")) * weight
    np.testing.assert_allclose(
        found.exceedance_probability.sel(level=high), above.sum("path").transpose("bank", "level"), atol=1e-9
    )
    quantile = found.system_shortfall_quantile.sel(confidence=0.99)
    assert (
        weight[lack.sum("bank") > quantile + 1e-9].sum()
        <= 0.01 + 1e-12
        < weight[lack.sum("bank") > quantile - 1e-9].sum()
    )


def test_tail_sampling_agrees_with_plain_under_cutoffs_and_harms_no_bank():
    book = pd.concat(
        [
            mixed_book().assign(loans=np.inf),
            loans(4, bank="Lumpy", sector="Retail", ead=[9, 7, 4, 2], pd=0.004, loading=0.05),
        ]
    )
    sections = {"correlation": "icb16_2005_2006", "scenarios": {"s": {"cutoffs": {"Retail": -1, "Chemicals": 0}}}}
    plain, tail = (
        results(book.assign(borrower=None), 300_000, simulation={"sampling": name}, **sections)
        for name in ("plain", "tail")
    )
    assert_close(
        tail.expected_shortfall,
        plain.expected_shortfall,
        np.hypot(tail.expected_shortfall_se, plain.expected_shortfall_se),
    )
    assert (tail.expected_shortfall_se[:3] < plain.expected_shortfall_se[:3] / 5).all()
    weight = tail.weight.values * 300_000
    assert_close(weight.mean(axis=1), 1, stats.sem(weight, axis=1))
    assert weight.max() < 2  # Which bounds the rise in any estimate's second moment.


def breakable(book, capital, **sections):
    return exercise(
        book,
        banks=pd.DataFrame({"bank": sorted(set(book["bank"])), "capital": capital, "rwa": 1.0, "income": 0.0}),
        **sections,
    )


def test_reverse_matches_the_closed_form_for_one_factor():
    found = sg.reverse(breakable(loans(lgd=0.5, loading=0.4, loans=np.inf), 0.12), "A")
    factor = (stats.norm.ppf(0.01) - np.sqrt(1 - 0.16) * stats.norm.ppf(0.04 / 0.5)) / 0.4
    assert (found.sectors["factor"].item(), found.distance, found.probability) == pytest.approx(
        (factor, -factor, stats.norm.cdf(factor))
    )


@pytest.mark.parametrize("model", [{}, {"copula_df": 6, "lgd_loading": 0.3}])
@pytest.mark.parametrize("bank", ["B", None])
def test_running_the_reverse_scenario_puts_the_bank_on_its_hurdle(bank, model, tmp_path):
    base = mixed_exercise(model={"methods": ["irb"]} | model)
    (tmp_path / "reverse.toml").write_text(sg.reverse(base, bank).to_toml())
    found = sg.simulate(base.replace(scenarios={"r": {"use": str(tmp_path / "reverse.toml")}})).sel(scenario="r")
    assert float(found.capital_ratio.sel(bank=bank) if bank else found.system_capital_ratio) == pytest.approx(
        0.08, abs=1e-8
    )


def test_reverse_finds_the_nearest_of_several_ways_to_break_a_bank():
    book = loans(2, sector=["a", "b"], ead=[1.0, 0.98], loading=0.6, loans=np.inf)
    found = sg.reverse(breakable(book, 0.48, correlation=0), "A")
    a, b = np.meshgrid(*[np.linspace(-6, 0, 601)] * 2)
    broken = conditional_pd(0.01, 0.6, a) + 0.98 * conditional_pd(0.01, 0.6, b) >= 0.4
    assert 0 <= np.hypot(a, b)[broken].min() - found.distance < 0.01


@pytest.mark.parametrize(("capital", "verdict"), [(1.0, "No scenario can break A"), (0.05, "No stress is needed")])
def test_reverse_says_when_there_is_nothing_to_find(capital, verdict):
    assert sg.reverse(breakable(loans(lgd=0.5, loading=0.4), capital), "A").verdict.startswith(verdict)
