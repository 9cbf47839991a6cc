"""The examples pass only if their commands do, so a fork must fail and print as a new process would."""

import pytest

import warm


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("stressgrid table absent.zarr", 2, "does not exist"),
        ("python -c 'assert 1 > 2, \"not so\"'", 1, "AssertionError: not so"),
        ("python ending.py 7", 7, ""),
    ],
)
def test_a_command_that_fails_stops_the_script(command, status, words, tmp_path):
    (tmp_path / "ending.py").write_text("import sys\nif __name__ == '__main__':\n    sys.exit(int(sys.argv[1]))\n")
    done = warm.run("bash", "-ec", f"{command}; echo went on", folder=tmp_path)
    assert (done.returncode, done.stdout, words in done.stderr) == (status, "", True), done.stderr


def test_a_command_has_the_scripts_folder_variables_and_pipes(tmp_path):
    reading = "import os; print(input().split()[0], os.environ['WORD'], os.path.basename(os.getcwd()))"
    script = f'mkdir own; cd own; echo first; stressgrid --version | WORD=in python -c "{reading}"; echo last'
    assert warm.output_of("bash", "-ec", script, folder=tmp_path) == "first\nstressgrid in own\nlast\n"
