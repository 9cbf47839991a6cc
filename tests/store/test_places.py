"""Where a store may lie."""

import errno
from pathlib import Path

import pytest

import stressgrid as sg
from store.overwriting import new


def test_a_name_that_means_something_to_a_library_is_only_a_name(tmp_path):
    results = sg.run(new(), tmp_path / "a::b [1] #?%20.zarr", workers=1)
    assert results.exposure.sum() == 202
    assert [path.name for path in tmp_path.iterdir()] == ["a::b [1] #?%20.zarr"]


def test_a_folder_with_only_a_file_managers_litter_is_empty(tmp_path):
    litter = [tmp_path / name for name in (".DS_Store", "._results", "Thumbs.db", "desktop.ini", ".gitkeep")]
    for file in litter:
        file.touch()
    assert sg.prepare(new(), tmp_path).state == "unfinished"
    assert all(file.exists() for file in litter)
    with pytest.raises(sg.InputError, match="would be part of the store"):
        sg.prepare(new(), tmp_path / "work/mine.zarr")


@pytest.mark.parametrize("name", ["file/store", "loop", "n" * 300, "nul\0"], ids=["in a file", "loop", "long", "null"])
def test_a_bad_path_is_bad_input_wherever_it_is_given(tmp_path, cli, name):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    path, plan = f"{tmp_path}/{name}", sg.check(new())
    for call in (sg.open_results, sg.status, sg.check, sg.init, lambda out: sg.prepare(plan, out)):
        with pytest.raises(sg.InputError):
            call(path)
    assert cli("keys", path)[0] == 2
    with pytest.raises(sg.InputError):
        sg.submit(plan, tmp_path / "store", path, dry_run=True)


def test_a_store_that_may_not_be_read_is_bad_input(tmp_path, monkeypatch):
    def refuse(path):
        raise OSError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "read_bytes", refuse)
    with pytest.raises(sg.InputError, match="Permission denied"):
        sg.open_results(tmp_path)


def test_what_is_no_path_is_refused_by_its_type():
    for call in (sg.init, lambda out: sg.prepare(new(), out)):
        with pytest.raises(sg.InputError, match="of type int"):
            call(3)
