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
    return {path.stem: path for path in sorted(folder(kind).iterdir()) if path.suffix in (".toml", ".csv")}


def describe(path: Path) -> str:
    """A shipped file's first comment line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def scenarios() -> dict[str, dict[str, str]]:
    """All that is shipped, by kind and name, each with a line that describes it."""
    return {kind: {name: describe(path) for name, path in files(kind).items()} for kind in KINDS}
