"""The kernel's naive twin: one normal draw for each borrower and path, straight from the definition."""

import numpy as np
from scipy import stats


def naive_losses(book, correlation, paths, seed=1, copula_df=None):
    """As (bank, path), for a frame with a loading on each row. `correlation` is a frame too."""
    rng = np.random.default_rng(seed)
    factors = rng.multivariate_normal(np.zeros(len(correlation)), correlation, paths, method="eigh").T
    factors = dict(zip(correlation.index, factors))
    scale = np.sqrt(rng.chisquare(copula_df, paths) / copula_df) if copula_df else 1.0
    banks, own = {bank: np.zeros(paths) for bank in sorted(set(book["bank"]))}, {}
    for row in book.itertuples():
        threshold = (stats.t.ppf(row.pd, copula_df) if copula_df else stats.norm.ppf(row.pd)) * scale
        systematic, rest, size = (
            row.loading * factors[row.sector],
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


def one_factor_law(loans, pd, loading):
    """The exact probabilities of 0 to `loans` defaults among equal loans."""
    x = np.linspace(-9, 9, 1801)
    given = stats.norm.cdf((stats.norm.ppf(pd) - loading * x) / np.sqrt(1 - loading**2))
    return stats.binom.pmf(np.arange(loans + 1)[:, None], loans, given) @ (stats.norm.pdf(x) / stats.norm.pdf(x).sum())
