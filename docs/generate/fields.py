"""What the fields of a class declare, in words: their docstrings, types and defaults."""

import ast
import inspect
import json
import sys
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from .markdown import code, described, either

PLAIN: dict[Any, str] = {
    bool: "`true` or `false`",
    str: "text",
    Any: "a file",
    Path: "a file",
    Callable: "a Python function",
}


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """By class and field. Python keeps no docstring of a field, so they are read from the source."""
    found = {}
    for owner in ast.parse(inspect.getsource(sys.modules[module])).body:
        for field, below in pairwise(owner.body if isinstance(owner, ast.ClassDef) else []):
            match owner, field, below:
                case ast.ClassDef(name), ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[name, key] = inspect.cleandoc(text)
    return found


def docstring(owner: type, field: str) -> str:
    texts = (_docstrings(base.__module__).get((base.__name__, field)) for base in owner.__mro__ if _is_ours(base))
    return described(next(filter(None, texts), None), f"{owner.__name__}.{field}")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("stressgrid.")


def as_toml(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value)


def takes(kind: Any, constraints: Iterable[Any] = ()) -> str:
    """What a user may write for a key of this type."""
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if origin is Annotated:
        return takes(arguments[0], [*constraints, *arguments[1:]])
    if origin in (Union, UnionType):
        return _alternatives(list(arguments), constraints)
    if origin is Literal:
        return either([code(as_toml(value)) for value in arguments])
    if origin in (int, float):
        return ("a whole number" if origin is int else "a number") + _bounds(constraints)
    if origin is list:
        return f"a list of {_plural(arguments[0])}"
    if origin is dict:
        return f"{_plural(arguments[1])} by name"
    if inspect.isclass(origin) and issubclass(origin, BaseModel):
        return "a table of " + " and ".join(map(code, origin.model_fields))
    return PLAIN[origin]


def _plural(kind: Any) -> str:
    if get_origin(kind) is dict:
        return "tables"
    words = takes(kind)
    return "texts" if words == "text" else words.replace("a number", "numbers")


def _alternatives(kinds: list[Any], constraints: Iterable[Any]) -> str:
    words = [takes(kind, constraints) for kind in kinds if kind is not NoneType]
    if Path in kinds:  # The text is then that file's name.
        words.remove("text")
    first_by_name = f"{_plural(kinds[0])} by name"
    return ", or ".join("one for each name" if each == first_by_name else each for each in words)


def _bounds(constraints: Iterable[Any]) -> str:
    """pydantic keeps each bound as an object, alone or in the metadata of a `Field`."""
    flat = [inner for each in constraints for inner in getattr(each, "metadata", [each])]
    words = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}
    bounds = {words[name]: getattr(each, name) for name in words for each in flat if hasattr(each, name)}
    text = " and ".join(f"{word} {_bound(value)}" for word, value in bounds.items())
    if list(bounds) == ["from"]:
        return f" of {_bound(bounds['from'])} or more"
    if "from" in bounds:
        text = text.replace("and up to", "to").replace("and below", "to below")
    return f" {text}" if text else ""


def _bound(value: float) -> str:
    if value == 2**63:
        return "2⁶³"
    return f"{value:g}" if value < 10_000 or isinstance(value, float) else f"{value:,}"
