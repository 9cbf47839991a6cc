import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from support import exercise, loans, mixed_exercise, results


def test_the_baseline_shows_the_reported_ratio_and_stress_takes_the_rise_in_expected_loss():
    banks = pd.DataFrame(
        {"bank": list("AB"), "capital": [8, 10], "rwa": 100, "tier1": 6, "hurdle": [None, 0.095], "income": [None, 3]}
    )
    found = results(loans(2, bank=list("AB"), ead=100), banks=banks, scenarios={"s": {"pd_scale": 4}})
    np.testing.assert_allclose(found.capital_ratio, [[0.08, 0.05], [0.12, 0.09]])
    np.testing.assert_allclose(found.tier1_ratio, [[0.06, 0.03], [0.08, 0.05]])
    np.testing.assert_allclose(found.capital_shortfall, [[0, 3], [0, 0.5]])
    assert found.group_band_share.sel(group="all").values.tolist() == [[0, 0.5, 0.5, 0, 0], [0.5, 0.5, 0, 0, 0]]
    np.testing.assert_allclose(found.group_capital_ratio.sel(group="all", scenario="s"), [0.06, 0.07, 0.08])


def test_the_fall_splits_into_direct_effect_spillover_and_lgd():
    cut = {"use": "auto_crisis"}
    scenarios = {"all": cut | {"lgd_shift": 0.1}, "spilt": cut, "alone": cut | {"spillover": False}}
    found = sg.simulate(mixed_exercise(scenarios=scenarios, model={"methods": ["irb"]})).compute()
    ratios = found.capital_ratio.sel(scenario=["baseline", "alone", "spilt", "all"]).values
    np.testing.assert_allclose(found.impairment_fall.sel(scenario="all"), -np.diff(ratios), atol=1e-15)
    assert (found.impairment_fall.sel(scenario="all") > 0).all()


def test_the_eba_banks_match_the_reference(data, cli, tmp_path):
    (tmp_path / "exercise.toml").write_text(
        f"[data]\nexposures = '{data}/eba_2025/exposures.csv'\nbanks = '{data}/eba_2025/banks.csv'\n"
        "correlation = 'icb18_2007_2010'\n"
        "[model]\nloading = 0.364\nconfidence = [0.99]\n[simulation]\nkeep = 'measures'\n"
        "[scenarios.crisis]\nuse = 'financial_crisis'\n"
    )
    status, _, notes = cli("run", tmp_path / "exercise.toml", "--out", tmp_path / "store", "--workers", 1)
    assert (status, "income is not stressed" in notes) == (0, True)
    system = sg.table(tmp_path / "store", "system")
    assert round(system["expected_loss"][0]) == 29_652
    assert system["expected_loss"][1] == pytest.approx(167_400, rel=0.005)
    assert list(system["value_at_risk"]) == pytest.approx([137_900, 381_600], rel=0.02)
    assert list(system["capital_ratio"]) == pytest.approx([0.1993, 0.1848], abs=1e-4)


def test_the_demo_shows_the_papers_finding():
    system = sg.demo_system()
    scenarios = {"spilt": {"use": "auto_crisis"}, "alone": {"use": "auto_crisis", "spillover": False}}
    model = {"loading": 0.373, "methods": ["irb"]}
    found = sg.simulate(
        sg.Exercise(**system._asdict(), correlation="icb16_2005_2006", model=model, scenarios=scenarios)
    ).compute()
    rise = found.expected_loss.sum("sector") / found.expected_loss.sum("sector").sel(scenario="baseline") - 1
    assert 0.70 < rise.sel(scenario="spilt").min() < rise.sel(scenario="spilt").max() < 0.80
    assert 0 < rise.sel(scenario="alone").min() < rise.sel(scenario="alone").max() < 0.025
    assert (found.exposure.sel(sector="Automobiles and Parts") / found.exposure.sum("sector")).max() < 0.02
    assert (found.sizes["bank"], found.sizes["group"], round(len(system.exposures), -5)) == (28, 4, 100_000)


def test_without_a_banks_table_ratios_are_nan_and_the_run_says_why():
    with pytest.warns(sg.StressgridWarning, match="No banks table"):
        found = sg.run(exercise(loans(10)))
    assert all(found[name].isnull().all() for name in ("capital_ratio", "capital_shortfall", "breach_probability"))
