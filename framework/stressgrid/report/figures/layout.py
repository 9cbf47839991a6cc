"""A whole figure, from the top: title, scenario and unit, legend, plot, caption and foot."""

from typing import NamedTuple

from stressgrid.report.chapter.parts import Chart
from stressgrid.report.figures.canvas import WIDTH, Canvas, default_settings
from stressgrid.report.figures.legend import draw_legend
from stressgrid.report.figures.lettering import Font
from stressgrid.report.figures.markup import printable
from stressgrid.report.figures.panels import panels_of
from stressgrid.report.figures.plot import draw_plot

MARGIN = 6.0
MUTED = "#57606A"
TITLE, SUBTITLE, CAPTION, FOOT = Font(10, bold=True), Font(8, MUTED), Font(7), Font(6, MUTED)
MOST_TRIES = 4


class Pictures(NamedTuple):
    png: bytes
    svg: bytes
    letters: set[str]


def pictures(chart: Chart, about: str, foot: list[str]) -> Pictures:
    """`about` names the scenario."""
    with default_settings():
        canvas = drawn(chart, about, foot)
        return Pictures(canvas.png(), canvas.svg(printable(chart.title)), set("".join(canvas.texts)))


def drawn(chart: Chart, about: str, foot: list[str]) -> Canvas:
    """Words may stand out from the plot, such as the label of its last tick. It is then drawn again, narrower."""
    left, right = MARGIN, WIDTH - MARGIN
    for _ in range(MOST_TRIES):
        canvas = _drawn_between(chart, about, foot, left, right)
        too_far_left = MARGIN - min(box.left for box in canvas.text_boxes)
        too_far_right = max(box.right for box in canvas.text_boxes) - (WIDTH - MARGIN)
        if max(too_far_left, too_far_right) < MARGIN - 1:
            break
        left, right = left + 1.1 * max(too_far_left, 0), right - 1.1 * max(too_far_right, 0)
    return canvas


def _drawn_between(chart: Chart, about: str, foot: list[str], left: float, right: float) -> Canvas:
    canvas, panels, layout = Canvas(), panels_of(chart.spec), chart.spec["layout"]

    def paragraph(text: str, font: Font, top: float, space: float) -> float:
        lines = font.wrap([printable(text)], WIDTH - 2 * MARGIN)
        return space + canvas.text(MARGIN, top + space, lines, font) if text else 0

    y = MARGIN
    y += paragraph(chart.title, TITLE, y, 0)
    y += paragraph(about, SUBTITLE, y, 2)
    y += paragraph(chart.unit and f"Unit: {chart.unit}", SUBTITLE, y, 0)
    y += 6 + draw_legend(canvas, panels, layout, MARGIN, WIDTH - MARGIN, y + 6)
    y += 3 + draw_plot(canvas, panels, layout, left, right, y + 3)
    y = max(y, *(box.bottom for box in canvas.text_boxes)) + 4
    y += paragraph(chart.caption, CAPTION, y, 3)
    for place, text in enumerate(foot):
        y += paragraph(text, FOOT, y, 0 if place else 3)
    canvas.end_at(y + MARGIN)
    return canvas
