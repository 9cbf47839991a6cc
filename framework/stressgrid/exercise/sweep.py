"""[sweep]: ranges of numeric keys, and Sobol' points over them."""

import copy
import difflib
import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from stressgrid.errors import InputError, Problems, listing, suggest
from stressgrid.exercise.cell import KEYS, Frozen
from stressgrid.exercise.correlation import is_number
from stressgrid.exercise.overlay import Keys
from stressgrid.exercise.settings import validated
from stressgrid.models.arrays import Floats
from stressgrid.schema import Section, Whole

BITS = 30  # Of each coordinate of a point.
SWEEPABLE = [name for name, declared in KEYS.items() if declared.key.ranges != "none"]
# Inputs that are often in doubt, each with the key that moves it.
MOVED_BY = {
    "loading": "asset_correlation_scale",
    "asset_correlation": "asset_correlation_scale",
    "haircut": "collateral_scale",
    "collateral": "collateral_scale",
    "pd_volatility": "pd_volatility_scale",
}
Place = tuple[str | int, ...]  # The steps from [sweep] to a range, like ("cutoffs", "Retail").


class Options(Section):
    points: Annotated[Whole, Field(ge=2)] = 256
    """The number of swept cells for each scenario. A power of 2 spreads them most evenly."""
    on_top: bool = False
    """Whether the swept keys are combined with the scenario's own. Otherwise they replace them whole, with a warning.
    """
    expected_only: bool = False
    """Whether to set `[model] methods` aside, so that nothing is simulated and no closed form is run. Expected losses,
    ratios and shortfalls stay the same.
    """


class Range(Frozen):
    key: str  # Like "pd_scale", "cutoffs.Retail" or "shocks.1.pd_scale".
    low: float
    high: float


class Sweep(Frozen):
    """What a store keeps of a sweep."""

    ranges: list[Range]
    values: list[list[float]]  # (point, range), from point 1 on.
    on_top: bool = False
    expected_only: bool = False

    def in_words(self) -> list[str]:
        return [f"{each.key} from {each.low:.10g} to {each.high:.10g}" for each in self.ranges]


class _Found(NamedTuple):
    place: Place
    range: Range


@dataclass(frozen=True)
class Ranges:
    """A section [sweep], read and checked as far as that needs nothing else of the exercise."""

    written: Keys  # Without the options.
    places: list[Place]
    ranges: list[Range]
    options: Options

    @classmethod
    def read(cls, section: Keys, where: str) -> "Ranges":
        options = validated(Options, {key: section[key] for key in section if key in Options.model_fields}, where)
        written = {key: value for key, value in section.items() if key not in Options.model_fields}
        if not written:
            raise InputError(f"{where}: it has no key to sweep. Add one, like pd_scale = {{ low = 0.8, high = 1.5 }}.")
        problems = Problems()
        found: list[_Found] = []
        for key, value in written.items():
            try:
                found += _of_key((key,), value, where)
            except InputError as error:
                problems.append(str(error))
        problems.raise_any()
        return cls(written, [each.place for each in found], [each.range for each in found], options)

    def keys_at(self, values: Sequence[float]) -> Keys:
        """As a scenario would write them, with a value in place of each range."""
        keys = dict(self.written)
        for (*steps, last), value in zip(self.places, values):
            table: Any = keys
            for step in steps:
                table[step] = copy.copy(table[step])
                table = table[step]
            table[last] = value
        return keys

    def sweep(self) -> Sweep:
        low, high = np.array([(each.low, each.high) for each in self.ranges]).T
        values = low + (high - low) * sobol_points(self.options.points, len(self.ranges))
        on_top, expected_only = self.options.on_top, self.options.expected_only
        return Sweep(ranges=self.ranges, values=values.tolist(), on_top=on_top, expected_only=expected_only)


def sobol_points(points: int, dimensions: int) -> Floats:
    """The first points of Sobol's sequence, with Joe and Kuo's direction numbers, under a fixed digital shift.

    SciPy's own scrambling may change between its releases. The shift is ours, and takes only whole numbers, so a point
    has the same bits everywhere. It does not depend on how many points or dimensions follow.
    """
    from scipy.stats import qmc  # It takes half a second to import.

    plain = qmc.Sobol(dimensions, scramble=False, bits=BITS).random_base2(math.ceil(math.log2(points)))[:points]
    digests = (hashlib.sha256(b"sweep %d" % dimension).digest() for dimension in range(dimensions))
    shifts = np.array([int.from_bytes(digest[:4], "big") % 2**BITS for digest in digests])
    return (((plain * 2**BITS).astype(np.int64) ^ shifts) + 0.5) / 2**BITS


def _name(place: Place) -> str:
    """Shocks are counted from 1, as in messages. The label of a year may be a number too."""
    words, in_shocks = [], False
    for step in place:
        words.append(str(step + 1 if in_shocks and isinstance(step, int) else step))
        in_shocks = step == "shocks"
    return ".".join(words)


def _for_unknown(place: Place) -> str:
    """What to write in place of a key that no scenario has."""
    key = str(place[-1])
    table, _, entry = key.partition(".")
    if key == "use":
        return "Set it under [grid], or in a scenario."
    if entry and table in KEYS:
        return f'Each part of its name is a table of its own, as in {{"{table}": {{"{entry}": ...}}}}.'
    only = "Only a scenario's keys can be swept, not the columns of tables or the settings of other sections."
    if key in MOVED_BY:
        return f'{only} "{MOVED_BY[key]}" moves this one.'
    known = [*SWEEPABLE, *Options.model_fields] if len(place) == 1 else SWEEPABLE
    if difflib.get_close_matches(key.casefold(), known, cutoff=0.75):
        return suggest(key, known)
    return f"{only} Choose from: {listing(SWEEPABLE, len(SWEEPABLE))}."


def _of_key(place: Place, value: Any, where: str) -> Iterator[_Found]:
    """The ranges under a scenario key, which is the last step of `place`."""
    key, name = place[-1], _name(place)
    if key not in KEYS:
        raise InputError(f'{where}: unknown key "{name}". {_for_unknown(place)}')
    declared = KEYS[str(key)].key
    if declared.ranges == "none":
        takes = "takes only words and whole numbers" if key == "granularity" else "is not numeric"
        raise InputError(f"{where}: {name} {takes}, so it has no range. List its values under [grid].")
    if key == "shocks":
        if not isinstance(value, list) or not value:
            raise InputError(f"{where}: {name} must be a list of shocks. Write each under [[sweep.shocks]].")
        for number, shock in enumerate(value):
            yield from _of_keys((*place, number), shock, "where", where)
    elif _is_table(value):
        for label, entry in value.items():
            if key == "years":
                yield from _of_keys((*place, label), entry, "on_top", where)
            else:
                yield _range((*place, label), entry, where)
    elif declared.ranges == "entries":
        entry = {"macro": "gdp_growth", "years": "2026.pd_scale"}.get(str(key), "Retail")
        raise InputError(f"{where}: {name} needs a range for each name, like {name}.{entry} = {{ low = a, high = b }}.")
    else:
        yield _range(place, value, where)


def _of_keys(place: Place, keys: Any, fixed: str, where: str) -> Iterator[_Found]:
    """The ranges of a shock or a year. Its one `fixed` key is no range."""
    if not _is_table(keys) or set(keys) == {fixed}:
        raise InputError(
            f"{where}: {_name(place)} has no key to sweep. Add one, like pd_scale = {{ low = 1, high = 2 }}."
        )
    for key, value in keys.items():
        if key != fixed:
            yield from _of_key((*place, key), value, where)


def _is_table(value: Any) -> bool:
    """Of names, such as sectors. One of those may itself be called "low"."""
    if not isinstance(value, dict) or not value:
        return False
    tables = [name for name, entry in value.items() if isinstance(entry, dict)]
    has_an_end = any(end in value and end not in tables for end in ("low", "high"))
    return bool(tables) and not has_an_end


def _range(place: Place, given: Any, where: str) -> _Found:
    name = _name(place)
    if not isinstance(given, dict) or set(given) != {"low", "high"}:
        other = "A list of values belongs under [grid], and one value in a scenario."
        if isinstance(given, dict):
            other = f"It has {' and '.join(map(str, given)) or 'neither'}."
        raise InputError(f"{where}: {name} must be a range, like {{ low = a, high = b }}. {other}")
    for end, value in given.items():
        if not is_number(value) or not math.isfinite(value):
            raise InputError(f"{where}: the {end} of {name} is {value!r}. Give a finite number, without quotes.")
    low, high = float(given["low"]), float(given["high"])
    if low == high:
        raise InputError(
            f"{where}: the range of {name} is empty, as low and high are both {low:g}. "
            "Widen it, or set the value in a scenario."
        )
    if low > high:
        raise InputError(f"{where}: the range of {name} is reversed: low is {low:g}, and high {high:g}. Swap them.")
    return _Found(place, Range(key=name, low=low, high=high))
