import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri

import stages_twin as twin
from stressgrid.models import migration, probit, stages
from stressgrid.models.book import Book
from stressgrid.models.stages import ProvisionRule, Rated, Years

IFRS9, CECL = ProvisionRule(2, 6), ProvisionRule(1, 6)
MATRIX = np.array([[0.9, 0.08, 0.02, 0.0], [0.05, 0.85, 0.09, 0.01], [0.0, 0.2, 0.65, 0.15]])


def book_of(rows, **columns):
    """Each row is a bank of its own."""
    columns = {name: np.broadcast_to(np.asarray(values, float), rows).copy() for name, values in columns.items()}
    zeros, each = np.zeros(rows, np.int32), np.arange(rows)
    return Book.of(rows, 1, bank=each, sector=zeros, borrower=each, name=zeros, **columns)


def projected(book, stressed, lgd, rule, rated=None):
    """With independent years, and no cutoffs."""
    pds = np.array(stages.yearly_pds(book, stressed, stressed, rated))
    ead = np.broadcast_to(book.ead, pds.shape)
    survival = np.cumprod(1 - pds, axis=0)
    return pds, survival, stages.year_ends(book, Years(stressed, lgd, ead, survival), rule, rated)


@pytest.mark.parametrize(
    ("scales", "shifts", "default_loss", "provision", "in_stage_2", "impairment"),
    [
        ([1, 1, 1], [0, 0, 0], [5.6, 6.136, 6.3942], [12.3865, 13.5557, 14.1176], [137, 156.97, 167.1257],
         [7.8241, 7.3053, 6.9561]),
        ([2, 3, 2], [0.05, 0.1, 0.1], [12.6, 23.6824, 17.9757], [38.9172, 37.2942, 33.2507],
         [181.7175, 254.1907, 261.7553], [43.8548, 24.5594, 13.9322]),
    ],
)  # fmt: skip
def test_the_worked_example(scales, shifts, default_loss, provision, in_stage_2, impairment):
    moves = {"stage2_multiple": 5, "to_stage2": 0.08, "to_stage1": 0.3}
    book = book_of(3, ead=[900, 100, 50], pd=[0.01, 0.05, 0], stage=[1, 2, 3], lgd=0.4, maturity=3.5, **moves)
    lgd = np.add.outer(shifts, book.lgd)
    pds, survival, ends = projected(book, np.outer(scales, book.pd), lgd, IFRS9)
    lost = (-np.diff(survival, axis=0, prepend=1) * lgd) @ book.ead
    opening, held = stages.opening_provision(book, IFRS9).sum(), ends.provision.sum(axis=1)
    cost = stages.stage3_cost(book, lgd, np.tile(book.ead, (3, 1))).sum(axis=1)
    assert opening == pytest.approx(10.1624, rel=1e-5)
    assert_allclose(lost, default_loss, rtol=1e-5)
    assert_allclose(held, provision, rtol=1e-5)
    assert_allclose(ends.by_stage[:, :, 1].sum(axis=1), in_stage_2, rtol=1e-5)
    assert_allclose(lost + np.diff(held, prepend=opening) + cost, impairment, rtol=1e-5)
    assert_allclose(ends.by_stage.sum(axis=2), np.tile(book.ead, (3, 1)))


@pytest.mark.parametrize("rule", [IFRS9, CECL, ProvisionRule(2, 0), ProvisionRule(2, 2.5), ProvisionRule(1, 40)])
@pytest.mark.parametrize("horizon", [1, 4])
def test_stages_and_ratings_agree_with_a_plain_twin(rule, horizon, monkeypatch):
    monkeypatch.setattr(stages, "BLOCK", 16)
    rng, rows = np.random.default_rng(horizon), 60
    rating = rng.choice([stages.UNRATED, 1, 2], rows)
    rated = Rated(MATRIX, np.array([1.0, 1.0, 2.0]), rating)
    book = book_of(
        rows,
        ead=rng.uniform(1, 9, rows),
        pd=np.exp(rng.uniform(-8, -1, rows)),
        lgd=rng.uniform(0.1, 0.7, rows),
        stage=np.where(rating == stages.UNRATED, rng.choice([1, 2], rows), rated.stage[rating]),
        maturity=rng.choice([0, 0.4, 1, 2.25, 3, 7.5, 30.1], rows),
        stage2_multiple=rng.uniform(1, 12, rows),
        to_stage2=rng.uniform(0, 0.9, rows),
        to_stage1=rng.uniform(0, 0.9, rows),
    )
    shape = (horizon, rows)
    stressed = book.pd * rng.uniform(0.5, 2.5, shape)
    felt = ndtr(ndtri(stressed) + rng.uniform(0, 0.8, shape) * (np.arange(horizon) % 2 == 0)[:, None])
    survival = np.cumprod(rng.uniform(0.8, 1, shape), axis=0)
    years = Years(felt, rng.uniform(0.1, 0.9, shape), book.ead * rng.uniform(0.8, 1.3, shape), survival)
    pds, ends = np.array(stages.yearly_pds(book, stressed, felt, rated)), stages.year_ends(book, years, rule, rated)
    opening = stages.opening_provision(book, rule)
    assert_array_equal(pds[0], stressed[0])
    for row in range(rows):
        if rating[row] == stages.UNRATED:
            columns = (book.pd, book.stage, book.stage2_multiple, book.to_stage2, book.to_stage1)
            matrix = twin.stage_matrix(*(column[row] for column in columns))
            state, stage_of, by_state = int(book.stage[row]) - 1, [1, 2], [line[-1] for line in matrix]
        else:
            matrix, state, stage_of = MATRIX.tolist(), rating[row], [1, 1, 2]
            distance = ndtri(book.pd[row]) - ndtri(matrix[state][-1])
            by_state = [twin.shifted(line[-1], distance) for line in matrix]
        alive = years.ead[:, row] * survival[:, row]
        given = [
            {"stressed": stressed[t, row], "felt": felt[t, row], "lgd": years.lgd[t, row], "alive": alive[t]}
            for t in range(horizon)
        ]
        lifetime = [stage >= rule.lifetime_from_stage for stage in stage_of]
        maturity, lgd = book.maturity[row], book.lgd[row]
        pd, provision, mix = zip(*twin.project(matrix, by_state, state, lifetime, maturity, lgd, given, rule.reversion))
        term = max(maturity, 1) if lifetime[state] else 1
        at_start = book.ead[row] * twin.expected_loss(book.pd[row], lambda _: 0, lambda _, lgd=lgd: lgd, term)
        assert opening[row] == pytest.approx(at_start, rel=1e-9)
        assert_allclose(pds[:, row], pd, rtol=1e-8)
        assert_allclose(ends.provision[:, row], provision, rtol=1e-8)
        assert_allclose(ends.by_stage[:, row, 1], alive * np.array(mix)[:, -1], rtol=1e-8, atol=1e-12)


CHANCE = st.sampled_from([0.0, 1.0, 5e-324, 1e-300, 1 - 1e-16]) | st.floats(0, 1)


@given(
    pd=CHANCE,
    stressed=st.lists(CHANCE, min_size=3, max_size=3),
    moves=st.tuples(st.floats(1, 1e6), CHANCE, CHANCE),
    maturity=st.floats(0, 1e6),
    rule=st.sampled_from([IFRS9, CECL]),
)
def test_stages_stay_finite_and_not_negative_for_any_pd(pd, stressed, moves, maturity, rule):
    moves = dict(zip(("stage2_multiple", "to_stage2", "to_stage1"), moves))
    book = book_of(5, ead=1, pd=pd, lgd=0.5, stage=[1, 2, 1, 1, 2], maturity=maturity, **moves)
    rated = Rated(MATRIX, np.array([1.0, 1.0, 2.0]), np.array([stages.UNRATED, stages.UNRATED, 0, 1, 2]))
    with np.errstate(invalid="raise", divide="raise"):
        pds, _, ends = projected(book, np.outer(stressed, np.ones(5)), np.full((3, 5), 0.5), rule, rated)
    assert ((pds >= 0) & (pds <= 1)).all()
    for provision in (ends.provision, stages.opening_provision(book, rule)):
        assert ((provision >= 0) & (provision <= 0.5 + 1e-12)).all()
    assert (ends.by_stage >= 0).all() and (ends.by_rating >= 0).all()
    assert_allclose(ends.by_stage.sum(axis=2), 1)


def test_with_no_stress_migration_is_the_powers_of_the_matrix():
    rating = np.array([2, 0, 1, 2, 0])
    book, rated = book_of(5, ead=1, pd=MATRIX[rating, -1], lgd=1, maturity=1), Rated(MATRIX, np.ones(3), rating)
    _, survival, ends = projected(book, np.tile(book.pd, (6, 1)), np.ones((6, 5)), None, rated)
    for year in range(6):
        power = np.linalg.matrix_power(np.vstack([MATRIX, [0, 0, 0, 1]]), year + 1)
        assert_allclose(ends.by_rating[year], power[rating, :3], atol=1e-12)
        assert_allclose(1 - survival[year], power[rating, 3], atol=1e-12)


def test_a_pd_of_zero_takes_its_stressed_pd_in_both_stages_and_moves_as_before():
    book = book_of(1, ead=1, pd=0, lgd=1, maturity=1, stage2_multiple=5, to_stage2=0.08, to_stage1=0.3)
    pds, _, ends = projected(book, np.full((2, 1), 0.03), np.ones((2, 1)), IFRS9)
    assert_allclose(pds, 0.03)
    assert_allclose(ends.by_stage[:, 0, 1], [0.08, 0.89 * 0.08 + 0.08 * 0.67])
    assert_allclose(ends.provision[:, 0], [0.97 * 0.03, 0.97**2 * 0.03 * 5 / 6])


def test_a_row_that_cannot_move_keeps_its_stressed_pds_to_the_bit():
    book = book_of(2, ead=1, pd=[0.013, 0.21], stage=[1, 2])
    stressed = np.outer([1.7, 2.9, 0.3], book.pd)
    assert_array_equal(stages.yearly_pds(book, stressed, stressed), stressed)


def test_the_tabled_quantiles_agree_with_scipy():
    tails = np.geomspace(1e-300, 0.5, 50_000)
    chances = np.concatenate([tails, 1 - tails, np.linspace(0, 1, 10_001)])
    assert_allclose(probit.probit(chances), ndtri(chances), rtol=1e-12, atol=1e-12)


def test_a_downgrade_never_lowers_a_rows_own_pd_or_stage():
    matrix = np.array([[0.9, 0.1, 0, 0], [0.1, 0.8, 0.099, 0.001], [0, 0.2, 0.7, 0.1]])
    chain = migration.rating_chain(np.array([0.004]), np.array([2.0]), np.array([0]), matrix, np.array([1.0, 1, 2]))
    assert chain.pd[:, 0].tolist() == [0.004, 0.004, 0.1]
    assert chain.stage[:, 0].tolist() == [2, 2, 2]


def test_stage_3_costs_only_the_rise_above_its_highest_lgd():
    book = book_of(2, ead=10, lgd=0.4, stage=[3, 1])
    lgd = np.outer([0.3, 0.5, 0.45, 0.6], [1, 1])
    assert_allclose(stages.stage3_cost(book, lgd, np.full((4, 2), 10.0)).T, [[0, 1, 0, 1], [0, 0, 0, 0]])
