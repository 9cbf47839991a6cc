"""Follows the tutorials and guides as a reader would, and compares what they show with what is printed.

A block after "Save ... `name`:" is a file, and one after "Add ... `name`:" goes at that file's end. In a `console`
block, a line that begins with `$` is a command and the rest is its output, where `...` stands for lines left out.
"""

import re
import shlex
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
TUTORIALS = ["tutorial", "tutorial-years"]
# The guides whose examples are cheap. Those of the others follow the same rules, so add one here to check it.
GUIDES = [
    "calibration",
    "capital",
    "checking",
    "commands",
    "distance",
    "exercise",
    "macro",
    "provisions",
    "report",
    "satellites",
    "tables",
]
BLOCK = re.compile(r"(?:\b([Ss]ave|[Aa]dd)\b[^`]*`([^`]+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def commands(block):
    """Each command's arguments, and the runs of lines that it is shown to print."""
    for entry in re.split(r"(?m)^\$ stressgrid ", block)[1:]:
        line, _, shown = entry.partition("\n")
        yield shlex.split(line), [lines for lines in re.split(r"(?m)^ *\.\.\.\n", shown) if lines]


@pytest.mark.parametrize("page", TUTORIALS + GUIDES)
def test_a_reader_who_follows_the_page_sees_what_it_shows(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    compared = 0
    for verb, name, language, block in BLOCK.findall((DOCS / f"{page}.md").read_text(encoding="utf-8")):
        if name:
            with open(name, "w" if verb.lower() == "save" else "a", encoding="utf-8") as file:
                file.write(block)
        elif language == "console":
            for arguments, shown in commands(block):
                if arguments[0] == "run":
                    arguments += ["--workers", "1"]  # No second process. The results are the same.
                status, output, errors = cli(*arguments)
                assert status == 0, errors
                for option in {"--out", "--figures"} & set(arguments):
                    assert Path(arguments[arguments.index(option) + 1]).exists()
                for lines in shown:
                    assert lines in errors + output, f"{shlex.join(arguments)} prints:\n{errors}{output}"
                    compared += 1
    assert compared
