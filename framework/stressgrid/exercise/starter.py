"""Exercises written to a folder: a small one to edit, the demo, and a national system."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, get_args

from stressgrid.errors import InputError, listing, one_of
from stressgrid.exercise import supervisory
from stressgrid.tables.writer import check_output, csv_text, write_file

Template = Literal["basic", "supervisory"]
TEMPLATES: tuple[Template, ...] = get_args(Template)
STARTER = {
    "exercise.toml": """\
# Check it:  stressgrid check exercise.toml
# Run it:    stressgrid run exercise.toml --out results.zarr
name = "My first stress test"
unit = "million"                  # of all amounts, unless a header states its own

[data]                            # paths are relative to this file: CSV, Excel or Parquet
exposures = "exposures.csv"       # a file, a list of files, or a pattern like "books/*.xlsx"
banks = "banks.csv"               # capital and RWA
sectors = "sectors.csv"           # what a row of the exposures leaves out
correlation = "icb18_2007_2010"   # a file, one number for all pairs, or a name from `stressgrid scenarios`
# columns = { ead = "Exposure" }  # our name = your header

[model]
loading = 0.364                   # or asset_correlation, its square: a number, or "irb"
lgd = 0.45                        # rates are fractions
confidence = [0.99, 0.999]
hurdle = 0.08
methods = ["simulation", "pykhtin", "irb"]

[simulation]
paths = 100_000
seed = 0
# sampling = "tail"               # far smaller errors in the tail, for the same paths

[scenarios.crisis]                # a scenario named baseline always exists
use = "financial_crisis"

[scenarios.autos]
cutoffs = { "Automobiles and Parts" = -1.5 }

# [grid]                          # every scenario runs at every combination
# lgd = [0.35, 0.45, 0.55]
# granularity = ["actual", "infinite"]

# [sweep]                         # every scenario also runs at points that are spread over these ranges
# points = 256
# expected_only = true            # no simulation, and so far quicker
# pd_scale = { low = 0.8, high = 1.5 }
# ead_scale = { low = 1.0, high = 1.2 }
""",
    "exposures.csv": """\
# Synthetic. A row is one loan, or with `loans` a pool of so many equal ones. A borrower in two banks defaults in both.
bank,sector,ead,loans,borrower,pd
Alpha Bank,Private Households,5200,20000,,
Alpha Bank,Industrial Goods and Services,2100,900,,
Alpha Bank,SME Retail,1300,1500,,
Alpha Bank,Automobiles and Parts,120,,Motor Works,0.004
Beta Bank,Industrial Goods and Services,1800,400,,
Beta Bank,Construction and Materials,1400,350,,
Beta Bank,Automobiles and Parts,500,60,,
Beta Bank,Automobiles and Parts,80,,Motor Works,0.004
Gamma Bank,Private Households,2600,12000,,
Gamma Bank,SME Retail,400,700,,0.015
""",
    "banks.csv": """\
# Synthetic.
bank,group,capital,rwa
Alpha Bank,Savings,820,5600
Beta Bank,Private,390,3700
Gamma Bank,Savings,240,1500
""",
    "sectors.csv": """\
# Synthetic.
sector,pd
Automobiles and Parts,0.011
Construction and Materials,0.021
Industrial Goods and Services,0.012
Private Households,0.005
SME Retail,0.02
""",
}
DEMO = """\
# A synthetic system shaped like that of Düllmann and Erdelmeier (2008), Crash Testing German Banks.
name = "Demo: a car crisis in 28 synthetic banks"
unit = "million"

[data]
exposures = "exposures.csv"
banks = "banks.csv"
sectors = "sectors.csv"
correlation = "icb16_2005_2006"

[model]
loading = 0.373
lgd = 0.45
methods = ["simulation", "pykhtin", "irb"]

[simulation]
paths = {paths:_}
keep = "measures"

[scenarios.auto_crisis]
use = "auto_crisis"

[scenarios.auto_crisis_no_spillover]
use = "auto_crisis"
spillover = false

[scenarios.worst_year]
use = "worst_year"
"""
NATIONAL = """\
name = "A synthetic national system of {banks:,} banks"
unit = "million"

[data]
exposures = "exposures.parquet"
banks = "banks.csv"
correlation = "icb18_2007_2010"

[model]
loading = 0.364
lgd = 0.45

[simulation]
paths = 100_000
keep = "measures"

[scenarios.financial_crisis]
use = "financial_crisis"
"""
DEMO_PATHS = 800_000
SUPERVISORY_DEMO_PATHS = 100_000


def write_new(folder: str | os.PathLike[str], files: Mapping[str, str | bytes], overwrite: bool = False) -> Path:
    """Writes nothing if a file of other content would be lost. Returns the path of the exercise."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"The folder must be a path, and not an object of type {type(folder).__name__}.")
    contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
    paths = {name: check_output(os.path.join(folder, name)) for name in contents}
    taken = [name for name, data in contents.items() if _differs(paths[name], data)]
    if taken and not overwrite:
        raise InputError(f"{folder} already holds {listing(taken)}, with other content. Choose another folder.")
    for name, data in contents.items():
        write_file(paths[name], data)
    return Path(folder) / "exercise.toml"


def _differs(path: Path, data: bytes) -> bool:
    try:
        return path.exists() and path.read_bytes() != data
    except OSError:  # What cannot be read may hold anything.
        return True


def init(folder: str | os.PathLike[str], template: Template = "basic") -> Path:
    """Write a small exercise to edit: a commented exercise file, and synthetic tables of three banks.

    Parameters
    ----------
    folder : str or path
        Where to write exercise.toml and its tables. It is made if it does not exist.
    template : {"basic", "supervisory"}, default "basic"
        "basic" looks one year ahead. "supervisory" projects CET1 over three years, with IFRS 9 stages, a macro path
        and its satellite model, collateral, tax, dividends, a buffer, and other teams' losses.

    Returns
    -------
    pathlib.Path
        The path of the exercise file.

    Raises
    ------
    InputError
        If the folder cannot be written, or holds one of these files with other content. No file is ever replaced by a
        different one.

    Examples
    --------
    >>> file = sg.init("autumn")
    >>> sorted(path.name for path in file.parent.iterdir())
    ['banks.csv', 'exercise.toml', 'exposures.csv', 'sectors.csv']
    >>> sg.Exercise.load(file).name
    'My first stress test'
    >>> sg.Exercise.load(sg.init("winter", template="supervisory")).settings.years
    [2026, 2027, 2028]
    """
    one_of(template, TEMPLATES, "template")
    return write_new(folder, supervisory.TEMPLATE if template == "supervisory" else STARTER)


def write_demo(folder: str | os.PathLike[str], template: Template = "basic") -> Path:
    """Write the demo exercise: a car crisis in the 28 synthetic banks of `demo_system`.

    Parameters
    ----------
    folder : str or path
        Where to write exercise.toml and its tables. It is made if it does not exist.
    template : {"basic", "supervisory"}, default "basic"
        "supervisory" writes another demo: the three-year exercise of that template of `init`, with 18 synthetic banks.

    Returns
    -------
    pathlib.Path
        The path of the exercise file.

    Raises
    ------
    InputError
        If the folder cannot be written, or holds one of these files with other content. No file is ever replaced by a
        different one.

    Examples
    --------
    >>> file = sg.write_demo("demo")
    >>> sg.Exercise.load(file).name
    'Demo: a car crisis in 28 synthetic banks'
    """
    from stressgrid.exercise.synthetic import demo_system

    one_of(template, TEMPLATES, "template")
    if template == "supervisory":
        return write_supervised(folder)
    tables = {f"{name}.csv": csv_text(frame, ["Synthetic."]) for name, frame in demo_system()._asdict().items()}
    return write_new(folder, tables | {"exercise.toml": DEMO.format(paths=DEMO_PATHS)})


def write_supervised(folder: str | os.PathLike[str], banks: int = 18) -> Path:
    from stressgrid.exercise.synthetic_supervised import supervised_system

    system = supervised_system(banks)
    tables = {f"{name}.csv": csv_text(frame, ["Synthetic."]) for name, frame in system._asdict().items()}
    title = f"Demo: a recession and a property crash in {banks:,} synthetic banks"
    exercise = supervisory.EXERCISE.format(name=title, paths=SUPERVISORY_DEMO_PATHS)
    return write_new(folder, tables | supervisory.ASSUMPTIONS | {"exercise.toml": exercise})


def write_national(folder: str | os.PathLike[str], banks: int, loans: int, seed: int = 0) -> Path:
    from stressgrid.exercise.synthetic import national_system

    system, parquet = national_system(banks, loans, seed), io.BytesIO()
    system.exposures.to_parquet(parquet, index=False)
    tables = {"exposures.parquet": parquet.getvalue(), "banks.csv": csv_text(system.banks, ["Synthetic."])}
    return write_new(folder, {**tables, "exercise.toml": NATIONAL.format(banks=banks)})  # type: ignore[dict-item]
