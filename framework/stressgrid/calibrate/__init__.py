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
    "gvar",
    "panel",
    "income",
    "Calibration",
    "ReadOptions",
]

if TYPE_CHECKING:
    from stressgrid.calibrate.crises import cutoffs, worst_year
    from stressgrid.calibrate.defaults import asset_correlation, lgd, pd, pd_volatility
    from stressgrid.calibrate.matrices import correlation, repair
    from stressgrid.calibrate.panels import income, panel
    from stressgrid.calibrate.result import Calibration, ReadOptions
    from stressgrid.calibrate.satellites import satellite
    from stressgrid.calibrate.scoring import score
    from stressgrid.calibrate.shocks import gvar
else:
    # Imported on first use, since statsmodels is slow to load. A type checker that saw `__getattr__` would accept
    # any name, even a misspelt one.
    _HOMES = {
        "crises": ["cutoffs", "worst_year"],
        "defaults": ["asset_correlation", "lgd", "pd", "pd_volatility"],
        "matrices": ["correlation", "repair"],
        "panels": ["income", "panel"],
        "result": ["Calibration", "ReadOptions"],
        "satellites": ["satellite"],
        "scoring": ["score"],
        "shocks": ["gvar"],
    }

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"stressgrid.calibrate.{module}"), name)
        raise AttributeError(f"module 'stressgrid.calibrate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
