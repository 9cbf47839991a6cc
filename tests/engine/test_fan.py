"""Percentiles of the capital ratio, against those of ratios that are rolled forward plainly from the kept paths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.engine import bundling, planning
from stressgrid.engine import plan as plan_module
from stressgrid.engine.reducers import reduction
from stressgrid.engine.reducers.fan import Fan
from stressgrid.models import fan
from stressgrid.models.capital import Ledger
from support import loans, mixed_book, mixed_exercise

BANKS, SYSTEM = "capital_ratio_quantile_by_year", "system_capital_ratio_quantile_by_year"
BUFFER, TAX, PAYOUT = 0.04, 0.3, 0.7


def projected(paths=1200, grid=(0.8, 1.5), **simulation):
    rwa = pd.DataFrame({"bank": np.repeat(list("ABC"), 3), "year": [1, 2, 3] * 3, "rwa": [150, 160, 145] * 3})
    return mixed_exercise(
        mixed_book(rows=90),
        paths,
        banks=pd.DataFrame({"bank": list("ABC"), "capital": [14, 16, 18], "rwa": 140, "income": [1, 2, 1.5]}),
        correlation=0.5,
        horizon={"years": 3},
        capital={"tax_rate": TAX, "payout": PAYOUT, "buffer": BUFFER},
        scenarios={"s": {"pd_scale": 2, "bank_paths": rwa}},
        grid={"lgd_scale": list(grid)},
        simulation={"contributions": False, "keep": "banks"} | simulation,
    )


def capital_on_paths(results):
    """Year by year: tax on a profit once earlier losses are made up, and a dividend that the buffer may limit."""
    capital, carried, by_year = results.capital, 0.0, []
    for year in results.year.values:
        own = results.sel(year=year)
        profit = own.income_by_year - own.bank_loss_by_year
        after_tax = profit - TAX * (profit - carried).clip(min=0)
        carried = (carried - profit).clip(min=0)
        quarters = np.ceil(((capital + after_tax) / own.rwa_by_year - 0.08) / (BUFFER / 4))
        share = xr.where(quarters > 4, PAYOUT, 0.2 * (quarters - 1).clip(min=0))
        capital = capital + after_tax - share * after_tax.clip(min=0)
        by_year.append(capital)
    return xr.concat(by_year, "year")


def assert_percentiles(found, ratios, weight, centre, finest, parts):
    """No further from the sorted paths' own than the stated resolution."""
    ratios = ratios.transpose(*found.dims[:-1], "path")
    order = ratios.values.argsort(axis=-1)
    in_order = np.take_along_axis(ratios.values, order, -1)
    below = np.take_along_axis(weight.broadcast_like(ratios).transpose(*ratios.dims).values, order, -1).cumsum(-1)
    for percentile in found.percentile.values:
        place = (below < (percentile / 100 - 1e-12) * below[..., -1:]).sum(axis=-1, keepdims=True)
        exact = np.take_along_axis(in_order, place, -1)[..., 0]
        resolution = finest + np.abs(exact - centre.values) / parts
        assert (np.abs(found.sel(percentile=percentile).values - exact) <= resolution).all(), percentile


@pytest.mark.parametrize("simulation", [{}, {"sampling": "tail"}, {"condense": 0.05}], ids=str)
def test_percentiles_are_those_of_the_ratios_on_the_paths(simulation):
    found = sg.simulate(projected(**simulation)).drop_vars("loss").compute()
    capital, rwa = capital_on_paths(found), found.rwa_by_year
    assert_percentiles(found[BANKS], capital / rwa, found.weight, found.capital_ratio_by_year, 1e-4, 32)
    together = capital.sum("bank") / rwa.sum("bank")
    assert_percentiles(found[SYSTEM], together, found.weight, found.system_capital_ratio_by_year, 1e-5, 256)
    # Banks don't have their bad paths together, so the system's percentile is no mean of theirs.
    assert (found[SYSTEM].sel(percentile=1) > found[BANKS].sel(percentile=1).weighted(rwa).mean("bank")).all()


def test_no_ratio_is_too_far_from_the_centre_to_be_counted():
    bins, sizes = fan.Bins(1e-4, 5), np.geomspace(1e-7, 1e12, 50)
    losses = np.concatenate([sizes, -sizes])
    ledger = Ledger.of(1, 1, rwa=1)
    counted, _ = fan.of_banks(losses[None, None], ledger, np.zeros((1, 1)), np.ones(100, np.int64), bins)
    (found,) = fan.quantiles(counted, (np.arange(100) + 0.5) / 100, bins)
    exact = np.sort(-losses)
    assert (np.abs(found - exact) <= 1e-4 + np.abs(exact) / 32).all()


def test_chunks_blocks_parcels_and_reuse_change_no_bit(tmp_path, monkeypatch):
    def fans(results):
        return results[[BANKS, SYSTEM]].compute().drop_attrs()

    exercise = projected(600, sampling="tail")
    whole = fans(sg.simulate(exercise))
    sg.run(projected(600, (0.5, 0.8, 1.5), sampling="tail"), tmp_path / "earlier", chunk=130, workers=1)
    monkeypatch.setattr(planning, "BLOCK_BYTES", 1)
    monkeypatch.setattr(plan_module, "FAN_IN", range(3, 4))
    xr.testing.assert_equal(fans(sg.simulate(exercise, chunk=130)), whole)

    with pytest.warns(sg.StressgridWarning, match="Took 4 of 4 cells"):
        sg.run(exercise, tmp_path / "reused", reuse=tmp_path / "earlier", chunk=130, workers=1)
    for measures in (tmp_path / "reused/work/tail").iterdir():  # So that the regrouped chunks are merged anew.
        measures.unlink()
    xr.testing.assert_equal(fans(sg.run(exercise, tmp_path / "reused", workers=1)), whole)

    monkeypatch.setattr(bundling, "FEWEST_CELLS_FOR_PARCELS", 2)
    xr.testing.assert_equal(fans(sg.run(exercise, tmp_path / "parcels", chunk=250, workers=1)), whole)


def test_a_run_to_a_precision_has_the_fan_of_all_its_paths(tmp_path):
    grown = sg.run(projected(500, [1.0], precision=0.001, max_paths=2000), tmp_path, workers=1)
    assert grown.attrs["paths"] == 2000
    at_once = sg.simulate(projected(2000, [1.0]))
    for name in (BANKS, SYSTEM):
        np.testing.assert_array_equal(grown[name], at_once[name])


def test_a_store_that_was_begun_without_the_fan_is_finished_without_it(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(reduction, "REDUCERS", tuple(kind for kind in reduction.REDUCERS if kind is not Fan))
        sg.run(projected(400, [1.0]), tmp_path, chunk=200, workers=1)
    (tmp_path / "work/tail/0").unlink()
    resumed = sg.run(projected(400, [1.0]), tmp_path, workers=1)
    assert "percentile" not in resumed.dims and "breach_probability_by_year" in resumed


@pytest.mark.parametrize("sections", [{}, {"horizon": {"years": 2}, "banks": None}], ids=["one year", "no capital"])
def test_only_a_projection_of_capital_has_a_fan(sections):
    assert not {BANKS, SYSTEM} & set(sg.check(mixed_exercise(mixed_book(rows=20), scenarios={}, **sections)).variables)


def test_the_pd_by_year_is_that_of_the_loans_that_still_perform():
    book = loans(3, ead=[100, 100, 50], pd=[0.1, 0.5, 0.2], stage=[1, 1, 3])
    model = {"loading": 0.0, "stages": True, "methods": ["irb"]}
    found = sg.simulate(sg.Exercise(exposures=book, model=model, horizon={"years": 2})).squeeze()
    np.testing.assert_allclose(found.performing_exposure_by_year, [200, 90 + 50])
    np.testing.assert_allclose(found.stressed_pd_by_year, [60 / 200, (9 + 25) / 140])
