"""Small arrays are written and read without Zarr, and must be to the byte what it writes and reads."""

import pickle

import numpy as np
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.store import encoding, small_arrays
from stressgrid.store.checked import CheckedFiles
from stressgrid.store.store import open_store
from support import mixed_book, mixed_exercise

ODD = xr.Dataset(
    {
        "by_column": (("a", "b"), np.asfortranarray([[1.5, np.nan, np.inf], [-0.0, 2, 3]]), {"long_name": 'Ü "€"\n'}),
        "constant": ("a", np.broadcast_to(np.nan, 2)),
        "text": (("a", "b"), np.array([["", "Ünï", "x"], ["銀行", "\0", "y"]], object, order="F")),
        "narrow": ("b", np.arange(6, dtype="<i4")[::2], {"count": 3}),
        "bytes": ("a", np.arange(2, dtype=np.uint8)),
        "truth": ("a", [True, False]),
        "listed": ("a", [1.0, 2.0], {"range": np.array([0, 1])}),
        "empty": ("c", np.zeros(0)),
        "single": 1.0,
    },
    {"a": np.array(["p", "q"], object), "label": ("b", [7, 8, 9]), "alone": ("d", [0.5])},
    {"note": "kept"},
)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    sg.run(mixed_exercise(paths=500), folder)
    return folder


@pytest.mark.parametrize("names", [list(ODD.variables), *(["label", name] for name in ODD.data_vars)])
def test_any_array_has_the_bytes_that_zarr_gives_it(names):
    assert encoding.dataset_blobs(ODD[names]) == encoding.blobs_by_zarr(ODD[names])


def test_so_have_a_runs_inputs_and_results_and_most_go_without_zarr(tmp_path, monkeypatch):
    datasets, direct, blobs_of, files_of = [], [], encoding.dataset_blobs, small_arrays.files
    monkeypatch.setattr(encoding, "dataset_blobs", lambda *given: datasets.append(given[0]) or blobs_of(*given))
    monkeypatch.setattr(small_arrays, "files", lambda *given: direct.append(given[0]) or files_of(*given))
    book = mixed_book(rows=40).assign(country="DE")
    sg.run(mixed_exercise(book, 500, segments=["country"], horizon={"years": 2}, grid={"lgd": [0.3, 0.5]}), tmp_path)
    assert len(direct) > 0.8 * sum(len(dataset.variables) for dataset in datasets) > 0
    for dataset in datasets:
        assert blobs_of(dataset) == encoding.blobs_by_zarr(dataset)


def test_any_array_reads_back():
    xr.testing.assert_equal(encoding.read_dataset(encoding.dataset_blobs(ODD, "in/"), "in/"), ODD)


@pytest.mark.parametrize(
    "selection",
    [
        {},
        {"bank": 2, "scenario": 1, "confidence": 0},
        {"bank": [2, 0, 2], "scenario": slice(None, None, -1)},
        {"bank": xr.Variable("pair", [0, 2]), "scenario": xr.Variable("pair", [1, 0])},
        {"bank": slice(0, 0)},
    ],
)
def test_any_selection_of_results_is_what_zarr_reads(stored, selection, monkeypatch):
    names = ["value_at_risk", "expected_loss", "capital", "capital_ratio"]
    by_zarr = xr.open_zarr(stored, chunks=None)[names].isel(selection).load()
    lazy = open_store(stored)[names].reset_coords(drop=True).isel(selection)
    monkeypatch.setattr(CheckedFiles, "get", None)
    for found in (pickle.loads(pickle.dumps(lazy)), lazy):
        for name in names:
            np.testing.assert_array_equal(found[name].values, by_zarr[name].values, strict=True)
            assert found[name].values.flags.writeable
