"""A fingerprint follows what the user gave, and nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.exercise.cell import KEYS
from support import mixed_book, mixed_exercise

EXERCISES = Path(__file__).parents[1] / "compatibility/format-1/exercises"
MODEL = {"loading": 0.4, "confidence": [0.95, 0.99]}
BANKS = pd.DataFrame({"bank": list("ABC"), "group": list("xxy"), "capital": [13, 20, 25], "rwa": 140, "tier1": 10})
CHANGES = {
    "one exposure": {"book": mixed_book().assign(ead=lambda book: book["ead"] + (book.index == 7) * 1e-9)},
    "a borrower's name": {"book": mixed_book().assign(borrower=lambda book: book["borrower"].replace(5, 999))},
    "a maturity": {"book": mixed_book().assign(maturity=3.0)},
    "capital": {"banks": BANKS.assign(capital=[13, 20, 26])},
    "a group": {"banks": BANKS.assign(group=list("xyy"))},
    "the matrix": {"correlation": 0.5, "scenarios": {}},
    "the matrix again": {"correlation": 0.6, "scenarios": {}},
    "the loading": {"model": MODEL | {"loading": 0.41}},
    "the loading's rule": {"model": {"confidence": [0.95, 0.99]}},
    "a method's key": {"model": MODEL | {"irb_scaling": 1.06}},
    "the seed": {"seed": 1},
    "a scenario's name": {"scenarios": {"cars": {"use": "auto_crisis"}}},
    "a scenario's key": {"scenarios": {"autos": {"use": "auto_crisis", "lgd": 0.5}}},
    "a grid": {"grid": {"pd_scale": [1, 2]}},
}


def test_every_change_gives_a_fingerprint_of_its_own():
    found = {name: mixed_exercise(**change).fingerprint for name, change in (CHANGES | {"none": {}}).items()}
    assert len(set(found.values())) == len(found), found


@pytest.mark.parametrize("name", KEYS)
def test_every_scenario_key_counts(name):
    horizon = {"horizon": {"years": 2}} if name == "years" else {}

    def fingerprint(keys):
        scenario = {"concentration": 0.1, "quantiles": {"Chemicals": 0.1}} if name != "factors" else {}
        return sg.Exercise.load(
            EXERCISES / "macro.toml", scenarios={"s": scenario | keys}, grid={}, **horizon
        ).fingerprint

    example = KEYS[name].key.example
    if name == "bank_paths":
        example = pd.DataFrame({"bank": sg.Exercise.load(EXERCISES / "macro.toml").banks.index, "year": 1, "income": 1})
    assert fingerprint({name: example}) != fingerprint({})


def test_keys_at_their_defaults_and_unread_columns_do_not_count():
    spelled_out = mixed_exercise(
        mixed_book().assign(stage=2, collateral=10.0),
        model=MODEL | {"hurdle": 0.08, "irb_scaling": 1.0},
        simulation={"keep": "auto"},
        scenarios={"autos": {"use": "auto_crisis", "pd_scale": 1.0, "spillover": True}},
    )
    assert spelled_out.fingerprint == mixed_exercise().fingerprint


def fingerprints(**environment):
    script = "import sys, stressgrid as sg; print(*(sg.Exercise.load(file).fingerprint for file in sys.argv[1:]))"
    line = [sys.executable, "-W", "ignore", "-c", script, *sorted(EXERCISES.glob("*.toml"))]
    return subprocess.run(line, env=os.environ | environment, capture_output=True, text=True, check=True).stdout.split()


def test_fingerprints_never_change_and_ignore_the_processors_vector_units():
    # A store resumes only under its own fingerprint. A new key or column must leave these as they are.
    pinned = [
        "85ac0836b7caf62ad424f33716752bc8",
        "b2584dffd01d0128549f49aed817beed",
        "a9249eee3ee8cb8255aa62ee8794b885",
        "f32c10f36d2267175965b478aa5b71b2",
        "2af5bc6f04a458e3b3885a5604cea12e",
        "979264f2be084ac40d465a46f5142467",
    ]
    assert fingerprints(NPY_DISABLE_CPU_FEATURES="X86_V3 X86_V4") == pinned
    assert [sg.Exercise.load(file).fingerprint for file in sorted(EXERCISES.glob("*.toml"))] == pinned
