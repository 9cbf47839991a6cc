"""Reading part of what `simulate` gives computes that part alone."""

import gc
import weakref

import dask
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.engine import closed, sampling
from stressgrid.engine.probe import PATHS as PROBE
from stressgrid.engine.workspace import Workspace
from support import assert_same_bits, mixed_exercise


@pytest.fixture
def work(monkeypatch):
    """What is computed: ("closed", bundle), and (bundle, first path, number of paths) for each simulation."""
    done, sample, closed_forms = [], sampling.sample, closed.closed_forms

    def sampled(workspace, bundle, paths, *arguments, **options):
        done.append((bundle, int(paths[0]), len(paths)))
        return sample(workspace, bundle, paths, *arguments, **options)

    def worked_out(workspace, bundle):
        done.append(("closed", bundle))
        return closed_forms(workspace, bundle)

    monkeypatch.setattr(sampling, "sample", sampled)
    monkeypatch.setattr(closed, "closed_forms", worked_out)
    return done


@pytest.fixture
def lazy(work):
    return sg.simulate(mixed_exercise(), chunk=2000)


def test_simulating_showing_and_reading_inputs_compute_nothing(lazy, work):
    assert all(dask.is_dask_collection(variable) for variable in lazy.data_vars.values())
    assert "value_at_risk" in repr(lazy) + lazy._repr_html_()
    assert lazy.capital.values.tolist() == [13, 20, 25]
    assert lazy.scenario_probability.values[0] == 1
    assert work == []


def test_a_closed_form_simulates_nothing(lazy, work):
    lazy.capital_ratio.sel(scenario="autos").compute()
    assert work == [("closed", 1)]


@pytest.mark.parametrize("variable", ["loss", "bank_loss"])
def test_some_paths_of_one_scenario_simulate_their_chunk_alone(lazy, work, variable):
    lazy[variable].sel(scenario="autos").isel(path=slice(2100, 2200)).compute()
    assert work == [(1, 2000, 2000)]


def test_the_measures_of_one_scenario_simulate_it_once_and_no_other(lazy, work):
    lazy[["value_at_risk", "expected_shortfall", "breach_probability"]].sel(scenario="autos").compute()
    assert sorted(work, key=str) == [("closed", 1), (1, 0, 2000), (1, 0, PROBE), (1, 2000, 2000), (1, 4000, 2000)]


def test_one_cell_of_a_grid_computes_only_its_own_bundle(work):
    grid = sg.unstack_grid(sg.simulate(mixed_exercise(grid={"pd_scale": [1, 2, 3], "lgd": [0.3, 0.6]})))
    grid.value_at_risk.sel(stress="autos", pd_scale=2, lgd=0.6).compute()
    assert len({entry[1] if entry[0] == "closed" else entry[0] for entry in work}) == 1


def test_lazy_results_write_themselves_to_zarr(tmp_path):
    lazy = sg.simulate(mixed_exercise(grid={"lgd": [0.3, 0.6]}), chunk=2500)
    lazy.to_zarr(tmp_path / "own.zarr", consolidated=False)
    assert_same_bits(xr.open_zarr(tmp_path / "own.zarr", consolidated=False).assign_coords(lazy.coords), lazy)


@pytest.mark.parametrize("how", ["simulate", "run", "run into a store"])
def test_what_a_plan_builds_is_freed_with_its_results(how, tmp_path, monkeypatch):
    built, restructured = [], Workspace.restructured

    def watched(workspace, structure):
        book = restructured(workspace, structure)
        built.append(weakref.ref(book))
        return book

    monkeypatch.setattr(Workspace, "restructured", watched)
    exercise = mixed_exercise(grid={"granularity": [2]}, simulation={"keep": "measures"})
    results = sg.simulate(exercise) if how == "simulate" else sg.run(exercise, tmp_path if "store" in how else None)
    results.compute()
    assert any(book() is not None for book in built)
    del results, exercise
    gc.collect()
    assert all(book() is None for book in built)


def test_a_report_of_lazy_results_has_the_warnings_of_the_methods(tmp_path):
    exercise = mixed_exercise(model={"methods": ["irb"]}, grid={"pd_scale": [1, 30]})
    assert "rise past 30%" in sg.write_report(sg.simulate(exercise), tmp_path / "report.html").read_text()


def test_a_precision_is_simulated_only_once_a_run_has_found_its_paths():
    exercise = mixed_exercise(simulation={"precision": 0.5}, scenarios={})
    with pytest.raises(sg.InputError, match="needs run"):
        sg.simulate(exercise)
    found = sg.run(exercise)
    assert_same_bits(sg.simulate(found), found)
