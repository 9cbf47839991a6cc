"""What a calibration gives: a small file that a person can read, edit and sign off."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from stressgrid.errors import InputError
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.originals import Originals, exercise_resting_on, is_exercise
from stressgrid.tables.writer import check_output, comments, csv_text, is_our_output, write_file
from stressgrid.version import __version__

__all__ = ["Calibration", "ReadOptions", "provenance", "shown"]


@dataclass(frozen=True)
class Calibration:
    """What a calibration found, and where it came from. Printing it shows the diagnostics.

    Attributes
    ----------
    result : pandas.DataFrame or dict
        What `save` writes: a table, or the keys of a scenario.
    diagnostics : str
        The estimates and their checks, for a person to read.
    source : list of str
        The lines that lead the saved file as comments: the version, each input file with its hash, the settings, and
        the notes and warnings.
    details : dict
        What else was estimated. Each calibration lists its own keys.
    originals : tuple
        The files that were read, which `save` will not replace.

    Examples
    --------
    >>> counts = pd.DataFrame({"sector": ["Media", "Retail"], "obligors": [500, 2000], "defaults": [10, 30]})
    >>> calibration = sg.calibrate.pd(counts)
    >>> calibration.result
       sector     pd
    0   Media  0.020
    1  Retail  0.015
    >>> print(calibration)
    sector    pd  rows
     Media  0.02     1
    Retail 0.015     1
    The weighted mean PD is 1.6000%.
    """

    result: Any
    diagnostics: str
    source: list[str]
    details: dict[str, Any] = field(default_factory=dict)
    originals: tuple[Originals, ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        return self.diagnostics

    def text(self) -> str:
        """Give the text that `save` writes, without writing it.

        Returns
        -------
        str
            The lines of `source` as comments, and then the result: a table as CSV, or a scenario as TOML.

        Examples
        --------
        >>> counts = pd.DataFrame({"sector": ["Retail"], "obligors": [2000], "defaults": [30]})
        >>> print(sg.calibrate.pd(counts).text(), end="")
        # Written by stressgrid ...: calibrate pd.
        # Source: data in memory
        # Settings: lgd = 1.0
        # The weighted mean PD is 1.5000%.
        sector,pd
        Retail,0.015
        """
        if isinstance(self.result, pd.DataFrame):
            return csv_text(self.result, self.source)
        return comments(self.source) + tomli_w.dumps(self.result)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the result as a file that an exercise can name, with its source in leading comments.

        Parameters
        ----------
        path : str or path
            Ends in .csv for a table, and in .toml for a scenario. Missing folders are made, and an existing file is
            replaced, unless it is an input of this calibration.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Raises
        ------
        InputError
            If the path has the wrong ending, is an input or part of a store, or cannot be written.

        Examples
        --------
        >>> rates = pd.DataFrame({"year": [2007, 2008, 2009], "default_rate": [0.010, 0.012, 0.024]})
        >>> path = sg.calibrate.worst_year(rates).save("spring/worst.toml")
        >>> path.read_text().splitlines()[-1]
        'pd_scale = 2.0'
        >>> exercise = sg.Exercise.load("spring", scenarios={"worst": {"use": path.name}})
        """
        return write_file(check_target(self, path), self.text(), self.originals)


def check_target(calibration: Calibration, path: str | os.PathLike[str]) -> Path:
    """Refuses what `save` would, so that a command with two outputs writes both or neither."""
    path = check_output(path, calibration.originals, is_scenario=isinstance(calibration.result, dict))
    ending = ".csv" if isinstance(calibration.result, pd.DataFrame) else ".toml"
    if path.suffix.lower() != ending:
        raise InputError(f"{path.name}: this calibration is written as {ending}. Give the file that ending.")
    # Writing an exercise's parameters anew is what calibration is for, but its books are the user's own.
    if path.is_file() and (exercise := exercise_resting_on(path)) and (is_exercise(path) or not is_our_output(path)):
        raise InputError(f"{path} is an input of the exercise {exercise.name}, and would be lost. Choose another file.")
    return path


def provenance(what: str, sources: list[Any], **settings: Any) -> list[str]:
    """The leading lines of a calibrated file: where it came from, and with which settings."""
    lines = [f"Written by stressgrid {__version__}: {what}."]
    for source in (source for source in sources if source is not None):
        if not isinstance(source, str | os.PathLike):
            lines.append("Source: data in memory")
        elif (path := Path(Originals.of(source).files[0])).is_file():  # Less the sheet, in "book.xlsx#Rates".
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()[:16]
            lines.append(f"Source: {Path(source).name} (SHA-256 {digest})")
        else:
            lines.append(f"Source: {Path(source).name}")
    if isinstance(options := settings.pop("options", None), ReadOptions):
        settings |= vars(options)
    given = [f"{name} = {value}" for name, value in settings.items() if str(value) not in ("None", "()", "[]", "{}")]
    return lines + [f"Settings: {'; '.join(given)}"] * bool(given)


def shown(frame: pd.DataFrame) -> str:
    return str(frame.to_string(index=False, float_format=lambda value: f"{value:.5g}", na_rep="n/a"))
