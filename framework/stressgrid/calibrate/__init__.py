"""From history to parameters. Each function returns a `Calibration`, which `save` writes as a file that `run` takes."""

from importlib import import_module
from typing import Any

# Imported on first use, since statsmodels is slow to load.
_HOMES = {
    "matrices": ["correlation", "repair"],
    "crises": ["cutoffs", "worst_year"],
    "defaults": ["pd", "asset_correlation", "lgd", "pd_volatility"],
    "scoring": ["score"],
    "satellites": ["satellite"],
    "shocks": ["gvar"],
    "panels": ["panel", "income"],
    "result": ["Calibration", "ReadOptions"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'stressgrid.calibrate' has no attribute {name!r}")
    return getattr(import_module(f"stressgrid.calibrate.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
