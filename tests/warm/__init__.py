"""Runs a user's script, with each `stressgrid` and `python` in it as a fork of this process.

A new interpreter spends about three seconds on its imports, which is more than most commands spend on their work. A
fork has them already. It takes the command's arguments, folder, environment and streams, and gives its exit status.
Tests of what a new process does, such as how it starts or meets a signal, must not use this.
"""

import json
import multiprocessing
import os
import runpy
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path

import stressgrid as sg
from stressgrid.cli.main import main

LONGEST_SECONDS = 900  # It only keeps a failure from hanging.


def run(*line, folder=None):
    """As `subprocess.run`, with the output and the errors captured as text."""
    for name in sg.__all__:
        getattr(sg, name)  # Or each fork would import it again.
    with (
        tempfile.TemporaryDirectory() as scratch,
        socket.create_server(f"{scratch}/socket", family=socket.AF_UNIX) as server,
        open(f"{scratch}/output", "a+") as output,
        open(f"{scratch}/errors", "a+") as errors,
    ):
        _write_commands(Path(scratch))
        path = os.pathsep.join([scratch, str(Path(sys.executable).parent), os.environ["PATH"]])
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors}
        line = list(map(str, line))
        with subprocess.Popen(line, cwd=folder, env=os.environ | {"PATH": path}, process_group=0, **streams) as script:
            _serve(server, script)
        output.seek(0)
        errors.seek(0)
        return subprocess.CompletedProcess(line, script.returncode, output.read(), errors.read())


def output_of(*line, folder=None):
    done = run(*line, folder=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _write_commands(folder):
    python = shlex.quote(sys.executable)
    relay = shlex.join([sys.executable, "-I", "-S", str(Path(__file__).with_name("relay.py")), str(folder / "socket")])
    texts = {
        "stressgrid": f'exec {relay} stressgrid "$@"',
        "python": f'case "$1" in *.py | -c) exec {relay} python "$@";; *) exec {python} "$@";; esac',
    }
    for name, text in texts.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)


def _serve(server, script):
    """Until the script ends. The commands of a pipeline run side by side."""
    running, deadline = {}, time.monotonic() + LONGEST_SECONDS
    try:
        while script.poll() is None:
            assert time.monotonic() < deadline, "gave up waiting"
            if server in wait([server, *(fork.sentinel for fork in running)], timeout=0.02):
                caller, _ = server.accept()
                fork = multiprocessing.get_context("fork").Process(target=_become_command, args=[caller])
                fork.start()
                running[fork] = caller
            for fork in [fork for fork in running if not fork.is_alive()]:
                with running.pop(fork) as caller:
                    caller.sendall(bytes([fork.exitcode % 256]))
    finally:
        for fork, caller in running.items():
            fork.kill()
            caller.close()
        with suppress(ProcessLookupError):
            os.killpg(script.pid, signal.SIGKILL)


def _become_command(caller):
    _, streams, _, _ = socket.recv_fds(caller, 1, 3)
    (program, *arguments), folder, environment = json.load(caller.makefile("rb"))
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin, sys.stdout, sys.stderr = (os.fdopen(number, mode, closefd=False) for number, mode in enumerate("rww"))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if program == "stressgrid":
        sys.argv = [program, *arguments]
        main()
    elif arguments[0] == "-c":
        sys.argv = ["-c", *arguments[2:]]
        sys.path.insert(0, "")
        exec(arguments[1], {"__name__": "__main__"})
    else:
        script = Path(arguments[0]).resolve()
        sys.argv = arguments
        sys.path.insert(0, str(script.parent))
        runpy.run_path(str(script), run_name="__main__")
