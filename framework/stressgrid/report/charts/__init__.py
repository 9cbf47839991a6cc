"""The report's charts, as Plotly figures for notebooks. Each takes results or a store, and one scenario.

A chart for which the results have no data is None. The default scenario is the worst.
"""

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
]
