"""Stores that the release ef877cd wrote. Between them they use every random stream and every rule."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stressgrid as sg
from compatibility.pin import figures
from stressgrid.engine import sampling
from stressgrid.models import irb, streams
from stressgrid.store import store as store_module
from support import contents, flip, warned

FOLDER = Path(__file__).parent / "format-1"
NAMES = [file.stem for file in sorted(FOLDER.glob("exercises/*.toml"))]


def assert_as_pinned(store, expected):
    found = figures(store)
    assert set(found) == set(expected)
    for name, values in expected.items():
        # The pins may be from another processor. This figure divides a difference by 1 - 0.99, rounding and all.
        magnified = 1 / (1 - 0.99) if name == "creditriskplus_expected_shortfall" else 1
        np.testing.assert_allclose(found[name], values, rtol=1e-12 * magnified, atol=1e-13, err_msg=name)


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


@pytest.mark.parametrize("name", NAMES)
def test_the_commands_read_an_old_store_and_leave_it_as_it_is(old_store, cli, tmp_path, name):
    store = old_store(name)
    before = contents(store)
    for line in (
        ["table", store, "--by", "system"],
        ["report", store, "--out", tmp_path / "report.html", "--anonymize"],
        ["report", store, "--out", tmp_path / "report.xlsx"],
        ["explain", store, "--scenario", sg.open_results(store).scenario.values[0]],
        ["compare", store, store],
        ["verify", store],
    ):
        status, printed, errors = cli(*line)
        assert status == 0 and (printed or errors), errors
    assert contents(store) == before


@pytest.mark.parametrize("name", ["gibbs", "macro"])  # No corrected rule touches these.
def test_an_old_store_and_a_new_one_of_the_same_exercise_compare_as_the_same(old_store, tmp_path, name):
    new = sg.run(FOLDER / f"exercises/{name}.toml", tmp_path / "new")
    assert new.attrs["stressgrid_format"] == 2
    found = sg.compare(old_store(name), new)
    assert found.inputs == []
    assert len(found.results) and not found.results["beyond_noise"].any()


def test_comparing_an_old_store_with_a_new_one_shows_what_a_correction_changed(old_store, tmp_path):
    found = sg.compare(old_store("precision"), sg.run(FOLDER / "exercises/precision.toml", tmp_path / "new"))
    assert found.inputs[0].startswith("income changed in 3 banks")
    moved = set(found.results[found.results["beyond_noise"]]["figure"])
    assert "capital_ratio" in moved and "expected_loss" not in moved


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("granularity", {"format_1_limit", "format_1_concentration"}),
        ("cutoffs", {"format_1_loading"}),
        ("macro", set()),
    ],
)
def test_each_corrected_rule_is_named_in_the_old_stores_that_it_touches(old_store, name, codes):
    store = old_store(name)
    assert set(warned(sg.open_results(store))) == codes
    assert not codes or pytest.raises(sg.InputError, sg.check, store, strict=True).match(min(codes))


@pytest.mark.parametrize("name", [*NAMES, "precision-repeated"])
def test_an_old_store_is_repeated_in_its_own_format(old_store, pinned, cli, tmp_path, name):
    assert cli("run", old_store(name), "--out", tmp_path / "again", "--workers", 1)[0] == 0
    assert sg.open_results(tmp_path / "again").attrs["stressgrid_format"] == 1
    assert_as_pinned(tmp_path / "again", pinned[name.removesuffix("-repeated")])


@pytest.mark.parametrize(
    ("name", "file", "redone"),
    [
        ("cutoffs", "work/closed/1", ["closed/1"]),
        ("gibbs", "work/chunk/1.1", ["chunk/1.1"]),
        ("precision", "work/tail/1", ["tail/1"]),
        ("random_lgd", "work/share/0.0", ["contribution/0.0"]),
        ("macro", "bank_loss/c.0.1.1", ["chunk/0.1"]),
        ("granularity", "value_at_risk/zarr.json", []),
        ("gibbs", "inputs/row_ead/zarr.json", []),
    ],
)
def test_a_later_release_repairs_an_old_store_and_redoes_only_what_was_lost(
    old_store, pinned, performed, monkeypatch, name, file, redone
):
    store = old_store(name)
    later = store_module.versions() | {"stressgrid": "9.0"}
    monkeypatch.setattr(store_module, "versions", lambda: later)
    flip(store / file)
    with pytest.raises(sg.StoreError, match="damaged"):
        sg.open_results(store)
    sg.run(FOLDER / f"exercises/{name}.toml", store)
    assert performed == redone
    assert_as_pinned(store, pinned[name])


def test_an_old_store_is_finished_by_the_plain_steps(old_store, pinned):
    store = old_store("cutoffs-unfinished")
    assert [sg.work(store, part, 3) > 0 for part in (1, 2, 3)] == [True, False, True]
    sg.finish(store)
    assert_as_pinned(store, pinned["cutoffs"])


@pytest.mark.parametrize("read", [sg.open_results, sg.table, sg.explain, sg.simulate, sg.run])
def test_whoever_reads_figures_made_under_a_wrong_rule_is_told(old_store, read):
    with pytest.warns(sg.StressgridWarning, match='losses of "no_loss" are too high'):
        read(old_store("random_lgd"))


def test_reports_carry_that_warning_only_where_it_holds(old_store, tmp_path):
    for name, wrong in (("random_lgd", True), ("macro", False)):
        for anonymize in (False, True):
            page = sg.write_report(old_store(name), tmp_path / "report.html", anonymize=anonymize).read_text()
            assert ("are too high" in page) == wrong


def test_a_variable_that_an_old_store_lacks_is_absent(old_store, pinned, monkeypatch, tmp_path):
    monkeypatch.setitem(sampling.VARIABLES, "later", sampling.VARIABLES["bank_loss"])
    for store in (old_store("cutoffs"), sg.run(old_store("cutoffs-unfinished"), tmp_path / "again")):
        assert "later" not in sg.open_results(store)
    with pytest.raises(NotImplementedError, match="later is declared by path"):
        sg.simulate(FOLDER / "exercises/cutoffs.toml").later.compute()


def test_an_old_store_takes_its_exercise_from_another_processor_and_no_other_exercise(old_store, pinned, monkeypatch):
    file, store, formula = FOLDER / "exercises/cutoffs.toml", old_store("cutoffs-unfinished"), irb.asset_correlation
    with monkeypatch.context() as patch:
        patch.setattr(irb, "asset_correlation", lambda *arguments: formula(*arguments) * (1 + 1e-9))
        with pytest.raises(sg.InputError, match="other inputs"):
            sg.run(file, store)
    with pytest.raises(sg.InputError, match="other inputs"):
        sg.run(sg.Exercise.load(file, simulation={"seed": 1}), store)
    with monkeypatch.context() as patch:
        patch.setattr(irb, "asset_correlation", lambda *arguments: formula(*arguments) * (1 + 1e-15))
        elsewhere = sg.Exercise.load(file)
        with pytest.warns(sg.StressgridWarning, match="leaves out the banks' interest"):
            sg.run(elsewhere, store)
    assert_as_pinned(store, pinned["cutoffs"])
