"""Importance sampling of the factors: one defensive mixture of mean shifts that serves every bank."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from stressgrid.models import factors, streams
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book, conditional_pd
from stressgrid.models.drivers import drivers_of
from stressgrid.models.factors import FactorLaw

# So many paths stay plain, which bounds every weight, and so the harm to any bank, by its inverse.
DEFENSIVE = 0.7
# Most other paths crowd just beyond the quantile. The rest keep the full spread, for what lies far beyond it.
NARROW_SHARE, NARROW_SPREAD, NARROW_STEP = 0.7, 0.25, 0.1
MOST_DIRECTIONS, CLOSE_ENOUGH = 8, 0.95


def sensitivities(book: Book, correlation: Floats) -> Floats:
    """As (bank, factor): how a bank's loss rises as a bad year gets worse."""
    rise = conditional_pd(book.pd, book.loading, -3.0) - conditional_pd(book.pd, book.loading, -2.0)
    drivers = drivers_of(book)
    return drivers.as_sectors(book).by_bank_and_sector(book.ead * book.lgd * rise) @ drivers.weights(correlation)


def toward_tails(law: FactorLaw, sensitivity: Floats, confidences: list[float]) -> FactorLaw:
    """Adds components centred on the banks' quantiles. Banks that fear like years share one."""
    bad = -np.vstack([sensitivity.sum(axis=0), sensitivity])
    years = len(law.root) // sensitivity.shape[1]
    bad = law.before_carry(np.tile(bad, years)) @ law.root  # A bad year is bad whenever it comes.
    size = np.linalg.norm(bad, axis=1)
    if not size.max() > 0:
        return law
    bad = bad[size > 0] / size[size > 0, None]
    centres = bad[:1]
    while len(centres) < MOST_DIRECTIONS and (nearest := (bad @ centres.T).max(axis=1)).min() < CLOSE_ENOUGH:
        centres = np.vstack([centres, bad[nearest.argmin()]])
    cluster = (bad @ centres.T).argmax(axis=1)
    shares = np.sqrt(np.bincount(cluster))
    pilot = factors.draw_normals(law, streams.path_keys(0, np.arange(2**15)))[0]
    components = [replace(law.components[0], share=DEFENSIVE)]
    for index, share in enumerate(shares * (1 - DEFENSIVE) / shares.sum() / len(confidences)):
        direction = bad[cluster == index].sum(axis=0)
        direction /= np.linalg.norm(direction)
        for distance in np.quantile(direction @ pilot, confidences) if law.cut else ndtri(confidences):
            narrow = 0 if law.cut else NARROW_SHARE
            # Rounded, so that the unit of the amounts cannot reach the paths through the last digits.
            mean, beyond = (np.round(direction * (max(distance, 0) + step), 6) for step in (0, NARROW_STEP))
            components.append(factors.component(law.region, share * (1 - narrow), mean))
            if narrow:
                components.append(replace(components[-1], share=share * narrow, mean=beyond, spread=NARROW_SPREAD))
    return replace(law, components=components)
