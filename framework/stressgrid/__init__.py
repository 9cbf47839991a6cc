"""System-wide bank credit stress tests. docs/python.md describes these names."""

from importlib import import_module
from typing import Any

from stressgrid.errors import InputError, StoreError, StressgridError, StressgridWarning
from stressgrid.version import __version__

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "exercise.exercise": ["Exercise"],
    "api": ["check", "simulate", "run", "prepare", "work", "finish", "status", "verify", "submit"],
    "engine.lazy": ["open_results"],
    "engine.explain": ["explain"],
    "engine.studies": ["reverse", "loss_distribution", "matching_loading"],
    "report.views": ["table"],
    "report.grid": ["unstack_grid"],
    "report.compare": ["compare"],
    "report.write": ["write_report"],
    "exercise.synthetic": ["demo_system", "national_system"],
    "exercise.starter": ["init", "write_demo"],
    "calibrate.eba": ["import_eba"],
    "shipped": ["scenarios"],
}
_MODULES = {"calibrate": "calibrate", "charts": "report.charts", "shipped": "shipped"}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = ["InputError", "StoreError", "StressgridError", "StressgridWarning", "__version__"]
__all__ += [*_HOME_OF, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"stressgrid.{_MODULES[name]}")
    if name in _HOME_OF:
        return getattr(import_module(f"stressgrid.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'stressgrid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
