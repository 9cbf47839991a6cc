"""Writes docs/reference from the declarations in the source. Run `python -m docs.generate` after changing one."""

from pathlib import Path

from . import api, columns, commands, keys, variables

FOLDER = Path(__file__).parents[1] / "reference"
COMMAND = "python -m docs.generate"
WRITERS = {"keys": keys, "columns": columns, "variables": variables, "commands": commands, "api": api}


def page(name: str) -> str:
    notice = f"<!-- Generated from the declarations in the source. Edit those, and run `{COMMAND}`. -->"
    return "\n\n".join([notice, *WRITERS[name].blocks()]) + "\n"
