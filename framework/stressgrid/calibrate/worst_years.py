"""A scenario that repeats the worst year on record."""

import numpy as np
import pandas as pd

from stressgrid.calibrate import history
from stressgrid.calibrate.default_history import rate_column
from stressgrid.calibrate.guard import check_options, guarded, no_effect
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, Problems, count, one_of
from stressgrid.exercise.columns import RATE, out_of_range
from stressgrid.findings import note
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.periods import has_dates, row_dates
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table

WAYS = ("rise", "shift", "level", "quantile")
PARAMETERS = {"default_rate": "pd", "lgd": "lgd", "asset_correlation": "asset_correlation"}


@guarded
def worst_year(
    source: Source,
    way: str = "rise",
    rank: int = 1,
    quantile: float = 0.9,
    options: ReadOptions | None = None,
    percent: bool | None = None,
) -> Calibration:
    """Make a scenario that repeats the worst year on record (Mager and Schmieder 2008, 4.1).

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        At least three rows of `year` and `default_rate`, and optionally `lgd` and `asset_correlation`. A year
        with no default rate is left out.
    way : {"rise", "shift", "level", "quantile"}, default "rise"
        "rise" takes the year in which the default rate rose by the largest multiple, and applies that year's changes as
        multiples. "shift" takes the year of the largest difference, and adds the changes, but for the asset
        correlation, which stays a multiple. "level" takes the year of the highest default rate, and "quantile" a
        quantile of each series, both as multiples of the history's mean.
    rank : int, default 1
        1 takes the worst year, 2 the second worst, and so on. It has no effect on "quantile".
    quantile : float, default 0.9
        The quantile that the way "quantile" takes.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.
    percent : bool, optional
        True if `default_rate` is in percent, and False for fractions. By default its cells or header decide, or else
        its size, with a warning if that leaves doubt.

    Returns
    -------
    Calibration
        `result` is a scenario with one key for each series, like `pd_scale` or `lgd_shift`. ``details["year"]`` is the
        year that was taken, or None for "quantile".

    Raises
    ------
    InputError
        If the history is too short or constant, repeats a year or has a rate outside 0 to 1, if `rank` or `quantile` is
        out of range, or if a multiple would start from 0.

    Examples
    --------
    >>> rates = pd.DataFrame({"year": [2007, 2008, 2009], "default_rate": [0.010, 0.018, 0.024]})
    >>> calibration = sg.calibrate.worst_year(rates)
    >>> calibration.details["year"], calibration.result
    (2008, {'pd_scale': 1.8})
    >>> sg.calibrate.worst_year(rates, way="shift").result
    {'pd_shift': 0.008}
    """
    one_of(way, WAYS, "way")
    if way == "quantile" and rank != 1:
        no_effect("--rank", 'the way "quantile" takes no single year')
    if way != "quantile" and quantile != 0.9:
        no_effect("--quantile", f'the way is "{way}". Add --way quantile')
    table = read_table(source, "history", ["year", *PARAMETERS], ["year"], options)
    series = _yearly_series(table, percent)
    check_options(options, [table], [*PARAMETERS, *history.DATE_NAMES])
    history.refuse_poor(series[["default_rate"]], 3, table.source)
    base = series.reindex(series.index - 1).set_axis(series.index)  # No change is taken across a gap.
    if way in ("level", "quantile"):
        base = pd.DataFrame([series.mean()] * len(series), series.index)
    changes = series - base if way == "shift" else series / base.where(base > 0)
    order = changes["default_rate"].dropna().sort_values(ascending=False, kind="stable").index
    if not (1 <= rank <= len(order) and 0 < quantile <= 1):
        raise InputError(f"The rank must be from 1 to {len(order)}, and the quantile above 0 and at most 1.")
    year = order[rank - 1]
    stressed, start = series.quantile(quantile) if way == "quantile" else series.loc[year], base.loc[year]
    scenario = {}
    for name in series:
        added = way == "shift" and name != "asset_correlation"
        if not added and not start[name] > 0:
            raise InputError(
                f"{table.source}: {name} starts from 0, so it has no multiple. Use --way shift, or leave it out."
            )
        change = stressed[name] - start[name] if added else stressed[name] / start[name]
        scenario[f"{PARAMETERS[name]}_{'shift' if added else 'scale'}"] = round(float(change), 6)
    found = pd.DataFrame(
        {
            "series": series.columns,
            "from": start,
            "to": stressed,
            "key": list(scenario),
            "value": list(scenario.values()),
        }
    )
    line = (
        f"The {quantile:g} quantile of {len(series)} years."
        if way == "quantile"
        else f"The year is {year}, of {len(series)}."
    )
    notes = provenance(
        "calibrate worst-year",
        [source],
        way=way,
        rank=rank,
        quantile=quantile if way == "quantile" else None,
        percent=percent,
        options=options,
    )
    return Calibration(
        scenario, f"{line}\n{shown(found)}", [*notes, line], {"year": None if way == "quantile" else int(year)}
    )


def _yearly_series(table: Table, percent: bool | None) -> pd.DataFrame:
    table.require(*([] if has_dates(table) else ["year"]), "default_rate")
    years = row_dates(table, table.find("year")).year
    table.refuse_repeats(pd.DataFrame({"year": years}))
    series = pd.DataFrame({"default_rate": rate_column(table, "default_rate", percent)}, years)
    known, problems = series["default_rate"].notna().to_numpy(), Problems()
    for name in (name for name in PARAMETERS if name in table):
        if name not in series:
            series[name] = table.numbers(name, rate=True)
        values = series[name].to_numpy()
        problems += out_of_range(table, name, values, RATE)
        problems += table.problem(np.isnan(values) & known, f"{name} is not given", "Fill it in.")
    problems.raise_any()
    if not known.all():
        note("values_missing", f"{table.source}: {count(int((~known).sum()), 'year')} with no default rate left out.")
    return series[known].sort_index()
