import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import stressgrid as sg
from stressgrid.models import tails
from stressgrid.models.book import conditional_pd
from stressgrid.models.streams import path_keys
from stressgrid.models.sums import sum_in_order
from support import assert_close, exercise, loans, measured, with_seed


@given(
    st.integers(0, 10**6),
    st.integers(20, 400),
    st.integers(1, 400),
    st.sampled_from([0.5, 0.9, 0.95]),
    st.booleans(),
    st.booleans(),
)
def test_merged_chunks_give_the_measures_of_all_paths(seed, paths, chunk, confidence, ties, weighted):
    rng = np.random.default_rng(seed)
    loss = rng.poisson(0.7, paths) * 1.0 if ties else rng.lognormal(size=paths)
    weight = rng.uniform(0.4, 1.6, paths) if weighted else np.ones(paths)
    needed = tails.weight_needed(paths, confidence, 1.6)
    parts = np.split(np.arange(paths), range(chunk, paths, chunk))
    chunks = [tails.keep_largest(loss[None, part], part[0], weight[part], np.ones(1), needed)[0] for part in parts]
    tail, short = tails.merge(chunks, weight, needed)
    found, shares = tails.measure(tail, paths, confidence)

    value = min(v for v in loss if weight[loss > v].sum() <= paths * (1 - confidence) + 1e-7)
    assert (short, found.value_at_risk.item()) == ([], value)
    assert found.expected_shortfall.item() == pytest.approx(
        value + weight @ np.maximum(loss - value, 0) / paths / (1 - confidence)
    )
    assert shares @ tail.loss == pytest.approx(found.expected_shortfall.item())


@given(st.integers(0, 10**6), st.integers(1, 300), st.sampled_from([1, 8]))
def test_series_are_ranked_as_numpy_sorts_them_and_measured_as_each_would_be_alone(seed, paths, chain):
    rng = np.random.default_rng(seed)
    losses = np.array([rng.poisson(0.1, paths), rng.lognormal(size=paths), np.zeros(paths), np.arange(paths)])
    weight, needed = rng.uniform(0.4, 1.6, paths), tails.weight_needed(paths, 0.8, 1.6)

    def merged(rows):
        largest, _ = tails.keep_largest(rows, 0, weight, np.ones(len(rows)), needed)
        return tails.merge([tails.trim([largest], weight, 0, needed)], weight, needed)[0]

    together = merged(losses)
    found, _ = tails.measure(together, paths, 0.8, chain)
    for series, loss in enumerate(losses):
        order = np.lexsort((path_keys(0, np.arange(paths)), loss))[::-1]
        top = order[: np.searchsorted(np.cumsum(weight[order]), needed, "right") + 1]
        assert together.path[together.start[series] : together.start[series + 1]].tolist() == top.tolist()
        alone, _ = tails.measure(merged(loss[None]), paths, 0.8, chain)
        assert [each[series] for each in found] == [each.item() for each in alone]


@pytest.mark.parametrize("paths", [1, 2, 50])
def test_banks_are_added_from_first_to_last_however_few_the_paths(paths):
    losses = np.random.default_rng(0).lognormal(size=(3, 300, paths))
    assert (sum_in_order(losses) == sum(losses.swapaxes(0, 1))).all()


def measures(plan):
    found = measured(plan).banks
    return np.ravel(
        [found.value_at_risk, found.value_at_risk_se, found.expected_shortfall, found.expected_shortfall_se]
    )


@pytest.mark.parametrize("chunk", [2_000, 100], ids=["chunks", "merges of chunks"])
def test_a_span_that_kept_too_little_is_computed_again(monkeypatch, chunk):
    plan = sg.check(exercise(loans(loans=np.inf), model={"confidence": [0.9]}), chunk=chunk)
    expected = measures(plan)
    monkeypatch.setattr(tails, "weight_to_keep", lambda *_: 3.0)
    assert (measures(plan) == expected).all()


@pytest.mark.parametrize(("sampling", "paths"), [("plain", 100_000), ("tail", 10_000)])
def test_over_200_seeds_the_measures_are_unbiased_and_their_intervals_cover(sampling, paths):
    cut = stats.norm.ppf(0.001)
    shortfall = integrate.quad(lambda x: conditional_pd(0.01, 0.4, x) * stats.norm.pdf(x), -12, cut)[0] / 0.001
    truth = np.array([conditional_pd(0.01, 0.4, cut), shortfall])
    book, simulation = loans(loans=np.inf, loading=0.4), {"sampling": sampling}
    plan = sg.check(exercise(book, paths, 0, simulation))
    found = np.array([measures(with_seed(plan, seed)) for seed in range(200)])
    assert (found[7] == measures(sg.check(exercise(book, paths, 7, simulation)))).all()
    estimates, errors = found[:, ::2], found[:, 1::2]
    covered = (np.abs(estimates - truth) <= 1.96 * errors).mean(axis=0)
    print(sampling, "coverage", covered)
    assert ((covered >= 0.90) & (covered <= 0.99)).all()
    assert_close(estimates.mean(axis=0), truth, stats.sem(estimates))
