"""The report's charts, as Plotly figures for notebooks. Each takes results or a store, and one scenario.

A chart for which the results have no data is None. The default scenario is the worst.
"""

from stressgrid.report.charts.depletion_figures import bank_depletion, depletion_spread, group_depletion, waterfall
from stressgrid.report.charts.figures import (
    assumptions,
    bank_ratio_paths,
    capital_ratios,
    concentration,
    fall,
    grid_axis,
    group_ratios,
    heat_map,
    joint_failures,
    loss_tail,
    methods,
    ratio_path,
)
from stressgrid.report.charts.loss_figures import (
    contagion_breaches,
    contagion_costs,
    contagion_ratios,
    losses_by_label,
    losses_by_year,
    provisions,
    ratings,
    ratio_along_axis,
    ratio_by_assumption,
    stage_share,
    sweep_keys,
    sweep_spread,
)
from stressgrid.report.charts.scenario_figures import factor_limits, macro_paths, pd_by_sector, pd_by_year, ratio_fan

__all__ = [
    "capital_ratios",
    "group_ratios",
    "fall",
    "heat_map",
    "loss_tail",
    "grid_axis",
    "assumptions",
    "methods",
    "concentration",
    "joint_failures",
    "ratio_path",
    "bank_ratio_paths",
    "ratio_fan",
    "macro_paths",
    "factor_limits",
    "pd_by_sector",
    "pd_by_year",
    "waterfall",
    "bank_depletion",
    "group_depletion",
    "depletion_spread",
    "losses_by_year",
    "losses_by_label",
    "stage_share",
    "provisions",
    "ratings",
    "ratio_along_axis",
    "ratio_by_assumption",
    "sweep_spread",
    "sweep_keys",
    "contagion_ratios",
    "contagion_breaches",
    "contagion_costs",
]
