"""Solving for a key: held against closed forms, a plain twin of the ledger, and real runs at the solved values."""

import io
import json
import re
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.engine.solving.keys import REFUSED, SPANS
from stressgrid.exercise.cell import KEYS
from stressgrid.findings import collecting
from stressgrid.models import slices
from support import loans

NAMES = ["A", "B", "C"]
BOOK = loans(
    9,
    bank=np.repeat(NAMES, 3),
    sector=list("STSTSTSST"),
    country=["DE", "IT", "IT"] * 3,
    rating=["good", "weak", "good"] * 3,
    borrower=["shared", "a", "b", "c", "shared", "d", "e", "f", "g"],
    ead=[300.0, 400, 300, 500, 200, 300, 100, 600, 300],
    pd=[0.02, 0.06, 0.01, 0.03, 0.01, 0.02, 0.05, 0.04, 0.02],
    lgd=[0.45, 0.3, 0.6] * 3,
    maturity=4.0,
    collateral=[200.0, 0, 400, 450, 100, 0, 0, 500, 300],
)
STAGED = BOOK.assign(stage=[1, 2, 1, 1, 1, 3, 2, 1, 1], stage2_multiple=4.0, to_stage2=0.08, to_stage1=0.3)
BANKS = pd.DataFrame({"bank": NAMES, "capital": [110.0, 95, 80], "rwa": 800.0, "income": [15.0, 12, 14]})
YEARS = {"horizon": {"years": 3, "start": 2025, "persistence": 0.5}}
CAPITAL = {"capital": {"tax_rate": 0.3, "payout": 0.5, "buffer": 0.025}}
SUPERVISORY = YEARS | {"exposures": STAGED, "provisions": {}, "capital": CAPITAL["capital"] | {"rwa": "model"}}
SATELLITE = pd.DataFrame(
    {"sector": list("SSTT"), "link": "logit", "variable": ["const", "gdp"] * 2, "coefficient": [-4, -0.2, -4, -0.1]}
)
MACRO = {"macro": {"baseline": {"gdp": 1}, "pd_model": SATELLITE}}
RECESSION = {"macro": {"gdp": -2}}
MATRIX = pd.DataFrame({"rating": ["good", "weak"], "good": [0.9, 0.1], "weak": [0.08, 0.84], "default": [0.02, 0.06]})
PATHS = pd.DataFrame({"bank": "A", "year": [2025, 2026, 2027], "income": [5.0, 9, 30], "rwa": [850.0, 900, 820]})
SHOCKS = [
    {"where": {"sector": "T"}, "pd_scale": 1.5, "lgd_shift": 0.1},
    {"where": {"bank": "B", "sector": "S"}, "pd": 0.1},
]
BY_YEAR = {"pd_scale": {"S": 2.0}, "lgd_shift": 0.05, "years": {"2026": {"pd_scale": 3.0, "lgd_shift": 0.1}}}


def system(keys, model=None, **sections):
    tables = {"exposures": BOOK, "banks": BANKS, "correlation": 0.5}
    model = {"loading": 0.4, "methods": ["irb"]} | (model or {})
    return sg.Exercise(**tables | sections, model=model, scenarios={"s": keys})


def lowest_ratios(results):
    lowest = results.get("lowest_capital_ratio", results["capital_ratio"])
    return lowest.sel(scenario=results["stress"] == "s").to_pandas()


CASES = {
    "one year": ("pd_scale", {"pd_scale": 2.0, "lgd_shift": 0.1}, {}),
    "tax and dividends": ("lgd_shift", {"pd_scale": 2.0}, CAPITAL),
    "assumed income": ("pd_scale", {}, YEARS | {"banks": BANKS.drop(columns="income")}),
    "provisions and moving RWA": ("pd_scale", {"lgd_scale": 1.1}, SUPERVISORY),
    "stage 3": ("lgd_shift", {"pd_scale": 1.5}, SUPERVISORY),
    "collateral": ("collateral_scale", {"pd_scale": 2.0}, SUPERVISORY | {"collateral": {"spread": 0.2}}),
    "exposure with collateral": ("ead_scale", {}, SUPERVISORY | {"collateral": {"lgd_floor": 0.05}}),
    "ratings": ("pd_scale", {}, YEARS | {"segments": ["rating"], "transitions": MATRIX}),
    "cutoffs and a t copula": ("pd_scale", {"cutoffs": {"S": -1.0}, "copula_df": 5.0}, {}),
    "fixed factors": ("pd_shift", {"factors": {"S": -1.0}}, YEARS),
    "LGDs that load": ("lgd_scale", {"factors": {"S": -1.0}, "lgd_loading": 0.4}, YEARS),
    "IRB loadings": ("pd_scale", {"factors": {"T": -1.5}}, {"model": {"loading": "irb"}}),
    "a mix of factors": (
        "pd_scale",
        {"factors": {"IT": -1.5}},
        YEARS | {"segments": ["country"], "model": {"factor_mix": {"sector": 0.6, "country": 0.4}}},
    ),
    "bank_paths": ("pd_scale", {"bank_paths": PATHS}, SUPERVISORY),
    "moved loans": ("pd_scale", {"concentration": 0.5, "factors": {"S": -1.0}}, {}),
    "by sector and year": ("pd_scale", BY_YEAR, YEARS),
    "by sector and year, on top": ("pd_scale", BY_YEAR, YEARS),
    "a shift, on top": ("lgd_shift", BY_YEAR, YEARS),
    "a macro model": ("pd_scale", RECESSION | {"pd_scale": 1.3}, YEARS | MACRO),
    "a macro model, on top": ("pd_scale", RECESSION | {"pd_scale": 1.3}, YEARS | MACRO),
    "a macro model that shifts": ("pd_scale", RECESSION, {"macro": MACRO["macro"] | {"apply": "shift"}}),
    "shocks": ("pd_scale", {"shocks": SHOCKS}, {}),
    "a column of PDs": ("pd", {"pd": "own", "pd_scale": 1.2}, {"exposures": BOOK.assign(own=0.05)}),
    "LGDs replaced": ("lgd", {"lgd": {"S": 0.5}, "pd_scale": 3.0, "shocks": SHOCKS}, {}),
    "the hurdle": ("hurdle", {}, YEARS | CAPITAL),
    "the payout": ("payout", {"pd_scale": 0.2}, YEARS | {"banks": BANKS.assign(capital=[58.0, 60, 62])}),
    "the tax rate": ("tax_rate", {"pd_scale": 0.2}, YEARS | {"banks": BANKS.assign(capital=[58.0, 60, 62])}),
}


@pytest.mark.parametrize("case", CASES)
def test_running_the_scenario_at_a_solved_value_puts_that_bank_on_its_hurdle(case):
    (key, keys, sections), on_top = CASES[case], case.endswith("on top")
    exercise = system(keys, **sections)
    found = sg.solve(exercise, key, "s", on_top=on_top).banks.set_index("bank")
    as_it_stands = lowest_ratios(sg.simulate(exercise)).iloc[:, 0]
    np.testing.assert_allclose(found["scenario_ratio"], as_it_stands[found.index], atol=1e-13)

    solved = found[found["status"] == "solved"]
    assert len(solved) >= 2
    run = sg.simulate(system(keys, grid={key: list(solved["value"]), "on_top": on_top}, **sections))
    hurdle = solved["value"] if key == "hurdle" else 0.08
    np.testing.assert_allclose(np.diag(lowest_ratios(run).loc[solved.index]), hurdle, rtol=0, atol=1e-12)
    if "lowest_year" in run:
        years = run["lowest_year"].sel(scenario=run["stress"] == "s", bank=list(solved.index))
        assert list(np.diag(years)) == list(solved["year"])


def test_every_key_that_can_be_solved_for_is_run():
    assert {key for key, _, _ in CASES.values()} == set(SPANS)
    assert not set(REFUSED) - set(KEYS)


def test_one_year_has_a_closed_form_and_the_nearest_to_failing_comes_first():
    book = BOOK.assign(loss=BOOK["ead"] * BOOK["pd"] * BOOK["lgd"], at_risk=BOOK["ead"] * BOOK["pd"])
    sums, room = book.groupby("bank")[["loss", "at_risk"]].sum(), (BANKS["capital"] + BANKS["income"] - 64).to_numpy()
    expected = {"pd_scale": room / sums["loss"], "lgd_shift": (room / 4 - sums["loss"]) / sums["at_risk"]}
    for key, values in expected.items():
        found = sg.solve(system({"pd_scale": 4.0}), key, "s").banks
        assert list(found["bank"]) == list(values.sort_values().index)
        np.testing.assert_allclose(found["value"], values.sort_values(), atol=1e-10)
        assert list(found["below_in_scenario"]) == list(expected["pd_scale"][found["bank"]] < 4)


def test_a_bank_with_no_value_gets_the_reason():
    book = loans(5, bank=list("ABCDE"), ead=1000.0, pd=0.1, lgd=0.5, collateral=[800.0, 800, 800, 0, 0])
    banks = pd.DataFrame({"bank": list("ABCDE"), "capital": [200, 110, 70, 200, 70], "rwa": 1000, "income": 0.0})
    found = sg.solve(system({}, exposures=book, banks=banks, collateral={}), "collateral_scale", "s")
    assert list(zip(found.banks["bank"], found.banks["status"])) == [
        ("E", "untouched"),
        ("C", "always_below"),
        ("B", "solved"),
        ("A", "never_below"),
        ("D", "untouched"),
    ]
    np.testing.assert_allclose(found.banks["value"], [np.nan, np.nan, 0.5, np.nan, np.nan])
    np.testing.assert_allclose(found.banks["ratio"], [0.02, 0.07, 0.08, 0.15, 0.15])
    assert "A stays above the hurdle even at collateral_scale = 0." in found.verdict
    assert "C stays below the hurdle however large collateral_scale is." in found.verdict
    assert "needs a section [collateral]" in sg.solve(system({}), "collateral_scale").verdict


def test_a_key_at_its_cap_still_touches_the_bank():
    found = sg.solve(system({}, exposures=BOOK.assign(lgd=1.0, pd=0.001)), "lgd_shift")
    assert set(found.banks["status"]) == {"never_below"}


def twin_headroom(scale, opening, income, pd=0.01):
    """The least over the years, for a book of 1,000 with no recovery, RWA of 1,000, a buffer of 4% and full payout."""
    headroom, least, pd = opening, np.inf, scale * pd
    for year, earned in enumerate(income):
        profit = earned - 1000 * (1 - pd) ** year * pd
        share = np.select([headroom + profit > 10 * quarter for quarter in (4, 3, 2, 1)], [1, 0.6, 0.4, 0.2], 0)
        headroom = headroom + profit - share * np.maximum(profit, 0)
        least = np.minimum(least, headroom)
    return least


def with_dividends(opening, income, keys=None, pd_=0.01, **paths):
    names = [f"{number:03d}" for number in range(len(opening))]
    paths = pd.DataFrame(
        {"bank": np.repeat(names, 3), "year": [1, 2, 3] * len(names), "income": np.ravel(income)} | paths
    )
    return system(
        {"bank_paths": paths} | (keys or {}),
        exposures=loans(len(names), bank=names, ead=1000.0, pd=pd_),
        banks=pd.DataFrame({"bank": names, "capital": 80 + np.array(opening), "rwa": 1000.0}),
        horizon={"years": 3},
        capital={"payout": 1.0, "buffer": 0.04},
    )


def test_the_first_crossing_is_found_where_a_cut_in_dividends_lifts_a_bank_again():
    rng, banks = np.random.default_rng(0), 300
    opening, income = rng.uniform(5, 30, banks), rng.uniform([10, 20, -10], [50, 50, 10], (banks, 3))
    found = sg.solve(with_dividends(opening, income), "pd_scale", "s").banks.sort_values("bank")
    several = 0
    for row, *bank in zip(found.itertuples(), opening, income):
        scales = np.linspace(1, 0 if row.below_in_scenario else 5, 8001)
        changes = np.flatnonzero(np.diff(twin_headroom(scales, *bank) < 0))
        several += len(changes) > 1
        if len(changes):
            assert row.value == pytest.approx(scales[changes[0]], abs=5e-4)
        else:
            assert row.status == "always_below"
    assert several > 30


def test_a_jump_over_the_hurdle_is_called_one():
    """At a scale of 3 the first dividend stops. That lifts the bank out of its buffer, and it pays out far more."""
    terms = {"opening": [1.0], "income": [12.0, 43, 0], "pd_": 0.001, "other_capital_loss": [0.0, 9, 5]}
    found = sg.solve(with_dividends(keys={"pd_scale": 2.9}, **terms), "pd_scale", "s")
    (row,) = found.banks.itertuples()
    assert (row.status, row.year, row.value) == ("jump", 3, pytest.approx(3, abs=1e-7))
    assert "jumps across the hurdle" in found.verdict
    ratios = [
        lowest_ratios(sg.simulate(with_dividends(keys={"pd_scale": scale}, **terms))).iloc[0, 0]
        for scale in (row.value - 1e-6, row.value)
    ]
    assert ratios[0] > 0.085
    assert ratios[1] == pytest.approx(row.ratio) and row.ratio < 0.075


def test_a_bank_that_fails_only_while_its_rwa_peak_is_found():
    """IRB weights fall at high PDs, so with a high hurdle the bank is above it again once all its loans default."""
    sections = {
        "exposures": loans(1, ead=1000.0, pd=0.01, lgd=0.45),
        "banks": pd.DataFrame({"bank": ["A"], "capital": 1100.0, "rwa": 1000.0, "income": 0.0, "hurdle": 0.5}),
        "capital": {"rwa": "model"},
    }
    scales = np.linspace(1, 100, 100)

    def ratios(capital, values):
        banks = sections["banks"].assign(capital=capital)
        return sg.simulate(system({}, grid={"pd_scale": list(values)}, **sections | {"banks": banks})).sel(bank="A")

    run = ratios(1100.0, scales).sel(scenario=slice("s, pd_scale=1", None))
    needed = (0.5 * run["rwa_by_year"] - run["capital_by_year"] + 1100).values.ravel()
    assert needed.max() > needed[-1] and needed.max() > needed[[0, 1, 3, 7, 15, 31, 63]].max() + 2
    sections["banks"]["capital"] = needed.max() - 1
    (value,) = sg.solve(system({}, **sections), "pd_scale", "s").banks["value"]
    assert scales[np.argmax(needed > needed.max() - 1)] == np.ceil(value)


def test_a_banks_value_depends_on_no_other_bank_and_on_no_slicing(monkeypatch):
    exercise = system({"factors": {"S": -1.0}}, **SUPERVISORY)
    whole = sg.solve(exercise, "pd_scale", "s").banks
    alone = sg.solve(exercise, "pd_scale", "s", bank="B").banks
    pd.testing.assert_frame_equal(alone, whole[whole["bank"] == "B"].reset_index(drop=True), rtol=1e-10)
    others = whole[whole["bank"] != "B"].reset_index(drop=True)
    pd.testing.assert_frame_equal(sg.solve(exercise, "pd_scale", "s", bank=["C", "A", "C"]).banks, others, rtol=1e-10)
    monkeypatch.setattr(slices, "BANK_ROWS", 2)
    pd.testing.assert_frame_equal(sg.solve(exercise, "pd_scale", "s", bank=("A", "C")).banks, others, rtol=1e-10)
    pd.testing.assert_frame_equal(sg.solve(exercise, "pd_scale", "s").banks, whole, rtol=1e-10)


@pytest.mark.parametrize(
    "own", [{}, {"pd_scale": 1.3}, {"pd_scale": {"S": 2.0}, "years": {"2026": {"pd_scale": 3.0}}}], ids=str
)
def test_a_plan_keeps_the_macro_models_multiples_as_the_exercise_does(own):
    exercise = system(RECESSION | own, **YEARS, **MACRO)
    of_exercise, of_plan = (sg.solve(given, "pd_scale", "s") for given in (exercise, sg.check(exercise)))
    pd.testing.assert_frame_equal(of_plan.banks, of_exercise.banks, rtol=1e-10)
    assert of_plan.meaning == of_exercise.meaning
    assert "the macro model's effect on PDs" in of_plan.meaning


def test_a_store_keeps_the_macro_models_multiples_whatever_set_the_scale(tmp_path):
    (tmp_path / "used.toml").write_text("pd_scale = 1.3\nmacro = { gdp = -2 }\n")
    keys = {"use": tmp_path / "used.toml", "on_top": True, "pd_scale": 2.0}
    sg.run(system(keys, grid={"pd_scale": [0.5], "on_top": True}, **MACRO), tmp_path / "store")
    found = sg.solve(tmp_path / "store", "pd_scale", "s, pd_scale=0.5").banks
    expected = sg.solve(system(RECESSION | {"pd_scale": 1.3}, **MACRO), "pd_scale", "s").banks
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10)


def test_a_store_without_the_multiples_is_solved_only_for_a_plain_scenario(tmp_path):
    def without_multiples(keys, **sections):
        plan = sg.check(system(keys, **MACRO, **sections))
        return replace(plan, description=replace(plan.description, macro_multiples=None))

    values = sg.solve(system(RECESSION, **MACRO), "pd_scale", "s").banks.set_index("bank")["value"]
    for own in (1.3, {"S": 2.0}):
        found = sg.solve(without_multiples(RECESSION | {"pd_scale": own}), "pd_scale", "s").banks
        np.testing.assert_allclose(found["value"], values[found["bank"]])

    (tmp_path / "used.toml").write_text("pd_scale = 1.3\nmacro = { gdp = -2 }\n")
    used = without_multiples({"use": tmp_path / "used.toml"})
    others = without_multiples(RECESSION | BY_YEAR, **YEARS), without_multiples(RECESSION, grid={"pd_scale": [2.0]})
    for plan in (used, *others, without_multiples(RECESSION | {"pd_scale": 0.0})):
        with pytest.raises(sg.InputError, match="Give the exercise file instead"):
            sg.solve(plan, "pd_scale", plan.design.cells[-1].label)
    np.testing.assert_allclose(sg.solve(used, "pd_scale", "s", on_top=True).banks["value"], values / 1.3)


def test_an_exercise_with_a_sweep_is_solved_at_its_scenario_or_at_a_point(tmp_path):
    ranges = {"pd_scale": {"low": 0.8, "high": 1.5}, "lgd_shift": {"low": 0.0, "high": 0.1}}
    ranges["macro"] = {"gdp": {"low": -3.0, "high": -1.0}}
    exercise = system(RECESSION, sweep={"points": 4} | ranges, **MACRO)
    sg.run(exercise, tmp_path / "store")
    sweep = sg.check(exercise).design.sweep
    point = dict(zip((own.key for own in sweep.ranges), sweep.values[2]))
    at_point = {"macro": {"gdp": point.pop("macro.gdp")}} | point
    for label, keys in {"s": RECESSION, "s, point=3": at_point}.items():
        expected = sg.solve(system(keys, **MACRO), "pd_scale", "s").banks
        for given in (exercise, tmp_path / "store"):
            pd.testing.assert_frame_equal(sg.solve(given, "pd_scale", label).banks, expected, rtol=1e-10)


def test_it_says_where_income_is_assumed():
    assert "Income" not in sg.solve(system({}), "pd_scale").verdict
    assert "Income is assumed:" in sg.solve(system({}, banks=BANKS.drop(columns="income")), "pd_scale").verdict
    exercise = system({"bank_paths": PATHS}, banks=BANKS.assign(income=[np.nan, np.nan, 14]), **YEARS)
    assert "Income is assumed for 2 banks:" in sg.solve(exercise, "pd_scale").verdict
    assert "Income is assumed for 1 bank:" in sg.solve(exercise, "pd_scale", "s").verdict
    assert "Income" not in sg.solve(exercise, "pd_scale", "s", bank=["A", "C"]).verdict


def test_it_says_that_values_are_before_contagion():
    debts = pd.DataFrame({"lender": ["A"], "borrower": ["C"], "amount": [50.0]})
    exercise = system(
        {}, {"methods": ["simulation"]}, banks=BANKS.assign(total_assets=2000.0), contagion={"interbank": debts}
    )
    found, without = sg.solve(exercise, "pd_scale"), sg.solve(system({}), "pd_scale")
    assert found.verdict == f"{without.verdict} All figures are before contagion."
    pd.testing.assert_frame_equal(found.banks, without.banks)


def test_it_says_what_does_not_grow_with_exposures():
    def meaning(**sections):
        return sg.solve(system({}, **sections), "ead_scale").meaning

    assert meaning().endswith(". RWA do not follow the value.")
    assert meaning(collateral={}).endswith(". Collateral and RWA do not follow the value.")
    assert meaning(collateral={}, capital={"rwa": "model"}).endswith(". Collateral does not follow the value.")


def test_with_no_scenario_value_the_banks_go_by_their_room_in_the_scenario():
    """A is below its hurdle by its own high PDs, though it could bear the highest PD of the three."""
    book = loans(3, bank=NAMES, ead=1000.0, pd=[0.1, 0.01, 0.03], lgd=1.0)
    banks = BANKS.assign(capital=[150.0, 120, 130], rwa=1000.0, income=0.0)
    found = sg.solve(system({}, exposures=book, banks=banks), "pd")
    assert list(found.banks["bank"]) == ["A", "C", "B"]
    np.testing.assert_allclose(found.banks["value"], [0.07, 0.05, 0.04])
    assert "A is below the hurdle already. C is the nearest of the others" in found.verdict


def test_it_says_what_the_value_replaces():
    exercise = system(BY_YEAR | {"shocks": SHOCKS}, **YEARS)
    with collecting() as findings:
        found = sg.solve(exercise, "pd_scale", "s")
    assert "goes from 1 to 3 by sector and year" in found.meaning and "2 shocks" in found.meaning
    assert found.banks["scenario_value"].isna().all()
    assert "--on-top" in next(finding.text for finding in findings if finding.code == "solve_replaces")
    with collecting() as findings:
        found = sg.solve(exercise, "pd_scale", "s", on_top=True)
    assert "multiplies the scenario's own pd_scale" in found.meaning
    assert set(found.banks["scenario_value"]) == {1}
    assert "solve_replaces" not in [finding.code for finding in findings]


def test_a_grid_is_left_out_unless_a_cell_is_named():
    exercise = system({"pd_scale": 2.0}, grid={"lgd_shift": [0.1, 0.2]})
    for name, keys in {"s": {}, "s, lgd_shift=0.2": {"lgd_shift": 0.2}}.items():
        expected = sg.solve(system({"pd_scale": 2.0} | keys), "pd_scale", "s").banks
        pd.testing.assert_frame_equal(sg.solve(exercise, "pd_scale", name).banks, expected)


def test_a_cell_of_a_plan_keeps_the_macro_models_multiples():
    plan = sg.check(system(RECESSION, grid={"pd_scale": [1.0, 2.0]}, **MACRO))
    found, expected = sg.solve(plan, "pd_scale", "s, pd_scale=2"), sg.solve(system(RECESSION, **MACRO), "pd_scale", "s")
    np.testing.assert_allclose(found.banks["value"], expected.banks["value"])
    assert set(found.banks["scenario_value"]) == {2}


def test_a_bank_that_an_edit_left_with_no_loans_is_untouched():
    exercise = system({}, **YEARS)
    exercise.exposures = exercise.exposures[exercise.exposures["bank"] != "C"]
    for bank in (None, "C"):
        assert list(sg.solve(exercise, "pd_scale", bank=bank).banks.iloc[-1][["bank", "status"]]) == ["C", "untouched"]


def test_a_store_of_the_release_is_solved_as_its_exercise_is(tmp_path):
    folder = Path(__file__).parents[1] / "compatibility/format-1"
    with tarfile.open(folder / "stores.tar.xz") as archive:
        archive.extractall(tmp_path, [each for each in archive if each.name.startswith("./macro/")], filter="data")
    exercise = sg.Exercise.load(folder / "exercises/macro.toml")
    label = exercise.cells[-1].label
    old, new = (sg.solve(given, "pd_scale", label).banks for given in (tmp_path / "macro", exercise))
    assert old["value"].notna().all()
    pd.testing.assert_frame_equal(old, new, rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("pd_scal",), 'Did you mean "pd_scale"?'),
        (("spillover",), 'as it is not a number.\n  Solve for one of "pd_scale", "pd_shift"'),
        (("concentration",), "as it rebuilds the book"),
        (("loading",), "as it is a setting under [model], which no scenario can change"),
        (("buffer",), "as it is a setting under [capital]"),
        ((["pd_scale", "lgd"],), "solve for each key by itself"),
        (("pd_scale", ["s", "baseline"]), "solve each scenario by itself"),
        (("pd_scale", "t"), 'There is no scenario "t"'),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sg.InputError, match=re.escape(message)):
        sg.solve(system({}), *arguments)


def test_it_needs_capital_and_a_known_bank():
    with pytest.raises(sg.InputError, match="needs capital and rwa"):
        sg.solve(system({}, banks=None), "pd_scale")
    with pytest.raises(sg.InputError, match='There is no bank "Z"'):
        sg.solve(system({}), "pd_scale", bank=["A", "Z"])
    with pytest.raises(sg.InputError, match="The list of banks is empty"):
        sg.solve(system({}), "pd_scale", bank=[])


def test_a_subsidiary_is_refused_with_its_parent(tmp_path):
    exercise = system({}, banks=BANKS.assign(parent=["", "A", ""]), data={"consolidate": True})
    sg.run(exercise, tmp_path / "store")
    for given in (exercise, tmp_path / "store"):
        with pytest.raises(sg.InputError, match='The loans of "B" are consolidated into "A"'):
            sg.solve(given, "pd_scale", bank="B")


def test_the_command_writes_values_that_a_run_confirms(cli, tmp_path):
    BOOK.replace({"A": "=A"}).to_csv(tmp_path / "loans.csv", index=False)
    BANKS.replace({"A": "=A"}).to_csv(tmp_path / "banks.csv", index=False)
    (tmp_path / "exercise.toml").write_text(
        'caveats = ["Synthetic."]\n[data]\nexposures = "loans.csv"\nbanks = "banks.csv"\ncorrelation = 0.5\n'
        '[model]\nmethods = ["irb"]\n[scenarios.s]\npd_scale = 2\npd_volatility_scale = 2\n'
    )
    store, solve = tmp_path / "results.zarr", ["--solve", "pd_scale", "--scenario", "s"]
    sg.run(tmp_path, store)

    status, text, errors = cli("reverse", store, *solve, "--top", 2, "--out", tmp_path / "values.csv")
    assert status == 0 and text.startswith("s: C is the nearest to failing")
    assert "the top 2 of 3" in text and "Caveat: Synthetic." in text
    assert 'Warning: Scenario "s": pd_volatility_scale has no effect' in errors
    values = pd.read_csv(tmp_path / "values.csv")
    assert list(values)[:2] == ["bank", "value"] and "'=A" in set(values["bank"])
    run = sg.run(sg.Exercise.load(tmp_path, scenarios={"s": {"pd_scale": values["value"][0]}})).sel(bank="C")
    assert run["capital_ratio"].values[1] == pytest.approx(0.08, abs=1e-12) and not run["capital_shortfall"].any()

    _, text, errors = cli("reverse", tmp_path, *solve, "--format", "csv", "--top", 1, "--on-top")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(text))["value"], values["value"] / 2)
    assert "top has no effect on CSV" in errors and "Caveat: Synthetic." in errors and "multiplies" in errors
    _, text, errors = cli("reverse", tmp_path, "--solve", "lgd", "--format", "json", "--bank", "B", "--on-top")
    assert [(row["bank"], row["value"]) for row in json.loads(text)] == [("B", None)]
    assert "on_top has no effect on lgd" in errors
    assert "scenario has no effect without --solve" in cli("reverse", tmp_path, "--scenario", "s")[2]
    assert cli("reverse", tmp_path, *solve, "--out", tmp_path / "banks.csv")[0] == 2
    status, _, errors = cli("reverse", store, *solve, "--out", tmp_path / "s.toml")
    assert status == 2 and "writes a table" in errors and not (tmp_path / "s.toml").exists()

    two = ["--bank", "B", "--bank", "C"]
    assert list(pd.read_csv(io.StringIO(cli("reverse", store, *solve, *two, "--format", "csv")[1]))["bank"]) == [
        "C",
        "B",
    ]
    status, text, errors = cli("reverse", store, *two)
    assert status == 0 and "Warning: --bank is given 2 times, and only the last counts." in errors
    assert text == cli("reverse", store, "--bank", "C")[1] != cli("reverse", store, "--bank", "B")[1]


def test_the_command_tells_of_assumed_income_and_of_a_stores_notes(cli, tmp_path):
    results = sg.run(system({}, banks=BANKS.drop(columns="income")), tmp_path / "store")
    notes = [each["text"] for each in json.loads(results.attrs["findings"]) if each["severity"] == "note"]
    note = next(text for text in notes if text.startswith("No bank has an income"))
    _, text, errors = cli("reverse", tmp_path / "store", "--solve", "pd")
    assert "Income is assumed" in text and "from the nearest to failing in the scenario:" in text
    assert f"--notes shows the run's {len(notes)} notes." in errors and note not in errors
    _, _, errors = cli("reverse", tmp_path / "store", "--solve", "pd", "--format", "csv", "--notes")
    assert "Income is assumed" in errors and f"Note: {note}" in errors and "--notes" not in errors


def test_explain_has_the_flag_that_it_points_to(cli, tmp_path):
    given = system({}, {"methods": ["simulation"]}, banks=BANKS.drop(columns="income"), simulation={"paths": 2000})
    sg.run(given, store := tmp_path / "store")
    note = "Note: No bank has an income"
    errors = cli("explain", store, "--given", "C")[2]
    assert "--notes shows the run's" in errors and note not in errors
    for question in (["--given", "C"], ["--bank", "C"]):
        status, _, errors = cli("explain", store, *question, "--notes")
        assert status == 0 and note in errors and "--notes" not in errors


def test_the_loss_of_a_reverse_stress_has_two_names():
    found = sg.reverse(system({}), "A")
    assert found.loss_to_hurdle == found.buffer == pytest.approx(110 + 15 - 64)
