import shutil
from pathlib import Path

import pytest

from stressgrid.findings import collecting


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Works in a copy of one folder of tests/faults."""

    def enter(name):
        monkeypatch.chdir(shutil.copytree(Path(__file__).parents[1] / "faults" / name, tmp_path / name))

    return enter


@pytest.fixture
def heard():
    """Calls a calibration, and returns it with the text of its warnings and of its notes, each by code."""

    def call(function, *arguments, **settings):
        with collecting() as findings:
            found = function(*arguments, **settings)
        said = {"warning": {}, "note": {}}
        for finding in findings:
            said[finding.severity][finding.code] = said[finding.severity].get(finding.code, "") + finding.text
        return found, said["warning"], said["note"]

    return call
