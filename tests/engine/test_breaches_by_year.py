"""Capital on the simulated paths, against a plain twin of the roll-forward."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.models import breaches
from stressgrid.models.capital import Ledger, roll_forward, shortfall_bound
from support import mixed_book, mixed_exercise


def twin(capital, years, hurdle, buffer, tax_rate, payout):
    """The capital that one bank lacks at each year's end. A year is its profit, other capital loss and RWA."""
    carried, lacking = 0.0, []
    for profit, other_capital_loss, rwa in years:
        if profit < 0:
            carried -= profit
        else:
            used = min(carried, profit)
            carried -= used
            profit -= tax_rate * (profit - used)
        capital += profit - other_capital_loss
        above, share = capital / rwa - hurdle, payout
        for quarters, most in ((4, 0.6), (3, 0.4), (2, 0.2), (1, 0.0)):
            if above <= buffer * quarters / 4:
                share = min(share, most)
        capital -= share * max(profit, 0)
        lacking.append(max(hurdle * rwa - capital, 0))
    return lacking


def projected(paths=1280, **simulation):
    banks = pd.DataFrame({"bank": list("ABC"), "capital": [14, 16, 18], "rwa": 140, "income": [3, 4, 3.5]})
    other = pd.DataFrame({"bank": np.repeat(list("ABC"), 3), "year": [1, 2, 3] * 3, "rwa": [150, 160, 145] * 3})
    other = other.assign(other_loss=[0.5, 0, 0.2] * 3, other_capital_loss=0.1)
    return mixed_exercise(
        mixed_book(rows=200),
        paths,
        banks=banks.assign(buffer=[0.04, 0, 0.025]),
        horizon={"years": 3, "persistence": 0.5},
        capital={"tax_rate": 0.3, "payout": 0.7},
        scenarios={"s": {"quantiles": {"Retail": 0.3, "Chemicals": 0.4}, "bank_paths": other}},
        simulation={"contributions": False} | simulation,
    )


@pytest.mark.parametrize("simulation", [{}, {"sampling": "tail"}, {"cutoff_sampler": "gibbs"}], ids=str)
def test_breaches_and_shortfalls_are_those_of_the_twin_on_the_stored_paths(simulation):
    plan = sg.check(projected(**simulation))
    found = sg.simulate(plan).sel(scenario="s").drop_vars("loss").compute()
    profit = (found.income_by_year - found.other_loss_by_year - found.bank_loss_by_year).transpose("bank", "path", ...)
    terms = zip(profit.values, found.capital.values, found.rwa_by_year.values, found.buffer.values)
    lacking = [
        [twin(capital, zip(path, [0.1] * 3, rwa), 0.08, buffer, 0.3, 0.7) for path in paths]
        for paths, capital, rwa, buffer in terms
    ]
    worst = np.maximum.accumulate(lacking, axis=2).swapaxes(1, 2)  # (bank, year, path)
    weight, breached = found.weight.values, worst > 0
    assert (breached[:, -1] & (np.array(lacking)[..., -1] == 0)).any(), "some bank must recover"

    # A likely breach is measured by the paths that escape it.
    chain = plan.sampling(plan.locate(1)[0]).chain
    likely = (breached @ weight > ~breached @ weight) & (chain == 1)
    counted = (breached != likely[..., None]) * weight
    by_chain = counted.reshape(3, 3, -1, chain).sum(axis=-1)
    probability = np.where(likely, 1 - counted.sum(axis=-1), counted.sum(axis=-1))
    np.testing.assert_allclose(found.breach_probability_by_year, probability, atol=1e-9)
    error = by_chain.std(axis=-1) * by_chain.shape[-1] ** 0.5
    np.testing.assert_allclose(found.breach_probability_by_year_se, error, rtol=1e-5)
    np.testing.assert_array_equal(found.breach_probability, found.breach_probability_by_year[:, -1])
    assert found.system_shortfall_mean == pytest.approx(worst[:, -1].sum(axis=0) @ weight)
    assert found.failure_count_probability[2] == pytest.approx((breached[:, -1].sum(axis=0) == 2) @ weight)
    assert (chain > 1) == ("cutoff_sampler" in simulation)


def test_chunks_change_no_bit_of_the_breaches(tmp_path):
    whole = sg.simulate(projected(sampling="tail")).drop_dims("path").compute()
    stored = sg.run(projected(sampling="tail"), tmp_path / "store", chunk=256, workers=1)
    xr.testing.assert_equal(stored.drop_dims("path").compute(), whole)


def test_one_year_of_horizon_keeps_every_bit():
    without, with_one = (sg.simulate(mixed_exercise(paths=1000, **each)) for each in ({}, {"horizon": {"years": 1}}))
    without, with_one = without.drop_dims("path").compute(), with_one.drop_dims("path").compute()
    for name in without:
        np.testing.assert_array_equal(with_one[name], without[name], name)
    np.testing.assert_array_equal(with_one.breach_probability_by_year[..., 0], without.breach_probability)


def test_the_shortcut_for_one_plain_year_agrees_with_the_general_function():
    items = {"opening_capital": [9, 10, 12], "rwa": 100, "hurdle": 0.08, "income": 1, "provisions": 0.3}
    plain = Ledger.of(1, 3, **items, other_capital_loss=0.2)
    general = plain._replace(tax_rate=np.full((1, 3), 1e-300))
    losses = np.random.default_rng(0).exponential(2, (1, 1, 3, 500)).repeat(2, axis=0)
    sums, shortfall = breaches.count_breaches(losses, [plain, general], np.ones(500), np.full(2, 100.0), 5, 2)
    assert plain.linear and not general.linear and sums.breached.low.all()
    for each in (sums.breached, sums.breached_squares, sums.together):
        np.testing.assert_array_equal(*each.low)
    np.testing.assert_allclose(*shortfall, atol=1e-12)


@pytest.mark.parametrize(
    ("capital", "share"), [(63, 0), (64, 0), (72, 0), (73, 0.2), (80, 0.2), (88, 0.4), (96, 0.6), (97, 0.9)]
)
def test_each_quarter_of_the_buffer_has_its_limit_up_to_its_upper_edge(capital, share):
    ledger = Ledger.of(1, 1, opening_capital=capital - 10, income=10, rwa=800, hurdle=0.08, buffer=0.04, payout=0.9)
    assert roll_forward(ledger, np.zeros((1, 1))).dividend.item() == pytest.approx(10 * share)


def test_no_bank_lacks_more_than_its_bound_and_its_losses():
    rng, shape = np.random.default_rng(0), (4, 2000)
    amounts = {name: rng.normal(0, 5, shape) for name in ("income", "provisions", "other_loss", "other_capital_loss")}
    rates = {name: rng.random(shape) for name in ("tax_rate", "payout")}
    ledger = Ledger.of(*shape, opening_capital=10, rwa=rng.uniform(80, 150, shape), hurdle=0.08, **amounts, **rates)
    loss = rng.exponential(1, shape)
    assert (roll_forward(ledger, loss).shortfall <= shortfall_bound(ledger) + loss.sum(axis=0) + 1e-12).all()
