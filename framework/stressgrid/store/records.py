"""Frozen dataclasses and named tuples as a JSON tree and the arrays in it, and back. Nothing is pickled.

The recursion is not in inner functions. One that calls itself is a cycle, which would keep the arrays in memory until
Python next looks for garbage.
"""

import dataclasses
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from stressgrid.store.encoding import Arrays

Record = TypeVar("Record")
ARRAY = "$array"
PLAIN = (int, float, str)
_hints = cache(get_type_hints)


def flatten(record: object) -> tuple[Any, Arrays]:
    """The tree names each array in place of holding it. An array that stands in several fields is kept once."""
    found: dict[int, tuple[str, np.ndarray]] = {}
    tree = _tree(record, "record", found)
    return tree, dict(found.values())


def _tree(value: Any, place: str, found: dict[int, tuple[str, np.ndarray]]) -> Any:
    """Adds each array to `found` by its identity, with the first place where it stands as its name."""
    if isinstance(value, PLAIN):
        return value
    if isinstance(value, np.ndarray):
        name, _ = found.setdefault(id(value), (place, value))
        return {ARRAY: name}
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _tree(entry, f"{place}/{key}", found) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_tree(entry, f"{place}/{index}", found) for index, entry in enumerate(value)]
    return value


def rebuild(kind: type[Record], tree: Any, arrays: Arrays) -> Record:
    """A field that the tree lacks, since a later release added it, takes its default."""
    return _value(kind, tree, arrays)


def _value(hint: Any, node: Any, arrays: Arrays) -> Any:
    if isinstance(node, dict) and ARRAY in node:
        return arrays[node[ARRAY]]
    if node is None or isinstance(node, PLAIN):
        return node
    if isinstance(hint, UnionType):
        (hint,) = (option for option in get_args(hint) if option is not NoneType)
    if isinstance(hint, type) and (dataclasses.is_dataclass(hint) or hasattr(hint, "_asdict")):
        hints = _hints(hint)
        return hint(**{name: _value(hints[name], entry, arrays) for name, entry in node.items()})
    container = get_origin(hint)
    if container is dict:
        return {key: _value(get_args(hint)[1], entry, arrays) for key, entry in node.items()}
    if container in (list, tuple):
        of_entry, *_ = get_args(hint)
        return container(node if of_entry in PLAIN else (_value(of_entry, entry, arrays) for entry in node))
    return node
