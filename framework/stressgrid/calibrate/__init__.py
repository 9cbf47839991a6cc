"""From history to parameters. Each function returns a `Calibration`, which `save` writes as a file that `run` takes."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "correlation",
    "repair",
    "cutoffs",
    "worst_year",
    "pd",
    "asset_correlation",
    "lgd",
    "pd_volatility",
    "score",
    "satellite",
    "transitions",
    "gvar",
    "panel",
    "income",
    "Calibration",
    "ReadOptions",
]

if TYPE_CHECKING:
    from stressgrid.calibrate.crises import cutoffs
    from stressgrid.calibrate.defaults import asset_correlation, pd
    from stressgrid.calibrate.incomes import income
    from stressgrid.calibrate.matrices import correlation, repair
    from stressgrid.calibrate.migrations import transitions
    from stressgrid.calibrate.panels import panel
    from stressgrid.calibrate.result import Calibration, ReadOptions
    from stressgrid.calibrate.satellites import satellite
    from stressgrid.calibrate.scoring import score
    from stressgrid.calibrate.severities import lgd
    from stressgrid.calibrate.shocks import gvar
    from stressgrid.calibrate.volatility import pd_volatility
    from stressgrid.calibrate.worst_years import worst_year
else:
    # Imported on first use, since statsmodels is slow to load. A type checker that saw `__getattr__` would accept
    # any name, even a misspelt one.
    _HOMES = {
        "crises": ["cutoffs"],
        "defaults": ["asset_correlation", "pd"],
        "incomes": ["income"],
        "matrices": ["correlation", "repair"],
        "migrations": ["transitions"],
        "panels": ["panel"],
        "result": ["Calibration", "ReadOptions"],
        "satellites": ["satellite"],
        "scoring": ["score"],
        "severities": ["lgd"],
        "shocks": ["gvar"],
        "volatility": ["pd_volatility"],
        "worst_years": ["worst_year"],
    }

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"stressgrid.calibrate.{module}"), name)
        raise AttributeError(f"module 'stressgrid.calibrate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
