"""The tables of a sweep on the terminal."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.quantities import AMOUNT
from stressgrid.report import formats, horizon, sweep
from stressgrid.report.grid import capital_kind
from stressgrid.report.text import as_blocks

OWN_CELLS_ONLY = (
    "These are the scenarios' own cells. For the sweep, use --by sweep or --by sensitivity, and for one of its points "
    "--where point=1."
)
HEADINGS = {
    "central": "Own cell",
    "minimum": "Minimum",
    "percentile_5": "5%",
    "median": "Median",
    "percentile_95": "95%",
    "maximum": "Maximum",
}
POINTS = {"point_of_minimum": "Point of minimum", "point_of_maximum": "Point of maximum"}
SHARES = {"share_below_hurdle": "Points below hurdle", "share_with_a_bank_below": "Points with a bank below"}
INDICES = (
    "An index is a share of the variance over the sweep: first order from the key alone, and total with its "
    "interactions. Errors cover the choice of points and what is unexplained. Keys are taken as independent and "
    "uniform, so a wider range gives a key more weight."
)


def as_readable(frame: pd.DataFrame, results: xr.Dataset, levels: int) -> str:
    """A table by sweep or by sensitivity, at the highest confidence unless several `levels` were asked for."""
    figure, notes = frame["figure"].iloc[0], []
    if "confidence" in frame and levels == 1:
        frame = frame[frame["confidence"] == (top := frame["confidence"].max())].drop(columns="confidence")
        notes.append(f"The figure is at {formats.percent(top)}.")
    if f"{figure}_se" in results or f"system_{figure}_se" in results:
        notes.append("It is simulated with the same seed at every point, and the simulation's error is not counted.")
    if "bank" in frame:
        frame = frame.drop(columns="group", errors="ignore")
    own = sweep.own_cells(results)
    if "key" in frame:
        title = formats.title(figure, capital_kind(results), horizon.over_years(results))
        whose = "" if {"bank", "group"} & set(frame) else ", of these banks together"
        return "\n".join([f"What moves: {title}{whose}\n", as_blocks(_indices(frame), own), *notes, INDICES])
    notes.append("Own cell is the scenario as it is written, and 5% and 95% are percentiles of the sweep's points.")
    if _is_amount(figure, results):
        notes.append(f"Unit of amounts: {results.attrs['unit'] or 'that of the exposures'}.")
    if set(SHARES) & set(frame):
        notes.append(sweep.NO_PROBABILITY)
    return f"{as_blocks(_ranges(frame), own)}\n{' '.join(notes)}"


def _is_amount(figure: str, results: xr.Dataset) -> bool:
    """A variable declares its unit. A figure that only the tables work out goes by its name."""
    if figure in results and "units" in results[figure].attrs:
        return results[figure].attrs["units"] == AMOUNT
    return formats.kind(figure) == "amount"


def _ranges(frame: pd.DataFrame) -> pd.DataFrame:
    """In each scenario, the banks that fail most often come first."""
    shares = _share_headings(frame)
    frame = frame.iloc[np.lexsort([*(-frame[name] for name in shares), pd.factorize(frame["scenario"])[0]])]
    # Text stands to the left, so these are padded to stand as numbers do.
    texts = {name: [sweep.share_in_words(share).rjust(12) for share in frame[name]] for name in shares}
    for name in POINTS:
        texts[name] = [("n/a" if pd.isna(point) else str(point)).rjust(8) for point in frame[name]]
    return frame.assign(**texts).rename(columns=HEADINGS | POINTS | shares)


def _share_headings(frame: pd.DataFrame) -> dict[str, str]:
    for name, heading in SHARES.items():
        if (after := f"{name}_after_contagion") in frame:
            return {name: f"{heading} before contagion", after: f"{heading} after contagion"}
        if name in frame:
            return {name: heading}
    return {}


def _indices(frame: pd.DataFrame) -> pd.DataFrame:
    shown = {name: list(map(_with_error, frame[name], frame[f"{name}_se"])) for name in ("first_order", "total")}
    shown["unexplained"] = ["n/a" if np.isnan(share) else f"{share:.3f}" for share in frame["unexplained"]]
    return frame.assign(**shown).drop(columns="figure")


def _with_error(index: float, error: float) -> str:
    """The error is rounded up, so that it is never shown as none."""
    return "n/a" if np.isnan(index) else f"{index:.3f} ± {math.ceil(1000 * error) / 1000:.3f}"
