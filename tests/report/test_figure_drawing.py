"""Plotly's specs as matplotlib draws them. Places are read back from the SVG, against the labels of its ticks."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import rc_context
from PIL import Image

from stressgrid.report.chapter.parts import Chart
from stressgrid.report.charts.blocks import BLUE, GREEN, RED, chart, dots, label, percent_axis, row_chart
from stressgrid.report.figures import layout, ticks
from stressgrid.report.figures.canvas import default_settings
from stressgrid.report.figures.data import table_of
from stressgrid.report.figures.subset import UnsupportedChart

SVG = "{http://www.w3.org/2000/svg}"


def figure(spec, title="Title"):
    return Chart("name", title, "million", spec, "Caption")


class Drawing:
    def __init__(self, spec, title="Title"):
        with default_settings():
            self.root = ElementTree.fromstring(layout.drawn(figure(spec, title), "Scenario s", ["Foot"]).svg(""))
        self.texts = {text.text: (float(text.get("x")), float(text.get("y"))) for text in self.root.iter(f"{SVG}text")}

    def shapes(self, colour):
        """The corners of each path of this colour within the plot."""
        paths = {path.get("id"): path for path in self.root.iter(f"{SVG}path")}
        found = []
        for group in self.root.iter():
            for each in group:
                if colour.lower() in each.get("style", "") and (each.get("clip-path") or group.get("clip-path")):
                    path = paths.get(each.get("{http://www.w3.org/1999/xlink}href", " ")[1:], each)
                    corners = np.array(re.findall(r"-?[\d.]+", path.get("d")), float).reshape(-1, 2)
                    found.append(corners + [float(each.get("x", 0)), float(each.get("y", 0))])
        (plot,) = self.root.iterfind(f".//{SVG}clipPath/{SVG}rect")
        left, top, width, height = (float(plot.get(key)) for key in ("x", "y", "width", "height"))
        for corners in found:  # A viewer shows nothing outside it.
            assert (corners >= [left - 0.01, top - 0.01]).all()
            assert (corners <= [left + width + 0.01, top + height + 0.01]).all()
        return found

    def spans(self, colour, **ticks):
        """How far each shape reaches along x, on the scale of two ticks, such as low=("0", 0)."""
        (one, low), (other, high) = ((self.texts[text][0], value) for text, value in ticks.values())
        places = np.array([[own[:, 0].min(), own[:, 0].max()] for own in self.shapes(colour)])
        return (low + (places - one) / (other - one) * (high - low)).round(3).tolist()


def bars(name, sizes, colour, **settings):
    return {"type": "bar", "orientation": "h", "name": name, "x": sizes, "marker": {"color": colour}} | settings


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (0.085, "~%", "8.5%"),
        (0.1, ".2%", "10.00%"),
        (0.0001, "~p", "0.01%"),
        (0.012345, ".2~p", "1.2%"),
        (0.0999, ".2p", "10%"),
        (1234567.8, ",~r", "1,234,570"),
        (2.5, ",d", "3"),
        (-1200, ",.0f", "−1,200"),
        (-0.0001, ".1f", "0.0"),
        (3, "+.1f", "+3.0"),
        (0, ",.4~r", "0"),
    ],
)
def test_a_number_is_written_as_d3_writes_it(value, form, text):
    assert ticks.formatted(value, form) == text


def test_a_tick_is_never_rounded_to_another_number():
    assert ticks.tick_labels([0, 0.025, 0.05], {"tickformat": ".0%"}) == ["0.0%", "2.5%", "5.0%"]
    assert ticks.linear_ticks(0, 2, 10, {"tickformat": ",d"}) == [0, 1, 2]


@pytest.mark.parametrize(
    ("mode", "second"), [("relative", [[4, 6], [-1, 0]]), ("stack", [[4, 6], [2, 3]]), ("group", [[0, 2], [-1, 0]])]
)
def test_bars_are_stacked_or_grouped_as_in_plotly(mode, second):
    traces = [bars("one", [4, 3], BLUE), bars("two", [2, -1], GREEN)]
    drawing = Drawing(row_chart(traces, ["Upper", "Lower"], {"title": "Loss"}, barmode=mode))
    scale = {"low": ("0", 0), "high": ("4", 4)}
    assert drawing.spans(BLUE, **scale) == [[0, 4], [0, 3]] and drawing.spans(GREEN, **scale) == second
    (blue, lower), (green, _) = drawing.shapes(BLUE), drawing.shapes(GREEN)
    assert (blue[:, 1].max() <= green[:, 1].min() + 1e-3) == (mode == "group")
    assert drawing.texts["Upper"][1] < lower[:, 1].min() < drawing.texts["Lower"][1]


def test_a_bar_floats_from_its_base_in_its_own_colour():
    steps = bars("Steps", [0.1, -0.04], [BLUE, RED], base=[0, 0.1], text=["a", "b"], textposition="outside")
    spec = row_chart([steps], ["Reported", "Losses"], percent_axis("Ratio"))
    drawing = Drawing(spec)
    assert drawing.spans(RED, low=("0%", 0), high=("10%", 10)) == [[6, 10]]
    assert drawing.texts["b"][0] < drawing.texts["6%"][0] and drawing.texts["a"][0] > drawing.texts["10%"][0]
    assert table_of(figure(spec)).values.tolist()[1] == ["Steps", "Losses", -4, 10, 6, "Ratio, in percent"]


def test_the_figures_on_crowded_bars_never_lie_on_each_other():
    texts = [f"{100 + place}.00%" for place in range(30)]
    trace = bars("PD", list(range(30)), BLUE, orientation="v", y=[1] * 30, text=texts, textposition="outside")
    places = [x for text, (x, _) in Drawing(chart([trace], {}, {})).texts.items() if text in texts]
    assert len(places) >= 10 and np.diff(places).min() > 27  # In points, the width of such a text in small type.


def test_a_log_axis_places_shapes_by_value_and_annotations_by_logarithm():
    line = {"type": "scatter", "mode": "lines", "name": "l", "x": [1, 1000], "y": [0, 1], "line": {"color": BLUE}}
    shape = {"type": "line", "x0": 10, "x1": 10, "yref": "paper", "y0": 0, "y1": 1, "line": {"color": RED}}
    note = {"x": 2, "y": 0.5, "text": "note", "showarrow": False}
    drawing = Drawing(chart([line], {"type": "log", "dtick": 1}, {}, shapes=[shape], annotations=[note]))
    scale = {"low": ("10", 1), "high": ("100", 2)}
    assert drawing.spans(BLUE, **scale) == [[0, 3]] and drawing.spans(RED, **scale) == [[1, 1]]
    assert drawing.texts["note"][0] == pytest.approx(drawing.texts["100"][0])


def test_a_box_and_a_heat_map_show_their_values():
    marks = {"lowerfence": [1], "q1": [2], "median": [3], "q3": [5], "upperfence": [8]}
    box = {"type": "box", "orientation": "h", "name": "b", "marker": {"color": BLUE}, **marks}
    spans = Drawing(row_chart([box], ["G"], {"title": "x"})).spans(BLUE, low=("2", 2), high=("4", 4))
    assert sorted(spans) == [[1, 1], [1, 2], [2, 5], [3, 3], [5, 8], [8, 8]]

    heat = {"type": "heatmap", "z": [[0, None, 1, 4]], "colorscale": [[0, "#0000ff"], [1, "#ff0000"]]}
    drawing = Drawing(row_chart([heat], ["G"], {"tickvals": [0, 1, 2, 3], "ticktext": list("abcd")}))
    tiles = [drawing.spans(colour, low=("a", 0), high=("b", 1)) for colour in ("#0000ff", "#4000bf", "#ff0000")]
    assert tiles == [[[-0.5, 0.5]], [[1.5, 2.5]], [[2.5, 3.5]]]


def test_a_band_lies_between_its_two_lines():
    line = {"type": "scatter", "mode": "lines", "x": ["a", "b"], "line": {"color": BLUE}}
    traces = [line | {"y": [1, 2]}, line | {"y": [3, 5], "fill": "tonexty", "fillcolor": GREEN}]
    drawing = Drawing(chart(traces, {"type": "category"}, {}))
    (band,), (low, high) = drawing.shapes(GREEN), drawing.shapes(BLUE)
    np.testing.assert_allclose(band, [*high, *low[::-1]], atol=1e-4)


@pytest.mark.parametrize(
    ("trace", "settings", "message"),
    [
        ({"type": "pie"}, {}, "a trace of type pie"),
        ({"error_x": {"array": [1]}}, {}, "scatter.error_x"),
        ({"fill": "toself"}, {}, "scatter.fill = 'toself'"),
        ({"marker": {"color": BLUE, "symbol": "star"}}, {}, 'the symbol "star"'),
        ({"marker": {"color": [0.5]}}, {}, "the colour 0.5"),
        ({"name": "CO<sub>2</sub>"}, {"showlegend": True}, "the tag <sub>"),
        ({}, {"xaxis": {"tickformat": ".2s"}}, 'the format ".2s"'),
        ({}, {"yaxis2": {"overlaying": "y"}}, "layout.yaxis2.overlaying"),
        ({}, {"shapes": [{"type": "rect"}]}, "layout.shapes.type = 'rect'"),
        ({}, {"annotations": [{"text": "here", "x": 1, "y": 0}]}, "an arrow"),
    ],
)
def test_what_cannot_be_drawn_is_refused(trace, settings, message):
    with pytest.raises(UnsupportedChart, match=re.escape(message)):
        Drawing(row_chart([dots("d", [1], BLUE) | trace], ["A"], {}, **settings))


def test_users_text_stays_text():
    names = ["$x^2$ and \\$", "<b>A&amp;B</b><br>", "bell\x07\u202eend", "Crédit Ελλάδα Банк"]
    spec = row_chart([dots(label("$a$ <i>"), [1, 2, 3, 4], BLUE)], names, {"title": "$ million $"}, showlegend=True)
    shown = [*names[:2], "bell  end", names[3]]
    assert {*shown, "$a$ <i>", "$ million $", "<b> $t$"} <= set(Drawing(spec, "<b> $t$\x00").texts)
    assert table_of(figure(spec))["label"].tolist() == shown


def test_a_wrapped_name_is_whole_in_the_data_and_a_stepped_line_has_a_row_for_each_name():
    names = ["Landesbank Baden-Württemberg Girozentrale und Sparkasse", "x" * 60]
    hurdle = {"type": "scatter", "mode": "lines", "name": "Hurdle", "hoverinfo": "skip", "line": {"color": RED}}
    hurdle |= {"x": [8, 8, 9, 9], "y": [-0.5, 0.5, 0.5, 1.5]}
    decoration = dots("Dust", [0, 0], BLUE) | {"hoverinfo": "skip", "showlegend": False}
    rows = table_of(figure(row_chart([hurdle, decoration], names, {"title": "Ratio"})))
    assert rows.values.tolist() == [["Hurdle", names[0], 8, "Ratio"], ["Hurdle", names[1], 9, "Ratio"]]


def test_pictures_are_fit_to_print_and_the_same_whatever_the_users_settings():
    own = figure(row_chart([dots("d", [1], BLUE)], ["A"], {}))
    first = layout.pictures(own, "Scenario s", ["Foot"])
    with rc_context({"text.usetex": True, "figure.facecolor": "black", "svg.fonttype": "path", "font.style": "italic"}):
        assert layout.pictures(own, "Scenario s", ["Foot"]) == first
    image = Image.open(io.BytesIO(first.png))
    assert set(image.info) == {"dpi"} and round(image.info["dpi"][0]) == 300 and image.width == round(160 / 25.4 * 300)
    assert (0x00, 0x72, 0xB2) in {colour for _, colour in image.getcolors(2**16)}
