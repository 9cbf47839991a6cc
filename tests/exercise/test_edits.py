"""Edits to an exercise's tables count whenever they are made, and are checked as a file is."""

import re

import numpy as np
import pytest

import stressgrid as sg
from support import exercise, loans, noted, warned


@pytest.mark.parametrize("checked_first", [False, True])
def test_an_edit_counts_whether_or_not_the_exercise_was_checked(starter, checked_first):
    exercise = sg.Exercise.load(starter)
    first = sg.simulate(exercise if checked_first else starter)
    exercise.exposures["pd"] *= 2
    exercise.exposures.loc[exercise.exposures["bank"] == "Beta Bank", "ead"] *= 3
    exercise.banks.loc["Beta Bank", "capital"] = 1000
    second = sg.simulate(exercise)
    loss = [each.expected_loss.sel(scenario="baseline").sum("sector").values for each in (first, second)]
    assert loss[1] / loss[0] == pytest.approx([2, 6, 2])
    assert (first.capital.values[1], second.capital.values[1]) == (390, 1000)
    assert first.attrs["fingerprint"] != second.attrs["fingerprint"]
    assert '"exposures", "banks"' in noted(second)["tables_edited"]


def test_dropped_rows_and_an_edited_matrix_count(starter):
    exercise = sg.Exercise.load(starter)
    sg.check(exercise)
    exercise.exposures = exercise.exposures.iloc[1:]
    exercise.correlation.iloc[:, :] = np.eye(18)
    inputs = sg.check(exercise).inputs
    assert inputs.book.ead.sum() == 15_500 - 5_200
    assert (
        sg.check(exercise).description.understood["Exposure"][-1] == "After edits in Python: 10,300 million in 9 rows"
    )
    assert (inputs.matrices == np.eye(18)).all()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda ex: ex.exposures.__setitem__("pd", ex.exposures["pd"] * 60), "Exercise.exposures, row 2: pd is 1.2"),
        (lambda ex: ex.exposures.__setitem__("ead", np.nan), "row 0: ead is nan"),
        (lambda ex: ex.exposures.__setitem__("lgd", "high"), "lgd no longer holds numbers"),
        (lambda ex: ex.exposures.__setitem__("sector", "Media"), 'the sector "Media" was added'),
        (lambda ex: ex.banks.__setitem__("hurdle", 8.0), "hurdle is 8"),
        (lambda ex: setattr(ex, "banks", ex.banks.drop("Beta Bank")), '"Beta Bank" was added or removed'),
        (lambda ex: setattr(ex, "correlation", ex.correlation * 2), "Correlations are fractions"),
    ],
)
def test_a_bad_edit_is_refused(starter, edit, message):
    exercise = sg.Exercise.load(starter)
    edit(exercise)
    with pytest.raises(sg.InputError, match=re.escape(message)):
        sg.check(exercise)


def test_a_copy_says_that_it_lacks_the_edits(starter):
    exercise = sg.Exercise.load(starter)
    exercise.exposures["pd"] *= 2
    with pytest.warns(sg.StressgridWarning, match='lacks your edits to "exposures"'):
        exercise.replace(name="Other")


def test_columns_may_be_added_and_a_sector_or_a_banks_loans_dropped(starter):
    edited = sg.Exercise.load(starter, model={"methods": ["irb"], "confidence": [0.999]})
    edited.exposures["expected"] = edited.exposures["ead"] * edited.exposures["pd"]
    edited.banks["hurdle"] = 0.1
    edited.exposures = edited.exposures.query("sector != 'Private Households' and bank != 'Beta Bank'")
    found = sg.simulate(edited).sel(scenario="baseline")
    assert found.exposure.sum("sector").values.tolist() == [3520, 0, 400]
    assert found.hurdle.values.tolist() == [0.1] * 3
    assert not warned(found)


def test_edits_that_are_implausible_or_idle_get_warnings(starter):
    edited = sg.Exercise.load(starter)
    edited.exposures["pd"] = 0.5
    edited.exposures.loc[0, "pd"] = 1
    edited.exposures["LGD"] = 0.9
    edited.banks["rwa"] *= 1000
    edited.sectors["pd"] *= 2
    codes = {"pd_implausible", "defaulted_rows", "column_ignored", "capital_implausible", "no_effect"}
    assert codes <= set(warned(edited))


def test_a_loading_from_sales_follows_an_edit_to_them():
    book = loans(2, sales=1.0, loading=[None, 0.2])
    edited = exercise(book, model={"asset_correlation": {"intercept": 0.16, "slope": 0.09}})
    edited.exposures["sales"] = np.e
    assert sorted(edited.inputs.book.loading) == pytest.approx([0.2, 0.5])
