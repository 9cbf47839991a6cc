"""System-wide bank credit stress tests.

`Exercise` holds a stress test, `run` computes it into a store, and `table`, `explain` and `write_report` read the
results. `help` describes each name, and docs/python.md shows them together.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from stressgrid.errors import InputError, StoreError, StressgridError, StressgridNote, StressgridWarning
from stressgrid.version import __version__

__all__ = [
    "Comparison",
    "Diagnosis",
    "Exercise",
    "Explanation",
    "Finding",
    "InputError",
    "JointBreaches",
    "Plan",
    "ReverseStress",
    "Solution",
    "Status",
    "StoreError",
    "StressgridError",
    "StressgridNote",
    "StressgridWarning",
    "Submission",
    "__version__",
    "breaches_given",
    "calibrate",
    "cancel",
    "charts",
    "check",
    "compare",
    "demo_system",
    "doctor",
    "explain",
    "finish",
    "import_eba",
    "init",
    "interbank_debts",
    "loan_register",
    "loss_distribution",
    "matching_loading",
    "national_system",
    "open_results",
    "prepare",
    "reverse",
    "run",
    "scenarios",
    "shipped",
    "simulate",
    "solve",
    "status",
    "submit",
    "synthesize",
    "table",
    "unstack_grid",
    "verify",
    "work",
    "write_demo",
    "write_figures",
    "write_report",
]

if TYPE_CHECKING:
    from stressgrid import calibrate, shipped
    from stressgrid.api.batch import finish, prepare, status, verify, work
    from stressgrid.api.interbank import breaches_given, interbank_debts
    from stressgrid.api.publishing import write_figures, write_report
    from stressgrid.api.results import compare, explain, open_results, unstack_grid
    from stressgrid.api.running import check, run, simulate
    from stressgrid.api.sites import cancel, doctor, submit
    from stressgrid.api.studies import loss_distribution, matching_loading, reverse, solve
    from stressgrid.calibrate.eba import import_eba
    from stressgrid.cluster.arrays import Submission
    from stressgrid.cluster.diagnosis import Diagnosis
    from stressgrid.engine.backlog import Status
    from stressgrid.engine.explain import Explanation
    from stressgrid.engine.joint_breaches import JointBreaches
    from stressgrid.engine.plan import Plan
    from stressgrid.engine.reverse import ReverseStress
    from stressgrid.engine.solving.solution import Solution
    from stressgrid.exercise.exercise import Exercise
    from stressgrid.exercise.starter import init, write_demo
    from stressgrid.exercise.synthetic import demo_system, national_system
    from stressgrid.exercise.synthetic_files import synthesize
    from stressgrid.exercise.synthetic_register import loan_register
    from stressgrid.findings import Finding
    from stressgrid.report import charts
    from stressgrid.report.compare import Comparison
    from stressgrid.report.views import table
    from stressgrid.shipped import scenarios
else:
    # Imported on first use, so that the command line starts at once. Type checkers see the imports above instead.
    _HOMES = {
        "exercise.exercise": ["Exercise"],
        "api.running": ["check", "simulate", "run"],
        "api.batch": ["prepare", "work", "finish", "status", "verify"],
        "api.sites": ["submit", "cancel", "doctor"],
        "api.interbank": ["breaches_given", "interbank_debts"],
        "engine.joint_breaches": ["JointBreaches"],
        "api.results": ["open_results", "unstack_grid", "explain", "compare"],
        "api.studies": ["reverse", "solve", "loss_distribution", "matching_loading"],
        "report.views": ["table"],
        "report.compare": ["Comparison"],
        "api.publishing": ["write_report", "write_figures"],
        "exercise.synthetic": ["demo_system", "national_system"],
        "exercise.synthetic_files": ["synthesize"],
        "exercise.synthetic_register": ["loan_register"],
        "exercise.starter": ["init", "write_demo"],
        "calibrate.eba": ["import_eba"],
        "shipped": ["scenarios"],
        "engine.plan": ["Plan"],
        "engine.backlog": ["Status"],
        "engine.explain": ["Explanation"],
        "engine.reverse": ["ReverseStress"],
        "engine.solving.solution": ["Solution"],
        "cluster.arrays": ["Submission"],
        "cluster.diagnosis": ["Diagnosis"],
        "findings": ["Finding"],
    }
    _MODULES = {"calibrate": "calibrate", "charts": "report.charts", "shipped": "shipped"}
    _HOME_OF = {name: module for module, names in _HOMES.items() for name in names}

    def __getattr__(name):
        if name in _MODULES:
            return import_module(f"stressgrid.{_MODULES[name]}")
        if name in _HOME_OF:
            return getattr(import_module(f"stressgrid.{_HOME_OF[name]}"), name)
        raise AttributeError(f"module 'stressgrid' has no attribute {name!r}")

    def __dir__():
        return __all__
