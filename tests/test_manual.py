"""The guides to the exercise, the tables, the results, the commands and Python show what is really printed."""

import doctest
import re
from pathlib import Path

import pytest

import test_guides

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["exercise", "tables", "commands"])
def test_a_guides_commands_print_what_it_shows(page, cli, tmp_path, monkeypatch):
    test_guides.test_a_reader_who_follows_the_page_sees_what_it_shows(page, cli, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", ["python", "results"])
def test_a_guides_python_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```pycon\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(encoding="utf-8"), re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(examples, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


def test_the_manuals_links_hold():
    """`make docs` checks their anchors too."""
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/README.md")]:
        links = re.findall(r"]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
        assert [link for link in links if not (page.parent / link).exists()] == [], page
