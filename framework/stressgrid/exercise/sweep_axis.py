"""A sweep as one more axis after those of the grid. Its point 0 sets no key, and so is the scenario itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stressgrid.errors import InputError, Problems
from stressgrid.exercise.overlay import Keys, Point
from stressgrid.exercise.sweep import Ranges, Sweep
from stressgrid.findings import note

Resolve = Callable[[Keys], Keys]  # Checks keys as a scenario writes them, and looks up their names and files.


class Ends(NamedTuple):
    """Two points that differ only in one key."""

    low: Point
    high: Point


@dataclass(frozen=True)
class SweepAxis:
    sweep: Sweep
    points: list[Point]  # From point 0 on.
    ends: dict[str, Ends]  # By swept key.

    @classmethod
    def over(cls, ranges: Ranges, resolve: Resolve) -> "SweepAxis":
        def point(number: int, values: Sequence[float]) -> Point:
            return Point(number, resolve(ranges.keys_at(values)))

        sweep = ranges.sweep()
        _note_uneven(len(sweep.values))
        points = [Point(0, {})]
        points += [point(number, values) for number, values in enumerate(sweep.values, start=1)]
        # The other keys stand far from 0, where a scale would hide this key's effect.
        outer = [max(own.low, own.high, key=abs) for own in sweep.ranges]
        ends = {}
        for place, own in enumerate(sweep.ranges):
            before, after = outer[:place], outer[place + 1 :]
            ends[own.key] = Ends(point(1, [*before, own.low, *after]), point(1, [*before, own.high, *after]))
        return cls(sweep, points, ends)

    @property
    def keys(self) -> Keys:
        """The keys that every point sets, with their values at the first."""
        return self.points[1].keys

    def macro_extremes(self) -> list[Point]:
        """The scenario itself, and both ends of each macro variable's range."""
        extremes = [self.points[0]]
        for key, ends in self.ends.items():
            if "macro" in key.split("."):
                extremes += ends
        return extremes


def check_ranges(ranges: Ranges, resolve: Resolve, axes: dict[str, str], where: str) -> None:
    """Each end of a range must be a value that a scenario could have. `axes` tell where each of the grid's is from."""
    problems = Problems()
    for key in ranges.written:
        if key in axes:
            problems.append(f"{where}: {key} is also an axis of {axes[key]}. Keep one of the two.")
    for values in ([own.low for own in ranges.ranges], [own.high for own in ranges.ranges]):
        try:
            resolve(ranges.keys_at(values))
        except InputError as error:
            problems.append(str(error))
    problems.raise_any()


def _note_uneven(points: int) -> None:
    if points.bit_count() > 1:
        better = 2 ** points.bit_length()
        text = f"[sweep] has {points:,} points. Sobol' points are most even at a power of 2, such as {better:,}."
        note("sweep_points_uneven", text, confidential=False)
