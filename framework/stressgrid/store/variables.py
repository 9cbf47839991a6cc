"""Every result variable, declared once."""

from typing import Any, NamedTuple

AMOUNT, FRACTION = "unit of the exposures", "1"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    units: str

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, "units": self.units}


def _declare(dims: str, units: str, errors: bool = False, **long_names: str) -> dict[str, Variable]:
    declared = {name: Variable(tuple(dims.split()), long_name, units) for name, long_name in long_names.items()}
    for name, variable in list(declared.items()) if errors else []:
        declared[f"{name}_se"] = variable._replace(long_name=f"Standard error of: {variable.long_name}")
    return declared


PATH_VARIABLES = {
    **_declare("bank sector scenario path", AMOUNT, loss="Loss"),
    **_declare("bank scenario path", AMOUNT, bank_loss="Loss of the bank"),
    **_declare("factor scenario path", FRACTION, factor_value="Sector factor, in standard deviations"),
    **_declare("scenario path", FRACTION, weight="Weight of the path"),
}
VARIABLES = {
    **PATH_VARIABLES,
    **_declare("bank sector scenario", AMOUNT, exposure="Exposure at default", expected_loss="Expected loss"),
    **_declare("bank sector scenario", FRACTION, stressed_pd="PD in the scenario, weighted by exposure"),
    **_declare(
        "bank scenario confidence",
        AMOUNT,
        errors=True,
        value_at_risk="Value at risk",
        economic_capital="Economic capital: value at risk less expected loss",
        expected_shortfall="Expected shortfall",
    ),
    **_declare(
        "scenario confidence",
        AMOUNT,
        errors=True,
        system_value_at_risk="Value at risk of the sum over banks",
        system_expected_shortfall="Expected shortfall of the sum over banks",
        system_shortfall_quantile="Quantile of the capital that all banks lack on a path",
    ),
    **_declare(
        "bank sector scenario confidence",
        AMOUNT,
        errors=True,
        shortfall_contribution="Contribution to expected shortfall",
    ),
    **_declare(
        "scenario",
        FRACTION,
        scenario_probability="Probability of the cutoffs",
        system_capital_ratio="Capital over RWA, all banks together",
    ),
    **_declare(
        "scenario", AMOUNT, errors=True, system_shortfall_mean="Mean of the capital that all banks lack on a path"
    ),
    **_declare("bank", AMOUNT, capital="Reported capital", rwa="Risk-weighted assets", tier1="Reported Tier 1 capital"),
    **_declare(
        "bank",
        FRACTION,
        hurdle="Lowest acceptable capital ratio",
        reference_capital_ratio="Capital ratio with no scenario or grid applied",
    ),
    **_declare(
        "bank scenario",
        AMOUNT,
        capital_shortfall="Capital missing to the hurdle",
        income="Income before impairments",
        net_interest_income="Net interest income",
        net_fee_income="Net fee income",
        operating_expenses="Operating expenses",
        other_income="Other income",
        irb_capital="IRB capital requirement",
    ),
    **_declare("bank scenario", FRACTION, errors=True, breach_probability="Probability of falling below the hurdle"),
    **_declare(
        "bank scenario",
        FRACTION,
        capital_ratio="Capital over RWA, after income and expected loss",
        tier1_ratio="Tier 1 capital over RWA, after income and expected loss",
        irb_capital_ratio="Capital ratio when RWA move with IRB capital",
        sector_hhi="Herfindahl index of sectors",
        sector_hhi_pd_weighted="Herfindahl index of sectors, weighted by relative PD",
        name_hhi="Herfindahl index of borrowers",
        creditriskplus_rounding_error="Rise in the standard deviation of loss from rounding to loss units",
    ),
    **_declare("bank scenario cause", FRACTION, ratio_fall="Fall from the reference capital ratio, by cause"),
    **_declare(
        "bank scenario effect", FRACTION, impairment_fall="Fall in the capital ratio from impairments, by effect"
    ),
    **_declare(
        "bank scenario confidence",
        AMOUNT,
        pykhtin_single_factor_capital="Economic capital in the equivalent single-factor model",
        pykhtin_multi_factor_capital="Economic capital with the multi-factor adjustment",
        pykhtin_capital="Economic capital with the multi-factor and granularity adjustments",
        creditriskplus_value_at_risk="Value at risk in CreditRisk+",
        creditriskplus_expected_shortfall="Expected shortfall in CreditRisk+",
    ),
    **_declare(
        "bank scenario level",
        FRACTION,
        exceedance_probability="Probability of a loss of at least `level` times expected loss",
    ),
    **_declare(
        "scenario level",
        FRACTION,
        system_exceedance_probability="Probability of a system loss of at least `level` times its expected loss",
        system_shortfall_exceedance="Probability that all banks lack at least `level` times the system's expected loss",
    ),
    **_declare(
        "scenario failures", FRACTION, failure_count_probability="Probability that so many banks are below their hurdle"
    ),
    **_declare("group scenario quartile", FRACTION, group_capital_ratio="Quartiles of the capital ratio in the group"),
    **_declare(
        "group scenario band", FRACTION, group_band_share="Share of the group's banks in the band of capital ratios"
    ),
    **_declare("group scenario", AMOUNT, group_capital_shortfall="Capital that the group's banks lack"),
    **_declare("group scenario", FRACTION, group_banks_below="Number of the group's banks below their hurdle"),
}
COORDINATES = {
    "bank": "Bank",
    "bank_group": "Group of the bank",
    "group": "Banking group",
    "sector": "Sector that some bank holds",
    "factor": "Sector of the correlation matrix",
    "scenario": "Cell: a scenario at a point of the grid",
    "stress": "Scenario",
    "confidence": "Confidence level",
    "cause": "Cause of the fall in the capital ratio",
    "effect": "Part of the rise in impairments",
    "level": "Multiple of expected loss",
    "failures": "Number of banks below their hurdle",
    "quartile": "Quantile over the group's banks",
    "band": "Band of capital ratios",
}
CAUSES = ["impairments", "interest", "fees", "expenses", "other"]
EFFECTS = ["direct", "spillover", "lgd"]
