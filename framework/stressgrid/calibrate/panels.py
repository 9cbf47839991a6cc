"""One dynamic panel equation, from a table."""

import re
from collections.abc import Sequence

import numpy as np

from stressgrid.calibrate import gmm as estimator
from stressgrid.calibrate import history
from stressgrid.calibrate.guard import check_options, guarded, no_effect
from stressgrid.calibrate.panel_data import Grid, finite, period_label, summary, unit_periods
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source, read_table


@guarded
def panel(
    source: Source,
    id: str,
    time: str,
    y: str,
    lags: int = 1,
    x: Sequence[str] = (),
    gmm: Sequence[str] = (),
    iv: Sequence[str] = (),
    difference: bool = False,
    collapse: bool = False,
    steps: int = 2,
    time_dummies: bool = False,
    options: ReadOptions | None = None,
) -> Calibration:
    """Estimate one dynamic panel equation by GMM.

    The default is two-step system GMM (Blundell and Bond 1998) with Windmeijer's errors. The diagnostics have Hansen's
    test, and Arellano and Bond's tests of autocorrelation.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        One row for each unit and period.
    id : str
        The column that names the units.
    time : str
        The column that numbers the periods one by one, like years, or that dates them by year, half, quarter or month.
    y : str
        The column to explain.
    lags : int, default 1
        How many lags of `y` are regressors.
    x : sequence of str, optional
        The other regressors. Here and among the instruments, "L1.w" is the first lag of the column `w`.
    gmm : sequence of str, optional
        GMM instruments, like "n:2:4" for the lags 2 to 4 of `n`, or "n:2" for all from the second. The default is all
        lags of `y` from the second, unless `lags` is 0.
    iv : sequence of str, optional
        Standard instruments. If neither `gmm` nor `iv` is given, `x` instruments itself.
    difference : bool, default False
        Use difference GMM (Arellano and Bond 1991), which has no equation in levels and no constant.
    collapse : bool, default False
        Give a GMM instrument one column for each lag, and not one for each lag and period.
    steps : {1, 2}, default 2
        One-step or two-step GMM. The errors are robust in both.
    time_dummies : bool, default False
        Add a dummy for each period used but the first, as a regressor and an instrument.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a table of `variable`, `coefficient` and `std_error`. ``details["estimate"]`` has the attributes
        `covariance`, `hansen`, `hansen_p` and `autocorrelation`, and counts the `units`, `observations` and
        `instruments`.

    Raises
    ------
    InputError
        If a column is missing, a unit repeats a period, an instrument is malformed, there is no regressor, or the
        instruments cannot tell the coefficients apart.

    Examples
    --------
    Synthetic banks whose margin keeps half of last year's value:

    >>> rng = np.random.default_rng(0)
    >>> margin = rng.normal(size=(500, 8))
    >>> for year in range(1, 8):
    ...     margin[:, year] += 0.5 * margin[:, year - 1]
    >>> rows = pd.MultiIndex.from_product([range(500), range(2015, 2023)], names=["bank", "year"])
    >>> accounts = pd.DataFrame({"margin": margin.ravel()}, rows)
    >>> sg.calibrate.panel(accounts, id="bank", time="year", y="margin").result.round(2)
        variable  coefficient  std_error
    0  L1.margin         0.50       0.02
    1      const        -0.02       0.02
    """
    if lags < 0 or steps not in (1, 2):
        raise InputError("Lags cannot be negative, and steps must be 1 or 2.")
    table = read_table(source, "panel", [id, time, y], [id], options)
    keys, per_year = unit_periods(table, id, time)
    x, iv, used_names = history.columns_meant(x, table), history.columns_meant(iv, table), [id, time]
    grid = Grid(keys[id], keys[time])

    def series(name: str) -> Floats:
        match = re.fullmatch(r"L(\d+)\.(.+)", name)
        column, lag = (match[2], int(match[1])) if match else (name, 0)
        used_names.append(column)
        return estimator.lagged(grid(finite(table, column, table.numbers(column))), lag)

    gmm, iv = (gmm or [f"{y}:2"] * (lags > 0), iv if gmm or iv else x)
    if collapse and not gmm:
        no_effect("--collapse", "there is no GMM instrument")
    instruments = []
    for entry in gmm:
        match = re.fullmatch(r"(.+?):(\d+)(?::(?:(\d+)|\.)?)?", entry)
        if not match or (last := int(match[3] or 999)) < (first := int(match[2])):
            raise InputError(f'The GMM instrument "{entry}" must be written VARIABLE:FIRST:LAST, like n:2:4.')
        instruments.append((series(match[1]), first, last))
    target = series(y)
    regressors = {f"L{lag}.{y}": estimator.lagged(target, lag) for lag in range(1, lags + 1)} | {
        name: series(name) for name in x
    }
    if not regressors:
        raise InputError("There is nothing to regress on. Give --lags or --x.")
    standard = [series(name) for name in iv]
    check_options(options, [table], [*used_names, *history.DATE_NAMES])
    if time_dummies:
        used = np.flatnonzero((~np.isnan([target, *regressors.values(), *standard]).any(axis=0)).any(axis=0))
        dummies = {
            f"{time}_{period_label(grid.first + period, per_year)}": np.zeros_like(target)
            + (np.arange(target.shape[1]) == period)
            for period in used[1:]
        }
        regressors, standard = regressors | dummies, standard + list(dummies.values())
    found = estimator.estimate(target, regressors, instruments, standard, not difference, steps, collapse)
    coefficients, lines = summary(found, len(table))
    settings = {
        "id": id,
        "time": time,
        "y": y,
        "lags": lags,
        "x": x,
        "gmm": gmm,
        "iv": iv,
        "difference": difference,
        "collapse": collapse,
        "steps": steps,
    }
    notes = provenance("calibrate panel", [source], **settings, time_dummies=time_dummies, options=options)
    return Calibration(coefficients, "\n".join([shown(coefficients), *lines]), notes + lines, {"estimate": found})
