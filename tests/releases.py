"""Runs a released commit beside the checkout, with the same libraries."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
LATEST = "ef877cd"


def available(commit=LATEST):
    """False in a copy without git's history."""
    try:
        return subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def files(commit=LATEST):
    """The folder of the release's files. They stay in .releases, with Numba's cache."""
    folder = ROOT / ".releases" / commit
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        folder.parent.mkdir(exist_ok=True)
        with (
            tempfile.TemporaryDirectory(dir=folder.parent) as scratch,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            tar.extractall(Path(scratch) / commit, filter="data")
            if not folder.exists():  # Another test process may have been quicker.
                (Path(scratch) / commit).rename(folder)
    return folder


def environment(commit=LATEST):
    """One in which `import stressgrid` finds the release."""
    found_in = [files(commit) / "framework", ROOT / "tests" / "release_site"]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, found_in))}


def python(commit, *arguments):
    line = [sys.executable, *map(str, arguments)]
    done = subprocess.run(line, env=environment(commit), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout
