"""How long a run will still take, from its progress so far."""

from typing import NamedTuple

LAP_SECONDS = 2.0  # Workers end their tasks in bursts, which a shorter lap would take for speed.
FEWEST_LAPS = 3


class _Lap(NamedTuple):
    pace: float  # The seconds that a whole run would take, at this lap's speed.
    share: float  # Of the run, done in this lap.


class TimeLeft:
    """Time is cut into laps, and the estimate takes the pace at which the median share of the work was done.

    Compiling, and loading or arranging a book, each happen once, inside some task and on any worker. They make a lap
    slow without adding to its work, so the median leaves them out, where a mean would expect them again.
    """

    def __init__(self) -> None:
        self._lap_began: float | None = None
        self._done_before_lap = self._done = 0.0
        self._laps: list[_Lap] = []
        self._pace: float | None = None

    @property
    def seconds(self) -> float | None:
        """None until the run has shown its pace."""
        return None if self._pace is None else self._pace * (1 - self._done)

    def record(self, now: float, done: float) -> None:
        """`done` is the share of the run that is done at the time `now`, in seconds."""
        if done < self._done:  # A run to a precision has begun another round, of another size.
            self._lap_began, self._laps, self._pace = None, [], None
        self._done = done
        if done == 0:  # The first lap starts when a task has ended, and so after all that comes before any task.
            return
        if self._lap_began is not None:
            seconds, share = now - self._lap_began, done - self._done_before_lap
            if seconds < LAP_SECONDS or share == 0:
                return
            self._laps.append(_Lap(seconds / share, share))
            if len(self._laps) >= FEWEST_LAPS:
                self._pace = _median_pace(self._laps)
        self._lap_began, self._done_before_lap = now, done


def _median_pace(laps: list[_Lap]) -> float:
    to_pass = sum(lap.share for lap in laps) / 2
    for lap in sorted(laps):
        to_pass -= lap.share
        if to_pass <= 0:
            break
    return lap.pace
