"""The public functions and classes, from their docstrings in NumPy's style."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import stressgrid as sg

from .markdown import code, described, paragraphs, table

INTRODUCTION = """
Every public function and class, as `help()` shows it. [The guide](docs/python.md) shows how to use them together.

The examples assume `import stressgrid as sg`, with NumPy as `np` and pandas as `pd`. They use the synthetic exercise
that `sg.init("spring")` writes, and the store that `sg.run("spring", "results.zarr")` makes of it.
`sg.__version__` is the version.
"""


def blocks() -> Iterator[str]:
    top = _public(sg, "sg") | {"sg.shipped.files": sg.shipped.files}
    groups: dict[str, dict[str, Any]] = {
        "Functions": {name: value for name, value in top.items() if not inspect.isclass(value)},
        "Classes": {name: value for name, value in top.items() if inspect.isclass(value)},
        "Charts": _public(sg.charts, "sg.charts"),
        "Calibration": _public(sg.calibrate, "sg.calibrate"),
    }
    yield from ["# Python API", paragraphs(INTRODUCTION)]
    for title, members in groups.items():
        summaries = [[_link(name), _docstring(name, value).split("\n\n")[0]] for name, value in members.items()]
        yield from [f"## {title}", table(["Name", "Summary"], summaries)]
        for name, value in members.items():
            yield from _entry("###", name, value)
            for method, function in _methods(value).items():
                yield from _entry("####", f"{name}.{method}", function)


def _public(module: Any, prefix: str) -> dict[str, Any]:
    members = {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return {name: value for name, value in members.items() if callable(value)}


def _methods(value: Any) -> dict[str, Any]:
    """Those that are meant for users have an example."""
    own = {name: getattr(value, name) for name in vars(value) if inspect.isclass(value) and not name.startswith("_")}
    return {name: method for name, method in own.items() if callable(method) and ">>>" in (method.__doc__ or "")}


def _link(name: str) -> str:
    return f"[{code(name)}](#{name.replace('.', '').lower()})"


def _docstring(name: str, value: Any) -> str:
    return inspect.cleandoc(described(value.__doc__, name)).replace("``", "`")


def _entry(level: str, name: str, value: Any) -> Iterator[str]:
    about, *pieces = re.split(r"^(\w[\w ]*)\n-{3,}$", _docstring(name, value), flags=re.MULTILINE)
    sections = dict(zip(pieces[::2], pieces[1::2]))
    yield f"{level} {code(name)}"
    if not inspect.isclass(value) or "Parameters" in sections:
        yield f"```text\n{_signature(name, value)}\n```"
    yield paragraphs(about)
    for title, text in sections.items():
        yield f"**{title}**"
        if title == "Examples":
            yield from _examples(text)
        elif title in ("Parameters", "Attributes", "Returns", "Raises"):
            yield _list(text)
        else:
            yield paragraphs(text)


def _signature(name: str, value: Any) -> str:
    """Without annotations, since the docstring gives each type in words."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self"
    ]
    text = f"{name}{inspect.Signature(parameters)}".replace("'", '"')
    return textwrap.fill(text, 100, subsequent_indent="    ")


def _list(section: str) -> str:
    """Each entry is a line like "name : type", with its description indented below."""
    items = []
    for entry in re.split(r"\n(?=\S)", section.strip()):
        head, _, text = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        label = f"{code(name)} ({kind})" if kind else code(name)
        items.append(paragraphs(f"{label}: {text}" if text.strip() else label, "- ", "  "))
    return "\n".join(items)


def _examples(section: str) -> Iterator[str]:
    for part in section.strip().split("\n\n"):
        prose, prompt, example = part.partition(">>>")
        if prose:
            yield paragraphs(prose)
        if prompt:
            yield f"```pycon\n{prompt}{example}\n```"
