"""From country series and trade weights to a global VAR, and from a shock in it to a scenario."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stressgrid.calibrate import global_var, history
from stressgrid.calibrate.guard import check_options, guarded, no_effect, require_finite
from stressgrid.calibrate.result import Calibration, provenance, shown
from stressgrid.errors import InputError, count, listing, one_of
from stressgrid.findings import note
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.periods import date_column, is_date_header, row_dates
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.series import coded_as_missing, read_dated
from stressgrid.tables.shapes import read_square
from stressgrid.tables.table import Table

EURO_AREA = ["AT", "BE", "DE", "ES", "FI", "FR", "GR", "IE", "IT", "NL", "PT"]
# The usual names of GVAR data, and what the shipped satellite calls their changes.
WORDS = {"y": "gdp", "Dp": "inflation", "eq": "equity", "ep": "exchange_rate", "r": "short_rate", "lr": "long_rate"}
# World finance follows the dominant country, so foreign equity and interest rates are not exogenous to it.
ENDOGENOUS_TO_DOMINANT = ("eq", "r", "lr")
Regions = Mapping[str, Mapping[str, float] | Sequence[str]]


@guarded
def gvar(
    source: Source,
    shock: str,
    weights: Source | None = None,
    global_series: Source | None = None,
    regions: Regions | None = None,
    dominant: str | None = None,
    lags: int = 2,
    rank: int | None = None,
    respond: str | None = None,
    period: int = 0,
    horizon: int = 12,
    draws: int = 200,
    seed: int = 0,
    options: ReadOptions | None = None,
) -> Calibration:
    """Make a macro scenario from one shock to a global VAR (Dées, di Mauro, Pesaran and Smith 2007).

    Each country's model is in error-correction form, with a constant and no trend. The scenario holds one country's
    responses in one period: 100 times the change in each series, which is percent for a series in logs.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
        One row for each `country` and date, with a column for each variable. In the scenario, `y`, `Dp`, `eq`, `ep`,
        `r` and `lr` become `gdp_change`, `inflation_change`, `equity_change`, `exchange_rate_change`,
        `short_rate_change` and `long_rate_change`. Any other name just gains `_change`.
    shock : str
        COUNTRY:VARIABLE:SIZE, with the size in standard errors, like "EA:y:-5". Unless the table or `regions` defines
        it, "EA" is the region of the euro members in the table.
    weights : str, path or pandas.DataFrame, optional
        A square table of trade weights, needed with more than one country. Rows sum to 1, with 0 on the diagonal.
    global_series : str, path or pandas.DataFrame, optional
        Series by date that all countries share, like the oil price. They belong to the dominant country's model, or
        without one to that of the country with the most weight in the others' trade.
    regions : mapping, optional
        For each region, the countries that it replaces by their weighted mean: a mapping to shares that sum to 1, or a
        list, whose members are weighted by trade.
    dominant : str, optional
        The country that takes no foreign `eq`, `r` or `lr`. The default is "US", if the table has it.
    lags : int, default 2
        The number of lags, in levels.
    rank : int, optional
        The number of long-run relations in each country's model. By default Schwarz's criterion chooses it, and it is
        full if there is only one country.
    respond : str, optional
        The country or region whose responses make the scenario. The default is the shocked one.
    period : int, default 0
        The period after the shock that the scenario takes. 0 is the impact.
    horizon : int, default 12
        The last period for which responses are computed.
    draws : int, default 200
        The number of bootstrap draws for the bands. With 0 there are no bands.
    seed : int, default 0
        The seed of the bootstrap.
    options : ReadOptions, optional
        How to read the input, where it leaves doubt: its sheet, decimal mark, column names and so on.

    Returns
    -------
    Calibration
        `result` is a scenario with the key `macro`. ``details["responses"]`` has every `response` by `country`,
        `variable` and `period`, with 90% bands in `lower_5` and `upper_95`. `details` also has the model's
        `largest_root`, and the `ranks` by country.

    Raises
    ------
    InputError
        If the shock is malformed or names no series, the weights do not fit the countries, a series has a gap or is too
        short, or the model or over three quarters of its draws are explosive.

    Examples
    --------
    One synthetic country, in which equity moves three times as far as output. The shocks to output are of 1%:

    >>> rng = np.random.default_rng(0)
    >>> output = rng.normal(0, 0.01, 200)
    >>> equity = 3 * output + rng.normal(0, 0.01, 200)
    >>> quarters = pd.date_range("1970", periods=200, freq="QS")
    >>> series = pd.DataFrame({"country": "DE", "date": quarters, "y": output, "eq": equity})
    >>> scenario = sg.calibrate.gvar(series, "DE:y:-2", draws=0).result
    >>> {name: round(change, 1) for name, change in scenario["macro"].items()}
    {'gdp_change': -1.9, 'equity_change': -5.7}
    """
    try:
        place, variable, text = shock.rsplit(":", 2)
        size = float(text)
    except ValueError:
        raise InputError(f'The shock "{shock}" must be written COUNTRY:VARIABLE:SIZE, like EA:y:-5.') from None
    if lags < 1 or not 0 <= period <= horizon or (rank or 0) < 0:
        raise InputError("Lags must be at least 1, the rank at least 0, and the period from 0 to the horizon.")
    if not np.isfinite(size) or draws < 0:
        raise InputError("The size of the shock must be a finite number, and the draws at least 0.")
    if seed and not draws:
        no_effect("--seed", "there are no draws")
    series, table = _read_countries(source, options)
    name, tables, unchecked = table.source, [table], options
    trade = _read_weights(weights, list(series.columns.unique(0)), options)
    regions = dict(regions or {})
    if (
        "EA" in (place, respond)
        and "EA" not in (*regions, *trade.index)
        and (members := [c for c in EURO_AREA if c in trade.index])
    ):
        regions["EA"] = members
    for region, members in regions.items():  # type: ignore[assignment]
        series, trade = _aggregate(series, trade, region, members)
    dominant = dominant or ("US" if "US" in trade.index else None)
    for country in (place, respond or place, dominant or place):
        one_of(country, list(trade.index), "country")
    common: list[tuple[str, str]] = []
    if global_series is not None:
        read = history.chosen(history.with_our_names(read_dated(global_series, "global", options)), ())
        tables, unchecked = [table, read.table], history.left_to_check(options, read)
        world = _on_the_dates_of(series.index, read.values, read.source)
        common = [(dominant or trade.sum().idxmax(), column) for column in world]
        series = pd.concat([series, world.set_axis(pd.MultiIndex.from_tuples(common), axis=1)], axis=1)
    check_options(unchecked, tables, ["country", *history.DATE_NAMES, *series.columns.unique(1)])
    one_of(variable, list(series[place]), f"variable of {place} named")
    series = _common_span(series, name)
    countries = [_country(series.columns, trade, country, dominant, common) for country in trade.index]
    needed = max(lags + 10 + (lags + 1) * (len(country.own) + len(country.foreign)) for country in countries)
    history.refuse_poor(series.set_axis([":".join(pair) for pair in series], axis=1), needed, name)

    ranks = [len(countries[0].own) if rank is None and len(countries) == 1 else rank] * len(countries)
    model = global_var.estimate(series.to_numpy(), countries, lags, ranks)
    if not model.stable:
        raise InputError(
            f"The GVAR is explosive: its largest root is {model.largest_root:.4f}, so its responses grow without end.\n"
            "  Try a lower --rank, fewer --lags, or leave out the countries with extreme series."
        )
    shocked = series.columns.get_loc((place, variable))
    responses = pd.DataFrame(100 * size * model.responses(shocked, horizon), columns=series.columns).rename_axis(
        "period"
    )
    found = responses.T.stack().rename("response").rename_axis(["country", "variable", "period"]).to_frame()
    lines = [
        f"{count(len(countries), 'model')} of {series.shape[1]} variables, on {len(series)} periods, with "
        f"{sum(model.ranks)} long-run relations.",
        f"It is stable: its largest root is {model.largest_root:.6f}.",
    ]
    if draws:
        resampled = (
            100 * size * global_var.bootstrap(series.to_numpy(), countries, model, shocked, horizon, draws, seed)
        )
        if len(resampled) < draws / 4:
            raise InputError(f"{draws - len(resampled)} of {draws} bootstrap draws are explosive. Try a lower --rank.")
        found["lower_5"], found["upper_95"] = np.quantile(resampled, [0.05, 0.95], axis=0).swapaxes(1, 2).reshape(2, -1)
        lines.append(
            f"The bands are from {len(resampled)} bootstrap draws; {draws - len(resampled)} explosive ones "
            "are left out."
        )
    require_finite(found, name)
    own = found.xs((respond or place, period), level=("country", "period")).reset_index()
    own.insert(1, "macro", [f"{WORDS.get(column, plain_name(column))}_change" for column in own["variable"]])
    settings = {
        "shock": shock,
        "regions": regions,
        "dominant": dominant,
        "lags": lags,
        "rank": rank,
        "respond": respond,
        "period": period,
        "horizon": horizon,
        "draws": draws,
        "seed": seed,
    }
    notes = provenance("calibrate gvar", [source, weights, global_series], **settings, options=options)
    unit = f"Responses of {respond or place} after {count(period, 'period')}: changes from the baseline, times 100."
    scenario = {"macro": {key: round(float(value), 6) for key, value in zip(own["macro"], own["response"])}}
    details = {
        "responses": found.reset_index(),
        "largest_root": model.largest_root,
        "ranks": dict(zip(trade.index, model.ranks)),
    }
    return Calibration(scenario, "\n".join([*lines, unit, shown(own)]), [*notes, *lines, unit], details)


def _read_countries(source: Source, options: ReadOptions | None) -> tuple[pd.DataFrame, Table]:
    """With a column for each pair of country and variable that the file has."""
    table = read_table(source, "countries", ["country"], ["country"], options)
    table.require("country")
    at = date_column(table)
    keys = pd.DataFrame({"country": table.names("country"), "date": row_dates(table, at)})
    table.refuse_repeats(keys)
    ours = {table.find(name): name for name in table.options.columns}
    columns = {}
    for i, header in enumerate(table.headers):
        if i not in (at, table.index("country")) and not is_date_header(header) and table.is_numeric(i):
            values = table.numbers(i)
            table.refuse(np.isinf(values), f"{header} is infinite", "Correct it.")
            columns[ours.get(i, header)] = np.where(coded_as_missing(values, table.source), np.nan, values)
    if not columns:
        raise InputError(f"{table.source} has no column of numbers beside its countries and dates.")
    wide = (
        pd.DataFrame(columns, pd.MultiIndex.from_frame(keys))
        .unstack("country")
        .swaplevel(axis=1)
        .dropna(axis=1, how="all")
    )
    if empty := sorted(set(keys["country"]) - set(wide.columns.unique(0))):
        raise InputError(f"{table.source} has no values for {listing(empty)}. Fill them in, or delete those rows.")
    return wide[sorted(set(keys["country"]))], table


def _on_the_dates_of(dates: pd.DatetimeIndex, world: pd.DataFrame, source: str) -> pd.DataFrame:
    """One file may date a quarter by its first day, and the other by its last, or give its months."""
    periods = history.periods_per_year(dates)
    if periods not in (1, 4, 12):
        return world.reindex(dates)
    means = history.by_period(world, periods, source)
    return means.reindex(dates.to_period(history.FREQUENCIES[periods])).set_axis(dates)


def _read_weights(source: Source | None, countries: list[str], options: ReadOptions | None) -> pd.DataFrame:
    if source is None:
        if len(countries) > 1:
            raise InputError(f"{len(countries)} countries need trade weights. Give their table with --weights.")
        return pd.DataFrame(0.0, countries, countries)
    trade, table = read_square(source, "weights", options)
    if odd := sorted(set(countries) ^ set(trade.index)):
        raise InputError(
            f"{table.source} and the country series differ in {listing(odd)}. Both need the same countries."
        )
    trade = trade.fillna(0.0)
    for country, row in trade.iterrows():
        if len(countries) > 1 and (abs(row.sum() - 1) > 1e-3 or row[country] != 0 or (row < 0).any()):
            raise InputError(
                f'{table.source}: the weights of "{country}" sum to {row.sum():.4g}, with {row[country]:g} on itself.\n'
                "  Each row must hold shares that sum to 1, with 0 on the diagonal."
            )
    return trade


def _aggregate(
    series: pd.DataFrame, trade: pd.DataFrame, region: str, members: Mapping[str, float] | Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Replaces the members by their weighted mean. By default a member weighs its share of world trade."""
    for member in members:
        one_of(member, list(trade.index), "country")
    if isinstance(members, Mapping):
        shares = pd.Series(members, dtype=float)
        if abs(shares.sum() - 1) > 1e-3 or (shares <= 0).any():
            raise InputError(
                f"The weights of the region {region} sum to {shares.sum():.4g}. They must be shares that sum to 1."
            )
    else:
        steady = np.linalg.matrix_power((np.eye(len(trade)) + trade.to_numpy()) / 2, 512).mean(axis=0)
        shares = pd.Series(steady, trade.index)[list(members)]
        shares /= shares.sum()
        note(
            "region_weights",
            f"{region} weighs its members by their share of trade: "
            + ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
            + ".",
        )
    means = {}
    for variable in series[shares.index].columns.unique(1):
        values = series[shares.index].xs(variable, axis=1, level=1)
        means[region, variable] = values @ shares[values.columns] / shares[values.columns].sum()
    rest = trade.index.difference(shares.index)
    merged = trade.loc[rest, rest].assign(**{region: trade.loc[rest, shares.index].sum(axis=1)})
    outward = shares @ trade.loc[shares.index, rest]
    merged.loc[region] = [*(outward / (outward.sum() or 1)), 0.0]
    return pd.concat([series[rest], pd.DataFrame(means)], axis=1), merged


def _common_span(series: pd.DataFrame, source: str) -> pd.DataFrame:
    full = np.flatnonzero(series.notna().all(axis=1))
    span = series.iloc[full[0] : full[-1] + 1] if len(full) else series
    for row, column in np.argwhere(span.isna().to_numpy())[:1]:
        raise InputError(
            f"{source}: {':'.join(span.columns[column])} is missing at {span.index[row]:%Y-%m}. "
            "Fill the gap, or drop the series."
        )
    steps = np.diff(span.index.to_numpy())
    if len(steps) and steps.max() > 1.5 * np.median(steps):
        raise InputError(f"{source} skips the period after {span.index[steps.argmax()]:%Y-%m}. Fill it in.")
    if len(span) < len(series):
        note(
            "periods_left_out",
            f"{source}: left out {count(len(series) - len(span), 'period')} at the ends, which some series lack.",
        )
    return span


def _country(
    columns: pd.MultiIndex, trade: pd.DataFrame, country: str, dominant: str | None, common: list[tuple[str, str]]
) -> global_var.Country:
    owner, variable = columns.get_level_values(0), columns.get_level_values(1)
    is_common, rows = np.array([pair in common for pair in columns]), []
    for name in variable[~is_common].unique():
        # What the dominant country lacks, like its own exchange rate, is foreign to it alone.
        wanted = (
            name not in ENDOGENOUS_TO_DOMINANT
            if country == dominant
            else dominant is None or (dominant, name) in columns
        )
        row = np.where(variable == name, trade.loc[country, owner], 0.0)
        if wanted and row.sum() > 0:
            rows.append(row / row.sum())
    rows += list(np.eye(len(columns))[is_common & (owner != country)])
    return global_var.Country(np.flatnonzero(owner == country), np.array(rows).reshape(-1, len(columns)))
