import shutil
from pathlib import Path

import numpy as np
import pytest

from stressgrid.store import store as store_module

FORMAT_1 = Path(__file__).parent / "format-1"


@pytest.fixture
def old_store(old_stores, tmp_path, monkeypatch):
    """Copies one store of the release. Its libraries count as ours, so that a newer NumPy may still resume it."""

    def copy(name):
        shutil.copytree(old_stores / name, tmp_path / "old" / name, dirs_exist_ok=True)
        versions = store_module.Store(tmp_path / "old" / name).header()["versions"]
        monkeypatch.setattr(store_module, "versions", lambda: versions)
        return tmp_path / "old" / name

    return copy


@pytest.fixture(scope="session")
def pinned():
    """By store, the figures that the release read from it."""
    found = {}
    with np.load(FORMAT_1 / "figures.npz") as arrays:
        for key, values in arrays.items():
            store, _, name = key.partition("/")
            found.setdefault(store, {})[name] = values
    return found
