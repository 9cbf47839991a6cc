"""Results by segment, shocks that are aimed at some rows, and PDs from the user's own columns and functions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
from register import BANKS, MIX, register, whole_book
from stressgrid.exercise import segments
from support import assert_same_bits, command, exercise, loans, mixed_book, mixed_exercise, warned

ITALIAN_PROPERTY = {"where": {"country": "IT", "asset_class": ["cre", "mortgage"]}, "pd_scale": 3, "lgd_shift": 0.1}
CLOSED = {"methods": ["irb"]}


def expected_by_bank(book):
    return (book["ead"] * book["pd"] * book["lgd"]).groupby(book["bank"]).sum().to_numpy()


def loss_in(scenario, book=None, **sections):
    found = sg.simulate(whole_book(book, model=CLOSED, scenarios={"bad": scenario}, **sections))
    return found.expected_loss.sel(scenario="bad").sum("sector").values


def test_segments_are_the_sums_of_their_rows_and_sum_to_their_bank(tmp_path):
    scenarios = {"cut": {"cutoffs": {"IT": -1.0}, "concentration": 0.3}}
    planned = whole_book(model={"factor_mix": MIX}, scenarios=scenarios)
    found, book = sg.run(planned, tmp_path / "out.zarr", processes=False), register()
    by_hand = book.assign(loss=book["ead"] * book["pd"] * book["lgd"]).groupby(["bank", "country", "asset_class"]).sum()
    table = found[["segment_exposure", "segment_expected_loss"]].sel(scenario="baseline").to_dataframe().reset_index()
    table = table.set_index(["bank", "country", "asset_class"]).loc[by_hand.index]
    assert table["segment_exposure"].to_numpy() == pytest.approx(by_hand["ead"].to_numpy())
    assert table["segment_expected_loss"].to_numpy() == pytest.approx(by_hand["loss"].to_numpy())
    assert table["segment"].iloc[0] == "DE / cre"
    for name in ("exposure", "expected_loss"):
        xr.testing.assert_allclose(found[f"segment_{name}"].sum("segment"), found[name].sum("sector"), rtol=1e-12)
    assert_same_bits(found, sg.simulate(planned))
    assert_same_bits(found, sg.run(planned))


@pytest.mark.parametrize("own_keys", [{}, {"cutoffs": {"Retail": -1.0}, "lgd_loading": 0.2}])
def test_a_shock_to_one_segment_leaves_the_others_expected_loss_exactly_as_it_was(own_keys):
    shock = ITALIAN_PROPERTY | {"collateral_scale": 0.7, "ead_scale": 1.2}
    scenarios = {"before": own_keys, "after": own_keys | {"shocks": [shock]}}
    planned = whole_book(model={"factor_mix": MIX}, collateral={"spread": 0.2}, scenarios=scenarios)
    loss = sg.simulate(planned).segment_expected_loss.compute()
    hit = (loss.country == "IT") & loss.asset_class.isin(["cre", "mortgage"])
    before, after = (loss.sel(scenario=name, drop=True) for name in scenarios)
    assert (after[:, ~hit].values == before[:, ~hit].values).all()
    assert (after[:, hit].sum("bank") > before[:, hit].sum("bank")).all()


def test_shocks_apply_in_order_after_the_scenarios_own_keys():
    shocks = [
        {"where": {"country": "IT"}, "pd_shift": 0.01},
        {"where": {"bank": ["A", "B"], "sector": "Ch*"}, "pd_scale": 3, "lgd": 0.9},
        {"where": {"asset_class": "cre"}, "pd": "pd_adverse", "ead_scale": 2},
    ]
    book = register()
    book["pd"] = (2 * book["pd"]).clip(upper=1)
    book.loc[book["country"] == "IT", "pd"] += 0.01
    second = (book["bank"] != "C") & (book["sector"] == "Chemicals")
    book.loc[second, "pd"], book.loc[second, "lgd"] = (3 * book["pd"]).clip(upper=1), 0.9
    third = book["asset_class"] == "cre"
    book.loc[third, "pd"], book.loc[third, "ead"] = book["pd_adverse"], 2 * book["ead"]
    assert loss_in({"pd_scale": 2, "shocks": shocks}) == pytest.approx(expected_by_bank(book))


def test_shocks_on_top_of_a_scenario_file_follow_its_own_and_otherwise_replace_them_with_a_warning(tmp_path):
    file = tmp_path / "italy.toml"
    file.write_text('[[shocks]]\nwhere = { country = "IT" }\npd = "pd_adverse"\n')
    first, second = {"where": {"country": "IT"}, "pd": "pd_adverse"}, ITALIAN_PROPERTY
    assert (
        loss_in({"use": str(file), "on_top": True, "shocks": [second]}) == loss_in({"shocks": [first, second]})
    ).all()
    replaced = whole_book(scenarios={"bad": {"use": str(file), "shocks": [second]}})
    assert "drops its 1 shock" in warned(replaced)["scenario_drops"]


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ({"where": {"country": ["IT", "ES"]}, "pd_scale": 2}, 'shock 2: no row has the country "ES"'),
        ({"where": {"country": "X*"}, "pd_scale": 2}, r'no row has the country "X\*"'),
        ({"where": {"country": "IT", "bank": "D"}, "pd_scale": 2}, 'no row has country "IT" and bank "D"'),
        ({"where": {"rating": "B"}, "pd_scale": 2}, r"Add it to \[data\] segments"),
        ({"where": {"country": []}, "pd_scale": 2}, "needs a label"),
        ({"pd_scale": 2}, "it needs a where"),
        ({"where": {"country": "IT"}}, "it changes nothing"),
        ({"where": {"country": "IT"}, "cutoffs": {"Retail": -1}}, "Set it in the scenario itself"),
        ({"where": {"country": "IT"}, "pd_scal": 2}, 'Did you mean "pd_scale"'),
        ({"where": {"country": "IT"}, "pd_scale": -2}, "shock 2, pd_scale: -2 should be"),
        ({"where": {"country": "IT"}, "pd": "pd_advers"}, 'Did you mean "pd_adverse"'),
        ({"where": {"country": "IT"}, "lgd": "ead"}, "read as something else"),
    ],
)
def test_a_bad_shock_is_refused_before_any_work(shock, message):
    book = pd.concat([register(), register().head(1).assign(bank="D", country="DE", borrower=-1)])
    with pytest.raises(sg.InputError, match=message):
        whole_book(book, banks=None, scenarios={"bad": {"shocks": [ITALIAN_PROPERTY, shock]}})


def test_a_shocks_idle_key_and_its_capped_rows_get_warnings():
    shock = {"where": {"country": "IT"}, "pd_scale": 1000, "collateral_scale": 0.5}
    found = warned(whole_book(scenarios={"bad": {"shocks": [shock]}}))
    italian = register().query("country == 'IT' and pd > 0.001")
    assert f"PD capped at 0 or 1 for {len(italian)} rows" in found["values_capped"]
    assert "shock 1: collateral_scale has no effect" in found["no_effect"]


def test_columns_that_are_not_turned_on_change_no_bit_and_get_a_note():
    extra = {"rating": "B?", "collateral": "lots", "undrawn": -5, "irb_class": "card", "stage": 9, "haircut": 7}
    model = {"methods": ["simulation", "irb", "pykhtin"], "confidence": [0.95]}
    plain, with_columns = (mixed_exercise(mixed_book().assign(**more), 2000, model=model) for more in ({}, extra))
    assert_same_bits(sg.simulate(plain), sg.simulate(with_columns))
    assert plain.fingerprint == with_columns.fingerprint
    assert sum(finding.code == "column_unused" for finding in with_columns.findings) == len(extra)


def test_turning_segments_on_changes_no_other_result():
    plain, labelled = (sg.simulate(whole_book(segments=each)) for each in ([], ["asset_class", "country"]))
    assert_same_bits(plain, labelled.drop_dims("segment"))


def test_a_segment_whose_name_results_use_gets_a_prefix(tmp_path):
    book = loans(2, group=["x / y", "x"], inputs=["z", "y / z"], stage=[1, 2], loans=10)
    planned = exercise(book, segments=["sector", "group", "inputs", "stage"], model=CLOSED | {"stages": True})
    found = sg.run(planned, tmp_path / "out.zarr", processes=False)
    assert found.segment_group.values.tolist() == ["x", "x / y"]
    assert found.stage.values.tolist() == ["2", "1"]
    assert {"segment_sector", "segment_inputs"} < set(found.coords)
    assert found.indexes["segment"].is_unique


def test_more_than_10000_segments_run_and_more_than_the_limit_are_refused(tmp_path):
    def with_segments(size):
        rows = np.arange(size)
        return exercise(loans(size, bank=rows % 300, a=rows // 200, b=rows % 200), segments=["a", "b"], model=CLOSED)

    found = sg.run(with_segments(12_000), tmp_path / "out.zarr", processes=False)
    assert (found.segment_exposure.sum("bank") == 1).all()
    assert (found.segment_exposure.sum("segment") == 40).all()
    assert found.segment_exposure.sel(bank="299", segment="1 / 99").item() == 1
    with pytest.raises(sg.InputError, match=f"the limit is {segments.MOST_SEGMENTS:,}"):
        sg.check(with_segments(segments.MOST_SEGMENTS + 1))


@pytest.mark.parametrize("bank", [None, "B"])
def test_explain_by_segment_sums_to_the_shortfall_and_by_sector_gives_the_sectors(bank):
    planned = whole_book(model={"factor_mix": MIX}, segments=["sector", "country"], grid={"lgd_scale": [1.2]})
    results = sg.simulate(planned)
    whole, by_sector = (sg.explain(results, bank, "baseline, lgd_scale=1.2", by=by) for by in (None, "sector"))
    assert whole.segments["contribution"].sum() == pytest.approx(whole.expected_shortfall)
    pd.testing.assert_frame_equal(by_sector.segments, whole.sectors, check_dtype=False)


def test_a_segment_that_is_a_bank_has_that_banks_contribution_and_error():
    found = sg.explain(sg.simulate(whole_book(register().assign(lender=lambda rows: rows["bank"]), segments="lender")))
    pd.testing.assert_frame_equal(found.segments.rename(columns={"lender": "bank"}), found.banks, check_dtype=False)


def test_a_scenario_takes_its_pd_from_a_column_and_an_empty_cell_keeps_its_own_with_a_warning():
    book = register()
    book.loc[4, "pd_adverse"] = np.nan
    expected = expected_by_bank(book.assign(pd=book["pd_adverse"].fillna(book["pd"])))
    assert loss_in({"pd": "pd_adverse"}, book) == pytest.approx(expected)
    assert "row 5" in warned(whole_book(book, scenarios={"bad": {"pd": "pd_adverse"}}))["supplied_values_missing"]


def test_a_function_sees_every_column_and_the_macro_values_and_runs_once():
    calls = []

    def own_lgd(rows, macro):
        calls.append(macro)
        return (rows["ltv"] * macro["prices"]).sort_values()  # A Series goes by its index.

    book = register().assign(ltv=np.linspace(0, 1, 150))
    sections = {"macro": {"baseline": {"prices": 1.0, "gdp": 2.0}}, "grid": {"pd_scale": [1, 2]}, "model": CLOSED}
    planned = whole_book(book, scenarios={"bad": {"lgd": own_lgd, "macro": {"prices": 0.5}}}, **sections)
    sg.check(planned)
    found = sg.simulate(planned).expected_loss.sel(scenario="bad, pd_scale=1").sum("sector")
    assert found.values == pytest.approx(expected_by_bank(book.assign(lgd=book["ltv"] / 2)))
    assert calls == [{"prices": 0.5, "gdp": 2.0}]


def test_a_function_as_pd_model_gives_what_the_same_table_gives():
    table = pd.DataFrame({"sector": "*", "link": "logit", "variable": ["const", "gdp"], "coefficient": [-4, -0.2]})
    by_table, by_function = (
        loss_in({"macro": {"gdp": -3.0}}, macro={"baseline": {"gdp": 1.0}, "pd_model": model})
        for model in (table, lambda rows, macro: 1 / (1 + np.exp(4 + 0.2 * macro["gdp"])))
    )
    assert by_function == pytest.approx(by_table)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rows, macro: rows["pd"] * 1000, r"is \S+ for row 0 of the loans.*\n  It must be a fraction"),
        (lambda rows, macro: rows["pd"].where(rows.index != 7), "is nan for row 7"),
        (lambda rows, macro: rows["pd"][:3], "Series of 3"),
        (lambda rows, macro: None, "NoneType"),
        (lambda rows, macro: macro["gdp"], "KeyError: 'gdp'"),
        (lambda rows: 0.1, r"called as f\(loans, macro\)"),
    ],
)
def test_a_function_that_fails_or_returns_no_pds_is_refused(function, message):
    with pytest.raises(sg.InputError, match=message):
        sg.check(whole_book(scenarios={"own": {"pd": function}}))


def test_a_functions_values_and_place_decide_the_fingerprint_and_its_name_does_not():
    def fingerprint(*functions):
        return whole_book(scenarios={f"s{n}": {"pd": each} for n, each in enumerate(functions)}).fingerprint

    def low(rows, macro):
        return 0.01

    def high(rows, macro):
        return 0.02

    assert fingerprint(low) == fingerprint(lambda rows, macro: 0.01) != fingerprint(high)
    assert fingerprint(low, high, low) != fingerprint(low, high, high)


def test_a_store_made_with_a_function_opens_resumes_and_repeats_where_the_function_does_not_exist(tmp_path):
    def own_pd(rows, macro):
        return np.minimum(rows["pd"] * np.where(rows["country"] == "IT", 4, 2), 1)

    with pytest.raises((AttributeError, pickle.PicklingError)):  # So no other process can have it.
        pickle.dumps(own_pd)
    planned = whole_book(
        model={"factor_mix": MIX},
        collateral={"spread": 0.2},
        macro={"baseline": {"gdp": 1.0}, "pd_model": lambda rows, macro: rows["pd"] * np.exp(-macro["gdp"] / 9)},
        scenarios={"own": {"pd": own_pd, "shocks": [ITALIAN_PROPERTY]}, "slump": {"macro": {"gdp": -4.0}}},
        simulation={"keep": "measures"},
    )
    begun, repeated = tmp_path / "begun.zarr", tmp_path / "repeated.zarr"
    sg.prepare(planned, begun)
    for out in (begun, repeated):
        ended = command("run", begun, "--out", out, "--workers", 1)
        assert ended.returncode == 0, ended.stderr
        assert_same_bits(sg.open_results(out), sg.simulate(planned))


@pytest.mark.parametrize(("ratio", "capital", "hurdle"), [("cet1", 0.6, 0.045), ("tier1", 0.8, 0.06)])
def test_the_kind_of_capital_that_is_judged_brings_its_own_hurdle(ratio, capital, hurdle):
    banks = BANKS.assign(tier1=0.8 * BANKS["capital"], cet1=0.6 * BANKS["capital"])
    found = sg.simulate(whole_book(banks=banks, capital={"ratio": ratio}))
    assert found.capital_ratio.values.ravel() == pytest.approx(capital * BANKS["capital"] / 140)
    assert (found.hurdle == hurdle).all()
    assert "tier1_implausible" not in warned(found)
    assert (sg.simulate(whole_book(banks=banks, capital={"ratio": ratio}, model={"hurdle": 0.08})).hurdle == 0.08).all()
