"""Frozen dataclasses and named tuples as a JSON tree and the arrays in it, and back. Nothing is pickled."""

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
    names: dict[int, str] = {}
    arrays: Arrays = {}

    def tree(value: Any, place: str) -> Any:
        if isinstance(value, PLAIN):
            return value
        if isinstance(value, np.ndarray):
            name = names.setdefault(id(value), place)
            arrays[name] = value
            return {ARRAY: name}
        if dataclasses.is_dataclass(value):
            value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        elif hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, dict):
            return {key: tree(entry, f"{place}/{key}") for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [tree(entry, f"{place}/{index}") for index, entry in enumerate(value)]
        return value

    return tree(record, "record"), arrays


def rebuild(kind: type[Record], tree: Any, arrays: Arrays) -> Record:
    """A field that the tree lacks, since a later release added it, takes its default."""

    def value(hint: Any, node: Any) -> Any:
        if isinstance(node, dict) and ARRAY in node:
            return arrays[node[ARRAY]]
        if node is None or isinstance(node, PLAIN):
            return node
        if isinstance(hint, UnionType):
            (hint,) = (option for option in get_args(hint) if option is not NoneType)
        if isinstance(hint, type) and (dataclasses.is_dataclass(hint) or hasattr(hint, "_asdict")):
            hints = _hints(hint)
            return hint(**{name: value(hints[name], entry) for name, entry in node.items()})
        container = get_origin(hint)
        if container is dict:
            return {key: value(get_args(hint)[1], entry) for key, entry in node.items()}
        if container in (list, tuple):
            of_entry, *_ = get_args(hint)
            return container(node if of_entry in PLAIN else (value(of_entry, entry) for entry in node))
        return node

    return value(kind, tree)
