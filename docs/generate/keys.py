"""The keys of the exercise file and of a site's profile."""

import inspect
from collections.abc import Iterator
from operator import add, mul
from typing import Any, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from stressgrid.cluster.profile import Profile
from stressgrid.exercise import sweep
from stressgrid.exercise.cell import BY_ROW, BY_YEAR, KEYS, DeclaredKey
from stressgrid.exercise.settings import ExerciseFile, Horizon, Model
from stressgrid.models.book import COLUMNS

from .fields import as_toml, docstring, takes
from .markdown import code, described, paragraphs, sentence, table

HEADINGS = ["Key", "Takes", "Default", "Meaning"]
INTRODUCTION = """
Every key of an exercise file, by section. [The exercise file](docs/exercise.md) shows how to write one.

Rates, ratios and probabilities are fractions, so 8% is `0.08`. Amounts are in the exercise's `unit`. Paths are relative
to the exercise file. Values by name are a TOML table, like `{ Retail = 2, Banks = 1.5 }`. A key with no default is
off until you give it, unless its meaning says otherwise.
"""
SCENARIO_KEYS = """
Where a key of PDs, LGDs, exposures or collateral takes one value for each name, the names are sectors, and a sector
that is left out stays as it is.
"""
PLACES = """
Every scenario key can be an axis of the grid. This table says where else it can stand, and how two values of it are
combined under `on_top = true`. Values by name are always merged, name by name.
"""
PROFILE = """
A profile is a TOML file of its own, which says what to ask of a batch system. `--cluster` takes it.
See [clusters](docs/clusters.md).
"""


def blocks() -> Iterator[str]:
    sections = {name: _section_in(field) for name, field in ExerciseFile.model_fields.items()}
    sections |= {"sweep": sweep.Options}
    top = [name for name, section in sections.items() if section is None and name not in ("scenarios", "grid")]
    yield from ["# Keys", paragraphs(INTRODUCTION), "## At the top of the file"]
    yield table(HEADINGS, [_row(ExerciseFile, name) for name in top])
    for name, section in sections.items():
        if name in top:
            continue
        yield from [f"## [{name}]", paragraphs(docstring(ExerciseFile, name))]
        if section is not None:
            yield table(HEADINGS, _rows(section))
        elif name == "scenarios":
            yield from _scenario_keys()
    yield from ["## A site's profile", paragraphs(PROFILE), table(HEADINGS, _rows(Profile))]


def _section_in(field: FieldInfo) -> type[BaseModel] | None:
    kinds = [field.annotation, *get_args(field.annotation)]
    return next((kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)), None)


def _rows(section: type[BaseModel], prefix: str = "") -> Iterator[list[str]]:
    for name, field in sorted(section.model_fields.items(), key=lambda item: not item[1].is_required()):
        yield _row(section, name, prefix)
        if inner := _section_in(field):
            yield from _rows(inner, f"{name}.")


def _row(section: type[BaseModel], name: str, prefix: str = "") -> list[str]:
    field = section.model_fields[name]
    required = "Required in that table" if prefix else "Required"
    default = required if field.is_required() else _default(field.default)
    return [code(prefix + name), sentence(takes(field.annotation, field.metadata)), default, _meaning(section, name)]


def _meaning(section: type[BaseModel], name: str) -> str:
    """A column's switch becomes a key of [model] with no declaration of its own."""
    declared = any(name in getattr(base, "model_fields", ()) for base in section.__bases__)
    if section is Model and not declared:
        switched = [code(column) for column, own in COLUMNS.items() if own.switch == name]
        return f"Whether to read {' and '.join(switched)} from the exposures."
    return docstring(section, name)


def _default(value: Any) -> str:
    return "" if value in (None, "", [], {}) else code(as_toml(value))


def _scenario_keys() -> Iterator[str]:
    rows, places = [], []
    for name, declared in KEYS.items():
        key = declared.key
        meaning = described(key.meaning, f"The scenario key {name}")
        rows.append([code(name), sentence(takes(key.accepts)), _scenario_default(name, declared), meaning])
        allowed = ["Yes" if name in names else "" for names in (BY_YEAR, BY_ROW, sweep.SWEEPABLE)]
        combined = {mul: "Multiplied", add: "Joined" if name == "shocks" else "Added", None: "Replaced"}
        places.append([code(name), *allowed, combined[key.on_top]])
    yield from [paragraphs(SCENARIO_KEYS), table(HEADINGS, rows)]
    yield from ["### Where a scenario key can stand", paragraphs(PLACES)]
    yield table(["Key", "In one year", "In a shock", "In a sweep", "With `on_top`"], places)


def _scenario_default(name: str, declared: DeclaredKey) -> str:
    """A cell's field may hold a mark or a place in a table, which is no value that a user could write."""
    if declared.key.from_model:
        return "That of " + code("[horizon]" if name in Horizon.model_fields else "[model]")
    if declared.key.accepts is Any:
        return ""
    try:
        return _default(TypeAdapter(declared.key.accepts).validate_python(declared.default, strict=True))
    except ValidationError:
        return ""
