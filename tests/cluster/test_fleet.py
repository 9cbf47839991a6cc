"""Workers as batch jobs, and `doctor`, which starts one in the same way."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import stressgrid as sg
from cluster.sites import FIXTURES, failing_once, profile, program, queue, squeue, wrap
from stressgrid.cluster import doctor, fleet, jobs
from support import COMMAND, assert_same_bits, wait_until


@pytest.fixture(autouse=True)
def impatient(monkeypatch, one_trial):
    monkeypatch.setattr(jobs, "RETRY_PAUSES", (0, 0))
    monkeypatch.setattr(fleet, "QUIET_SECONDS", 0)
    monkeypatch.setattr(fleet, "SHORTEST_PAUSE", 0.25)
    monkeypatch.setattr(doctor, "LATE_FILES_SECONDS", 0)


def started(*arguments, **options):
    line = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def test_two_core_jobs_are_replaced_whatever_ends_them_and_nothing_is_left(
    slurm, exercise, expected, out, tmp_path, monkeypatch
):
    failing = "once submit && { echo busy >&2; exit 1; }"
    wrap(tmp_path, monkeypatch, "sbatch", f'echo "Welcome, user 1000"; {failing}\nexec "$real" "$@"')
    site = profile(tmp_path, "slurm", "cores = 2", "max_jobs = 1", failing_once(tmp_path))
    with started(
        "run", exercise, "--out", out, "--cluster", site, "--chunk", 300, "--wait", 90, "--dashboard"
    ) as driver:
        wait_until(lambda: len(list(out.glob("work/chunk/*"))) > 5 or driver.poll() is not None)
        assert driver.poll() is None, driver.stderr.read()
        driver.send_signal(signal.SIGSTOP)  # So that the run cannot end before its job is killed.
        (job,), (keys,) = squeue(), out.parent.glob("*.jobs/keys-*")
        script = subprocess.run(["scontrol", "write", "batch_script", job, "-"], capture_output=True, text=True).stdout
        modes = {path.stat().st_mode & 0o077 for path in (keys, *keys.iterdir())}
        subprocess.run(["scancel", "--signal=KILL", "--full", job])
        driver.send_signal(signal.SIGCONT)
        _, errors = driver.communicate(timeout=250)
    assert (driver.returncode, "Traceback" in errors, squeue()) == (0, False, []), errors
    assert ("tls://127.0.0.1" in script, "--nworkers 2" in script, "PRIVATE KEY" in script) == (True, True, False)
    assert modes == {0}
    assert "Dashboard: http://127.0.0.1:" in errors
    assert 'ends with "no such module"' in errors
    assert len(list(out.parent.glob("*.jobs/worker-*.log"))) == 3
    assert_same_bits(sg.open_results(out), expected)
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in out.parent.rglob("*") if path.is_file())


@pytest.mark.parametrize(("scheduler", "cores"), [("sge", 2), ("pbs", 1), ("lsf", 1)])
def test_the_other_systems_give_the_same_bits(request, scheduler, cores, exercise, expected, out, tmp_path):
    request.getfixturevalue(FIXTURES[scheduler])
    site = profile(tmp_path, scheduler, f"cores = {cores}", "max_jobs = 1")
    results = sg.run(exercise, out, cluster=site, wait=90)
    assert not queue(scheduler)
    assert_same_bits(results, expected)


def test_a_run_says_what_it_waits_for_and_leaves_no_job_when_it_gives_up(slurm, exercise, out, tmp_path):
    site = profile(tmp_path, "slurm", "max_jobs = 2", "directives = ['--hold']")
    with (
        pytest.warns(sg.StressgridNote, match=r"Waiting for a worker.*2 waiting \(JobHeldUser\)"),
        pytest.raises(sg.StressgridError, match="No worker has been up.*JobHeldUser"),
    ):
        sg.run(exercise, out, cluster=site, wait=3)
    assert not squeue()


def test_jobs_that_a_cached_listing_does_not_show_yet_are_neither_replaced_nor_left(
    slurm, exercise, out, tmp_path, monkeypatch
):
    site = profile(tmp_path, "slurm", "max_jobs = 2", "directives = ['--hold']")
    with monkeypatch.context() as patch:
        wrap(tmp_path, patch, "squeue", "exit 0")
        with pytest.raises(sg.StressgridError, match=r"2 waiting \(not listed yet\)"):
            sg.run(exercise, out, cluster=site, wait=2)
    assert not squeue()


def test_a_hang_up_takes_the_jobs_and_keys_with_it(slurm, exercise, out, tmp_path):
    site = profile(tmp_path, "slurm", "max_jobs = 1", "directives = ['--hold']")
    heeding = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # The tests themselves may run under nohup.
    with started("run", exercise, "--out", out, "--cluster", site, preexec_fn=heeding) as driver:
        wait_until(squeue)
        driver.send_signal(signal.SIGHUP)
        driver.communicate(timeout=100)
    assert (driver.returncode, squeue(), list(out.parent.glob("*.jobs/keys-*"))) == (1, [], [])


def test_a_run_that_cannot_fit_or_has_arrays_waiting_is_refused(slurm, exercise, out, tmp_path):
    with pytest.raises(sg.InputError, match="A worker needs about"):
        sg.run(exercise, out, cluster=profile(tmp_path, "slurm", "memory = '100MB'"))
    assert not out.parent.exists()
    sg.submit(exercise, out, profile(tmp_path, "slurm", "directives = ['--hold']"))
    with pytest.raises(sg.StressgridError, match="still in the queue"):
        sg.run(exercise, out, cluster=profile(tmp_path, "slurm"))


def test_a_set_up_that_always_fails_ends_the_run_with_its_words(slurm, exercise, out, tmp_path):
    site = profile(tmp_path, "slurm", "max_jobs = 1", "setup = ['echo no such module; exit 1']")
    with pytest.raises(sg.StressgridError, match="3 jobs in a row.*no such module"):
        sg.run(exercise, out, cluster=site)
    assert not squeue()


def test_a_job_that_grid_engine_keeps_in_its_error_state_is_removed(grid_engine, exercise, out, tmp_path):
    site = profile(tmp_path, "sge", "max_jobs = 1", "setup = ['exit 100']")
    with pytest.raises(sg.StressgridError, match="3 jobs in a row.*could not start"):
        sg.run(exercise, out, cluster=site)
    assert not queue("sge")


def test_cancel_stops_a_run_that_would_replace_its_jobs(slurm, exercise, out, tmp_path):
    site = profile(tmp_path, "slurm", "max_jobs = 1", "directives = ['--hold']")
    with ThreadPoolExecutor() as pool:
        cancelled = pool.submit(lambda: wait_until(squeue) and sg.cancel(out))
        with pytest.raises(sg.StressgridError, match="were cancelled"):
            sg.run(exercise, out, cluster=site, wait=60)
        cancelled.result()
    assert not squeue()


def test_a_job_that_slurm_refuses_is_an_error_and_not_a_hang(slurm, exercise, out, tmp_path, cli):
    code, _, errors = cli("run", exercise, "--out", out, "--cluster", profile(tmp_path, "slurm", 'queue = "nowhere"'))
    assert (code, "refused the job" in errors, squeue()) == (2, True, []), errors


def states(diagnosis):
    return {check.name: check.state for check in diagnosis.checks}


def test_doctor_passes_a_sound_site_and_leaves_nothing(slurm, out, tmp_path):
    found = sg.doctor(profile(tmp_path, "slurm", "setup = ['true']"), out)
    names = ["Queue", "Set-up", "Interpreter", "Versions", "Storage", "Locks", "Node", "Network"]
    assert (states(found), list(out.parent.iterdir()), squeue()) == (dict.fromkeys(names, "ok"), [], []), found


def test_doctor_names_other_versions_a_failing_line_and_a_network_that_is_shut(grid_engine, out, tmp_path):
    """The node's interpreter finds another NumPy first, and cannot start a worker."""
    (tmp_path / "numpy-1.0.dist-info").mkdir()
    (tmp_path / "numpy-1.0.dist-info/METADATA").write_text("Name: numpy\nVersion: 1.0\n")
    python = program(
        tmp_path / "python", f'[[ "$*" = *dask_worker* ]] || PYTHONPATH={tmp_path}:$PYTHONPATH {COMMAND[0]} "$@"'
    )
    found = sg.doctor(profile(tmp_path, "sge", f"python = '{python}'", "setup = ['module load absent']"), out)
    assert {name: state for name, state in states(found).items() if state != "ok"} == {
        "Set-up": "warning",
        "Versions": "failed",
        "Network": "warning",
    }
    assert all(words in repr(found) for words in ("not ready", "numpy 1.0 there", "`module load absent` failed"))


@pytest.mark.parametrize(
    ("line", "failed", "words"),
    [
        ("python = '/absent/python'", "Interpreter", "No such file"),
        ("setup = ['echo no such module; exit 1']", "Set-up", "no such module"),
        ("queue = 'nowhere'", "Queue", "refused the job"),
        ("directives = ['--hold']", "Queue", "JobHeldUser"),
    ],
)
def test_doctor_says_what_to_mend(slurm, out, tmp_path, cli, line, failed, words):
    wait = 1 if "hold" in line else 100
    code, shown, _ = cli("doctor", "--cluster", profile(tmp_path, "slurm", line), "--out", out, "--wait", wait)
    (said,) = [text for text in shown.splitlines() if " failed " in text]
    assert (code, said.split()[0], words in said, squeue()) == (1, failed, True, []), shown
