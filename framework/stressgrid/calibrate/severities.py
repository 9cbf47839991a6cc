"""The law of LGDs, from those of past defaults."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stressgrid.calibrate import history
from stressgrid.calibrate.default_history import sectors_of
from stressgrid.calibrate.guard import check_options, guarded, require_finite
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, Problems, count
from stressgrid.exercise.columns import read_numbers
from stressgrid.findings import note, warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source, read_table

CENSORED = 0.005
MOST_OFF_THE_MEAN = 0.02  # As a share of the sample's mean.


@guarded
def lgd(source: Source, sector: str | None = None, options: ReadOptions | None = None) -> Calibration:
    """Fit a beta law to each sector's observed LGDs, by maximum likelihood.

    A beta law never gives exactly 0 or 1, and its likelihood is swayed by values close to either. So an LGD within
    0.005 of an end counts only as lying there. If the law's mean is then over 2% off the sample's, the law takes the
    sample's mean and deviation instead, since expected loss rests on that mean.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        One row for each default, with its `lgd` and optionally its `sector`. Each sector needs at least five.
    sector : str, optional
        The name of the sector, if the table names none. The default is "*", which stands for all sectors.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a sectors table of `sector`, `lgd` and `lgd_sd`: the law's mean and standard deviation.
        ``details["table"]`` adds `observations`, `sample_mean`, `sample_sd`, and the law's parameters `a` and `b`.

    Raises
    ------
    InputError
        If an LGD is missing or outside 0 to 1, or if a sector has too few LGDs, or fewer than two different ones
        between 0 and 1.

    Examples
    --------
    Synthetic LGDs with a true mean of 0.4 and a true standard deviation of 0.2:

    >>> observed = pd.DataFrame({"lgd": np.random.default_rng(0).beta(2, 3, 500)})
    >>> sg.calibrate.lgd(observed, sector="Retail").result.round(2)
       sector   lgd  lgd_sd
    0  Retail  0.41     0.2
    """
    table, problems = read_table(source, "LGDs", ["sector", "lgd"], ["sector"], options), Problems()
    table.require("lgd")
    check_options(options, [table], ["sector", "lgd"])
    observed = read_numbers(table, ["lgd"], problems, required=["lgd"])
    problems.raise_any()
    if "lgd_sd" in table:
        warn(
            "lgd_means",
            f"{table.source} looks like means of LGDs, which vary less than single ones. "
            "The fitted lgd_sd is then too low.",
        )
    rows = []
    for name, values in pd.Series(observed["lgd"]).groupby(sectors_of(table, sector)):
        history.refuse_poor(values.to_frame(name), 5, table.source)
        if values[(values > 0) & (values < 1)].nunique() < 2:
            raise InputError(f'{table.source}: "{name}" has too few LGDs between 0 and 1 for a beta law.')
        law = _fit_beta(values.to_numpy(), str(name))
        fit = {
            "observations": len(values),
            "sample_mean": values.mean(),
            "sample_sd": values.std(),
            "a": law.args[0],
            "b": law.args[1],
        }
        rows.append({"sector": name, "lgd": law.mean(), "lgd_sd": law.std()} | fit)
    found = pd.DataFrame(rows)
    require_finite(found, table.source)
    return Calibration(
        found[["sector", "lgd", "lgd_sd"]],
        shown(found),
        provenance("calibrate lgd", [source], sector=sector, options=options),
        {"table": found},
    )


def _fit_beta(values: np.ndarray, sector: str) -> Any:
    low, high = values < CENSORED, values > 1 - CENSORED
    inner, mean = values[~low & ~high], values.mean()
    if len(np.unique(inner)) >= 2:
        censored = stats.CensoredData(inner, left=[CENSORED] * low.sum(), right=[1 - CENSORED] * high.sum())
        ends = len(values) - len(inner)
        law = stats.beta(*stats.beta.fit(censored if ends else inner, floc=0, fscale=1))
        if abs(law.mean() - mean) <= MOST_OFF_THE_MEAN * mean:
            if ends:
                note(
                    "lgd_censored",
                    f'"{sector}": {count(ends, "LGD")} within {CENSORED} of 0 or 1 count only as lying there.',
                )
            return law
    note(
        "lgd_by_moments",
        f'"{sector}": maximum likelihood misses the mean LGD of {mean:.3f}, so the beta law takes the mean and '
        "deviation of the sample.",
    )
    size = mean * (1 - mean) / values.var() - 1
    return stats.beta(mean * size, (1 - mean) * size)
