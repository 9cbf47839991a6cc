"""The commands, with the texts that `--help` shows."""

import inspect
import re
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any, get_args, get_type_hints

import typer

from stressgrid.cli.main import app

from .markdown import code, described, either, paragraphs, sentence, table

INTRODUCTION = """
Every command and option, as `stressgrid COMMAND --help` shows them. [The guide](docs/commands.md) shows how to use them
together, and what their exit statuses mean.
"""
KINDS = {bool: "", int: "a whole number", float: "a number", str: "text", Path: "a path"}


def blocks() -> Iterator[str]:
    root = typer.main.get_command(app)
    commands = dict(_below(root, ()))
    summaries = [[f"[{code(name)}](#{name.replace(' ', '-')})", _summary(name, own)] for name, own in commands.items()]
    yield from ["# Commands and options", paragraphs(INTRODUCTION), table(["Command", "Does"], summaries)]
    yield from ["These options belong to no one command:", _options("stressgrid", root)]
    for name, command in commands.items():
        yield from [f"## {name}", paragraphs(_help(name, command.help))]
        yield from [f"```sh\n{_usage(name, command)}\n```", _options(name, command)]


def _below(group: Any, words: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for word, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _below(command, (*words, word))
        else:
            yield " ".join((*words, word)), command


def _help(what: str, text: str | None) -> str:
    """Help is plain text, in which options and sections of the exercise are not marked as code."""
    return re.sub(r"(?<![`\w])(--[a-z][a-z-]*|\[[a-z]+\])", r"`\1`", described(text, what)).replace("*", r"\*")


def _summary(name: str, command: Any) -> str:
    return re.split(r"(?<=\.)\s", _help(name, command.help))[0]


def _is_option(parameter: Any) -> bool:
    return bool(parameter.opts[0].startswith("-"))


def _written(parameter: Any) -> str:
    if not _is_option(parameter):
        return str(parameter.metavar or parameter.name.upper())
    return " / ".join([*parameter.opts, *parameter.secondary_opts]) + f" {parameter.metavar or ''}".rstrip()


def _usage(name: str, command: Any) -> str:
    words = ["stressgrid", name]
    for parameter in command.params:
        if not _is_option(parameter):
            words.append(_written(parameter) if parameter.required else f"[{_written(parameter)}]")
        elif parameter.required:
            words += [parameter.opts[0], parameter.metavar or parameter.opts[0].lstrip("-").upper()]
    optional = any(_is_option(parameter) and not parameter.required for parameter in command.params)
    return " ".join([*words, "[OPTIONS]"] if optional else words)


def _options(name: str, command: Any) -> str:
    hints = get_type_hints(command.callback)
    rows = [
        [
            code(_written(parameter)),
            sentence(_takes(hints[parameter.name], parameter)),
            _default(parameter),
            _help(f"{parameter.opts[0]} of {name}", parameter.help),
        ]
        for parameter in command.params
    ]
    return table(["Argument", "Takes", "Default", "Meaning"], rows)


def _takes(kind: Any, parameter: Any) -> str:
    while get_args(kind):  # Through `list[...] | None`.
        kind = get_args(kind)[0]
    if inspect.isclass(kind) and issubclass(kind, Enum):
        return either([code(choice.value) for choice in kind])
    least = getattr(parameter, "min", None)
    words = KINDS[kind] if least is None else f"{KINDS[kind]} of {least:g} or more"
    return f"{words}, repeatable" if parameter.multiple else words


def _default(parameter: Any) -> str:
    if parameter.required:
        return "Required"
    if isinstance(parameter.show_default, str):
        return code(parameter.show_default)
    return "" if parameter.default is None or parameter.default is False else code(parameter.default)
