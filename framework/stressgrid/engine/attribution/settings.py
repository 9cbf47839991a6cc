"""How each setting of an exercise reaches its part.

A blend takes whatever is not listed from its host, so a setting that was left out would count, unseen, toward
whichever part chooses the host. A test therefore holds these lists against the fields of the classes.
"""

from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design
from stressgrid.exercise.settings import Capital, Collateral, Horizon, Model

# Keys that a cell has from the exercise's settings unless its scenario sets them: by set of keys, their parts.
SETTINGS = {
    "factors": {"persistence": "model"},
    "defaults": {"copula_df": "model"},
    "severity": {"lgd_loading": "model", "collateral_spread": "lgd", "secured_lgd_floor": "lgd"},
}
IRB_SETTINGS = ("rules", "irb_pd_floor", "irb_scaling")

# The fields below are by class. These have a rule of their own in blending.py, changes.py, costs.py or ratios.py.
WITH_A_RULE: dict[type, set[str]] = {
    Design: {"banks", "factors", "sector_names", "segments", "cells", "reference", "provisions", "ratings"}
    | {"model", "collateral", "horizon", "capital"},  # Each of these four is listed field by field.
    Model: {"factor_mix", "copula_df", "lgd_loading", *IRB_SETTINGS},
    Horizon: {"persistence"},
    Collateral: {"spread", "lgd_floor"},
    Capital: {"tax_rate", "payout", "buffer", "rwa"},
    Cell: {"structure", "factors", "defaults", "severity", "policy", "irb_correlation", "income", "later"},
}
# These have acted on the book, the banks' accounts or the cells by now, and are compared there.
APPLIED: dict[type, set[str]] = {
    Model: {"loading", "asset_correlation", "pd", "lgd", "lgd_sd", "maturity", "ccf", "classes", "stages", "hurdle"},
    Collateral: {"haircut", "series", "series_kind"},
}
# Runs that differ in these are refused.
ALIKE: dict[type, set[str]] = {Design: {"unit"}, Horizon: {"years"}, Capital: {"ratio"}}
# No ratio after expected losses, and before contagion, depends on these.
IDLE: dict[type, set[str]] = {
    Design: {"name", "caveats", "simulation", "groups", "sectors", "axes", "supplied", "projected"}
    | {"contagion", "sweep"},
    Model: {"confidence", "methods", "bands", "pd_volatility", "creditriskplus_factors", "loss_unit"},
    Horizon: {"start"},
    Cell: {"label", "stress", "point", "year", "pd_volatility_scale"},
}
