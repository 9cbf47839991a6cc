"""Every public name has a docstring in NumPy's style, with an example that gives the output it shows.

Examples may use `sg`, `np` and `pd`, the starter exercise in the folder "spring", and its store "results.zarr".
"""

import contextlib
import doctest
import inspect
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.calibrate.eba import Imported
from stressgrid.exercise.synthetic import System
from stressgrid.exercise.synthetic_register import Register

# Users meet these as what a public function returns.
RETURNED = [Imported, System, Register]


def public_objects():
    found = {"shipped.files": sg.shipped.files}
    for prefix, module in (("", sg), ("calibrate.", sg.calibrate), ("charts.", sg.charts)):
        for name in module.__all__:
            value = getattr(module, name)
            if name != "__version__" and not inspect.ismodule(value):
                found[prefix + name] = value
    for prefix, owner in (("Exercise.", sg.Exercise), ("calibrate.Calibration.", sg.calibrate.Calibration)):
        for name, value in inspect.getmembers(owner):
            if not name.startswith("_") and (inspect.isfunction(value) or inspect.ismethod(value)):
                found[prefix + name] = value
    return found | {returned.__name__: returned for returned in RETURNED}


PUBLIC = public_objects()


def docstring(name):
    """The object's own. `inspect.getdoc` would let a class pass on that of its base."""
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def sections(text):
    """The text under each underlined heading."""
    _, *pieces = re.split(r"^(\w[\w ]*)\n-{3,}$", text, flags=re.MULTILINE)
    return dict(zip(pieces[::2], pieces[1::2]))


def described_names(section):
    """The names in entries like "start, end : str" or "**changes" that have an indented description below."""
    entries = re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?\n +\S", section, flags=re.MULTILINE)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def parameter_names(value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return set()
    return set(inspect.signature(value).parameters) - {"self"}


@pytest.fixture(scope="module")
def example_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docstrings")
    with contextlib.chdir(folder):
        sg.init("spring")
        sg.run("spring", "results.zarr")
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_every_parameter_the_result_and_an_example(name):
    value, found = PUBLIC[name], sections(docstring(name))
    described = described_names(found.get("Parameters", ""))
    if inspect.isclass(value):
        described |= described_names(found.get("Attributes", ""))
        assert parameter_names(value) <= described
    else:
        assert described == parameter_names(value)
        assert found.get("Returns", "").strip(), "It has no Returns section."
    assert doctest.DocTestParser().get_examples(found.get("Examples", "")), "It has no Examples section with a doctest."


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_gives_the_output_that_it_shows(name, example_files, tmp_path, monkeypatch):
    unused = None if "results.zarr" in docstring(name) else shutil.ignore_patterns("results.zarr")
    monkeypatch.chdir(shutil.copytree(example_files, tmp_path / "examples", ignore=unused))
    examples = doctest.DocTestParser().get_doctest(docstring(name), {"sg": sg, "np": np, "pd": pd}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    outcome = runner.run(examples, out=report.append)
    if outcome.failed:
        pytest.fail("".join(report), pytrace=False)
