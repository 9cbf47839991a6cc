"""Where the banks' income comes from: whether it is reported, modelled or assumed, and how large it is."""

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats, horizon, outline, ratios
from stressgrid.store import findings as stored_findings

ASSUMED = "income_is_assumed"


def with_source(results: xr.Dataset) -> xr.Dataset:
    """Marks the banks whose income is assumed. The mark outlasts the findings, which a report may withhold."""
    if ASSUMED in results:
        return results
    if "scenarios" not in results.attrs:
        # Format 1 has no finding on it. An assumed income is the expected loss, and so leaves the ratio as reported.
        assumed = np.isclose(results["reference_capital_ratio"], ratios.reported(results), rtol=1e-12, atol=0)
    else:
        findings = stored_findings.from_attrs(results.attrs)
        everywhere = any(finding.code == "income_assumed" for finding in findings)
        named = {bank for finding in findings if finding.code == "income_missing" for bank in finding.banks}
        assumed = np.array([everywhere or bank in named for bank in results["bank"].values])
    return results.assign({ASSUMED: ("bank", assumed)})


def assumed_by_cell(results: xr.Dataset) -> np.ndarray:
    """As (bank, cell), for a projected run. A scenario may give the income that the banks table does not."""
    return results["income_assumed"].values > 0


def unless_projected(results: xr.Dataset) -> str:
    has_own = "bank_paths" in outline.keys_set(results)
    return ", except where a scenario has the banks' own projections" if has_own else ""


def _over_horizon(results: xr.Dataset) -> str:
    unit, assumed = results.attrs["unit"], assumed_by_cell(results)
    low, high = (formats.amount(pick(results["income"].values.sum(axis=0)), unit) for pick in (np.min, np.max))
    size = f"{low} in every scenario" if low == high else f"from {low} to {high}, by scenario"
    sentences = [f"Before impairments, and in all for {horizon.span(results)}, it is {size}."]
    if "net_interest_income" in results:
        sentences.append(f"It is modelled{unless_projected(results)}.")
    elif not assumed.all():
        sentences.append(f"In each year it is that of the banks table{unless_projected(results)}.")
    if assumed.any():
        banks = assumed.any(axis=1)
        whose = "" if banks.all() else f" for {count(int(banks.sum()), 'bank')}"
        where = "" if assumed[banks].all() else ", in some scenarios,"
        sentences.append(f"It is assumed{whose}{where} to equal each year's impairment without stress.")
    return " ".join(sentences)


def in_words(results: xr.Dataset) -> str:
    """For results that have capital."""
    if horizon.is_projected(results):
        return _over_horizon(results)
    unit, income, rwa = results.attrs["unit"], results["income"].values, results["rwa"].values
    if "net_interest_income" in results:
        low, high = (formats.amount(pick(income.sum(axis=0)), unit) for pick in (np.min, np.max))
        size = low if low == high else f"from {low} to {high}, by scenario"
        return f"Modelled: the income model gives {size}."

    def size_for(banks: np.ndarray) -> str:
        total = income[banks, 0].sum()
        return f"{formats.amount(total, unit)}, or {total / rwa[banks].sum():.2%} of RWA"

    def whose(banks: np.ndarray) -> str:
        return "" if banks.all() else f" for {count(int(banks.sum()), 'bank')}"

    assumed, sentences = with_source(results)[ASSUMED].values, []
    if not assumed.all():
        sentences.append(f"Reported{whose(~assumed)}: {size_for(~assumed)}.")
        if any(finding.code == "income_from_components" for finding in stored_findings.from_attrs(results.attrs)):
            sentences.append("Where no total was given, it is interest, fees and any other income, less expenses.")
    if assumed.any():
        sentences.append(f"Assumed{whose(assumed)} to equal expected loss without stress: {size_for(assumed)}.")
    return " ".join([*sentences, "It is the same in every scenario."])
