"""Finding the scenarios, matrices, maps, models and cluster profiles that ship with the package."""

from importlib import resources
from pathlib import Path

KINDS = {
    "scenario": "scenarios/scenarios",
    "study": "scenarios/studies",
    "matrix": "scenarios/matrices",
    "map": "scenarios/maps",
    "model": "scenarios/models",
    "profile": "cluster",
}


def folder(kind: str) -> Path:
    package = Path(str(resources.files("stressgrid")))
    installed = package / "_shipped"
    # An editable install reads the checkout's own folders.
    return (installed if installed.is_dir() else package.parents[1]) / KINDS[kind]


def files(kind: str) -> dict[str, Path]:
    """Find the shipped files of one kind.

    An exercise takes these by name. The path is for reading a file, or for copying it to edit.

    Parameters
    ----------
    kind : {"scenario", "study", "matrix", "map", "model", "profile"}
        Scenarios, grids, correlation matrices, sector maps, PD and income models, or cluster profiles.

    Returns
    -------
    dict of str to pathlib.Path
        The path of each TOML or CSV file, by its name without the ending.

    Raises
    ------
    KeyError
        If there is no such kind.

    Examples
    --------
    >>> path = sg.shipped.files("matrix")["icb18_2007_2010"]
    >>> path.name
    'icb18_2007_2010.csv'
    >>> pd.read_csv(path, comment="#", index_col=0).shape
    (18, 18)
    """
    return {path.stem: path for path in sorted(folder(kind).iterdir()) if path.suffix in (".toml", ".csv")}


def describe(path: Path) -> str:
    """A shipped file's first comment line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def scenarios() -> dict[str, dict[str, str]]:
    """List all that is shipped: scenarios, studies, matrices, sector maps, models and cluster profiles.

    Returns
    -------
    dict of str to dict of str to str
        By kind and then by name, a line that describes the file. `shipped.files` gives the paths.

    Examples
    --------
    >>> shipped = sg.scenarios()
    >>> list(shipped)
    ['scenario', 'study', 'matrix', 'map', 'model', 'profile']
    >>> print(shipped["scenario"]["auto_crisis"])
    Car production falls by 10% on average: the worst third of years for Automobiles and Parts.
    """
    return {kind: {name: describe(path) for name, path in files(kind).items()} for kind in KINDS}
