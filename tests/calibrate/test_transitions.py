"""Transition matrices from counts, and the yearly factor, against synthetic counts whose factors are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri

import stressgrid as sg
from stressgrid import calibrate
from support import assert_close

RATINGS = ["A", "BBB", "B"]
MATRIX = np.array([[0.9, 0.08, 0.015, 0.005], [0.06, 0.84, 0.08, 0.02], [0.01, 0.09, 0.8, 0.1]])
COUNTS = pd.DataFrame({"from": ["A", "BB"], "A": [90, 10], "BB": [9, 60], "D": [1, 10]})


def drawn(factors, loading, borrowers, rng):
    """Each borrower's asset value is drawn, and sorted into the bands of its rating."""
    rows = []
    for year, factor in enumerate(factors, start=1900):
        for rating, chances in zip(RATINGS, MATRIX):
            values = loading * factor + np.sqrt(1 - loading**2) * rng.normal(size=borrowers)
            ends = np.bincount(np.searchsorted(ndtri(np.cumsum(chances[::-1])[:-1]), values), minlength=4)
            rows += [(year, rating, to, number) for to, number in zip([*RATINGS, "D"], ends[::-1])]
    return pd.DataFrame(rows, columns=["year", "from", "to", "count"])


def test_known_factors_are_recovered_with_honest_errors():
    rng = np.random.default_rng(0)
    factors = lfilter([0.8], [1, -0.6], rng.normal(size=200))
    factors = (factors - factors.mean()) / factors.std(ddof=1)
    found = calibrate.transitions(drawn(factors, 0.3, 2000, rng))
    estimates, details = found.details["factors"], found.details
    assert_close(estimates["factor"], factors, estimates["std_error"])
    assert_close(((estimates["factor"] - factors) / estimates["std_error"]).std(), 1, 1 / np.sqrt(2 * 200))
    # The factors have a variance of exactly 1, so only the error of counting is left in the loading.
    assert_close(details["loading"], 0.3, 0.3 * estimates["std_error"].mean() / np.sqrt(200))
    assert_close(details["persistence"], 0.6, details["persistence_se"])


def test_the_luck_of_small_pools_is_not_taken_for_a_factor():
    rng = np.random.default_rng(0)
    details = calibrate.transitions(drawn(rng.normal(size=400), 0.1, 60, rng)).details
    assert_close(details["loading"], 0.1, details["loading_se"])
    assert details["loading_se"] < 0.012  # With the luck left in, the loading would be 0.15.


def test_years_that_are_alike_have_no_factor(heard):
    found, warned, _ = heard(calibrate.transitions, pd.concat(COUNTS.assign(year=year) for year in (2020, 2021, 2022)))
    assert (found.details["loading"], list(warned)) == (0, ["estimate_on_boundary"])


def test_long_rows_in_any_order_give_the_matrix_without_the_withdrawn(heard):
    rows = [("B", "NR", 20), ("B", "D", 10), ("B", "B", 70), ("AA", "AA", 95), ("AA", "SD", 1), ("AA", "B", 4)]
    rows += [("NR", "B", 7), ("D", "B", 2)]
    found, warned, noted = heard(calibrate.transitions, pd.DataFrame(rows, columns=["from", "to", "count"]))
    assert list(found.result) == ["rating", "AA", "B", "default"]
    np.testing.assert_allclose(found.result.iloc[:, 1:], [[0.95, 0.04, 0.01], [0, 0.875, 0.125]])
    assert "20 ratings were withdrawn" in noted["ratings_withdrawn"] and "10.0%" in noted["ratings_withdrawn"]
    assert warned == {} and {"rows_skipped", "cures_left_out"} <= set(noted)


def test_a_scale_of_ones_own_is_named_and_a_wrong_order_warned_of(heard):
    counts = pd.DataFrame({"rating": ["weak", "good"], "weak": [60, 9], "good": [10, 90], "lost": [10, 1]})
    assert "rating_order" in heard(calibrate.transitions, counts, default=["lost"])[1]
    found, warned, _ = heard(calibrate.transitions, counts, ["good", "weak"], ["lost"])
    assert (list(found.result["default"]), warned) == ([0.01, 0.125], {})


def test_a_floor_comes_out_of_the_chance_of_staying():
    found = calibrate.transitions(COUNTS, floor=0.03).result
    np.testing.assert_allclose(found.iloc[:, 1:], [[0.88, 0.09, 0.03], [0.125, 0.75, 0.125]])


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (COUNTS.assign(A=[-1, 10]), {}, 'row 1: "A" is -1'),
        (COUNTS.assign(A=[90, np.nan]), {}, 'row 2: "A" has no count'),
        (COUNTS.drop(columns="D"), {}, "Name it with --default"),
        (COUNTS.assign(C=[1, 1]), {}, 'no borrower starts in "C"'),
        (pd.concat([COUNTS, COUNTS]), {}, "also stands in row 1"),
        (COUNTS.assign(year="2020Q1"), {}, 'year is "2020Q1"'),
        (COUNTS.assign(A=[0.9, 0.1], BB=[0.09, 0.8], D=[0.01, 0.1]), {}, "holds chances"),
        (COUNTS.drop(columns="from"), {}, "is no matrix of counts"),
        (COUNTS, {"ratings": ["A"]}, "must name each rating"),
        (COUNTS, {"withdrawn": ["NR"]}, 'no rating "NR"'),
        (COUNTS, {"floor": 0.95}, "Lower it"),
    ],
)
def test_what_is_no_table_of_counts_is_refused(table, settings, message):
    with pytest.raises(sg.InputError, match=message):
        calibrate.transitions(table, **settings)


def test_the_command_writes_the_matrix_and_the_factors(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn([1, -1.5, 0.5], 0.3, 2000, np.random.default_rng(0)).to_csv("years.csv", index=False)
    COUNTS.to_csv("one.csv", index=False)
    assert cli("calibrate", "transitions", "one.csv", "--factors", "z.csv")[0] == 2
    assert cli("calibrate", "transitions", "years.csv", "--out", "matrix.csv", "--factors", "z.csv", "--strict")[0] == 0
    assert list(pd.read_csv("matrix.csv", comment="#")) == ["rating", *RATINGS, "default"]
    assert list(pd.read_csv("z.csv", comment="#").sort_values("factor")["year"]) == [1901, 1902, 1900]


def test_the_published_counts_are_read_as_they_stand(data, heard):
    found, warned, _ = heard(calibrate.transitions, data / "ratings/sp_2000_counts.csv")
    counts = pd.read_csv(data / "ratings/sp_2000_counts.csv", index_col=0).drop(index="D")
    np.testing.assert_allclose(found.result.iloc[:, 1:], counts.div(counts.sum(axis=1), axis=0))
    assert warned["no_defaults"].startswith('"AAA", "AA" saw')


def test_an_exercise_reads_the_saved_matrix(tmp_path):
    book = pd.DataFrame({"bank": ["b"], "sector": "s", "rating": "A", "ead": 1000, "lgd": 1})
    data = {
        "exposures": book,
        "segments": ["rating"],
        "transitions": calibrate.transitions(COUNTS).save(tmp_path / "m.csv"),
    }
    results = sg.run(sg.Exercise(data=data, model={"methods": ["irb"]}, horizon={"years": 2}))
    np.testing.assert_allclose(results.default_loss_by_year.squeeze(), [10, 900 * 0.01 + 90 * 0.125], rtol=1e-3)
