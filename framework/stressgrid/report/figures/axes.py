"""One axis: from the values of a trace to numbers, and from those to places on the figure."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures import ticks
from stressgrid.report.figures.markup import lines_of
from stressgrid.report.figures.subset import UnsupportedChart


class Reach(NamedTuple):
    """Numbers that an axis must show, with so many points of room towards its low end and its high end."""

    numbers: ArrayLike
    below: float = 0
    above: float = 0


class Tick(NamedTuple):
    number: float
    label: str  # In Plotly's markup.


@dataclass
class Axis:
    spec: Spec
    categories: list[str] = field(default_factory=list)
    whole_names: list[str] = field(default_factory=list)  # As they were before a tick was wrapped, where that is known.
    # The values at its two ends, as logarithms on a log axis, and where those ends lie.
    first: float = 0
    last: float = 1
    start: float = 0
    end: float = 1

    @classmethod
    def of(cls, spec: Spec, values: Iterable[Any]) -> "Axis":
        given = [value for value in values if value is not None]
        if spec.get("type") == "category" or ("type" not in spec and not all(map(_is_number, given))):
            return cls(spec, list(dict.fromkeys(map(str, [*spec.get("categoryarray", []), *given]))))
        return cls(spec)

    @property
    def title(self) -> str:
        return self.spec.get("title", {}).get("text", "")

    @property
    def is_log(self) -> bool:
        return self.spec.get("type") == "log"

    @property
    def has_names(self) -> bool:
        """Whether its places stand for names, such as banks, and not for amounts."""
        return bool(self.categories) or ("ticktext" in self.spec and "tickformat" not in self.spec and not self.is_log)

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    def numbers(self, values: Iterable[Any]) -> np.ndarray:
        """A category counts as its place, and a gap as NaN."""
        if self.categories:
            values = [None if value is None else self.categories.index(str(value)) for value in values]
        return np.array(list(values), float)

    def position(self, value: Any) -> float:
        """For a shape, an annotation or a tick, which may lie between categories."""
        return self.categories.index(str(value)) if str(value) in self.categories else float(value)

    def place(self, numbers: ArrayLike) -> np.ndarray:
        share = (self._scaled(numbers) - self.first) / (self.last - self.first)
        return self.start + share * (self.end - self.start)

    def shows(self, numbers: ArrayLike) -> np.ndarray:
        return abs(self.place(numbers) - self.at_share(0.5)) <= self.length / 2 + 0.1

    def at_share(self, share: float) -> float:
        return self.start + share * (self.end - self.start)

    def _scaled(self, numbers: ArrayLike) -> np.ndarray:
        values = np.asarray(numbers, float)
        if not self.is_log:
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            # Zero lies far below the chart, so that a line to it leaves by the edge.
            return np.where(values <= 0, self.first - 100 * abs(self.last - self.first), np.log10(values))

    def fit(self, reaches: list[Reach], length: float) -> None:
        """Takes the spec's range, or else the narrowest that shows everything."""
        if "range" in self.spec and self.spec.get("autorange", False) is False:
            if None in self.spec["range"]:
                raise UnsupportedChart("a range with an open end")
            self.first, self.last = self.spec["range"]
            return
        is_reversed = self.spec.get("autorange") == "reversed"
        ends = []
        for numbers, *room in reaches:
            values = np.asarray(numbers, float)
            values = self._scaled(values[np.isfinite(values) & ((values > 0) | (not self.is_log))])
            if values.size:
                ends.append((values.min(), values.max(), *(room[::-1] if is_reversed else room)))
        lows, highs, below, above = np.array(ends or [(0, 1, 0, 0)], float).T
        if self.spec.get("rangemode") == "tozero" and not self.is_log:
            below, above = below * (lows.min() < 0), above * (highs.max() > 0)
            lows, highs = np.append(lows, 0), np.append(highs, 0)
            below, above = np.append(below, 0), np.append(above, 0)
        low, high = lows.min(), highs.max()
        if high - low <= 1e-9 * abs(high):
            half = 0.5 if self.has_names or self.is_log else abs(high) / 10 or 1
            low, high = low - half, high + half
            lows, highs = np.full_like(lows, low), np.full_like(highs, high)
        for _ in range(5):  # Room in points depends on the range, which depends on the room.
            span = high - low
            low = (lows - span * np.minimum(below / length, 0.35)).min()
            high = (highs + span * np.minimum(above / length, 0.35)).max()
        self.first, self.last = (high, low) if is_reversed else (low, high)

    def named(self) -> list[Tick]:
        """The ticks that the spec or the categories fix."""
        if "tickvals" not in self.spec:
            return [Tick(place, name) for place, name in enumerate(self.categories)]
        numbers = [self.position(value) for value in self.spec["tickvals"]]
        if "ticktext" in self.spec:
            return list(map(Tick, numbers, map(str, self.spec["ticktext"])))
        if self.categories:
            return [Tick(number, self.categories[int(number)]) for number in numbers]
        return list(map(Tick, numbers, ticks.tick_labels(numbers, self.spec)))

    def ticks(self, most: int) -> list[Tick]:
        """`most` limits only those that are chosen here."""
        low, high = sorted([10**self.first, 10**self.last] if self.is_log else [self.first, self.last])
        if self.categories or "tickvals" in self.spec:
            slack = 1e-9 * (high - low)
            return [tick for tick in self.named() if low - slack <= tick.number <= high + slack]
        numbers = (ticks.log_ticks if self.is_log else ticks.linear_ticks)(low, high, most, self.spec)
        return list(map(Tick, numbers, ticks.tick_labels(numbers, self.spec)))

    def names(self) -> dict[float, str]:
        """By place, in plain text."""
        ticks = self.named() if "ticktext" in self.spec else []
        return {place: self.unwrapped(name) for place, name in [*enumerate(self.categories), *ticks]}

    def unwrapped(self, label: str) -> str:
        """A line of a label may end within a word, where a space would change the name."""
        lines = lines_of(label)
        if len(lines) == 1:
            return lines[0]
        pattern = " *".join(map(re.escape, lines))
        return next((name for name in self.whole_names if re.fullmatch(pattern, name)), " ".join(lines))


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True
