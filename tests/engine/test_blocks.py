"""Tails merged in a tree, a block of banks at a time, give the same bits as one merge of all."""

import pytest

import stressgrid as sg
from stressgrid.engine import plan as plan_module
from stressgrid.engine import planning
from stressgrid.models import tails
from support import assert_same_bits, contents, flip, mixed_exercise

VARIANTS = {
    "plain": {"grid": {"lgd": [0.3, 0.6]}},
    "tail": {"simulation": {"sampling": "tail"}},
    "gibbs": {"simulation": {"cutoff_sampler": "gibbs"}},
    "precision": {"simulation": {"precision": 0.012, "max_paths": 20_000}},
    "no capital": {"banks": None},
}


@pytest.fixture
def split(monkeypatch):
    """From its call on, plans have a block for each bank, and merge three summaries at a time."""

    def patch():
        monkeypatch.setattr(planning, "BLOCK_BYTES", 1)
        monkeypatch.setattr(plan_module, "FAN_IN", range(3, 4))

    return patch


@pytest.mark.parametrize("variant", VARIANTS)
def test_blocks_and_the_tree_change_no_bit(variant, split, performed, tmp_path):
    exercise = mixed_exercise(**VARIANTS[variant])
    whole = sg.run(exercise)
    split()
    parts = sg.run(exercise, tmp_path / "parts", chunk=1000)
    assert any(name.startswith("merge/") and name.endswith(".block2") for name in performed)
    assert not (tmp_path / "parts/work/merge").exists()
    for found in (parts, sg.simulate(parts)):
        assert_same_bits(found.drop_dims("path"), whole.drop_dims("path"))
    cell = whole.scenario.values[-1]
    for bank in ("C", None):
        assert sg.explain(parts, bank, cell).borrowers.equals(sg.explain(whole, bank, cell).borrowers)


def test_a_branch_that_kept_too_little_of_the_tail_is_simulated_again(split, monkeypatch):
    expected = sg.run(mixed_exercise())
    split()
    monkeypatch.setattr(tails.Sampling, "to_keep", lambda sampling, paths: 2.0)
    assert_same_bits(sg.run(mixed_exercise(), chunk=500), expected)


@pytest.mark.parametrize("file", ["chunk/1.3.block2", "tail/0.block1"])
def test_a_damaged_block_is_repaired_to_the_same_bytes(file, split, tmp_path):
    split()
    sg.run(mixed_exercise(), tmp_path, chunk=1500)
    before = contents(tmp_path)
    flip(tmp_path / "work" / file)
    assert sg.verify(tmp_path).damaged == [f"work/{file}"]
    sg.run(mixed_exercise(), tmp_path)
    assert contents(tmp_path) == before
