"""The report's charts, as Plotly figures for notebooks. Each takes results or a store, and one scenario.

A chart for which the results have no data is None. The default scenario is the worst.
"""

from stressgrid.report.charts.public.capital import (
    bank_ratio_paths,
    capital_ratios,
    fall,
    group_ratios,
    ratio_fan,
    ratio_path,
)
from stressgrid.report.charts.public.contagion import contagion_breaches, contagion_costs, contagion_ratios
from stressgrid.report.charts.public.depletion import bank_depletion, depletion_spread, group_depletion, waterfall
from stressgrid.report.charts.public.losses import (
    heat_map,
    losses_by_label,
    losses_by_year,
    provisions,
    ratings,
    stage_share,
)
from stressgrid.report.charts.public.risk import concentration, joint_failures, loss_tail, methods
from stressgrid.report.charts.public.scenario import factor_limits, macro_paths, pd_by_sector, pd_by_year
from stressgrid.report.charts.public.sensitivity import (
    assumptions,
    grid_axis,
    ratio_along_axis,
    ratio_by_assumption,
    sweep_keys,
    sweep_spread,
)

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
