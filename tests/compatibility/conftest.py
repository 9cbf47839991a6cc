import tarfile
from pathlib import Path

import numpy as np
import pytest

from stressgrid.store import store as store_module

FORMAT_1 = Path(__file__).parent / "format-1"


@pytest.fixture
def old_store(tmp_path, monkeypatch):
    """Unpacks one store of the release. Its libraries count as ours, so that a newer NumPy may still resume it."""

    def unpack(name):
        with tarfile.open(FORMAT_1 / "stores.tar.xz") as archive:
            members = [member for member in archive if member.name.startswith(f"./{name}/")]
            archive.extractall(tmp_path / "old", members, filter="data")
        versions = store_module.Store(tmp_path / "old" / name).header()["versions"]
        monkeypatch.setattr(store_module, "versions", lambda: versions)
        return tmp_path / "old" / name

    return unpack


@pytest.fixture(scope="session")
def pinned():
    """By store, the figures that the release read from it."""
    found = {}
    with np.load(FORMAT_1 / "figures.npz") as arrays:
        for key, values in arrays.items():
            store, _, name = key.partition("/")
            found.setdefault(store, {})[name] = values
    return found
