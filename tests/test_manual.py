"""The manual's guides to the exercise, the tables, the results, the commands and Python, held to the code."""

import re
import subprocess
import sys
from pathlib import Path

import stressgrid as sg

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_python_in_the_manual_runs(tmp_path):
    sg.init(tmp_path)
    program = "\n".join(blocks("docs/python.md", "python"))
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert "Alpha Bank" in done.stdout, done.stderr


def test_the_manuals_links_hold():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/**/README.md")]:
        links = re.findall(r"]\(([^)#:]+)[)#]", page.read_text())
        assert [link for link in links if not (page.parent / link).exists()] == []
