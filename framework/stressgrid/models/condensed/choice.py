"""Which borrowers stay exact in one scenario, besides the large ones, and the error that the others then bring."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stressgrid.models import factors
from stressgrid.models.arrays import Floats, Ints, Mask, in_threads, numbered, ratio, sum_by
from stressgrid.models.book import Book
from stressgrid.models.condensed import accuracy, curves, tables
from stressgrid.models.condensed.accuracy import CLASSES, Classes, Spread
from stressgrid.models.condensed.curves import Curves
from stressgrid.models.condensed.loans import Kind, Loans, States, curve, loans_of, moments_over
from stressgrid.models.condensed.sliced import Sliced, Stress
from stressgrid.models.factors import FactorLaw
from stressgrid.models.slices import BankRows
from stressgrid.models.tilting import mix_factors

# Relative errors in a value at risk. The first two apply to each bank, and the third to the system.
MOST_FROM_GAMMA, MOST_FROM_CURVES, MOST_FROM_SHARING = 2e-3, 5e-4, 5e-4
MOST_AT_HURDLE = 5e-3  # In the loss up to any year that takes a bank to its hurdle.
CLOSER = 0.05  # Times the usual tolerance of the curves, in a second try where they miss a bank.
SAMPLED_ROWS = 50_000
FEWEST_PILOT_PATHS, MOST_PILOT_PATHS, PILOT_VALUES = 512, 2048, 2**18  # The last is of lots, years and paths.
SINGLE_PRECISION = 2.0**-22  # What the draw loses of each term. It matters only where large weights cancel.
USUAL_CHECK = 1  # The check state whose PDs tell the rows of a holding apart.


@dataclass(frozen=True, eq=False)
class Choice:
    curves: list[Curves]  # For each of `moments_over` the years.
    further: Mask  # By borrower: whether it stays exact although it is not large.
    error: Floats  # By bank.
    system_error: float


class _Lent(NamedTuple):
    """For each name of a borrower with several rows."""

    borrower: Ints
    bank: Ints
    size: Floats
    expected: Floats


class _Pilot(NamedTuple):
    """What the slices are measured with."""

    means: list[Curves]  # By year.
    on_paths: list[Floats]  # Their values on the pilot paths.
    over_paths: list[Floats]  # The means of those, as (lot, model).
    checks: States
    paths: int


class _Means(NamedTuple):
    """Of the loss up to the end of one year, in one slice."""

    by_path: Floats  # (bank, pilot path)
    by_row: Floats
    error: Floats  # By bank: that of the curves, in the worst of the check states.


class _Banks(NamedTuple):
    """What was found of some banks."""

    number: Ints
    mean_by_path: Floats
    own_variance: Floats
    book: Floats  # The loss if all loans default.
    error: Floats
    curves_error: Floats


class Judged(NamedTuple):
    """Where in the law of its loss a bank's figures are read."""

    confidences: Sequence[float]
    room: Floats  # (year, bank): the loss up to then that takes it to its hurdle. It is infinite without capital.


def choose(
    sliced: Sliced,
    stress: Stress,
    law: FactorLaw,
    copula_df: Sequence[float],
    correlation: Floats,
    judged: Judged,
) -> Choice:
    """It depends on neither the seed nor the sampling. `copula_df` has an entry for each year."""
    years, book = len(copula_df), sliced.book
    plain = replace(law, components=law.components[:1])
    paths = np.clip(PILOT_VALUES // (len(sliced.lots) * years), FEWEST_PILOT_PATHS, MOST_PILOT_PATHS)
    pilot = factors.draw(plain, 0, np.arange(paths), copula_df)
    drivers = pilot.drivers(sliced.lot_weights(correlation))
    states = curves.sample_states(drivers, pilot.scale)
    sample = book.take(slice(None, None, -(-len(book) // SAMPLED_ROWS)))
    candidates = curves.candidates(loans_of(stress(sample), sliced.several).terms)
    checks, confidences = curves.check_states(candidates, states), judged.confidences

    for tolerance in (1.0, CLOSER):
        fitted = [curves.fit(moment, candidates, states, tolerance) for moment in moments_over(years)]
        means = [each for each in fitted if each.moment.kind is Kind.MEAN]
        on_paths = [tables.on_paths(each, drivers, pilot.scale) for each in means]
        measure = _Pilot(means, on_paths, [values.mean(axis=2) for values in on_paths], checks, paths)
        further = np.zeros(len(sliced.large), bool)
        found = in_threads(partial(_choose_in_banks, sliced, stress, measure, judged, further), sliced.slices)
        banks = _Banks(*map(np.concatenate, zip(*(banks for banks, _ in found))))
        if banks.curves_error.max() <= MOST_FROM_CURVES:
            break
    lent = _Lent(*map(np.concatenate, zip(*(lent for _, lent in found))))
    # With equal weights too, since the number of banks that fail together depends as much on the small ones.
    _keep_shared(sliced, lent, banks, ratio(np.ones(1), banks.book, 0), confidences, further)
    from_sharing = _keep_shared(sliced, lent, banks, np.ones(len(banks.number)), confidences, further)
    mean = banks.mean_by_path.mean(axis=1)
    from_banks = ratio((mean * banks.error).sum(), mean.sum(), 0).item()
    error = sum_by(banks.number, banks.error, book.banks)
    return Choice(fitted, further & ~sliced.large, error, from_banks + from_sharing)


def _choose_in_banks(
    sliced: Sliced, stress: Stress, pilot: _Pilot, judged: Judged, further: Mask, rows: BankRows
) -> tuple[_Banks, _Lent]:
    """Each bank condenses as many classes of size as hold the accuracy. The other borrowers are marked in `further`."""
    book = sliced.book.take(rows)
    loans = loans_of(stress(book), sliced.several)
    numbers, bank = numbered(book.bank, book.banks)
    loss = loans.loss.max(axis=0)
    size, total = loans.names.sizes(book, loss), sum_by(bank, loss)
    size_class = accuracy.size_class(size, sliced.share * total[bank])
    small = (size_class >= 0) & ~sliced.large[book.borrower]
    place = bank * CLASSES + np.maximum(size_class, 0)

    # A breach is judged in each year, and the first may be far lumpier than all together.
    holds, curves_error = np.ones((len(numbers), CLASSES), bool), np.zeros(len(numbers))
    by_year = _means(loans, bank, sliced.lot_of(rows), len(sliced.lots), pilot)
    for means, room in zip(by_year, judged.room[:, numbers]):
        pd = np.minimum(ratio(means.by_row, loss, 0), 1)
        classes = Classes.of(place, len(numbers), means.by_row * small, size, pd)
        whole = Spread.of(means.by_path, classes.variance.sum(axis=1))
        in_doubt = np.where(room > 0, np.maximum(room, means.by_path.min(axis=1)), np.inf)
        holds &= accuracy.errors_at(classes, whole, in_doubt, max(judged.confidences)) <= MOST_AT_HURDLE
        curves_error = np.maximum(curves_error, means.error)
    errors = accuracy.bank_errors(classes, whole, judged.confidences)  # Of the last year, and so of the horizon.
    holds &= (errors <= MOST_FROM_GAMMA) & (curves_error <= MOST_FROM_CURVES)[:, None]

    first_class = np.where(holds.any(axis=1), holds.argmax(axis=1), CLASSES)
    exact = size_class < first_class[bank]
    further[book.borrower[exact]] = True
    any_condensed = sum_by(bank, means.by_row * (small & ~exact)) > 0
    error = np.where(any_condensed, errors[np.arange(len(numbers)), holds.argmax(axis=1)] + means.error, 0)
    banks = _Banks(numbers, means.by_path, whole.own, total, error, curves_error)
    return banks, _lent(book, loans, size, means.by_row)


def _means(loans: Loans, bank: Ints, lot: Ints, lots: int, pilot: _Pilot) -> Iterator[_Means]:
    """Year by year."""
    banks = int(bank.max()) + 1
    pairs, holding = numbered(bank.astype(np.int64) * lots + lot, banks * lots)
    holding_bank, holding_lot = np.divmod(pairs, lots)
    order, first_holding = tables.in_blocks(holding_bank, holding_lot), np.searchsorted(holding_bank, np.arange(banks))
    by_path, holding_mean = np.zeros((banks, pilot.paths)), np.zeros(len(pairs))
    true, fitted, rounding = np.zeros((3, len(pairs), pilot.checks.driver.shape[1]))
    usual, usual_state = np.zeros(len(bank)), pilot.checks.take(slice(USUAL_CHECK, USUAL_CHECK + 1))
    for mean, on_paths, over_paths in zip(pilot.means, pilot.on_paths, pilot.over_paths):
        states = States(*map(np.hstack, zip(mean.probes, pilot.checks)))
        at_probes, at_checks = np.hsplit(tables.summed(mean.moment, loans, states, holding, len(pairs)), [len(mean)])
        weights, models_at_checks = mean.weights(at_probes), np.ascontiguousarray(mean.values(pilot.checks))
        tables.add_holdings(by_path, order, holding_bank, holding_lot, weights, on_paths)
        holding_mean += (weights * over_paths[holding_lot]).sum(axis=1)
        true += at_checks
        fitted += mix_factors(weights, models_at_checks)
        rounding += SINGLE_PRECISION * mix_factors(np.abs(weights), models_at_checks)
        usual += loans.size(mean.moment) * curve(mean.moment, loans.terms, usual_state)[:, 0]

        wrong = np.abs(np.add.reduceat(fitted - true, first_holding)) + np.add.reduceat(rounding, first_holding)
        yardstick = np.maximum(np.add.reduceat(true, first_holding), by_path.mean(axis=1, keepdims=True))
        by_row = usual * ratio(np.maximum(holding_mean, 0), true[:, USUAL_CHECK], 0)[holding]
        yield _Means(by_path.copy(), by_row, ratio(wrong, yardstick, 0).max(axis=1))


def _lent(book: Book, loans: Loans, size: Floats, expected: Floats) -> _Lent:
    first = loans.names.rows[loans.names.starts[:-1]]
    return _Lent(book.borrower[first], book.bank[first], size[first], loans.names.total(expected))


def _keep_shared(
    sliced: Sliced, lent: _Lent, banks: _Banks, weight: Floats, confidences: Sequence[float], further: Mask
) -> float:
    """Marks the shared borrowers that matter most to a weighted sum of the banks. Returns the error of the others.

    The banks' gamma variables are independent, although a shared borrower defaults in all of them at once.
    """
    by_path = (weight[:, None] * banks.mean_by_path).sum(axis=0, keepdims=True)
    own_variance = (weight**2 * banks.own_variance).sum(keepdims=True)
    system = Spread.of(by_path, own_variance)
    condensed = ~(sliced.large[lent.borrower] | further[lent.borrower])
    borrowers, which = np.unique(lent.borrower[condensed], return_inverse=True)
    times = weight[np.searchsorted(banks.number, lent.bank[condensed])]
    size, expected = lent.size[condensed] * times, lent.expected[condensed] * times
    left_out = sum_by(which, expected * (sum_by(which, size)[which] - size))
    order = np.argsort(left_out, kind="stable")
    error = np.cumsum(left_out[order]) * accuracy.error_for_each_variance(system, confidences)
    further[borrowers[order[error > MOST_FROM_SHARING]]] = True
    return float(error[error <= MOST_FROM_SHARING].max(initial=0))
