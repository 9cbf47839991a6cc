import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stressgrid.errors import InputError
from stressgrid.exercise.transitions import LETTER_GRADES, read_transitions
from stressgrid.findings import collecting
from stressgrid.tables.options import ReadOptions

MATRIX = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]


@pytest.fixture
def read(tmp_path):
    def reading(text):
        (tmp_path / "matrix.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        with collecting() as findings:
            return read_transitions(tmp_path / "matrix.csv", ReadOptions()), [each.code for each in findings]

    return reading


@pytest.mark.parametrize(
    ("text", "names", "notes"),
    [
        ("rating,A,B,default / A,0.9,0.08,0.02 / B,0.1,0.8,0.1", "A B", []),
        (",A+,A-,D / A+,0.9,0.08,0.02 / A−,0.1,0.8,0.1 / D,0,,1", "A+ A−", []),
        ("from,1,2,3 / 1,0.9,0.08,0.02 / 2,0.1,0.8,0.1 / 3,0,0,1", "1 2", []),
        ("class,1,2,default / 1,0.9,0.08,0.02 / 2,0.1,0.8,0.1", "1 2", []),
        ("rating,A,B,D,remark / A,0.9,0.08,0.02,good / B,0.1,0.8,0.1,weak", "A B", []),
        ("A,B,D / 0.9,0.08,0.02 / 0.1,0.8,0.1", "A B", []),
        ("rating,C,D,default / C,0.9,0.08,0.02 / D,0.1,0.8,0.1", "C D", []),
        ("rating,A (%),B (%),Default (%),Total / A,90,8,2,100 / B,10,80,10,100", "A B", []),
        ("rating;A;B;D / A;90,0%;8,0%;2,0% / B;10,0%;80,0%;10,0%", "A B", []),
        ("rating,A,B,D / A,90,8,2 / B,10,80,10", "A B", ["transitions_percent"]),
        ("rating,A,B,D / A,0.9009,0.08008,0.02002 / B,0.1,0.8,0.1", "A B", ["transitions_rounded"]),
        (
            "rating,A,B,D,NR / A,0.45,0.04,0.01,0.5 / B,0.09,0.72,0.09,0.1 / NR,0,0,0,1",
            "A B",
            ["transitions_withdrawn"],
        ),
        ("rating,A,B,default / A,0.9,0.08,0.02 / B,0.1,0.8,0.1 / D,0,0.2,0.8", "A B", ["transitions_cures"]),
    ],
)
def test_one_matrix_in_many_layouts(read, text, names, notes):
    transitions, codes = read(text)
    assert_allclose(transitions.matrix, MATRIX)
    assert (transitions.names, codes) == (names.split(), notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rating,A,B,C,D / A,.9,.1,0,0 / B,.1,.8,.05,.04 / C,0,0,.9,.1", 'row 3: the chances of "B" sum to 0.99,'),
        ("rating,A,B,D / A,90,8,2 / B,0.1,0.8,0.1", 'row 3: the chances of "B" sum to 1, and not to 100'),
        ("rating,A,B,D / A,180,16,4 / B,5,40,5", "calibrate transitions"),
        ("rating,A,B,default / A,0.9,0.2,0 / B,0.08,0.7,0 / default,0.02,0.1,1", "Transpose"),
        ("rating,A,B,D / A,-0.1,0.08,0.02 / B,0.1,-0.2,0.1", 'row 2: the chance from "A" to "A" is -0.1'),
        ("rating,A,B / A,0.9,0.1 / B,0.2,0.8", "one column for default"),
        ("rating,A,B,D / A,0.9,0.08,0.02", 'differ in "B"'),
        ("rating,A,B,D / B,0.1,0.8,0.1 / A,0.9,0.08,0.02", 'row 2: rating "B" stands where the columns have "A"'),
        ("rating,A,AA,D / A,0.9,0.1,0 / AA,0.1,0.9,0", 'row 3: rating "AA" comes after "A"'),
        ("rating,weak,good,D / weak,0.8,0.1,0.1 / good,0.08,0.9,0.02", 'row 3: rating "good" has a PD of 2.00%'),
        ("rating,A,D / A,0.9,0.1 / A,0.8,0.2", "several horizons"),
        ("0.9,0.08,0.02 / 0.1,0.8,0.1", "does not name"),
        ("From States,To States,Periods,Tenor / 1,2,1,5 / 90,10,,", "no one-year matrix"),
    ],
)
def test_a_bad_matrix_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_small_dip_in_the_pds_is_only_noted(read):
    _, codes = read("rating,x,y,z,D / x,.99,.007,0,.003 / y,.1,.8,.098,.002 / z,0,.1,.8,.1")
    assert codes == ["transitions_not_monotone"]


def test_the_published_matrices(data):
    folder = data / "ratings"
    written = pd.read_csv(folder / "jlt_1997.csv").to_numpy()[:7]
    for held, names in (["BBB"], LETTER_GRADES), (["3"], list("0123456")):
        transitions = read_transitions(folder / "jlt_1997.csv", ReadOptions(), held)
        assert transitions.names == names
        assert_allclose(transitions.matrix, written / written.sum(axis=1, keepdims=True))
    written = np.loadtxt(folder / "sp_1981_2016_multiyear.csv", delimiter=",", skiprows=2, usecols=range(8))[:7]
    transitions = read_transitions(folder / "sp_1981_2016_multiyear.csv", ReadOptions())
    assert_allclose(transitions.matrix, written / written.sum(axis=1, keepdims=True))
    with pytest.raises(InputError, match="counts"):
        read_transitions(folder / "sp_2000_counts.csv", ReadOptions())
