"""What has no effect is named, and nothing else is. The results themselves are the judge."""

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.exercise.cell import KEYS
from support import FAULTS, exercise, loans, mixed_book, noted, warned

SATELLITE = pd.DataFrame(
    {"sector": "*", "link": "logit", "variable": ["const", "gdp_growth"], "coefficient": [-4, -0.2]}
)
BOOK = mixed_book(rows=40)


def small(methods=("irb",), book=BOOK, model=None, **sections):
    model = {"methods": list(methods)} | ({"pd_volatility": 0.5} if "creditriskplus" in methods else {}) | (model or {})
    return exercise(book, 100_000, **{"correlation": "icb16_2005_2006"} | sections, model=model)


def idle(loaded):
    return warned(loaded).get("no_effect", "")


@pytest.mark.parametrize("setting", [{}, {"cutoffs": {"Chemicals": -1.0}}], ids=["alone", "under a cutoff"])
@pytest.mark.parametrize("method", ["simulation", "irb", "pykhtin", "creditriskplus"])
def test_a_key_is_named_if_and_only_if_the_results_are_the_same_without_it(method, setting):
    left_out = {"years", "factors", "cutoffs"} if setting else {"years"}  # Without a horizon, `years` is refused.
    keys = [name for name in KEYS if name not in left_out]
    base = setting | {"ead_scale": 1.1}  # So that no scenario is idle as a whole.
    examples = {name: KEYS[name].key.example for name in keys}
    examples["bank_paths"] = pd.DataFrame({"bank": BOOK.bank.unique(), "year": 1, "other_loss": 100.0})
    scenarios = {"without": base} | {name: base | {name: example} for name, example in examples.items()}
    macro = {"baseline": {"gdp_growth": 1.0}, "pd_model": SATELLITE}
    loaded = small([method], macro=macro, scenarios=scenarios)
    if method == "simulation":
        loaded = loaded.replace(model={"confidence": [0.9]}, simulation={"paths": 1000, "contributions": False})
    found = sg.simulate(loaded).drop_dims("path", errors="ignore").drop_vars("scenario_probability").compute()

    def same(name):
        one, other = found.sel(scenario=name), found.sel(scenario="without")
        return all(np.allclose(one[each], other[each], rtol=1e-7, atol=0, equal_nan=True) for each in found.data_vars)

    said = idle(loaded)
    assert [name for name in keys if f'"{name}": {name} has no effect' in said] == list(filter(same, keys))


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        (
            {"scenarios": {"s": {}}},
            'Scenario "s" has no effect: its results are those of the baseline. It sets no key.',
        ),
        ({"scenarios": {"s": {"spillover": False}}}, "spillover needs cutoffs"),
        ({"scenarios": {"s": {"concentration_sector": "Retail"}}}, "concentration_sector needs concentration"),
        ({"scenarios": {"s": {"pd_scale": {"Media": 3}}}}, 'Scenario "s" has no effect'),
        ({"scenarios": {"s": {"pd_scale": 2, "cutoffs": {"Media": -2}, "spillover": False}}}, "cutoffs has no effect"),
        ({"scenarios": {"s": {"pd_scale": 2, "quantiles": {"Retail": 1}}}}, "quantiles has no effect"),
        ({"scenarios": {"baseline": {"irb_correlation": "frozen"}}}, '"baseline": irb_correlation has no effect'),
        ({"grid": {"use": "correlation_stress"}}, "The axis correlation_blend has no effect"),
        ({"grid": {"pd_volatility_scale": [2], "pd_scale": [1, 2]}}, "The axis pd_volatility_scale has no effect"),
        ({"grid": {"lgd_scale": [4, 5]}}, "The axis lgd_scale has no effect"),
        ({"model": {"pd_volatility": 0.5}}, "[model] pd_volatility has no effect"),
        ({"model": {"loss_unit": 0.5}}, '[model] loss_unit has no effect, as methods lacks "creditriskplus"'),
        ({"model": {"lgd": 0.7}}, "[model] lgd has no effect, as every row has its own"),
        ({"model": {"asset_correlation": 0.2}}, "[model] asset_correlation has no effect"),
        ({"model": {"lgd_sd": 0.1}}, "[model] lgd_sd has no effect"),
        ({"model": {"copula_df": 4}}, "[model] copula_df has no effect"),
        ({"model": {"confidence": [0.99]}}, "[model] confidence has no effect"),
        ({"model": {"hurdle": 0.1}}, "[model] hurdle has no effect, as no banks table gives capital"),
        ({"methods": ["pykhtin"], "model": {"maturity": 4}}, "[model] maturity has no effect"),
        ({"simulation": {"sampling": "tail"}}, "[simulation] sampling has no effect"),
        ({"methods": ["simulation"], "simulation": {"cutoff_sampler": "gibbs"}}, "cutoff_sampler has no effect"),
        ({"methods": ["simulation"], "simulation": {"max_paths": 10**6}}, "max_paths has no effect"),
        ({"macro": {"baseline": {"gdp_growth": 1}}}, "[macro] baseline has no effect"),
    ],
)
def test_what_has_no_effect_is_named(sections, named):
    assert named in idle(small(**sections))


@pytest.mark.parametrize(
    "sections",
    [
        {"scenarios": {"s": {"pd_scale": 2, "lgd_scale": 1, "spillover": True}}},
        {
            "scenarios": {"s": {"cutoffs": {"Media": -2}}},
            "model": {"loading": 0.3},
            "grid": {"spillover": [True, False]},
        },
        {"grid": {"irb_correlation": ["following", "frozen"], "pd_scale": [1, 2]}},
        {"grid": {"use": ["granularity", "sector_concentration"]}},
        {"methods": ["pykhtin"], "grid": {"use": "correlation_stress"}, "model": {"lgd_sd": 0.1, "loading": 0.3}},
        {"methods": ["creditriskplus"], "model": {"loss_unit": 0.1, "confidence": [0.99]}},
        {"model": {"lgd_loading": 0.3, "loading": 0.3, "maturity": 4, "irb_scaling": 1.06}},
        {
            "book": loans(500, lgd=[0.45] * 249 + [0.3] + [0.45] * 250),
            "correlation": 0,
            "scenarios": {"s": {"lgd": 0.45}},
        },
        {
            "book": BOOK.drop(columns="pd"),
            "model": {"pd": 0.02},
            "prepare": {"quality_split": {"shares": [0.5, 0.5], "pd_scale": [0.5, 1.5]}},
        },
        {"methods": ["simulation"], "book": BOOK.assign(lgd=None), "model": {"asset_correlation": 0.13, "lgd": 0.5}},
    ],
)
def test_what_has_an_effect_somewhere_is_not_named(sections):
    assert idle(small(**sections)) == ""


def test_a_supervisors_file_without_a_model_has_no_effect():
    for keys in ({"use": "severe.csv"}, {"macro": "severe.csv", "lgd": 0.6}):
        loaded = sg.Exercise.load(FAULTS / "macro-name-mismatch", macro={"pd_model": None}, scenarios={"s": keys})
        assert "macro needs a pd_model" in idle(loaded)


def test_an_idle_key_of_a_shipped_scenario_is_only_a_note():
    loaded = small(scenarios={"s": {"use": "worst_year"}})
    assert idle(loaded) == ""
    assert "asset_correlation_scale has no effect" in noted(loaded)["no_effect"]


def test_an_axis_that_makes_the_crisis_likelier_is_named_with_both_probabilities(starter):
    text = warned(sg.Exercise.load(starter, studies=["correlation_stress"]))["probabilities_differ"]
    assert "probability of 0.42%" in text and 'correlation_blend=1" of 5.5%' in text and "autos" not in text
    chosen = sg.Exercise.load(starter, scenarios={}, grid={"quantiles": [{"SME Retail": 0.5}, {"SME Retail": 0.01}]})
    assert not warned(chosen)


def test_lazy_results_say_at_once_why_a_method_gives_nan(starter):
    assert noted(sg.simulate(starter)) == noted(sg.run(sg.Exercise.load(starter), workers=1))
    assert "pykhtin_not_applicable" in noted(sg.simulate(starter))
