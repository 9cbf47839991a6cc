"""The release runs here, on this processor, so that paths can be compared to the bit."""

from pathlib import Path

import numpy as np
import pytest

import releases
import stressgrid as sg
from compatibility import record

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
