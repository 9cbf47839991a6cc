"""Whether a series holds prices or returns. That too belongs to each column, and is always stated."""

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, listing
from stressgrid.findings import note, warn
from stressgrid.tables import units
from stressgrid.tables.series import Dated

SAY_WHICH = "Pass --prices or --returns, and choose the columns with --series."


def log_returns(prices: pd.DataFrame) -> pd.DataFrame:
    return np.log(prices).diff()


def which_are_prices(values: pd.DataFrame, dated: Dated, stated: bool | None, may_omit: bool) -> dict[str, bool]:
    """For each series, True for prices. If it `may_omit`, a column among prices that can be neither is left out."""
    source = dated.source
    positive = [name for name in values if not (values[name] <= 0).any()]
    if stated and (others := [name for name in values if name not in positive]):
        first = values[others[0]].le(0).idxmax()
        raise InputError(
            f"{source}: {listing(others)} cannot be prices, with a value at or below zero ({when(first)}).\n"
            f"  Mend the value, {'choose the other columns with --series, ' * may_omit}or pass --returns."
        )
    if stated is not None:
        return dict.fromkeys(values, stated)
    kinds = _sorted_by_look(values, dated, positive)
    prices, returns = ([name for name in values if kinds.get(name) is kind] for kind in (True, False))
    unclear = [name for name in values if name not in kinds]
    if not returns and (jumpy := [name for name in unclear if name in positive or (prices and not may_omit)]):
        raise InputError(
            f"{source}: {listing(jumpy)} is never negative, like prices, but jumps about like returns.\n  {SAY_WHICH}"
        )
    if prices and unclear and may_omit:
        warn(
            "series_left_out",
            f"{source}: {listing(unclear)} left out, as neither prices nor returns. Choose the columns with --series.",
        )
    elif unclear:
        kinds |= dict.fromkeys(unclear, False)
        warn("prices_or_returns", f"{source}: {listing(unclear)} read as returns, but may be levels. {SAY_WHICH}")
    if prices and returns:
        warn(
            "prices_or_returns",
            f"{source}: {listing(prices)} read as prices, and {listing(returns)} as returns. {SAY_WHICH}",
        )
    elif prices or returns:
        taken, other = ("prices", "returns") if prices else ("returns", "prices")
        note("prices_or_returns", f"{source} is read as {taken}. If not, pass --{other}.")
    return {name: kinds[name] for name in values if name in kinds}


def _sorted_by_look(values: pd.DataFrame, dated: Dated, positive: list[str]) -> dict[str, bool]:
    """True for prices and False for returns. A series that looks like neither is not listed."""
    kinds = {}
    for name, series in values.items():
        in_percent = dated.signed[name].any() or units.rate_unit(dated.descriptions[name]) == units.PERCENT
        known = series.dropna()
        # Prices with one code for a missing value, such as -1, still move little from one period to the next.
        like_levels = (known > 0).mean() > 0.9 and known.diff().abs().median() < 0.25 * known.median()
        if (in_percent and name not in positive) or ((known < 0).any() and not like_levels):
            kinds[name] = False
    largest_return = values[list(kinds)].abs().max().max() if kinds else -np.inf
    for name, series in values.drop(columns=list(kinds)).items():
        if series.abs().max() <= largest_return or dated.signed[name].any():  # Such as a risk-free rate.
            kinds[name] = False
        elif name in positive and series.dropna().diff().std() < series.std():
            kinds[name] = units.rate_unit(dated.descriptions[name]) != units.PERCENT
    return kinds


def when(place: object) -> str:
    return f"on {place:%Y-%m-%d}" if isinstance(place, pd.Timestamp) else f"in period {place}"
