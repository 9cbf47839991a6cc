import os
import shutil
import subprocess

import stressgrid as sg
from support import COMMAND, assert_same_bits, require


def test_mpirun_gives_the_same_bits(exercise, expected, out):
    require(shutil.which("mpirun"), "MPI")
    settings = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    settings |= {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_pml": "ob1", "OMPI_MCA_oob_tcp_if_include": "lo"}

    def mpirun(file, ranks):
        line = ["mpirun", "-n", str(ranks), *COMMAND, "run", file, "--out", out, "--mpi", "--dashboard"]
        return subprocess.run(line, env=os.environ | settings, capture_output=True, text=True, timeout=250)

    assert mpirun(exercise.with_name("absent.toml"), 3).returncode == 2
    done = mpirun(exercise, 4)
    assert (done.returncode, done.stdout.count("All banks together"), "Traceback" in done.stderr) == (0, 1, False), (
        done.stderr
    )
    assert "Dashboard: http://127.0.0.1:" in done.stderr
    assert_same_bits(sg.open_results(out), expected)
