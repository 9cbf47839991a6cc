import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import stages_twin as twin
import stressgrid as sg

MOVES = {"stage2_multiple": 5, "to_stage2": 0.08, "to_stage1": 0.3}
ADVERSE = {"pd_scale": 2, "lgd_shift": 0.1, "years": {"1": {"lgd_shift": 0.05}, "2": {"pd_scale": 3}}}
MATRIX = "rating,A,B,C,default\nA,0.9,0.08,0.018,0.002\nB,0.05,0.85,0.09,0.01\nC,0,0.2,0.65,0.15\n"
STAGES = pd.DataFrame({"rating": ["A", "B", "C"], "stage": [1, 1, 2]})


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def staged(**columns):
    rows = {"ead": [900, 100, 50], "stage": [1, 2, 3], "pd": [0.01, 0.05, None], "lgd": 0.4, "maturity": 3.5}
    frame = pd.DataFrame({"bank": "A", "sector": "S", "loans": np.inf} | rows | MOVES | columns)
    return frame.dropna(axis=1, how="all")


def rated(**columns):
    rows = {"bank": ["A", "B", "C"], "rating": ["A", "B", "C"], "ead": 100.0, "lgd": 0.4, "maturity": 3.5}
    return pd.DataFrame({"sector": "S", "loans": np.inf} | rows | columns)


def exercise(loans, **sections):
    usual = {"model": {"loading": 0.4, "methods": ["irb"]}, "horizon": {"years": 3}, "provisions": {}}
    sections = {name: keys for name, keys in (usual | sections).items() if keys is not None}
    return sg.Exercise(exposures=loans, **sections)


def migrating(loans, **sections):
    return exercise(loans, **{"segments": ["rating"], "transitions": table(MATRIX), "provisions": None} | sections)


def figures(exercise):
    return sg.simulate(exercise).compute()


def found(exercise):
    assert exercise.fingerprint  # Building adds the findings on the book.
    return {finding.code: finding for finding in exercise.findings}


def test_the_worked_example_through_a_store(tmp_path):
    loans = staged(provision=[4, 7, 20])
    results = sg.run(exercise(loans, scenarios={"adverse": ADVERSE}), tmp_path / "results.zarr").sel(bank="A")
    expected = {
        "default_loss_by_year": [[5.6, 6.136, 6.3942], [12.6, 23.6824, 17.9757]],
        "provision_by_year": [[12.3865, 13.5557, 14.1176], [38.9172, 37.2942, 33.2507]],
        "impairment_by_year": [[7.8241, 7.3053, 6.9561], [43.8548, 24.5594, 13.9322]],
        "opening_provision": 10.1624,
        "reported_provision": 11,
    }
    for name, values in expected.items():
        assert_allclose(results[name], values, rtol=1e-4)
    in_stage_2 = [[137, 156.97, 167.1257], [181.7175, 254.1907, 261.7553]]
    assert_allclose(results.exposure_by_stage.sel(stage=2), in_stage_2, rtol=1e-4)
    assert_allclose(results.exposure_by_stage.sum("stage"), 1050)


def test_simulated_default_losses_are_those_of_the_stages():
    made = exercise(staged(), model={"loading": 0.4, "confidence": [0.99]}, simulation={"paths": 20_000})
    loss = sg.simulate(made).bank_loss_by_year.squeeze().compute()
    assert (abs(loss.mean("path") - [5.6, 6.136, 6.3942]) < 3 * loss.std("path") / np.sqrt(20_000)).all()


def test_a_fixed_factor_moves_stages_and_provisions_by_its_felt_shift():
    """With a persistence of 0.5, a first factor of -2 leaves the next normal around -1, with a variance of 0.75."""
    scenarios, horizon = {"bad": {"factors": {"S": -2}}}, {"years": 2, "persistence": 0.5}
    results = figures(exercise(staged()[:1], scenarios=scenarios, horizon=horizon)).sel(bank="A", scenario="bad")
    felt = ndtr((ndtri(0.01) + np.array([0.8, 0.4])) / np.sqrt([0.84, 0.84 + 0.16 * 0.75]))
    years = [{"stressed": 0.01, "felt": pd, "lgd": 0.4, "alive": 1} for pd in felt]
    matrix = twin.stage_matrix(0.01, 1, *MOVES.values())
    pds, rates, _ = zip(*twin.project(matrix, [0.01, 0.05], 0, [False, True], 3.5, 0.4, years, 6))
    defaulting = ndtr((ndtri(pds) + [0.8, 0.4]) / np.sqrt([0.84, 0.96]))
    assert_allclose(results.provision_by_year, 900 * np.cumprod(1 - defaulting) * rates, rtol=1e-4)


def test_cecl_needs_no_stage_columns_and_holds_every_lifetime_loss():
    loans = staged(stage=None, **dict.fromkeys(MOVES))[:1]
    made = exercise(loans, provisions={"rule": "cecl"})
    results, lifetime = figures(made).sel(bank="A", scenario="baseline"), 1 - 0.99**3 * 0.995
    assert results.opening_provision == pytest.approx(360 * lifetime)
    assert_allclose(results.provision_by_year, 360 * lifetime * 0.99 ** np.arange(1, 4))
    assert not [each.code for each in made.findings if each.severity == "warning"]


def test_a_parameters_table_gives_the_stage_columns():
    by_class = pd.DataFrame({"class": ["firm"]} | MOVES)
    loans = staged(**dict.fromkeys(MOVES), **{"class": ["firm", "firm", "bad"]})
    made = exercise(loans, segments=["class"], parameters=by_class)
    assert_allclose(figures(made).provision_by_year.squeeze(), [12.3865, 13.5557, 14.1176], rtol=1e-4)
    assert "parameters_unmatched" not in found(made)


def test_provisions_are_converted_and_a_missing_one_is_not_zero():
    loans = pd.concat([staged(provision=[8, 14, None], currency="USD"), staged(bank="B", provision=[4, None, 20])])
    rates = pd.DataFrame({"currency": ["USD", "EUR"], "rate": [0.5, 1]})
    made = exercise(loans.fillna({"currency": "EUR"}), fx=rates)
    assert_allclose(figures(made).reported_provision, [11, np.nan])
    assert found(made)["provisions_missing"].banks == ("B",)
    assert found(made)["provision_far_from_model"].banks == ("A",)  # Its loans are converted too, and need 5.08.


def test_the_opening_provision_is_net_of_collateral():
    made = exercise(staged(collateral=[810, 90, 0], provision=[0.4, 0.6, 20]), collateral={})
    assert figures(made).opening_provision.item() == pytest.approx(1.01624, rel=1e-4)
    assert "provision_far_from_model" not in found(made)


@pytest.mark.parametrize(
    "keys", [{"granularity": 4}, {"granularity": "large_exposure_limit"}, {"concentration": 0.5}], ids=str
)
def test_a_restructured_book_has_the_same_stages_and_provisions(keys):
    other = staged(sector="T", to_stage2=0.2, provision=[1, None, 3])
    loans = pd.concat([staged(), staged(stage2_multiple=2), other]).assign(loans=10)
    results = figures(exercise(loans, correlation=0.5, scenarios={"a": ADVERSE, "b": ADVERSE | keys}))
    for name in ("impairment_by_year", "provision_by_year", "exposure_by_stage"):
        assert_allclose(results[name].sel(scenario="b"), results[name].sel(scenario="a"), rtol=1e-9)


def test_the_quality_split_shares_the_reported_provision():
    results = figures(exercise(staged(provision=[4, 7, 20]), prepare={"quality_split": True}))
    assert results.reported_provision.item() == pytest.approx(11)


@pytest.mark.parametrize(
    ("columns", "rule", "message"),
    [
        ({"stage": [1, 4, 3]}, "ifrs9", "row 2: stage is 4.\n  It must be 1, 2 or 3"),
        ({"to_stage1": [0.3, None, None]}, "ifrs9", "row 2: there is no to_stage1"),
        (dict.fromkeys(MOVES), "ifrs9", "row 1: there is no stage2_multiple or to_stage2 or to_stage1"),
        ({"to_stage2": None}, "cecl", "no to_stage2.\n.*none or all"),
        ({"to_stage2": 8}, "ifrs9", "to_stage2 is 8.\n  These look like percent"),
        ({"stage2_multiple": 0.2}, "ifrs9", "must be 1 or more"),
        ({"provision": -4}, "ifrs9", "provision is -4"),
        ({"risk_weight": [1, 150, 0]}, "ifrs9", "row 2: risk_weight is 150.\n  These look like percent"),
    ],
)
def test_a_bad_column_is_named(columns, rule, message):
    with pytest.raises(sg.InputError, match=message):
        exercise(staged(**columns), provisions={"rule": rule}, capital={})


def test_an_edit_cannot_leave_a_performing_row_without_its_chances():
    made = exercise(staged(to_stage1=[0.3, 0.3, None]))
    made.exposures.loc[2, "stage"] = 2
    with pytest.raises(sg.InputError, match="no to_stage1"):
        sg.check(made)


def test_risk_weights_may_pass_one_and_be_written_in_percent():
    made = exercise(staged(**{"risk_weight (%)": [75, 150, None]}), capital={"rwa": "model"})
    assert_allclose(made.exposures["risk_weight"], [0.75, 1.5, np.nan])
    assert "risk_weight_implausible" not in found(made)
    assert "risk_weight_implausible" in found(exercise(staged(risk_weight=10), capital={"rwa": "model"}))


@pytest.mark.parametrize(
    ("columns", "code", "severity", "words"),
    [
        ({"pd": [0.3, 0.8, None]}, "stages_capped", "warning", "In 2 rows"),
        ({"maturity": [None, 3, None]}, "maturity_assumed", "warning", "2.5 years for 1 row"),
        ({"stage": None, "pd": 0.01}, "stage_assumed", "warning", "starts in stage 1"),
        ({"provision": [4000, 7000, 0]}, "provision_far_from_model", "warning", "11,000 on performing"),
        ({}, "stage_3_set_aside", "note", "adds to its LGD"),
    ],
)
def test_what_is_assumed_or_capped_is_said(columns, code, severity, words):
    finding = found(exercise(staged(**columns)))[code]
    assert finding.severity == severity and words in finding.text


def test_maturities_that_look_like_months_are_warned_of_under_any_method():
    assert "maturity_implausible" in found(exercise(staged(maturity=42), model={"loading": 0.4}))


def test_with_no_stress_ratings_follow_the_powers_of_the_matrix():
    results = figures(migrating(rated())).sel(scenario="baseline")
    matrix = np.vstack([table(MATRIX).iloc[:, 1:].astype(float), [0, 0, 0, 1]])
    powers = np.stack([np.linalg.matrix_power(matrix, year)[:3] for year in (1, 2, 3)], axis=1)
    assert_allclose(results.exposure_by_rating, 100 * powers[:, :, :3], atol=1e-9)
    assert_allclose(results.default_loss_by_year.cumsum("year"), 40 * powers[:, :, 3])
    assert not results.provision_by_year.any() and "exposure_by_stage" not in results


def test_two_ratings_are_the_two_stages():
    matrix = table("rating,good,weak,default\ngood,0.91,0.08,0.01\nweak,0.3,0.65,0.05")
    loans = staged(rating=["good", "weak", "D"], stage=None, pd=None, **dict.fromkeys(MOVES))
    by_rating = pd.DataFrame({"rating": ["good", "weak"], "stage": [1, 2]})
    made = migrating(loans, transitions=matrix, parameters=by_rating, provisions={}, scenarios={"adverse": ADVERSE})
    results = figures(made).sel(bank="A", scenario="adverse")
    assert_allclose(results.impairment_by_year, [43.8548, 24.5594, 13.9322], rtol=1e-4)
    assert not [each.text for each in made.findings if each.severity == "warning"]


def test_a_rating_that_no_loan_has_yet_brings_its_stage():
    made = migrating(rated(stage=1)[:1], parameters=STAGES, provisions={})
    assert figures(made).exposure_by_stage.sel(stage=2, year=1).item() == pytest.approx(1.8)
    assert "no_effect" not in found(made)


def test_unrated_loans_move_by_their_stage_columns():
    loans = pd.concat([staged(bank="U", rating=["", "NR", ""]), rated()])
    results = figures(migrating(loans, parameters=STAGES, provisions={})).sel(bank="U", scenario="baseline")
    assert_allclose(results.impairment_by_year, [7.8241, 7.3053, 6.9561], rtol=1e-4)
    assert not results.exposure_by_rating.any()


def test_a_rows_own_pd_keeps_its_distance_from_the_matrix():
    made = migrating(rated(pd=0.02)[1:2])
    by_rating = ndtr(ndtri([0.002, 0.01, 0.15]) + ndtri(0.02) - ndtri(0.01))
    second = 0.98 * by_rating @ [0.05, 0.85, 0.09] / 0.99
    assert_allclose(figures(made).default_loss_by_year.squeeze()[:2], [0.8, 40 * second])
    assert "pd_differs_from_matrix" in found(made)


@pytest.mark.parametrize(
    ("loans", "sections", "message"),
    [
        (rated(rating=["A", "B+", "C"]), {}, r'row 2: rating "B\+" is not in the transitions'),
        (rated(rating=["A", "B", "D"]), {}, "row 3: .* means default.\n  Set stages = true"),
        (rated(rating=["A", "B", "D"], stage=1), {"provisions": {"rule": "cecl"}}, "but the stage is not 3"),
        (rated(rating=["A", "B", ""]), {}, "row 3: there is no pd"),
        (rated(pd=0.01), {"segments": []}, 'segments = \\["rating"\\]'),
        (rated(), {"provisions": {}, "parameters": STAGES[:2]}, 'needs a stage, and "C" has none'),
        (rated(), {"provisions": {}, "parameters": STAGES.assign(stage=[1, 2, 3])}, '"C" in stage 3'),
    ],
)
def test_ratings_that_do_not_fit_the_matrix_are_named(loans, sections, message):
    with pytest.raises(sg.InputError, match=message):
        migrating(loans, **sections)
