"""The sheet that is drawn on, and saved. It has no matplotlib axes, whose ticks alone would take most of the time."""

import io
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox
from numpy.typing import ArrayLike
from PIL import Image

from stressgrid.report.figures.lettering import FAMILY, Font
from stressgrid.report.figures.subset import UnsupportedChart

WIDTH = 160 / 25.4 * 72  # The text of an A4 page is 160 mm wide.
DPI = 300
SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "stressgrid", "text.hinting": "no_hinting"}
DASHES = {"solid": "-", "dot": (0, (1.2, 2)), "dash": (0, (4, 2.5)), "longdash": (0, (8, 3)), "dashdot": "-."}
# Plotly's symbols as matplotlib's, with the factor that gives them the same size.
SYMBOLS = {
    "circle": ("o", 1.0),
    "square": ("s", 0.95),
    "diamond": ("D", 0.92),
    "triangle-up": ("^", 1.15),
    "triangle-down": ("v", 1.15),
    "triangle-left": ("<", 1.15),
    "triangle-right": (">", 1.15),
    "x": ("X", 1.15),
    "cross": ("P", 1.15),
    "line-ns": ("|", 1.3),
    "line-ew": ("_", 1.3),
}
SHARES = {"left": 0, "center": 0.5, "right": 1, "top": 0, "middle": 0.5, "bottom": 1}

Colour = tuple[float, float, float, float]
CLEAR: Colour = (0, 0, 0, 0)


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def touches(self, other: "Box") -> bool:
        return (
            self.left < other.right and other.left < self.right and self.top < other.bottom and other.top < self.bottom
        )

    def corners(self) -> list[tuple[float, float]]:
        return [(self.left, self.top), (self.right, self.top), (self.right, self.bottom), (self.left, self.bottom)]


class Stroke(NamedTuple):
    colour: Colour
    width: float
    dash: str = "solid"


class Symbol(NamedTuple):
    name: str
    size: float
    colour: Colour
    edge: Stroke


def colour_of(css: Any, opacity: float = 1) -> Colour:
    if not isinstance(css, str):
        raise UnsupportedChart(f"the colour {css!r}")
    if parts := re.fullmatch(r"rgba?\((.*)\)", css):
        red, green, blue, alpha, *_ = [*map(float, parts[1].split(",")), 1.0]
        return red / 255, green / 255, blue / 255, alpha * opacity
    red, green, blue, alpha = to_rgba(css)
    return red, green, blue, alpha * opacity


def default_settings() -> Any:
    """A context in which the user's own matplotlibrc changes nothing."""
    defaults: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    return matplotlib.rc_context(defaults | SETTINGS)


class Canvas:
    """What is drawn later lies on top. The height is settled last, when all is drawn."""

    def __init__(self) -> None:
        self.figure = Figure(dpi=DPI)
        self.clip: Box | None = None  # What is drawn while this is set, other than text, is cut to it.
        self.texts: list[str] = []
        self.text_boxes: list[Box] = []
        self._to_inches = Affine2D()
        self._transform = self._to_inches + self.figure.dpi_scale_trans

    def _add(self, artist: Artist) -> None:
        artist.set(transform=self._transform, zorder=1)
        self.figure.add_artist(artist)
        if self.clip and not isinstance(artist, Text):
            artist.set_clip_box(TransformedBbox(Bbox.from_extents(*self.clip), self._transform))

    def line(self, x: ArrayLike, y: ArrayLike, stroke: Stroke) -> None:
        """NaN lifts the pen."""
        if stroke.width:
            style: Any = {"linestyle": DASHES[stroke.dash], "solid_capstyle": "butt"}
            self._add(Line2D(x, y, color=stroke.colour, linewidth=stroke.width, **style))

    def dots(self, x: ArrayLike, y: ArrayLike, symbol: Symbol) -> None:
        shape = symbol.name.removesuffix("-open")
        if shape not in SYMBOLS:
            raise UnsupportedChart(f'the symbol "{symbol.name}"')
        marker, factor = SYMBOLS[shape]
        face, edge = symbol.colour, symbol.edge
        if shape != symbol.name:
            face, edge = CLEAR, Stroke(symbol.colour, edge.width or 0.8)
        style: Any = {"markerfacecolor": face, "markeredgecolor": edge.colour, "markeredgewidth": edge.width}
        self._add(Line2D(x, y, linestyle="", marker=marker, markersize=symbol.size * factor, **style))

    def polygons(self, corners: Sequence[ArrayLike], colours: Sequence[Colour], edge: Stroke | None = None) -> None:
        edge = edge or Stroke(CLEAR, 0)
        self._add(PolyCollection(corners, facecolors=colours, edgecolors=[edge.colour], linewidths=edge.width))

    def text(
        self, x: float, y: float, lines: list[str], font: Font, across: str = "left", up: str = "top", angle: float = 0
    ) -> float:
        """`across` and `up` say which point of the text lies at x and y. It is turned about that. Returns its height.

        Each line is a text of its own, so that it keeps its alignment where an SVG is shown in another font.
        """
        height = len(lines) * font.line_height
        turn = Affine2D().rotate_deg(-angle).translate(x, y)
        for place, line in enumerate(lines):
            if not line.strip():
                continue
            top, width = place * font.line_height - SHARES[up] * height, font.width([line])
            left = -SHARES[across] * width
            style: Any = {"ha": across, "va": "baseline", "rotation": angle, "rotation_mode": "anchor"}
            style |= {"color": colour_of(font.colour), "fontproperties": font.properties(line), "parse_math": False}
            start_x, start_y = turn.transform((0, top + 0.97 * font.size))
            self._add(Text(start_x, start_y, line, **style))
            corners = turn.transform(Box(left, top, left + width, top + font.line_height).corners())
            self.text_boxes.append(Box(*corners.min(axis=0), *corners.max(axis=0)))
            self.texts.append(line)
        return height

    def end_at(self, height: float) -> None:
        height = np.ceil(height / 72 * DPI) / DPI * 72
        self.figure.set_size_inches(round(WIDTH / 72 * DPI) / DPI, height / 72)
        self._to_inches.clear().translate(0, -height).scale(1 / 72, -1 / 72)

    def png(self) -> bytes:
        drawn, file = FigureCanvasAgg(self.figure), io.BytesIO()
        with _without_glyph_warnings():
            drawn.draw()
        image = Image.fromarray(np.asarray(drawn.buffer_rgba())).convert("RGB")
        image.save(file, "png", dpi=(DPI, DPI), compress_level=3)
        return file.getvalue()

    def svg(self, title: str) -> bytes:
        file = io.StringIO()
        metadata = {"Title": title, "Date": None, "Creator": None, "Format": None, "Type": None}
        with _without_glyph_warnings():
            FigureCanvasSVG(self.figure).print_svg(file, metadata=metadata)
        self.figure.set_dpi(DPI)
        text = re.sub(r"<!DOCTYPE[^>]*>\n", "", file.getvalue(), count=1)  # It names a file on the web.
        return re.sub(rf'(<text style="[^"]*{FAMILY}\'[^;"]*)', r"\1, Arial, sans-serif", text).encode()


def _without_glyph_warnings() -> warnings.catch_warnings:
    """matplotlib warns of each missing letter at each use. The user is told once, by `write_figures`."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)
