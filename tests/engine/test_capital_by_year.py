"""Capital over the horizon, after expected losses."""

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from support import loans, mixed_book, noted, warned

TERMS = {"buffer": 0.04, "tax_rate": 0.3, "payout": 0.5}  # Those of the manual's worked example.


def one_bank(**columns):
    return pd.DataFrame({"bank": ["A"], "capital": 100.0, "rwa": 800.0} | columns)


def exercise(book, banks, years=3, model=None, **sections):
    model = {"methods": ["irb"]} | (model or {})
    return sg.Exercise(exposures=book, banks=banks, model=model, **{"horizon": {"years": years}} | sections)


def expected(*arguments, **sections):
    return sg.simulate(exercise(*arguments, **sections)).compute()


def test_every_year_takes_the_banks_income_less_the_loss_on_the_survivors():
    banks = one_bank(income=5, tier1=80, leverage_exposure=2000)
    found = expected(loans(ead=1000, pd=0.02, lgd=0.45), banks, capital={"buffer": 0.04}).squeeze()
    retained = np.cumsum(5 - np.array([9, 8.82, 8.6436]))
    np.testing.assert_allclose(found.capital_by_year, 100 + retained)
    np.testing.assert_allclose(found.leverage_ratio_by_year, (80 + retained) / 2000)
    assert found.income == 15 and found.lowest_year == 3 and found.capital_shortfall == 0
    assert found.tier1_ratio == pytest.approx((80 + retained[-1]) / 800)
    assert found.buffer_shortfall == pytest.approx(96 - 100 - retained[-1])
    np.testing.assert_allclose(found.depletion_by_source * 800, [-15, 26.4636, 0, 0, 0, 0, 0], atol=1e-12)


def bank_paths(**items):
    return pd.DataFrame({"bank": "A", "year": [1, 2, 3]} | items)


def test_the_worked_example_pays_tax_after_its_loss_and_dividends_within_the_buffer():
    scenarios = {"given": {"bank_paths": bank_paths(income=[-30, 20, 40])}}
    found = expected(loans(ead=1000, lgd=0), one_bank(), capital=TERMS, scenarios=scenarios).isel(bank=0, scenario=1)
    np.testing.assert_allclose(found.capital_by_year, [70, 80, 95.5])
    np.testing.assert_allclose([found.tax_by_year, found.dividend_by_year], [[0, 0, 9], [0, 10, 15.5]])
    assert (found.lowest_year, found.buffer_shortfall, found.income_assumed) == (1, 26, 0)
    assert found.depletion == pytest.approx(30 / 800)


def test_the_worked_example_with_provisions():
    columns = {"ead": [900, 100, 50], "pd": [0.01, 0.05, 0], "stage": [1, 2, 3], "lgd": 0.4, "loading": 0.4}
    book = loans(3, **columns, maturity=3.5, loans=np.inf, stage2_multiple=5, to_stage2=0.08, to_stage1=0.3)
    years = {1: {"pd_scale": 2, "lgd_shift": 0.05}, 2: {"pd_scale": 3}, 3: {"pd_scale": 2}}
    sections = {"provisions": {}, "capital": TERMS, "scenarios": {"adverse": {"lgd_shift": 0.1, "years": years}}}
    found = expected(book, one_bank(income=20), **sections).sel(bank="A")
    published = [[104.2616, 108.7047, 113.2701], [76.1452, 71.5858, 76.4400]]
    np.testing.assert_allclose(found.capital_by_year, published, rtol=1e-4)

    assumed = exercise(book, one_bank(), **sections)
    assert f"{(7.8241 + 7.3053 + 6.9561) / 3:.4g} in all in an average year" in noted(assumed)["income_assumed"]
    found = sg.simulate(assumed).compute().sel(bank="A")
    np.testing.assert_allclose(found.income_by_year, [[7.8241, 7.3053, 6.9561]] * 2, rtol=1e-4)
    assert (found.capital_by_year.sel(scenario="baseline") == 100).all()


def test_the_eba_banks_of_2021_fall_as_their_published_profits_and_rwa_imply(data):
    published = pd.read_csv(data / "eba_2021_results" / "TRA_OTH.csv.gz", encoding="latin-1")
    start_and_adverse = published[published["Scenario"].isin([1, 3])]
    items = start_and_adverse.pivot_table("Amount", "LEI_Code", ["Item", "Period"])
    cet1, profit, rwa, other_income = (items[item].dropna(axis=1) for item in (213764, 213612, 213509, 213706))
    banks = pd.DataFrame({"cet1": cet1[202012], "rwa": rwa[202012]}).rename_axis("bank")
    paths = {"income": profit, "rwa": rwa, "other_capital_loss": -other_income.diff(axis=1)}
    paths = pd.DataFrame({name: each.drop(columns=202012).stack() for name, each in paths.items()})
    paths = paths.rename_axis(["bank", "year"]).reset_index().eval("year = year // 100")
    found = expected(
        loans(50, bank=banks.index, ead=banks["rwa"].to_numpy(), lgd=0),
        banks,
        horizon={"years": 3, "start": 2021},
        capital={"ratio": "cet1", "tax_rate": 0.3, "payout": 0.3},
        scenarios={"adverse": {"bank_paths": paths}},
    ).sel(scenario="adverse")
    assert (100 * found.system_capital_ratio_by_year).round(2).values.tolist() == [11.43, 10.92, 10.60]
    assert found.system_lowest_year == 2023


@pytest.fixture(scope="module")
def everything():
    """Every source of depletion, and banks whose worst years differ."""
    banks = pd.DataFrame({"bank": list("ABC"), "group": list("xxy"), "capital": [17, 20, 25], "rwa": [150, 200, 170]})
    banks = banks.assign(income=[2, 3, 6], payout=[None, 0.2, 0.6], tier1=12)
    paths = pd.DataFrame({"bank": np.repeat(list("ABC"), 3), "year": [1, 2, 3] * 3, "other_capital_loss": 0.2})
    paths = paths.assign(other_loss=[6, 0, 0, 0, 1, 5, 0, 16, 0], income=[1, 9, 9, 3, 4, 2, 6, 5, 7])
    book = mixed_book(rows=240).assign(stage2_multiple=4, to_stage2=0.05, to_stage1=0.3)
    scenarios = {"adverse": {"pd_scale": 1.5, "lgd_shift": 0.05, "bank_paths": paths}}
    sections = {"provisions": {}, "capital": TERMS | {"rwa": "model"}, "correlation": 0.5}
    return expected(book, banks, scenarios=scenarios, **sections)


@pytest.mark.parametrize("level", ["", "group_", "system_"])
def test_the_sources_sum_to_the_depletion(everything, level):
    by_source = everything[f"{level}depletion_by_source"]
    np.testing.assert_allclose(by_source.sum("source"), everything[f"{level}depletion"], rtol=0, atol=1e-15)
    assert (abs(by_source) > 1e-5).any(set(by_source.dims) - {"source"}).all()


def test_a_group_is_its_pooled_capital_over_its_pooled_rwa_in_its_own_worst_year(everything):
    found = everything.sel(scenario="adverse", group="x", bank=["A", "B"])
    ratio = found.capital_by_year.sum("bank") / found.rwa_by_year.sum("bank")
    assert len(set(found.lowest_year.values)) == 2 and found.group_lowest_year == ratio.idxmin("year")
    assert found.group_depletion == pytest.approx((37 / 350 - ratio.min()).item())
    paid = found.dividend_by_year.sel(year=slice(None, ratio.idxmin("year").item())).sum().item()
    assert found.group_depletion_by_source.sel(source="dividends") == pytest.approx(paid / 350)


def test_the_causes_sum_to_the_fall_from_the_reference_at_the_horizons_end(everything):
    fall = everything.reference_capital_ratio - everything.capital_ratio
    np.testing.assert_allclose(everything.ratio_fall.sum("cause"), fall, atol=1e-15)
    rise = (everything.impairment_by_year - everything.impairment_by_year.sel(scenario="baseline")).sum("year")
    np.testing.assert_allclose(everything.impairment_fall.sum("effect"), rise / everything.rwa, atol=1e-15)


def test_income_follows_its_model_and_other_income_takes_up_what_bank_paths_changes():
    model = pd.DataFrame(
        {"equation": "net_interest_income", "variable": ["const", "gdp_growth"], "coefficient": [0.01, 0.001]}
    )
    others = pd.DataFrame({"equation": ["net_fee_income", "operating_expenses"], "variable": "const", "coefficient": 0})
    macro = {"income_model": pd.concat([model, others]), "baseline": {"gdp_growth": 0}}
    banks = one_bank(total_assets=1000, net_interest_income=10, net_fee_income=0, operating_expenses=0)
    keys = {"years": {2: {"macro": {"gdp_growth": -4}}}}
    scenarios = {"slump": keys, "given": keys | {"bank_paths": bank_paths(income=[None, None, 1])}}
    found = expected(loans(ead=1000), banks, macro=macro, scenarios=scenarios).sel(bank="A")
    interest = found.income_by_year.sel(scenario="slump")
    assert interest[1] < interest[0] == interest[2]
    np.testing.assert_allclose(found.income_by_year.sel(scenario="given"), [*interest[:2], 1])
    np.testing.assert_allclose(found.net_interest_income + found.other_income, found.income)
    fall = found.reference_capital_ratio - found.capital_ratio
    np.testing.assert_allclose(found.ratio_fall.sum("cause"), fall, atol=1e-15)


def test_the_irb_capital_ratio_is_the_first_years():
    sections = {"capital": {"tax_rate": 0.3}, "scenarios": {"s": {"pd_scale": 2, "tax_rate": 0.5}}}
    one, three = (expected(loans(ead=500), one_bank(income=30), years, **sections) for years in (1, 3))
    np.testing.assert_allclose(three.irb_capital_ratio, one.irb_capital_ratio)
    rwa = 800 + 12.5 * (one.irb_capital - one.irb_capital.sel(scenario="baseline"))
    np.testing.assert_allclose(three.irb_capital_ratio * rwa, [[100 + 0.7 * 25, 100 + 0.5 * 20]])


def test_a_key_comes_before_the_banks_table_and_that_before_the_section():
    banks = pd.DataFrame({"bank": list("AB"), "capital": 100, "rwa": 500, "income": 10})
    banks = banks.assign(payout=[0.2, None], hurdle=[0.1, None])
    keys = {"hurdle": 0.25, "years": {2: {"payout": 1}}}
    made = exercise(loans(2, bank=list("AB"), lgd=0), banks, 2, capital={"payout": 0.5}, scenarios={"s": keys})
    found = sg.simulate(made).compute()
    np.testing.assert_allclose(found.dividend_by_year.sel(scenario="baseline"), [[2, 2], [5, 5]])
    np.testing.assert_allclose(found.scenario_hurdle, [[0.1, 0.25], [0.08, 0.25]])
    np.testing.assert_allclose(found.capital_shortfall, [[0, 15], [0, 15]])
    assert found.dividend_by_year.sel(scenario="s").sum() == 0
    text = warned(made)["own_terms_overridden"]
    assert "The key payout" in text and "The key hurdle" in text and '"B"' not in text


# Basel II's published corporate risk weights, at an LGD of 45% and a maturity of 2.5 years.
WEIGHT = {0.01: 0.9232, 0.02: 1.1486, 0.05: 1.4986}


def test_rwa_rise_by_the_irb_weights_of_the_survivors_and_never_fall_below_their_start():
    book = loans(3, ead=[500, 200, 100], lgd=0.45, risk_weight=[None, 0.5, None], stage=[1, 1, 3])
    scenarios = {"s": {"years": {1: {"pd_scale": 2}, 2: {"pd_scale": 5, "ead_scale": 1.1}}}}
    scenarios["given"] = scenarios["s"] | {"bank_paths": bank_paths(rwa=[700, None, 900])}
    found = expected(book, one_bank(), model={"stages": True}, capital={"rwa": "model"}, scenarios=scenarios)
    start = 500 * WEIGHT[0.01] + 100
    rise = [0.98 * (500 * WEIGHT[0.02] + 100) - start, 0.98 * 0.95 * 1.1 * (500 * WEIGHT[0.05] + 100) - start, 0]
    baseline, stressed, given = found.rwa_by_year.sel(bank="A").values
    assert (baseline == 800).all() and list(given) == [700, stressed[1], 900]
    np.testing.assert_allclose(stressed - 800, rise, atol=0.1)


def test_each_stage_has_its_own_risk_weight():
    book = loans(ead=700, lgd=0.45, stage2_multiple=5, to_stage2=0.2, to_stage1=0)
    found = expected(book, one_bank(), 1, provisions={}, capital={"rwa": "model"})
    rise = 700 * (0.79 * WEIGHT[0.01] + 0.2 * WEIGHT[0.05] - WEIGHT[0.01])
    assert found.rwa_by_year.item() - 800 == pytest.approx(rise, abs=0.1)
