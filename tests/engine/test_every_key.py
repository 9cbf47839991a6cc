"""Every scenario key, found from its declaration, reaches the simulation and expected loss alike."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.engine import arranging
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import KEYS, Policy, Severity
from stressgrid.models.book import COLUMNS
from support import assert_close, mixed_book, mixed_exercise

PATHS = 10_000
# Some keys act only on others: spill-over on a cutoff, and the sector of concentration on a concentration.
SETTING = {"cutoffs": {"Chemicals": -1.0}, "concentration": 0.2}
SWITCHED = {name: column for name, column in COLUMNS.items() if column.switch}
SATELLITE = pd.DataFrame(
    {"sector": "*", "link": "logit", "variable": ["const", "gdp_growth"], "coefficient": [-4, -0.2]}
)


OF_CAPITAL = [name for name, declared in KEYS.items() if declared.owner is Policy]
OF_LOSSES = [name for name in KEYS if name not in OF_CAPITAL]
BANK_PATHS = pd.DataFrame({"bank": ["A", "B", "C"], "year": 1, "other_loss": 2.0})


def without_and_with(name, lgd_sd=0.0, **model):
    """Two cells of one run, so that they share a simulation wherever the engine thinks that they can."""
    setting = {key: value for key, value in SETTING.items() if (name, key) != ("factors", "cutoffs")}
    switches = {column.switch: True for column in SWITCHED.values() if column.switch.isidentifier()}
    columns = {
        name: each.choices[int(each.example)] if each.choices else each.example for name, each in SWITCHED.items()
    }
    return mixed_exercise(
        mixed_book(rows=150).assign(**columns),
        PATHS,
        model={"loading": 0.4, "confidence": [0.95], "lgd_sd": lgd_sd} | switches | model,
        collateral={"spread": 0.2},
        macro={"baseline": {"gdp_growth": 1.0}, "pd_model": SATELLITE},
        scenarios={
            "without": setting,
            "with": setting | {name: BANK_PATHS if name == "bank_paths" else KEYS[name].key.example},
        },
        banks=pd.DataFrame({"bank": ["A", "B", "C"], "capital": [13, 20, 25], "rwa": 140, "income": 5}),
        horizon={"years": 2} if name in ("persistence", "years") else None,
    )


def assert_simulated_mean_is_expected_loss(exercise):
    found = sg.simulate(exercise)[["loss", "expected_loss"]].sel(scenario=["without", "with"]).compute()
    for summed in ("bank", "sector"):
        loss = found.loss.sum(summed)
        assert_close(loss.mean("path"), found.expected_loss.sum(summed), loss.std("path") / np.sqrt(PATHS))


@pytest.mark.parametrize("lgd_sd", [0.0, 0.2])
@pytest.mark.parametrize("name", OF_LOSSES)
def test_under_a_key_the_simulated_mean_is_the_expected_loss(name, lgd_sd):
    assert_simulated_mean_is_expected_loss(without_and_with(name, lgd_sd))


@pytest.mark.parametrize("name", KEYS)
def test_a_keys_example_changes_some_result(name):
    found = sg.simulate(without_and_with(name, methods=["irb", "creditriskplus"], pd_volatility=0.5)).compute()
    assert not found.sel(scenario="without", drop=True).equals(found.sel(scenario="with", drop=True))


def test_a_key_that_changes_the_loans_outside_structure_is_refused(monkeypatch):
    monkeypatch.setattr(Severity, "apply", lambda keys, book: replace(book, loans=book.loans * 50))
    with pytest.raises(TypeError, match="Only a key of Structure may"):
        sg.check(mixed_exercise())


def test_a_key_that_leaves_nan_is_not_simulated_as_no_loss(monkeypatch):
    monkeypatch.setattr(Severity, "apply", lambda keys, book: replace(book, ead=book.ead * np.nan))
    with pytest.raises(ValueError, match="holds NaN"):
        sg.simulate(mixed_exercise(banks=None)).bank_loss.compute()


@pytest.mark.parametrize("reached", ["simulation", "expected loss"])
@pytest.mark.parametrize("name", ["pd_scale", "lgd_shift", "ead_scale"])
def test_the_check_fails_for_a_key_that_reaches_only_one_of_the_two(name, reached, monkeypatch):
    def lacking_key(cell):
        owner = KEYS[name].owner
        return cell.model_copy(update={owner.__name__.lower(): owner()})

    arrange, projected = arranging.arrange, Workspace.projected_rows
    if reached == "simulation":
        monkeypatch.setattr(Workspace, "projected_rows", lambda self, cell, *books: projected(self, lacking_key(cell)))
    else:
        monkeypatch.setattr(arranging, "arrange", lambda space, cells: arrange(space, list(map(lacking_key, cells))))
    with pytest.raises(AssertionError):
        assert_simulated_mean_is_expected_loss(without_and_with(name))


def test_a_random_lgd_that_a_cell_takes_to_zero_loses_nothing():
    exercise = mixed_exercise(model={"loading": 0.4, "confidence": [0.95], "lgd_sd": 0.2}, grid={"lgd": [0.0, 0.5]})
    worst = sg.unstack_grid(sg.simulate(exercise)).bank_loss.max(["bank", "path", "stress"]).values
    assert (worst > 0).tolist() == [False, True]
