"""For many banks at once, the first value on the way from a start to a limit at which a margin changes its sign.

A margin is a bank's lowest ratio less its hurdle. It comes in two steps: expected figures, which are costly and
continuous in the value, and the ledger, which is cheap and has steps. So the search is:

1. Step out until the sign changes, or the limit is reached.
2. Close in on that change, by Chandrupatla's (1997) method.
3. Interpolate the figures between all the values tried, and put those through the ledger. Where the margin dips to 0
   and recovers, as before a dividend is cut, try a value there and go back to 2.

Interpolation only chooses what to try. Every answer is a value that was really projected.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize.elementwise import find_root

from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.capital import ROUNDING

ON_HURDLE = ROUNDING / 2  # A run finds no shortfall within twice this.
NARROWEST = 1e-14  # A change of sign in so small a share of the value is not looked into further.
LEAST_JUMP = 1e-9  # A margin that is left there is a jump, if it is larger than this.
BEYOND_JUMP = 1e-9  # So far beyond a jump, no other order of summing can put a value on its other side.
FINE_STEPS, FINER_STEPS, MOST_ROUNDS = 32, 256, 12
# Within a fine step a margin can fall about as far as in the one before. A dip is looked into up to so many times that.
FALLS_ALLOWED_FOR = 4


class Gauge(Protocol):
    @property
    def monotone(self) -> bool:
        """Whether margins are known never to turn back."""

    def figures(self, values: Floats, banks: Ints) -> Floats:
        """With these banks on the first axis, each at its value."""

    def margins(self, figures: Floats, values: Floats, banks: Ints) -> Floats:
        """As (year, entry). The three arguments have an entry for each trial, and a bank may have many."""

    def effect(self, errors: Floats, bank: int) -> Floats:
        """By entry, about the most that such errors in the figures move a margin."""


class Trial(NamedTuple):
    value: float
    figures: Floats
    by_year: Floats
    margin: float


class Crossing(NamedTuple):
    trial: Trial  # At the crossing, or else at the limit.
    found: bool
    jumps: bool = False


class Search:
    def __init__(self, gauge: Gauge) -> None:
        self.gauge = gauge
        self.tried: dict[int, dict[float, Trial]] = defaultdict(dict)

    def at(self, values: Floats, banks: Ints) -> list[Trial]:
        """Each bank at its value. None is projected twice at the same."""
        pairs = list(zip(banks.tolist(), values.tolist()))
        new = np.flatnonzero([value not in self.tried[bank] for bank, value in pairs])
        if len(new):
            self.record(values[new], banks[new], self.gauge.figures(values[new], banks[new]))
        return [self.tried[bank][value] for bank, value in pairs]

    def record(self, values: Floats, banks: Ints, figures: Floats) -> None:
        margins = self.gauge.margins(figures, values, banks).T
        if np.isnan(margins).any():  # It would pass for a bank that never crosses.
            raise FloatingPointError(f"a ratio is NaN at the value {values[np.isnan(margins).any(axis=1)][0]}")
        trials = map(Trial, values.tolist(), figures, margins, margins.min(axis=1).tolist())
        for bank, trial in zip(banks.tolist(), trials):
            self.tried[bank][trial.value] = trial

    def margin(self, values: Floats, banks: Ints) -> Floats:
        return np.array([trial.margin for trial in self.at(values, banks)])

    def crossings(self, banks: Ints, steps: Sequence[Sequence[float]]) -> list[Crossing]:
        """`steps` has, for each bank, the values to step through from its start to its limit."""
        ways = {bank: _Way(self.tried[bank], own) for bank, own in zip(banks.tolist(), steps)}
        for step in range(1, max(map(len, steps))):
            going = {bank: way for bank, way in ways.items() if step < len(way.steps) and not way.has_crossed()}
            self._try({bank: way.steps[step] for bank, way in going.items()})

        unsettled = ways
        for _ in range(MOST_ROUNDS):
            self._close_in(unsettled)
            if self.gauge.monotone or not unsettled:
                break
            dips = {bank: dip for bank, way in unsettled.items() if (dip := self._first_dip(bank, way)) is not None}
            self._try(dips)
            unsettled = {bank: ways[bank] for bank in dips}
        self._close_in(unsettled)

        found = {bank: way.crossing() for bank, way in ways.items()}
        beyond = {bank: ways[bank].beyond(each.trial.value) for bank, each in found.items() if each.jumps}
        for bank, trial in zip(beyond, self._try(beyond)):
            found[bank] = found[bank]._replace(trial=trial)
        return list(found.values())

    def _try(self, values: dict[int, float]) -> list[Trial]:
        return self.at(np.array(list(values.values()), float), np.array(list(values), int))

    def _close_in(self, ways: dict[int, "_Way"]) -> None:
        """The answers are among the trials that it leaves."""
        brackets = {bank: bracket for bank, way in ways.items() if (bracket := way.bracket())}
        if brackets:
            low, high = np.sort(list(brackets.values()), axis=1).T
            tolerances = {"fatol": ON_HURDLE, "xrtol": NARROWEST, "xatol": NARROWEST / 100}
            find_root(self.margin, (low, high), args=(np.array(list(brackets)),), tolerances=tolerances)

    def _first_dip(self, bank: int, way: "_Way") -> float | None:
        """A value that was not tried, short of the crossing, at which the margin may have changed its sign."""
        trials = way.up_to_crossing()
        if len(trials) < 2:
            return None
        # Along the way, so that they rise whichever way it goes.
        places = way.direction * np.array([trial.value for trial in trials])
        figures = np.array([trial.figures for trial in trials])
        curve = PchipInterpolator(places, figures)

        def room(at: Floats) -> Floats:
            by_year = self.gauge.margins(curve(at), way.direction * at, np.full(len(at), bank))
            return way.side * by_year.min(axis=0)

        def doubt(at: float) -> float:
            """By how far the curve lies from a straight line between two trials."""
            before = min(int(np.searchsorted(places, at, "right")), len(places) - 1) - 1
            share = (at - places[before]) / (places[before + 1] - places[before])
            line = figures[before] + share * (figures[before + 1] - figures[before])
            return float(self.gauge.effect(curve([at]) - line, bank)[0])

        fine = np.interp(np.arange((len(places) - 1) * FINE_STEPS + 1) / FINE_STEPS, range(len(places)), places)
        fine_room = room(fine)
        rise = np.diff(fine_room, prepend=fine_room[0])
        for dip in np.flatnonzero((rise[:-1] <= ON_HURDLE) & (rise[1:] > ON_HURDLE)):
            least_room = fine_room[dip] + FALLS_ALLOWED_FOR * rise[dip]  # The rise into a dip is negative.
            if dip and least_room > doubt(fine[dip]):
                continue
            finer = np.linspace(fine[max(dip - 1, 0)], fine[dip + 1], FINER_STEPS)
            near = room(finer)
            crossed, lowest = finer[near < 0], finer[near.argmin()]
            value = float(way.direction * (crossed[len(crossed) // 2] if len(crossed) else lowest))
            if near.min() < doubt(lowest) and value not in way.tried:
                return value
        return None


class _Way:
    """One bank's trials, from its start, which has been tried, towards its limit."""

    def __init__(self, tried: dict[float, Trial], steps: Sequence[float]) -> None:
        self.tried, self.steps = tried, steps
        self.direction = 1.0 if steps[-1] >= steps[0] else -1.0
        self.side = 1.0 if tried[steps[0]].margin >= 0 else -1.0  # Of the hurdle, at the start.

    def _is_across(self, trial: Trial) -> bool:
        return self.side * trial.margin <= ON_HURDLE

    def has_crossed(self) -> bool:
        return any(map(self._is_across, self.tried.values()))

    def up_to_crossing(self) -> list[Trial]:
        """In order, and ending with the first that is on the hurdle or across it, if any is."""
        trials = []
        for value in sorted(self.tried, reverse=self.direction < 0):
            trials.append(self.tried[value])
            if self._is_across(trials[-1]):
                break
        return trials

    def bracket(self) -> tuple[float, float] | None:
        """None where nothing has crossed, or the first that has is on the hurdle."""
        *before, last = self.up_to_crossing()
        return (before[-1].value, last.value) if self.side * last.margin < -ON_HURDLE else None

    def crossing(self) -> Crossing:
        last = self.up_to_crossing()[-1]
        return Crossing(last, self._is_across(last), self.side * last.margin < -LEAST_JUMP)

    def beyond(self, value: float) -> float:
        further = value + self.direction * BEYOND_JUMP * max(abs(value), 1e-3)
        return min(max(further, min(self.steps)), max(self.steps))
