import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

import stressgrid as sg
from support import loans

MATRIX = pd.DataFrame([[1, 0.5], [0.5, 1]], ["S", "T"], ["S", "T"])
BOOK = loans(
    4, bank=list("AABB"), sector=list("STST"), ead=[600.0, 400, 100, 700], pd=[0.01, 0.03, 0.02, 0.01], lgd=0.45
)
BANKS = pd.DataFrame({"bank": ["A", "B"], "capital": [130.0, 110], "rwa": [800.0, 700], "income": [15.0, 8]})


HORIZON = {"years": 3, "start": 2025, "persistence": 0.6}


def three_years(book=BOOK, banks=BANKS, horizon=HORIZON, **sections):
    model = {"loading": 0.4, "methods": ["irb"]}
    return sg.Exercise(exposures=book, banks=banks, correlation=MATRIX, model=model, horizon=horizon, **sections)


def test_no_path_that_breaks_the_bank_is_nearer():
    root = np.linalg.cholesky(np.kron(0.6 ** np.abs(np.subtract.outer(range(3), range(3))), MATRIX))

    def headroom(normals, year):
        pd = ndtr((ndtri([0.01, 0.03]) - 0.4 * (root @ normals).reshape(3, 2)) / np.sqrt(1 - 0.16))
        return 130 - 64 + 15 * year - 0.45 * (1 - (1 - pd[:year]).prod(axis=0)) @ [600, 400]

    on_hurdle = [{"type": "eq", "fun": headroom, "args": (year,)} for year in (1, 2, 3)]
    squares = [minimize(lambda z: z @ z, -np.ones(6), constraints=each, tol=1e-10).fun for each in on_hurdle]
    found = sg.reverse(three_years(), "A")
    assert found.distance == pytest.approx(min(squares) ** 0.5, rel=1e-4)
    assert found.year == 2025 + np.argmin(squares)
    assert "spans of 3 years" in found.verdict


@pytest.mark.parametrize(("bank", "horizon"), [("B", HORIZON), (None, HORIZON), ("A", None)])
def test_running_the_answer_puts_the_bank_on_its_hurdle(bank, horizon, tmp_path):
    book = BOOK.assign(stage=[1, 2, 1, 1], stage2_multiple=4.0, to_stage2=0.08, to_stage1=0.3, maturity=4.0)
    sections = {"provisions": {}, "capital": {"tax_rate": 0.3, "payout": 0.5, "buffer": 0.025, "rwa": "model"}}
    sections["horizon"] = horizon
    found = sg.reverse(three_years(book, **sections), bank)
    (tmp_path / "found.toml").write_text(found.to_toml())
    run = sg.simulate(three_years(book, scenarios={"found": {"use": tmp_path / "found.toml"}}, **sections))
    run = run.sel(scenario="found")
    ratios = run.capital_ratio_by_year.sel(bank=bank) if bank else run.system_capital_ratio_by_year
    assert float(ratios.min()) == pytest.approx(0.08, abs=1e-8)
    assert ratios.to_series().idxmin() == found.year


def test_banks_that_nothing_breaks_or_that_need_no_stress():
    exercise = three_years(banks=BANKS.assign(capital=[900.0, 40]))
    assert sg.reverse(exercise, "A").sectors is None
    assert sg.reverse(exercise, "B").distance == 0


def test_it_warns_that_the_baselines_bank_paths_are_left_out():
    paths = pd.DataFrame({"bank": list("AAABBB"), "year": [2025, 2026, 2027] * 2, "income": 30.0})
    exercise = three_years(banks=BANKS.drop(columns="income"), scenarios={"baseline": {"bank_paths": paths}})
    with pytest.warns(sg.StressgridWarning, match="leaves out the baseline's bank_paths. Income is assumed"):
        sg.reverse(exercise, "A")
