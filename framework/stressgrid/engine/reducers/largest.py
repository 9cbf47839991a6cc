"""Risk measures of any series of losses, from the largest that each chunk kept. The reducers share this."""

from dataclasses import dataclass, replace

import numpy as np

from stressgrid.engine.sampling import Sample
from stressgrid.models import tails
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.sums import ExactSum

SYSTEM_SERIES = 0  # Measures of the whole system have this one series in each cell.


class ShortTail(Exception):
    """Some spans of paths kept too few of their largest losses. It is rare, and they are then simulated again."""

    def __init__(self, first_paths: set[int]) -> None:
        self.first_paths = first_paths


@dataclass(frozen=True, eq=False)
class Kept:
    """What one span of paths kept. Its series run cell by cell."""

    first_path: int
    largest: tails.Largest
    weight: Floats | None  # Of each path in the span; None with plain sampling.


@dataclass(frozen=True, eq=False)
class TailSummary:
    counts: ExactSum  # (cell, series, bin): a histogram over the levels of exceedance.
    spans: tuple[Kept, ...]

    def __add__(self, later: "TailSummary") -> "TailSummary":
        return TailSummary(self.counts + later.counts, self.spans + later.spans)

    def weight(self) -> Floats | None:
        weights = [span.weight for span in self.spans if span.weight is not None]
        return np.concatenate(weights) if weights else None

    def trimmed(self, keep: float) -> "TailSummary":
        first_path, weight = min(span.first_path for span in self.spans), self.weight()
        largest = tails.trim([span.largest for span in self.spans], weight, first_path, keep)
        return replace(self, spans=(Kept(first_path, largest, weight),))


@dataclass(frozen=True, eq=False)
class TailPaths:
    """The paths that make up each expected shortfall, with their shares in it.

    They lie end to end, for each cell, series and confidence in turn, and within one tail by path.
    """

    start: Ints  # Of each tail, and the end.
    path: Ints
    share: Floats


@dataclass(frozen=True, eq=False)
class TailMeasures:
    """The first four are (cell, series, confidence)."""

    value_at_risk: Floats
    value_at_risk_se: Floats
    expected_shortfall: Floats
    expected_shortfall_se: Floats
    exceedance: Floats  # (cell, series, level)
    paths: TailPaths

    def tail(self, cell: int, series: int, rank: int) -> tuple[Ints, Floats]:
        """The paths and shares of one expected shortfall. `rank` is that of its confidence, from the lowest."""
        index = int(np.ravel_multi_index((cell, series, rank), self.value_at_risk.shape))
        span = slice(self.paths.start[index], self.paths.start[index + 1])
        return self.paths.path[span], self.paths.share[span]

    def squared_shares(self) -> Floats:
        """Σ c² over each tail."""
        count = self.value_at_risk.size
        owner = np.repeat(np.arange(count), np.diff(self.paths.start))
        return sum_by(owner, self.paths.share**2, count).reshape(self.value_at_risk.shape)


def summarize(losses: Floats, reference: Floats, sample: Sample, keep: float, sampling: tails.Sampling) -> TailSummary:
    """`losses` is (cell, series, path). Exceedance is counted at multiples of `reference`, which is (cell, series)."""
    first_path, series = int(sample.paths[0]), losses.reshape(reference.size, -1)
    largest, counts = tails.keep_largest(series, first_path, sample.draws.weight, reference.ravel(), keep)
    kept = Kept(first_path, largest, sample.draws.weight if sampling.weighted else None)
    return TailSummary(ExactSum(counts.reshape(*reference.shape, -1)), (kept,))


def finish(summary: TailSummary, sampling: tails.Sampling, with_paths: bool = True) -> TailMeasures:
    counts = summary.counts.total()
    merged, short = tails.merge([span.largest for span in summary.spans], summary.weight(), sampling.needed)
    if short:
        raise ShortTail({summary.spans[part].first_path for part in short})
    measures, shares = zip(
        *(tails.measure(merged, sampling.paths, confidence, sampling.chain) for confidence in sampling.confidences)
    )
    shape = (*counts.shape[:2], len(sampling.confidences))
    by_name = {
        name: np.stack(each, axis=1).reshape(shape) for name, each in zip(tails.Measures._fields, zip(*measures))
    }
    return TailMeasures(
        **by_name,
        exceedance=tails.exceedance(counts, sampling.paths),
        paths=_tail_paths(merged, np.array(shares), with_paths),
    )


def _tail_paths(merged: tails.Tails, shares: Floats, with_paths: bool) -> TailPaths:
    """`shares` is (confidence, entry)."""
    confidences, series = len(shares), len(merged.start) - 1
    rank, entry = np.nonzero((shares > 0) & (merged.loss > 0) & with_paths)
    tail = merged.spread(np.arange(series))[entry] * confidences + rank
    order = np.argsort((tail << 32) + merged.path[entry])
    start = np.concatenate([[0], np.cumsum(np.bincount(tail, minlength=series * confidences))])
    return TailPaths(start, merged.path[entry[order]], shares[rank, entry][order])
