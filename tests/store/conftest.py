import shutil

import pytest


@pytest.fixture
def store(finished, tmp_path):
    """A copy, which a test may change, of the store that its module has as `finished`."""
    return shutil.copytree(finished, tmp_path / "results.zarr")
