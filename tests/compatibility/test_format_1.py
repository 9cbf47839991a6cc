"""Stores that the release ef877cd wrote. Between them they use every random stream and every rule."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stressgrid as sg
from compatibility.pin import figures
from stressgrid.models import streams

FOLDER = Path(__file__).parent / "format-1"
NAMES = [file.stem for file in sorted(FOLDER.glob("exercises/*.toml"))]


def assert_as_pinned(store, expected):
    found = figures(store)
    assert set(found) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-12, atol=1e-13, err_msg=name)


@pytest.mark.parametrize("name", NAMES)
def test_an_old_store_opens_whole_and_recomputes_its_paths_and_its_tails(old_store, pinned, name):
    assert_as_pinned(old_store(name), pinned[name])


@pytest.mark.parametrize(
    ("stream", "name"),
    [
        ("FACTORS", "granularity"),
        ("ACCEPT", "cutoffs"),
        ("COMPONENT", "precision"),
        ("COPULA", "random_lgd"),
        ("GIBBS", "gibbs"),
    ],
)
def test_the_pins_notice_a_changed_stream(old_store, pinned, monkeypatch, stream, name):
    monkeypatch.setattr(streams, stream, 99)
    with pytest.raises((AssertionError, sg.StoreError)):
        assert_as_pinned(old_store(name), pinned[name])


@pytest.mark.parametrize("name", ["cutoffs", "precision"])
def test_an_unfinished_old_store_resumes_to_the_figures_of_the_release(old_store, pinned, name):
    store = old_store(f"{name}-unfinished")
    sg.run(FOLDER / f"exercises/{name}.toml", store)
    assert_as_pinned(store, pinned[name])


def test_the_first_pinned_store_opens_whole(tmp_path):
    shutil.unpack_archive(FOLDER / "first.zip", tmp_path / "store")
    found = sg.open_results(tmp_path / "store").compute()
    assert len(found.data_vars) >= 57
    assert found.loss.sum().item() == pytest.approx(54767.65639113665, rel=1e-10)
    assert found.value_at_risk.sum().item() == pytest.approx(82.24159434245742, rel=1e-14)
    assert sg.write_report(tmp_path / "store", tmp_path / "report.html").exists()
