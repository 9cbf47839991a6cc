"""A projected run's tables on the terminal: the columns that it has no room for, and the notes below each table."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.report import formats, horizon

# CSV and JSON have them all.
LEFT_OUT = {
    "bank": ["exposure", "expected_shortfall", "expected_shortfall_se", "baseline_capital_ratio"],
    "group": [
        "exposure",
        "lower_quartile_ratio",
        "upper_quartile_ratio",
        "median_ratio",
        "reported_median_ratio",
        "baseline_median_ratio",
    ],
    "system": ["baseline_capital_ratio"],
}
# Most exercises have none of some of these, and a column of zeros says nothing.
UNLESS_ZERO = [
    "provision_by_year",
    "other_loss_by_year",
    "other_capital_loss_by_year",
    "tax_by_year",
    "dividend_by_year",
]


def trimmed(frame: pd.DataFrame, results: xr.Dataset, view: str) -> pd.DataFrame:
    hidden = [name for name in UNLESS_ZERO if name in frame and view == "year" and not frame[name].any()]
    if "lowest_capital_ratio" in frame:
        hidden += LEFT_OUT.get(view, [])
        if not horizon.over_years(results):
            hidden += ["capital_ratio", "lowest_year"]
    if not horizon.has_buffer(results):
        hidden += formats.ON_BUFFER
    elif "buffer" in frame and frame["buffer"].nunique() == 1:  # The verdict has it.
        hidden.append("buffer")
    if "impairment" in frame:
        if np.allclose(frame["impairment"], frame["expected_loss"], rtol=1e-9, atol=0):
            hidden.append("impairment")
        elif view != "system" and "lowest_capital_ratio" in frame:
            hidden.append("expected_loss")
    if "bank" in frame:
        hidden.append("group")
    return frame.drop(columns=hidden, errors="ignore")


def notes(frame: pd.DataFrame, results: xr.Dataset, view: str | None) -> list[str]:
    """`view` is None for a table by segment."""
    if view == "source":
        return ["Sources are in basis points, up to the year of the low. A positive one lowers the ratio."]
    if view is None and "year" in frame:
        return ["Exposure is the first year's, and a rate is the year's impairment over that."]
    if view == "year":
        return ["Capital, RWA, provisions and ratios are at the year's end."] if "capital_by_year" in results else []
    if view == "stage":
        return [
            "Stages are at the year's end, and stage 3 includes new defaults.",
            *["Provisions are on performing loans: as reported, as modelled at the start, and at the year's end."]
            * ("opening_provision" in frame),
        ]
    if view == "cause" and not horizon.over_years(results):  # Over several years, the table has its own note.
        return ["Other includes the changes in other losses, tax, dividends and RWA."]
    if view == "to_rating":
        return ["Ratings are at the year's end, of the rated loans that still perform."]
    if not horizon.over_years(results):
        return []
    found = [f"The horizon is {horizon.span(results)}."]
    if "exposure" in frame:
        found.append("Exposure is the first year's.")
    if "capital_shortfall" in frame:
        found.append("A bank's shortfall is its largest in any year.")
    if view == "failures":
        found.append("A bank counts if it is below its hurdle in any year.")
    return found
