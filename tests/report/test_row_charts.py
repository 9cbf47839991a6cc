"""Names beside a chart are shown whole."""

import html

import pytest

from stressgrid.report.charts.blocks import dots, row_chart


def ticks_and_height(*names):
    layout = row_chart([dots("Ratio", [0.1] * len(names), "red")], names, {"title": "Ratio"})["layout"]
    return layout["yaxis"]["ticktext"], layout["height"]


def test_a_long_name_takes_two_even_lines_and_its_rows_get_room():
    ticks, tall = ticks_and_height("Cooperative Savings and Mortgage Bank of the Hills", "Vale")
    assert ticks == ["Cooperative Savings and<br>Mortgage Bank of the Hills", "Vale"]
    assert tall - ticks_and_height("Hill", "Vale")[1] >= 2 * 10


@pytest.mark.parametrize("name", ["A&B <br> " * 9 + "Bank", "x" * 100, "Savings " * 20 + "Bank", "y" * 40 + " & Co"])
def test_no_letter_of_a_name_is_lost_or_read_as_markup(name):
    (tick,), _ = ticks_and_height(name)
    lines = [html.unescape(line) for line in tick.split("<br>")]
    assert "".join(lines).replace(" ", "") == name.replace(" ", "")
    assert max(map(len, lines)) <= 44 and "<" not in tick.replace("<br>", "")
