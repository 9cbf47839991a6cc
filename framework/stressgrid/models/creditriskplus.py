"""CreditRisk+ (Credit Suisse Financial Products 1997), by inverting its generating function with the FFT.

Defaults are Poisson given independent gamma factors of mean 1. With intensities λ, losses v in units and
P(z) = Σ λ·(z^v - 1) for each factor, G(z) = Π (1 - σ²·P(z))^(-1/σ²), and exp(P(z)) where σ is 0.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import betainc, betaincinv

from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats, Ints, ratio, run_starts, sum_by
from stressgrid.models.book import Book, FactorWeights
from stressgrid.models.kernel.severity import beta_shapes

FEWEST_UNITS, MOST_UNITS = 2**13, 2**22
ROUNDING_GOAL = 5e-4  # Of the standard deviation.
LGD_NODES = 32


@dataclass(frozen=True)
class Events:
    """One bank's loss events. A size of 0 is an infinitely granular pool."""

    factor: Ints
    size: Floats
    expected: Floats  # Intensity times size.


@dataclass(frozen=True)
class Distribution:
    unit: float
    probability: Floats  # Of 0, 1, 2... units.
    rounding_error: float  # How much the units raise the standard deviation, as a share of it.

    def measures(self, confidence: float) -> tuple[float, float]:
        """Value at risk and expected shortfall."""
        at = int(np.searchsorted(np.cumsum(self.probability), confidence - 1e-12))
        excess = self.probability[at:] @ np.arange(len(self.probability) - at)
        return at * self.unit, (at + float(excess) / (1 - confidence)) * self.unit


def loss_events(book: Book, weights: FactorWeights | None) -> Events:
    """For one bank's book. Borrowers without `weights` are wholly in their sector.

    Weight that no sector has is specific risk, and is the factor after the last sector.
    """
    book = book.by_name()
    starts = run_starts(book.borrower)

    def within_borrower(values: Floats) -> Floats:
        total = values.copy()
        for first, end in np.column_stack([starts[:-1], starts[1:]])[np.diff(starts) > 1]:
            total[first:end] = np.cumsum(values[first:end])
        return total

    # A borrower's loans default from the highest PD down, which makes one event of each step in PD.
    next_pd = np.append(book.pd[1:], 0.0)
    next_pd[starts[1:] - 1] = 0
    lent, lost = within_borrower(book.ead), within_borrower(book.ead * book.lgd)
    sd = ratio(np.sqrt(within_borrower((book.ead * book.lgd_sd) ** 2)), lent, 0)
    row, factor, share = np.arange(len(book)), book.sector.astype(np.int64), book.pd - next_pd
    if weights is not None:
        first, end = (np.searchsorted(weights.name, book.name, side) for side in ("left", "right"))
        owner = np.repeat(row, end - first)
        entry = np.arange(len(owner)) + np.repeat(first - np.cumsum(end - first) + end - first, end - first)
        unplaced = np.maximum(1 - sum_by(owner, weights.value[entry], len(book)), 0)
        factor = np.concatenate([np.where(end > first, book.sectors, factor), weights.sector[entry]])
        row, share = (
            np.concatenate([row, owner]),
            np.concatenate([share * unplaced, share[owner] * weights.value[entry]]),
        )
    size, expected = lost[row] / book.loans[row], share * lost[row]
    random = (sd[row] > 0) & (size > 0)
    if random.any():
        pairs, which = np.unique(
            np.round(lost / np.maximum(lent, 1e-300) + 1j * sd, 4)[row[random]], return_inverse=True
        )
        relative, chance = (np.array(part)[which] for part in zip(*map(_lgd_nodes, pairs.real, pairs.imag)))
        factor = np.concatenate([factor[~random], np.repeat(factor[random], LGD_NODES)])
        expected = np.concatenate([expected[~random], (expected[random, None] * relative * chance).ravel()])
        size = np.concatenate([size[~random], (size[random, None] * relative).ravel()])
    return Events(factor[expected > 0], size[expected > 0], expected[expected > 0])


@lru_cache(maxsize=4096)
def _lgd_nodes(mean: float, sd: float) -> tuple[Floats, Floats]:
    """The beta law in strips, finest at its ends, as multiples of its mean and with its variance."""
    edges = (1 - np.cos(np.linspace(0, np.pi, LGD_NODES + 1))) / 2
    chance = np.diff(edges)
    if not 0 < sd**2 < mean * (1 - mean):
        return np.ones(LGD_NODES), chance
    a, b = beta_shapes(np.array(mean), np.array(sd))
    spread = np.diff(betainc(a + 1, b, betaincinv(a, b, edges))) / chance - 1
    relative = np.maximum(1 + spread * (sd / mean) / np.sqrt(chance @ spread**2), 0)
    return relative / (chance @ relative), chance


def loss_distribution(events: Events, volatility: Floats, one_factor: bool, unit: float | None = None) -> Distribution:
    """`volatility` is by sector: the standard deviation of the default rate over its mean."""
    if not len(events.size):
        return Distribution(unit or 1.0, np.ones(1), 0.0)
    factor, sigma = events.factor, np.append(volatility, 0.0)
    if one_factor:  # As in the 1997 paper, the factor's deviation is the sum of its borrowers'.
        systematic = factor < len(volatility)
        counts = ratio(events.expected, events.size, 0) if (events.size > 0).all() else events.expected
        mean = ratio(counts[systematic] @ sigma[factor[systematic]], counts[systematic].sum(), 0)
        factor, sigma = (~systematic).astype(np.int64), np.array([mean, 0.0])
    used, factor = np.unique(factor, return_inverse=True)
    sigma = sigma[used]
    variance = events.expected @ events.size + np.square(sigma * sum_by(factor, events.expected)).sum()
    reach, length = _reach(factor, events, sigma), FEWEST_UNITS
    fixed = unit or _common_unit(events.size, reach)
    while True:
        step = fixed or reach / (length - 2)
        # A loss between two units goes to both, in the shares that keep its chance and its mean.
        below = np.floor(events.size / step + 1e-9)
        above = np.maximum(events.size / step - below, 0)
        upper = np.where(below > 0, ratio(above * (below + 1), below + above, 1), 1)
        added = events.expected @ (step * (below + upper) - events.size)
        error = float(np.sqrt(1 + added / variance) - 1) if variance > 0 else 0.0
        if fixed or (variance > 0 and error <= ROUNDING_GOAL) or length >= MOST_UNITS // 4:
            break
        length *= 2
    rounded = Events(factor, step * (below + 1), events.expected)
    length = fft.next_fast_len(int(max(_reach(factor, rounded, sigma), rounded.size.max()) / step) + 2, real=True)
    if length > MOST_UNITS:
        raise InputError(f"[model] loss_unit = {step:g} needs {length:,} units. Raise it, or leave it out.")
    place, size = factor * length + below.astype(np.int64), len(sigma) * length
    intensity = sum_by(place, ratio(events.expected * (1 - upper), below * step, 0), size)
    intensity += sum_by(place + 1, events.expected * upper / ((below + 1) * step), size)
    spectrum = fft.rfft(intensity.reshape(len(sigma), length))
    log_size, angle = np.zeros((2, spectrum.shape[1]))
    for excess, s2 in zip(spectrum - spectrum[:, :1], sigma**2):
        if s2 > 0:
            x, y = -s2 * excess.real, -s2 * excess.imag
            log_size, angle = log_size - np.log1p(x * (2 + x) + y * y) / (2 * s2), angle - np.arctan2(y, 1 + x) / s2
        else:
            log_size, angle = log_size + excess.real, angle + excess.imag
    transform, matters = np.zeros(len(angle), complex), log_size > -60
    transform[matters] = np.exp(log_size[matters] + 1j * angle[matters])
    return Distribution(step, np.maximum(fft.irfft(transform, length), 0), max(error, 0.0))


def _common_unit(size: Floats, reach: float) -> float | None:
    """The smallest loss, if all are multiples of it, for then nothing is rounded."""
    least = float(size.min())
    exact = least > reach / 2**18 and np.allclose(size / least, np.rint(size / least), rtol=1e-12, atol=0)
    return least if exact else None


def _reach(factor: Ints, events: Events, sigma: Floats) -> float:
    """A loss that is passed with a chance below 1e-10, by Chernoff's bound. The FFT wraps what lies beyond."""
    top, by_factor = float(events.size.max()), sum_by(factor, events.expected)
    sizes = np.linspace(0, top, 65) + 1e-12 * by_factor.sum()
    grade = np.ceil(ratio(events.size * 64, np.array(top), 0) - 1e-9).astype(np.int64)
    expected = sum_by(factor * 65 + grade, events.expected, len(sigma) * 65).reshape(-1, 65)
    t = np.geomspace(1e-2, 1e5, 80) / (by_factor.sum() + top)
    t = t[t * top < 200]
    excess, s2 = expected @ (np.expm1(np.outer(sizes, t)) / sizes[:, None]), np.maximum(sigma[:, None] ** 2, 1e-100)
    inside = (s2 * excess < 1).all(axis=0)
    cumulant = -(np.log1p(-s2 * excess[:, inside]) / s2).sum(axis=0)
    return float(((cumulant + 23) / t[inside]).min())
