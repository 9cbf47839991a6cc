"""A grid of many small cells, several to a task and to a file, gives what a task for each step would give."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.engine import bundling, sampling
from stressgrid.engine.formats.keys import cells_as_json, cells_from_json, written_json
from support import assert_same_bits, contents, flip, mixed_book, mixed_exercise, noted

GRID = {"lgd_scale": [0.8, 1.0, 1.3], "ead_scale": [1.0, 1.2], "pd_scale": [1.0, 2.5]}
VARIANTS = {
    "methods": {"model": {"loading": 0.4, "confidence": [0.8, 0.9], "methods": ["simulation", "irb"]}},
    "tail": {"simulation": {"sampling": "tail", "keep": "measures"}},
    "years": {"horizon": {"years": 2}, "grid": {"tax_rate": [0.0, 0.3], "lgd_shift": [0.0, 0.1, 0.2]}},
    "segments": {"segments": ["country"], "grid": {"concentration": [0.0, 0.5], "lgd": [0.3, 0.4, 0.5]}},
    "condensed": {"simulation": {"condense": True}, "grid": {"pd_scale": [1.0, 2.0, 3.0], "lgd": [0.3, 0.5]}},
    "no capital": {"banks": None, "simulation": {"keep": "banks"}},
    "no simulation": {"model": {"loading": 0.4, "methods": ["irb"]}},
}


def small_grid(**changes):
    book = mixed_book(rows=40).assign(country=lambda book: np.where(book.borrower % 2, "DE", "IT"), maturity=7)
    sections = {
        "model": {"loading": 0.4, "confidence": [0.9]},
        "scenarios": {"worse": {"factors": {"Retail": -2.0}}},
        "grid": GRID,
    }
    return mixed_exercise(book, 600, **sections | changes)


@pytest.fixture
def in_parcels(monkeypatch):
    """From its call on, even a small grid has parcels, of five cells in one file."""

    def patch():
        monkeypatch.setattr(bundling, "FEWEST_CELLS_FOR_PARCELS", 2)
        monkeypatch.setattr(bundling, "MOST_TOGETHER_IN_PARCEL", 5)

    return patch


@pytest.mark.parametrize("variant", VARIANTS)
def test_parcels_change_no_bit(variant, in_parcels, performed, tmp_path):
    exercise = small_grid(**VARIANTS[variant])
    expected = sg.run(exercise, tmp_path / "steps")
    in_parcels()
    performed.clear()
    found = sg.run(exercise, tmp_path / "parcels", chunk=250)
    assert len(performed) > 2
    assert all(name.startswith("parcel/") for name in performed)
    assert_same_bits(found, expected)
    assert noted(found).keys() == noted(expected).keys()
    if variant == "methods":
        assert noted(found) == noted(expected)
        assert_same_bits(sg.simulate(found).drop_dims("path"), expected.drop_dims("path"))
    if variant != "no simulation":
        cell = expected.scenario.values[-2]
        for bank in ("C", None):
            assert sg.explain(found, bank, cell).borrowers.equals(sg.explain(expected, bank, cell).borrowers)


@pytest.mark.parametrize("shared_axis", ["first", "last"])
def test_a_large_grid_leaves_few_files_and_a_cell_keeps_the_bits_that_it_has_alone(shared_axis, tmp_path):
    axes = {"lgd_scale": np.linspace(0.5, 1.5, 43), "pd_scale": np.linspace(1, 3, 7)}
    exercise = small_grid(scenarios={}, grid=axes if shared_axis == "first" else dict(reversed(axes.items())))
    assert len(sg.check(exercise).bundles) < 30
    sg.run(exercise, tmp_path)
    assert len(list(tmp_path.glob("bank_loss/c.*"))) + len(list(tmp_path.glob("work/*/*"))) < 15
    plain = xr.open_zarr(tmp_path)
    for cell in (0, 150, 300):
        own = plain.isel(scenario=cell).reset_coords(drop=True)
        point = {axis: [plain[axis].values[cell]] for axis in axes}
        alone = sg.run(small_grid(scenarios={}, grid=point)).isel(scenario=0).reset_coords(drop=True)
        assert_same_bits(own, alone.drop_vars("path"))


@pytest.fixture
def store(in_parcels, tmp_path):
    in_parcels()
    sg.run(small_grid(), tmp_path / "store")
    return tmp_path / "store"


def test_a_damaged_shard_or_record_costs_one_parcel(store, performed):
    before = contents(store)
    record = min(store.glob("work/parcel/*"))
    for file in (store / "bank_loss/c.0.4.0", record):
        performed.clear()
        flip(file)
        assert sg.verify(store).damaged == [str(file.relative_to(store))]
        sg.run(small_grid(), store)
        assert len(performed) == 1
        assert contents(store) == before


def test_parts_do_the_parcels_between_them(store, tmp_path):
    parts = tmp_path / "parts"
    tasks = sg.prepare(small_grid(), parts).tasks
    done = sg.work(parts, part=2, parts=2)
    assert 0 < sg.status(parts).done == done < tasks
    with pytest.raises(sg.StoreError, match="unfinished"):
        sg.finish(parts)
    sg.work(parts, part=1, parts=2)
    assert_same_bits(sg.finish(parts), sg.open_results(store))


def test_a_store_keeps_its_parcels_when_the_rules_for_them_change(store, monkeypatch):
    before = contents(store)
    shutil.rmtree(store / "loss")
    monkeypatch.setattr(bundling, "FEWEST_CELLS_FOR_PARCELS", 1000)
    sg.run(small_grid(), store)
    assert contents(store) == before
    assert json.loads((store / "loss/zarr.json").read_text())["chunk_grid"]["configuration"]["chunk_shape"][2] == 5


def test_paths_that_no_longer_give_the_stored_results_are_refused(in_parcels, tmp_path, monkeypatch):
    in_parcels()
    found = sg.run(small_grid(simulation={"keep": "measures"}), tmp_path)
    draw = sampling.draw
    monkeypatch.setattr(sampling, "draw", lambda workspace, cell, paths: draw(workspace, cell, paths + 1))
    with pytest.raises(sg.StoreError, match="does not reproduce"):
        found.bank_loss.isel(scenario=7).compute()
    with pytest.raises(sg.StoreError, match="does not reproduce"):
        sg.explain(tmp_path, "A", found.scenario.values[7])


@pytest.mark.parametrize("variant", ["methods", "years", "segments"])
def test_cells_that_are_written_together_read_as_each_does_alone(variant):
    cells = small_grid(**VARIANTS[variant]).cells
    assert cells_as_json(cells) == [written_json(cell) for cell in cells]
    assert cells_from_json(cells_as_json(cells)) == cells


def test_a_changed_copy_of_a_cell_does_not_keep_its_hash():
    one, other = small_grid().cells[:2]
    assert hash(one) != hash(other) == hash(one.model_copy(update=vars(other)))
