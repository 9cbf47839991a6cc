"""What a store of the latest format does when the code that opens it has changed."""

import json

import numpy as np
import pytest

import stressgrid as sg
from stressgrid.engine import sampling
from stressgrid.engine.probe import Probe
from stressgrid.models.frequencies import Estimate
from stressgrid.store import findings, records
from support import mixed_book, mixed_exercise


@pytest.mark.parametrize("changed", ["factors", "weight"])
def test_paths_are_not_recomputed_by_code_that_draws_other_ones(changed, tmp_path, monkeypatch):
    # With no exposure at risk, no loss shows the change.
    sg.run(mixed_exercise(mixed_book().assign(lgd=0.0), simulation={"keep": "measures"}), tmp_path)
    draw = sampling.draw

    def other_draws(*arguments):
        draws = draw(*arguments)
        return draws._replace(**{changed: getattr(draws, changed) * 1.001})

    monkeypatch.setattr(sampling, "draw", other_draws)
    with pytest.raises(sg.StoreError, match="does not reproduce the paths"):
        sg.open_results(tmp_path).factor_value.compute()


def test_a_store_goes_without_a_variable_that_came_after_it(tmp_path, monkeypatch):
    sg.prepare(mixed_exercise(), tmp_path)
    monkeypatch.setitem(sampling.VARIABLES, "later", sampling.VARIABLES["bank_loss"])
    assert "later" not in sg.run(mixed_exercise(), tmp_path)


def test_a_field_that_came_after_a_record_takes_its_default():
    tree, arrays = records.flatten(Probe(np.ones(2), weight=np.ones(1)))
    del tree["weight"]
    rebuilt = records.rebuild(Probe, tree, arrays)
    assert (rebuilt.total_loss.tolist(), rebuilt.weight) == ([1, 1], None)


def test_a_named_tuple_in_a_record_comes_back_whole():
    rebuilt = records.rebuild(Estimate, *records.flatten(Estimate(np.ones(2), np.zeros(2))))
    assert (rebuilt.mean.tolist(), rebuilt.error.tolist()) == ([1, 1], [0, 0])


def test_findings_are_stored_with_their_codes_and_the_banks_that_they_name(tmp_path):
    exercise = mixed_exercise(mixed_book().query("bank != 'C'"), scenarios={"fixed": {"factors": {"Retail": -2}}})
    attrs = sg.run(exercise, tmp_path).attrs
    stored = findings.from_attrs(attrs)
    assert stored[: len(exercise.findings)] == exercise.findings
    assert ("C",) in [finding.banks for finding in stored]
    assert json.loads(attrs["findings"])[-1]["code"] == "fixed_factors"
    assert attrs["notes"] == [finding.text for finding in stored]
