"""The release runs here, on this processor, so that paths can be compared to the bit."""

from pathlib import Path

import numpy as np
import pytest

import releases
import stressgrid as sg
from compatibility import record
from stressgrid.engine import costs
from support import assert_same_bits, flip, mixed_book

FILES = sorted(Path(__file__).parent.glob("format-1/exercises/*.toml"))
pytestmark = pytest.mark.skipif(not releases.available(), reason="this copy lacks git's history of the release")


def test_a_new_run_has_the_paths_of_the_release_to_the_bit_and_its_figures_to_twelve_digits(tmp_path):
    files = [*FILES, sg.init(tmp_path / "starter")]
    releases.python(releases.LATEST, record.__file__, tmp_path / "release.npz", *files)
    with np.load(tmp_path / "release.npz") as recorded:
        for number, file in enumerate(files):
            then = {key.partition("/")[2]: recorded[key] for key in recorded if key.startswith(f"{number}/")}
            if file.stem == "random_lgd":  # The release is wrong in its last cell, where the LGD is 0.
                assert then["bank_loss"][-1] != record.everything(sg.run(file))["bank_loss"][-1]
                assert then["bank_loss"][:-1].tolist() == record.everything(sg.run(file))["bank_loss"][:-1].tolist()
                continue
            assert "loss" in then
            assert record.largest_difference(then, record.everything(sg.run(file))) <= 1e-12


def test_a_store_of_many_stripes_is_repaired_rightly_after_the_costs_are_tuned(tmp_path, monkeypatch, performed):
    mixed_book(rows=20_000).assign(loans=1, pd=0.1).to_csv(tmp_path / "loans.csv", index=False)
    (tmp_path / "exercise.toml").write_text(
        '[data]\nexposures = "loans.csv"\ncorrelation = 0.5\n[model]\nconfidence = [0.5]\n'
        '[simulation]\npaths = 90_000\nkeep = "measures"\n'
    )
    store = tmp_path / "store"
    releases.python(releases.LATEST, "-m", "stressgrid", "run", tmp_path, "--out", store, "--workers", 1)
    before = sg.open_results(store).drop_dims("path").load()
    flip(store / "work/share/0.1")
    monkeypatch.setattr(costs, "TASK_SECONDS", 40)
    assert_same_bits(sg.run(tmp_path, store).drop_dims("path"), before)
    assert performed == ["contribution/0.1"]
