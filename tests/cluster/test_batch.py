import os
import shlex
import shutil
import subprocess
import sys

import dask_jobqueue
import pytest

import stressgrid as sg
from stressgrid.cluster.keys import write_keys
from stressgrid.cluster.profile import Profile
from stressgrid.cluster.remote import CLUSTERS, queue_options
from support import COMMAND, assert_same_bits, command, require, wait_until


def queue(*filters):
    return subprocess.run(
        ["squeue", "-h", "-o", "%i", *filters], capture_output=True, text=True, check=True
    ).stdout.split()


def profile(folder, text):
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def test_a_slurm_cluster_over_tls_replaces_a_cancelled_worker_and_leaves_nothing(
    slurm, exercise, expected, out, tmp_path
):
    site = profile(tmp_path, 'scheduler = "slurm"\ninterface = "lo"\nmax_jobs = 1\n')
    arguments = ["run", exercise, "--out", out, "--cluster", site, "--chunk", 300, "--wait", 90, "--dashboard"]
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as driver:
        wait_until(lambda: len(list(out.glob("work/chunk/*"))) > 5 or driver.poll() is not None)
        assert driver.poll() is None, driver.stderr.read()
        (job,), (keys,) = queue(), out.parent.glob("*.jobs/keys-*")
        script = subprocess.run(["scontrol", "write", "batch_script", job, "-"], capture_output=True, text=True).stdout
        assert ("tls://127.0.0.1" in script, "PRIVATE KEY" in script) == (True, False)
        assert {path.stat().st_mode & 0o077 for path in (keys, *keys.iterdir())} == {0}
        subprocess.run(["scancel", job], check=True)
        _, errors = driver.communicate(timeout=250)
    assert (driver.returncode, "Traceback" in errors) == (0, False), errors
    assert "Dashboard: http://127.0.0.1:" in errors
    assert_same_bits(sg.open_results(out), expected)
    wait_until(lambda: not queue())
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in out.parent.rglob("*") if path.is_file())


def test_an_array_with_a_cancelled_task_is_finished_by_submitting_again(slurm, exercise, expected, out, tmp_path):
    held = profile(tmp_path, 'scheduler = "slurm"\ndirectives = ["--hold"]\n')
    first = sg.submit(exercise, out, held, tasks=3, chunk=5000)
    with pytest.raises(sg.StressgridError, match="still in the queue"):
        sg.submit(exercise, out, held)
    subprocess.run(["scancel", f"{first.job_ids[0]}_2"], check=True)
    subprocess.run(
        ["scontrol", "release", ",".join([f"{first.job_ids[0]}_1", f"{first.job_ids[0]}_3", first.job_ids[1]])],
        check=True,
    )
    wait_until(lambda: not queue())
    assert "unfinished" in next(first.folder.glob("finish-*.log")).read_text()
    assert sg.status(out).state == "unfinished"

    assert sg.submit(exercise, out, "slurm", tasks=3).needed == [2]
    wait_until(lambda: not queue())
    assert_same_bits(sg.open_results(out), expected)
    assert sg.submit(exercise, out, "slurm").job_ids == []


@pytest.mark.parametrize("verb", ["run", "submit"])
def test_a_job_that_slurm_refuses_is_an_error_and_not_a_hang(slurm, exercise, out, tmp_path, verb):
    site = profile(tmp_path, 'scheduler = "slurm"\ninterface = "lo"\nqueue = "nowhere"\n')
    refused = command(verb, exercise, "--out", out, "--cluster", site)
    assert (refused.returncode, "refused the job" in refused.stderr, queue()) == (2, True, []), refused.stderr


def test_mpirun_gives_the_same_bits(exercise, expected, out):
    require(shutil.which("mpirun"), "MPI")
    settings = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    settings |= {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_pml": "ob1", "OMPI_MCA_oob_tcp_if_include": "lo"}

    def mpirun(file):
        line = ["mpirun", "-n", "4", *COMMAND, "run", file, "--out", out, "--mpi", "--dashboard"]
        return subprocess.run(line, env=os.environ | settings, capture_output=True, text=True, timeout=250)

    assert mpirun(exercise.with_name("absent.toml")).returncode == 2
    done = mpirun(exercise)
    assert (done.returncode, done.stdout.count("All banks together"), "Traceback" in done.stderr) == (0, 1, False), (
        done.stderr
    )
    assert "Dashboard: http://127.0.0.1:" in done.stderr
    assert_same_bits(sg.open_results(out), expected)


@pytest.mark.parametrize(("scheduler", "index"), [("slurm", "SLURM_ARRAY_TASK_ID"), ("pbs", "PBS_ARRAY_INDEX")])
def test_scripts_keep_the_store_path_as_text_and_a_dry_run_writes_nothing(exercise, out, tmp_path, scheduler, index):
    echo = tmp_path / "print $arguments"
    echo.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    echo.chmod(0o755)
    scripts = sg.submit(
        exercise, out, profile(tmp_path, f"scheduler = '{scheduler}'\npython = '{echo}'"), tasks=3, dry_run=True
    ).scripts
    said = [
        subprocess.run(["bash", "-c", script], env={index: "2"}, capture_output=True, text=True).stdout
        for script in scripts.values()
    ]
    assert [text.splitlines()[2:] for text in said] == [
        ["work", str(out), "--part", "2/3"],
        ["finish", str(out), "--workers", "1"],
    ]
    assert not out.parent.exists()


def test_pbs_gets_an_array_and_a_closing_job_that_depends_on_it(exercise, out, tmp_path, monkeypatch):
    # PBS itself cannot run here, so this qsub only records its calls.
    (tmp_path / "qsub").write_text(
        f'#!/bin/sh\necho "$@" >> {shlex.quote(str(tmp_path / "calls"))}\necho "17[].server"\n'
    )
    (tmp_path / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert "#PBS -J 1-4\n" in sg.submit(exercise, out, "pbs", tasks=4).scripts["work.sh"]
    assert (tmp_path / "calls").read_text().splitlines() == ["work.sh", "-Wdepend=afterany:17[].server finish.sh"]
    assert "#PBS -J" not in sg.submit(exercise, out, "pbs", tasks=1, dry_run=True).scripts["work.sh"]


@pytest.mark.parametrize("scheduler", CLUSTERS)
def test_every_batch_system_gets_a_worker_script_with_tls_and_a_lifetime(scheduler, out):
    keys = write_keys(out.parent / "keys")
    options = queue_options(
        Profile(scheduler=scheduler, queue="long", account="risk", interface="lo"), out.parent, keys
    )
    with getattr(dask_jobqueue, CLUSTERS[scheduler][0])(**options) as cluster:
        script = cluster.job_script()
    worker = shlex.split(script.strip().splitlines()[-1])
    assert (worker[0], worker[worker.index("--tls-key") + 1], worker[worker.index("--lifetime") + 1]) == (
        sys.executable,
        str(keys / "key.pem"),
        "3060s",
    )
    assert all(word in script for word in ("long", "risk", "tls://127.0.0.1", "export MALLOC_TRIM_THRESHOLD_="))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('setup = ["export AWS_SECRET_ACCESS_KEY=hunter2"]', "credential"),
        ('queue = "a\\nrm -rf x"', "queue"),
        ("core = 2", '"cores"'),
    ],
)
def test_a_bad_profile_is_refused(exercise, out, tmp_path, line, message):
    with pytest.raises(sg.InputError, match=message) as refusal:
        sg.submit(exercise, out, profile(tmp_path, f'scheduler = "slurm"\n{line}'), dry_run=True)
    assert "hunter2" not in str(refusal.value)
