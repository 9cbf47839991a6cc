import multiprocessing
import os
import platform
import random
import resource
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
from distributed import Client

import stressgrid as sg
from stressgrid.cli.main import main
from stressgrid.cluster.keys import security_for, write_keys
from stressgrid.cluster.local import LOOPBACK, local_client
from support import COMMAND, assert_same_bits, command, loopback_cluster, wait_until


def start(*arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def forked(*arguments):
    """The command in a fork of this process, which has its libraries and kernels loaded already."""
    process = multiprocessing.get_context("fork").Process(target=main, args=[list(map(str, arguments))], daemon=True)
    process.start()
    return process


def ended(process):
    process.join(200)
    return process.exitcode


def records(store):
    return {path: path.stat().st_mtime_ns for path in store.glob("work/*/[0-9]*")}


def gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


def test_three_workers_on_loopback_give_the_same_bits_though_one_is_killed(exercise, expected, out):
    driver = start("run", exercise, "--out", out, "--workers", 3, "--chunk", 777)
    wait_until(lambda: len(records(out)) > 5)
    children = psutil.Process(driver.pid).children()
    ports = [
        port
        for process in (psutil.Process(driver.pid), *children)
        for port in process.net_connections()
        if port.status == "LISTEN"
    ]
    assert {port.laddr.ip for port in ports} == {LOOPBACK}
    next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
    _, errors = driver.communicate(timeout=200)
    assert (driver.returncode, "Traceback" in errors) == (0, False), errors
    assert_same_bits(sg.open_results(out), expected)
    wait_until(lambda: gone(children))


def test_a_driver_killed_at_20_random_moments_never_shows_a_number_and_redoes_nothing(exercise, expected, out):
    run, rng, kept = ["run", exercise, "--out", out, "--workers", 1, "--chunk", 500], random.Random(0), {}
    # While the store is made, among the chunks, in the merge, and while the results are written.
    stages = [lambda: out.exists()] * 3 + [lambda: len(records(out)) > len(kept)] * 15
    stages += [lambda: (out / "work/tail").exists(), lambda: (out / "bank").exists()]
    killed = 0
    for reached in stages:
        driver = forked(*run)
        wait_until(lambda: reached() or not driver.is_alive())  # noqa: B023
        time.sleep(rng.uniform(0, 0.06))
        driver.kill()
        driver.join()
        assert driver.exitcode in (0, -signal.SIGKILL)
        killed += driver.exitcode != 0
        assert kept.items() <= records(out).items()
        kept = records(out)
        try:
            assert_same_bits(sg.open_results(out), expected)
        except sg.StressgridError as refusal:
            assert "unfinished" in str(refusal) or "does not exist" in str(refusal)
    assert killed >= 5  # On a fast machine the later drivers find the store whole, but not all may.
    assert ended(forked(*run)) == 0
    assert kept.items() <= records(out).items()
    assert_same_bits(sg.open_results(out), expected)
    assert not list(out.rglob("*.partial"))


@pytest.mark.parametrize("how", ["ctrl-c", "terminate", "kill"])
def test_a_stopped_run_leaves_no_process_and_resumes(exercise, expected, out, how):
    driver = start("run", exercise, "--out", out, "--workers", 2, "--chunk", 1000)
    wait_until(lambda: len(records(out)) > 5)
    children = psutil.Process(driver.pid).children(recursive=True)
    os.killpg(driver.pid, signal.SIGINT) if how == "ctrl-c" else getattr(driver, how)()
    _, errors = driver.communicate(timeout=100)
    wait_until(lambda: gone(children))
    if how != "kill":
        assert (driver.returncode, "Interrupted" in errors, "Traceback" in errors) == (1, True, False), errors
    assert sg.status(out).state == "unfinished"
    assert_same_bits(sg.run(exercise, out), expected)


def test_the_same_part_twice_at_once_is_harmless(exercise, expected, out, cli):
    assert cli("run", exercise, "--out", out, "--prepare", "--chunk", 2000)[0] == 0
    workers = [forked("work", out, "--part", part) for part in ("1/2", "1/2", "2/2")]
    assert [ended(worker) for worker in workers] == [0, 0, 0]
    assert cli("finish", out)[0] == 0
    assert_same_bits(sg.open_results(out), expected)


def test_of_two_runs_aimed_at_one_store_the_second_is_told_so(exercise, expected, out, cli):
    first = forked("run", exercise, "--out", out, "--workers", 1, "--chunk", 1000)
    wait_until(lambda: records(out))
    os.kill(first.pid, signal.SIGSTOP)
    try:
        status, _, errors = cli("run", exercise, "--out", out, "--paths", 5000, "--overwrite")
    finally:
        os.kill(first.pid, signal.SIGCONT)
    assert (status, "Another run is working" in errors) == (1, True)
    assert ended(first) == 0
    assert_same_bits(sg.open_results(out), expected)


def test_an_existing_tls_cluster_takes_only_clients_with_its_keys(exercise, expected, out, tmp_path, cli):
    keys, others = write_keys(tmp_path / "keys"), write_keys(tmp_path / "others")
    assert {path.stat().st_mode & 0o077 for path in (keys, *keys.iterdir())} == {0}
    with loopback_cluster(n_workers=1, protocol="tls://", security=security_for(keys)) as running:
        run = ["run", exercise, "--out", out, "--scheduler", running.scheduler_address]
        for status, _, errors in (cli(*run), cli(*run, "--tls", others)):
            assert (status, "Cannot connect" in errors) == (1, True), errors
        assert command(*run, "--tls", keys).returncode == 0
    assert_same_bits(sg.open_results(out), expected)


def test_a_worker_with_other_libraries_is_refused(exercise, out):
    def pretend_an_older_numba():
        from stressgrid.store import store

        own = store.versions()
        store.versions = lambda: own | {"numba": "0.1"}

    with loopback_cluster(n_workers=1) as running, Client(running, set_as_default=False) as client:
        client.run(pretend_an_older_numba)
        with pytest.raises(sg.StressgridError, match=r"A worker has numba 0.1, and the store \d"):
            sg.run(exercise, out, client=client)


def test_a_cluster_with_no_worker_is_an_error_and_not_a_hang(exercise, out):
    with loopback_cluster(n_workers=0) as running, pytest.raises(sg.StressgridError, match="No worker has been up"):
        sg.run(exercise, out, scheduler=running.scheduler_address, wait=1)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The limits are glibc's.")
def test_a_worker_process_uses_freed_memory_again(monkeypatch):
    # The environment has the last word, and a plain Dask cluster of another test leaves this in it.
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)

    def megabytes_asked_for():
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(200):
            np.ones(2**20, np.uint8)
        return (resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before) * resource.getpagesize() / 2**20

    with local_client(1, processes=True) as client:
        assert client.submit(megabytes_asked_for).result() < 20
