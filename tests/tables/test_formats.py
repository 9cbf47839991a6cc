"""Stata, SAS, formats that are not read, and packed files past the limits."""

import bz2
import gzip
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import stressgrid as sg
from stressgrid.tables import packing
from stressgrid.tables.reader import read_table
from support import exercise

SAMPLES = Path(__file__).parents[1] / "faults" / "binary-formats"
# The SAS samples hold this book, as ReadStat wrote it. In loans.xpt the PDs are in percent, as their label says.
BOOK = pd.DataFrame(
    {
        "bank": ["Alder", "Alder", "Bärch"],
        "sector": ["Farms", "Shops", "Farms"],
        "ead": [100.0, 250.5, 80.0],
        "pd": [0.02, 0.0, 0.015],
        "lgd": [0.4, None, 0.25],
    }
)


def assert_is_the_book(path):
    found, expected = (exercise(source, correlation=0.5).exposures for source in (path, BOOK))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("name", ["loans.sas7bdat", "loans.xpt"])
def test_exposures_are_read_from_sas(name):
    assert_is_the_book(SAMPLES / name)


def test_a_last_row_with_blank_text_is_not_taken_for_the_padding_of_a_transport_file():
    table = read_table(SAMPLES / "blank.xpt", "exposures")
    assert (list(table.numbers("ead")), list(table.labels("remark"))) == ([1, 2], ["sixteen letters.", ""])


@pytest.mark.parametrize("version", [114, 117, 118])
def test_exposures_are_read_from_stata_with_its_short_floats_and_labelled_codes(version, tmp_path):
    stored = BOOK.astype({"sector": "category", "pd": np.float32, "lgd": np.float32})
    stored.to_stata(tmp_path / "loans.dta", write_index=False, version=version)
    assert_is_the_book(tmp_path / "loans.dta")


def test_a_labelled_flag_stays_a_number_and_a_label_may_state_the_unit(tmp_path):
    firms = pd.DataFrame({"failed": [0, 1], "pd": [2.0, 1.5], "quarter": pd.to_datetime(["2020-01-01", "2020-04-01"])})
    labels = {"value_labels": {"failed": {0: "no", 1: "yes"}}, "variable_labels": {"pd": "PD in percent"}}
    firms.to_stata(tmp_path / "firms.dta", write_index=False, convert_dates={"quarter": "tq"}, **labels)
    table = read_table(tmp_path / "firms.dta", "firms")
    assert (list(table.numbers("failed")), list(table.numbers("pd", rate=True))) == ([0, 1], [0.02, 0.015])
    assert list(table.dates("quarter").month) == [1, 4]


@pytest.mark.parametrize("name", ["lgd.dta", "loans.sas7bdat", "loans.xpt"])
@pytest.mark.parametrize("kept", [0.3, 0.6, 0.9, 0.95])
def test_a_file_that_was_cut_short_is_refused(name, kept, tmp_path):
    data = (SAMPLES / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(kept * len(data))])
    with pytest.raises(sg.InputError, match=f"{name} cannot be read as a"):
        read_table(tmp_path / name, "exposures")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"$FL2@(#) IBM SPSS" + bytes(200), "format SPSS"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(200)), "format R data"),
        (bz2.compress(b"a,b\n1,2\n"), "format bzip2"),
        (lzma.compress(b"a,b\n1,2\n"), "format xz"),
        (b"<!DOCTYPE html><html>Please sign in</html>", "format XML or HTML"),
        (gzip.compress((SAMPLES / "lgd.dta").read_bytes()), "format Stata. Unpack it"),
        (bytes(range(256)) * 3, "not a table. Save it as CSV"),
        (b"\0\0\xd8" * 101, "not a table. Save it as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_and_no_encoding_is_blamed(content, message, tmp_path):
    (tmp_path / "loans.csv").write_bytes(content)
    with pytest.raises(sg.InputError, match=message):
        read_table(tmp_path / "loans.csv", "exposures")


def test_an_archive_of_two_tables_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "loans.zip", "w") as archive:
        archive.writestr("a.csv", "a,b\n1,2\n")
        archive.writestr("b.csv", "a,b\n1,2\n")
    with pytest.raises(sg.InputError, match='holds "a.csv", "b.csv"'):
        read_table(tmp_path / "loans.zip", "exposures")


def test_a_file_that_is_measured_first_is_then_unpacked_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "BLOCK_BYTES", 64)
    monkeypatch.setattr(packing, "KEPT_ON_TRUST", 200)
    data = np.random.default_rng(0).bytes(1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(data))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data)
    assert packing.unpack_gzip(tmp_path / "a.gz") == packing.unpack_zip(tmp_path / "a.zip") == data


def large_gzip(path):
    """Of 4 MB, so that the limit lies at 1 GB."""
    path.write_bytes(gzip.compress(b"0" * 2**24) * 256)


def large_archive(path, member):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open(member, "w") as file:
        for _ in range(40):
            file.write(b"0" * 2**24)


def large_parquet(path):
    """One text of half a megabyte, in 200,000 rows."""
    column = pa.DictionaryArray.from_arrays(np.zeros(200_000, np.int32), ["x" * 2**19])
    pyarrow.parquet.write_table(pa.table({"bank": column}), path, store_schema=False)


PEAK = """
import re, sys
from stressgrid.errors import InputError
from stressgrid.tables.reader import read_table
try:
    read_table(sys.argv[1], "exposures")
except InputError as error:
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize(
    "write",
    [
        large_gzip,
        lambda path: large_archive(path, "loans.csv"),
        lambda path: large_archive(path, "xl/worksheets/sheet1.xml"),
        large_parquet,
    ],
    ids=["gzip", "zip", "workbook", "parquet"],
)
def test_a_packed_file_past_the_limit_is_refused_in_under_500_mb(write, tmp_path):
    write(tmp_path / "loans")
    printed = subprocess.run([sys.executable, "-c", PEAK, tmp_path / "loans"], capture_output=True, text=True).stdout
    assert "unpacks to" in printed
    assert int(printed.split()[0]) * 1024 < 500e6
