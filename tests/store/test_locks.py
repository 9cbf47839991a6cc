"""One run at a time in a store: between threads, processes, hosts and releases."""

import ctypes
import errno
import fcntl
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import stressgrid as sg
from store.overwriting import new, old
from stressgrid.store import locks
from stressgrid.store.files import LOCK, Folder
from stressgrid.store.locks import locked
from stressgrid.store.store import NEXT
from support import contents

FLOCK = fcntl.flock


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locks")
    sg.run(new(), folder, workers=1)
    return folder


def as_on_nfs(patch):
    """Between hosts: a lock on a folder is seen by no one, and an exclusive one needs a file open for writing."""

    def flock(descriptor, operation):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            return
        if operation & fcntl.LOCK_EX and fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        FLOCK(descriptor, operation)

    patch.setattr(fcntl, "flock", flock)


def as_on_windows(patch, has_locks=True):
    """A stand-in for kernel32, with the arguments, flags and error codes that LockFileEx is documented to have."""
    holders, errors = {}, []

    def place(handle, reserved, length, length_high, overlapped):
        assert (reserved, length > 0, length_high) == (0, True, 0)
        return os.fstat(handle.value).st_ino, overlapped.contents.offset, length

    def lock(handle, flags, *region):
        assert flags & 1, "it would wait"
        others, exclusive = holders.setdefault(place(handle, *region), {}), bool(flags & 2)
        if not has_locks or (others and (exclusive or any(others.values()))):
            errors.append(33 if has_locks else 50)
            return 0
        others[handle.value] = exclusive
        return 1

    def unlock(handle, *region):
        del holders[place(handle, *region)][handle.value]
        return 1

    kernel = SimpleNamespace(LockFileEx=lock, UnlockFileEx=unlock)
    patch.setattr(locks, "WINDOWS", True)
    patch.setattr(ctypes, "WinDLL", lambda name, use_last_error: {"kernel32": kernel}[name], raising=False)
    patch.setattr(ctypes, "get_last_error", errors.pop, raising=False)
    patch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
    patch.setitem(sys.modules, "fcntl", None)


@pytest.fixture(params=[lambda patch: None, as_on_nfs, as_on_windows], ids=["local", "NFS", "Windows"])
def system(request, monkeypatch):
    request.param(monkeypatch)


def can_lock(folder, shared=False):
    """From another thread."""

    def attempt():
        try:
            with Folder(str(folder)).lock(shared):
                return True
        except sg.StressgridError as error:
            assert "Another run" in str(error)
            return False

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(attempt).result()


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("second", [False, True])
def test_only_shared_locks_are_held_together(system, tmp_path, first, second):
    with Folder(str(tmp_path)).lock(shared=first):
        assert can_lock(tmp_path, shared=second) == (first and second)
        assert not can_lock(tmp_path)
    assert can_lock(tmp_path)


def test_a_plain_lock_says_whether_it_is_held_taken_or_out_of_reach(system, tmp_path):
    with locked(tmp_path / "file") as held:
        assert held is True
        with pytest.raises(BlockingIOError), locked(tmp_path / "file", shared=True):
            pass
    with pytest.raises(FileNotFoundError), locked(tmp_path / "absent/file"):
        pass


def test_a_lock_ends_with_its_process_though_that_is_killed(tmp_path):
    script = "import runpy, sys\nwith runpy.run_path(sys.argv[1])['locked'](sys.argv[2]) as held: input(f'{held}\\n')"
    line = [sys.executable, "-c", script, locks.__file__, tmp_path / LOCK]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        assert holder.stdout.readline() == "True\n"
        assert not can_lock(tmp_path)
        holder.kill()
    assert can_lock(tmp_path)


@contextmanager
def locked_as_by_the_first_release(folder):
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def test_this_release_and_the_first_keep_each_other_out(tmp_path):
    with locked_as_by_the_first_release(tmp_path):
        assert not can_lock(tmp_path)
    assert not os.listdir(tmp_path)
    with Folder(str(tmp_path)).lock(), pytest.raises(BlockingIOError), locked_as_by_the_first_release(tmp_path):
        pass


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, "Windows"])
def test_without_locks_a_run_goes_on(store, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    if code == "Windows":
        as_on_windows(monkeypatch, has_locks=False)
    with locked(store / LOCK) as held:
        assert held is False
        assert sg.prepare(new(), store).state == "complete"


def test_a_file_that_is_deleted_just_before_it_is_locked_is_made_again(tmp_path, monkeypatch):
    def overtaken(descriptor, operation):
        monkeypatch.setattr(fcntl, "flock", FLOCK)
        (tmp_path / LOCK).unlink()
        FLOCK(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", overtaken)
    with locked(tmp_path / LOCK):
        assert not can_lock(tmp_path)


def test_a_folder_with_only_the_lock_is_empty(tmp_path):
    (tmp_path / LOCK).touch()  # As a run that is killed leaves it.
    with pytest.raises(sg.InputError, match="does not exist"):
        sg.status(tmp_path)
    assert sg.prepare(new(), tmp_path).state == "unfinished"


def test_a_folder_of_other_files_never_gets_the_lock(tmp_path):
    (tmp_path / "thesis.doc").touch()
    assert can_lock(tmp_path)
    assert os.listdir(tmp_path) == ["thesis.doc"]


def test_neither_a_finished_run_nor_a_refused_one_leaves_the_lock(store):
    before = contents(store)
    assert LOCK not in before
    with pytest.raises(sg.InputError, match="other inputs"):
        sg.run(old(), store)
    assert contents(store) == before


def test_the_lock_holds_through_the_swap_of_an_overwrite(store, finished, monkeypatch):
    as_on_nfs(monkeypatch)
    sg.prepare(old(), store, overwrite=True)
    (store / NEXT / LOCK).touch()
    sg.work(store)
    delete, free = Folder.delete, []
    monkeypatch.setattr(Folder, "delete", lambda *arguments: (delete(*arguments), free.append(can_lock(store))))
    assert sg.finish(store, workers=1).attrs["fingerprint"] == old().fingerprint
    assert set(free) == {False}


@pytest.mark.parametrize("has_the_file", [True, False])
def test_a_complete_store_that_is_read_only_is_run_again(system, store, monkeypatch, has_the_file):
    def read_only(path, flags, *others, open=os.open, **options):  # Modes would not stop root.
        if flags & (os.O_RDWR | os.O_WRONLY | os.O_CREAT) and str(path).startswith(str(store)):
            raise OSError(errno.EROFS, "Read-only file system")
        return open(path, flags, *others, **options)

    if has_the_file:
        (store / LOCK).touch()
        monkeypatch.setattr(Path, "unlink", lambda path: read_only(path, os.O_WRONLY))
    before = contents(store)
    monkeypatch.setattr(os, "open", read_only)
    assert sg.run(new(), store).exposure.sum() == 202
    assert contents(store) == before
