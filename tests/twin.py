"""The kernel's naive twin: one normal draw for each borrower and path, straight from the definition."""

import numpy as np
from scipy import special, stats


def naive_losses(book, correlation, paths, seed=1, copula_df=None, mix=None, keep=None):
    """As (bank, path), for a frame with a loading on each row. `correlation` is a frame too.

    `mix` has the weights of the columns that name factors. `keep` marks the paths that count, given the factors.
    """
    rng = np.random.default_rng(seed)
    factors = rng.multivariate_normal(np.zeros(len(correlation)), correlation, paths, method="eigh").T
    if keep is not None:
        factors = factors[:, keep(dict(zip(correlation.index, factors)))]
    factors, paths = dict(zip(correlation.index, factors)), factors.shape[1]
    scale = np.sqrt(rng.chisquare(copula_df, paths) / copula_df) if copula_df else 1.0
    banks, own = {bank: np.zeros(paths) for bank in sorted(set(book["bank"]))}, {}
    for row in book.itertuples():
        threshold = (stats.t.ppf(row.pd, copula_df) if copula_df else stats.norm.ppf(row.pd)) * scale
        systematic, rest, size = (
            row.loading * mixed(row, mix or {"sector": 1}, factors, correlation),
            np.sqrt(1 - row.loading**2),
            getattr(row, "loans", 1),
        )
        if size == 1:
            name = getattr(row, "borrower", row.Index)
            if name not in own:
                own[name] = rng.standard_normal(paths).astype(np.float32)
            share = systematic + rest * own[name] <= threshold
        else:
            share = stats.norm.cdf((threshold - systematic) / rest)
            share = share if np.isinf(size) else rng.binomial(int(size), share) / size
        banks[row.bank] += row.ead * row.lgd * share
    return np.array(list(banks.values()))


def naive_factors(correlation, years, persistence, paths, rng):
    """As (year, factor, path), by the recursion that defines them."""
    news = rng.multivariate_normal(np.zeros(len(correlation)), correlation, (years, paths), method="eigh")
    for year in range(1, years):
        news[year] = persistence * news[year - 1] + np.sqrt(1 - persistence**2) * news[year]
    return news.swapaxes(1, 2)


def naive_losses_by_year(books, correlation, factors, rng, copula_df=None):
    """As (bank, year, path), for a frame of each year's loans. A borrower has one uniform draw for all the years."""
    years, _, paths = factors.shape
    scale = np.sqrt(rng.chisquare(copula_df, (years, paths)) / copula_df) if copula_df else np.ones(years)
    banks, own = {bank: np.zeros((years, paths)) for bank in sorted(set(books[0]["bank"]))}, {}
    for by_year in zip(*(book.itertuples() for book in books)):
        size, survival, alive = by_year[0].loans, np.ones(paths), np.ones(paths)
        for year, row in enumerate(by_year):
            threshold = (stats.t.ppf(row.pd, copula_df) if copula_df else stats.norm.ppf(row.pd)) * scale[year]
            factor = factors[year, correlation.index.get_loc(row.sector)]
            pd = special.ndtr((threshold - row.loading * factor) / np.sqrt(1 - row.loading**2))
            survival = survival * (1 - pd)
            if size == 1:
                if row.borrower not in own:
                    own[row.borrower] = rng.random(paths)
                left = 1.0 * (own[row.borrower] < survival)
            else:
                left = survival if np.isinf(size) else rng.binomial(np.rint(alive * size).astype(int), 1 - pd) / size
            banks[row.bank][year] += row.ead * row.lgd * (alive - left)
            alive = left
    return np.array(list(banks.values()))


def mixed(row, mix, factors, correlation):
    terms = [(getattr(row, column), weight) for column, weight in mix.items()]
    variance = sum(v * w * correlation.loc[one, other] for one, v in terms for other, w in terms)
    return sum(weight * factors[name] for name, weight in terms) / np.sqrt(variance)


def naive_lgd(row, haircut, spread, floor, scale=1.0):
    """By integrating over the sale price."""
    if not row.collateral > 0:
        return row.lgd
    cover = row.collateral * scale * (1 - haircut) / row.ead
    price = stats.lognorm(spread, scale=np.exp(-(spread**2) / 2))
    return max(floor, row.lgd * price.expect(lambda sold: 1 - cover * sold, lb=0, ub=1 / cover))


def one_factor_law(loans, pd, loading):
    """The exact probabilities of 0 to `loans` defaults among equal loans."""
    x = np.linspace(-9, 9, 1801)
    given = stats.norm.cdf((stats.norm.ppf(pd) - loading * x) / np.sqrt(1 - loading**2))
    return stats.binom.pmf(np.arange(loans + 1)[:, None], loans, given) @ (stats.norm.pdf(x) / stats.norm.pdf(x).sum())
