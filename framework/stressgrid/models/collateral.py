"""The part of a loan that its collateral leaves uncovered."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from stressgrid.models.arrays import Floats, Ints, ratio
from stressgrid.models.book import Book

LEAST_SD = 1e-6  # Ample collateral takes a deviation so near 0 that no beta law could be drawn. It is then fixed.


def uncovered_share(cover: Floats, spread: float) -> Floats:
    """E[(1 - cover·S)⁺], for a sale price S that is lognormal with mean 1 and log deviation `spread`.

    `cover` is the collateral after its haircut, over the exposure. This is Black's (1976) formula for a put.
    """
    if spread == 0:
        return np.maximum(1 - cover, 0)
    with np.errstate(divide="ignore"):
        distance = np.log(cover) / spread
    return np.maximum(ndtr(spread / 2 - distance) - cover * ndtr(-spread / 2 - distance), 0)


def after_collateral(book: Book, secured: Ints, spread: float, lgd_floor: float) -> Book:
    """The book with LGDs of the whole loans, from those of their unsecured parts. `secured` marks the rows."""
    cover = ratio(book.collateral[secured] * (1 - book.haircut[secured]), book.ead[secured], 0)
    share = np.ones(len(book))
    share[secured] = uncovered_share(cover, spread)
    lgd = np.maximum(book.lgd * share, lgd_floor * secured)
    if not book.lgd_sd.any():
        return replace(book, lgd=lgd)
    sd = book.lgd_sd * share
    return replace(book, lgd=lgd, lgd_sd=np.where(secured & (sd < LEAST_SD), 0.0, sd))
