"""People are shown a cross-section of a very large grid, and are told so."""

import numpy as np
import pytest

import stressgrid as sg
from stressgrid.report import grid, text
from stressgrid.report.page import cells, render
from support import mixed_book, mixed_exercise


@pytest.fixture(scope="module")
def results():
    scenarios = {"worse": {"lgd_scale": 1.5}, "milder": {"lgd_scale": 0.5}}
    axes = {"pd_scale": np.arange(1, 11), "ead_scale": [1.0, 2.0, 3.0]}
    model = {"loading": 0.4, "methods": ["irb"]}
    return sg.run(mixed_exercise(mixed_book(rows=40), model=model, scenarios=scenarios, grid=axes))


def test_a_cross_section_has_the_first_cell_the_mildest_and_each_scenarios_worst(results):
    chosen = list(results.scenario.values[grid.cross_section(results, 12)])
    worst = [f"{name}, pd_scale=10, ead_scale=3" for name in ("baseline", "worse", "milder")]
    assert {"baseline, pd_scale=1, ead_scale=1", "milder, pd_scale=1, ead_scale=1", *worst} < set(chosen)
    assert len(chosen) <= 12


def test_text_says_how_many_of_the_chosen_cells_it_shows(results, monkeypatch):
    frame = sg.table(results).query("stress != 'worse'")
    assert text.as_blocks(frame, results).count("pd_scale=") == 60
    monkeypatch.setattr(text, "MOST_CELLS_IN_FULL", 50)
    shown = text.as_blocks(frame, results)
    assert f"These are {shown.count('pd_scale=')} of 60 cells" in shown
    assert "worse," not in shown


def test_the_page_says_that_it_holds_a_cross_section_and_still_names_each_scenarios_worst(results, monkeypatch):
    monkeypatch.setattr(cells, "MOST_CELLS_IN_FULL", 50)
    monkeypatch.setattr(cells, "IN_CROSS_SECTION", 4)
    html = render.render_page(grid.consistent(results))
    assert "down to the mildest, 4 of 90 in all" in html
    assert "milder, pd_scale=10, ead_scale=3" in html
