"""A PD for each firm, from a weighted logit on its ratios (Mager and Schmieder, 2.1)."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, stats

from stressgrid.calibrate import history
from stressgrid.calibrate.guard import check_options, guarded, require_finite
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count
from stressgrid.findings import note
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.reader import Source, read_table

FOLDS = 5
NOT_RATIOS = {"id", "firm", "borrower", "bank", "sector", "year", "ead", "lgd", "loans", "maturity", "pd"}


@guarded
def score(
    source: Source,
    y: str = "default",
    x: Sequence[str] = (),
    default_rate: float | None = None,
    winsorize: float = 0.01,
    seed: int = 0,
    options: ReadOptions | None = None,
) -> Calibration:
    """Give each firm a PD, from a logit of defaults on its ratios (Mager and Schmieder 2008, 2.1).

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        One row for each firm, with its ratios and a default flag. It needs at least ten defaults and ten survivors. A
        missing ratio takes that ratio's median.
    y : str, default "default"
        The column of the flag: 1 for a default and 0 for none. A firm with no flag is scored, but left out of the fit.
    x : sequence of str, optional
        The columns of the ratios. The default is every other column of numbers, except `id`, `firm`, `borrower`,
        `bank`, `sector`, `year`, `ead`, `lgd`, `loans`, `maturity` and `pd`.
    default_rate : float, optional
        The population's default rate, to which a sample with too few or too many defaults is weighted.
    winsorize : float, default 0.01
        Each ratio is held between this quantile and its counterpart at the top.
    seed : int, default 0
        The seed that deals firms into the five folds of the cross-validation. The PDs do not depend on it.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is the firms' table with a new column `pd`. `details` has the `coefficients` with robust errors, the
        cross-validated `auc`, and `auc_in_sample`.

    Raises
    ------
    InputError
        If a flag is neither 0 nor 1, the sample is too small, a ratio is constant or a combination of the others, the
        ratios separate defaults from survivors without error, or an argument is out of range.

    Examples
    --------
    Synthetic firms whose log-odds of default have a true slope of 4 in leverage:

    >>> rng = np.random.default_rng(0)
    >>> leverage = rng.uniform(0, 1, 2000)
    >>> defaulted = rng.logistic(size=2000) < -5 + 4 * leverage
    >>> calibration = sg.calibrate.score(pd.DataFrame({"leverage": leverage, "default": defaulted.astype(int)}))
    >>> calibration.details["coefficients"][["coefficient", "std_error"]].round(1)
              coefficient  std_error
    const            -5.1        0.3
    leverage          4.1        0.4
    >>> round(calibration.details["auc"], 2)
    0.78
    """
    if not (0 <= winsorize < 0.5 and (default_rate is None or 0 < default_rate < 1)):
        raise InputError("The default rate must be a fraction between 0 and 1, and winsorize from 0 to below 0.5.")
    table = read_table(source, "firms", [y, *x], options=options)
    x = history.columns_meant(x, table)
    table.require(y, *x)
    check_options(options, [table], [y, *x])
    flag = table.numbers(y)
    table.refuse(
        ~np.isin(flag, (0, 1)) & ~np.isnan(flag), f"{y} is neither 0 nor 1", "Write 1 for a default and 0 for none."
    )
    others = (h for i, h in enumerate(table.headers) if i != table.index(y) and h and plain_name(h) not in NOT_RATIOS)
    names = list(x) or [header for header in others if table.is_numeric(header) and not table.empty(header).all()]
    ratios = pd.DataFrame({name: table.numbers(name) for name in names}).replace([np.inf, -np.inf], np.nan)
    known = ~np.isnan(flag)
    if not names or min((flag == 1).sum(), (flag == 0).sum()) < 2 * FOLDS:
        raise InputError(
            f"{table.source} is too short. It needs ratios, and at least {2 * FOLDS} defaults and as many survivors."
        )
    history.refuse_poor(ratios[known], 4 * FOLDS, table.source)
    if gaps := int(ratios.isna().any(axis=1).sum()):
        note(
            "ratios_filled", f"{table.source}: {count(gaps, 'firm')} with a missing or infinite ratio took its median."
        )
    if not known.all():
        note(
            "firms_left_out",
            f"{table.source}: {count((~known).sum(), 'firm')} with no {y} left out of the fit, "
            "and scored all the same.",
        )
    fit, design = _fit(ratios, flag, known, default_rate, winsorize)
    _refuse_separation(design[known], flag[known], table.source)

    fold, held_out = np.full(len(flag), -1), np.zeros(len(flag))
    for outcome in (0, 1):
        fold[flag == outcome] = np.random.default_rng(seed).permutation((flag == outcome).sum()) % FOLDS
    for part in range(FOLDS):
        trained, rows = _fit(ratios, flag, known & (fold != part), default_rate, winsorize)
        held_out[fold == part] = trained.predict(rows[fold == part])
    pds = np.asarray(fit.predict(design))
    details: dict[str, Any] = {"auc": auc(held_out[known], flag[known]), "auc_in_sample": auc(pds[known], flag[known])}
    details["coefficients"] = pd.DataFrame(
        {"variable": design.columns, "coefficient": fit.params, "std_error": fit.bse, "p_value": fit.pvalues}
    )
    require_finite(details["coefficients"][["coefficient", "std_error"]], table.source)
    lines = [
        f"{count(known.sum(), 'firm')}, {count(int(np.nansum(flag)), 'default')}. "
        f"Ratios are held within their {winsorize:.1%} quantiles.",
        f"AUC {details['auc']:.3f} out of sample ({FOLDS} folds), and {details['auc_in_sample']:.3f} in sample.",
    ]
    kept = {
        h: table.numbers(i) if h in names or plain_name(h) in ("ead", "lgd") else table.strings(i).to_pylist()
        for i, h in enumerate(table.headers)
    }
    firms = pd.DataFrame({header: column for header, column in kept.items() if plain_name(header) != "pd"}).assign(
        pd=pds
    )
    notes = provenance(
        "calibrate score",
        [source],
        y=y,
        x=x,
        default_rate=default_rate,
        winsorize=winsorize,
        seed=seed,
        options=options,
    )
    notes += [*lines, *(f"Coefficient of {name}: {value:.6g}" for name, value in fit.params.items())]
    return Calibration(firms, "\n".join([shown(details["coefficients"]), *lines]), notes, details)


def _fit(
    ratios: pd.DataFrame, flag: np.ndarray, train: np.ndarray, rate: float | None, winsorize: float
) -> tuple[Any, pd.DataFrame]:
    """All that is learnt, the bounds and medians too, comes from the training rows."""
    low, median, high = (ratios[train].quantile(level) for level in (winsorize, 0.5, 1 - winsorize))
    held = ratios.fillna(median).clip(low.where(high > low, -np.inf), high.where(high > low, np.inf), axis=1)
    design, share = sm.add_constant(held, has_constant="add"), flag[train].mean()
    weights = np.where(flag[train] == 1, (rate or share) / share, (1 - (rate or share)) / (1 - share))
    with warnings.catch_warnings(action="ignore"):  # Separation is looked for exactly, and not by these warnings.
        return sm.GLM(flag[train], design[train], sm.families.Binomial(), var_weights=weights).fit(
            cov_type="HC0"
        ), design


def _refuse_separation(design: pd.DataFrame, flag: np.ndarray, source: str) -> None:
    """Along a direction in which no firm is misjudged, and some are judged rightly, the estimate has no end."""
    values = design.to_numpy() / np.abs(design.to_numpy()).max(axis=0)
    if np.linalg.matrix_rank(values) < values.shape[1]:
        raise InputError(f"{source}: one ratio is a combination of the others. Choose fewer with --x.")
    signed = values * (2 * flag - 1)[:, None]
    found = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(len(flag)), bounds=(-1, 1))
    if found.success and found.fun < -1e-4:
        culprit = design.columns[1 + np.abs(found.x[1:] * values[:, 1:].std(axis=0)).argmax()]
        raise InputError(
            f'{source}: perfect separation. "{culprit}" tells defaults from survivors without error.\n'
            "  Leave it out with --x."
        )


def auc(scores: np.ndarray, flag: np.ndarray) -> float:
    bad, good = scores[flag == 1], scores[flag == 0]
    return float(stats.mannwhitneyu(bad, good, method="asymptotic").statistic / len(bad) / len(good))
