"""An overwrite under SIGKILL, in forks of this process."""

import itertools
import multiprocessing
import os
import signal
import sys

import numpy as np

import stressgrid as sg
from store.overwriting import new, old, whole_run
from support import assert_same_bits, contents


def killed_at(event, number, store):
    """Dies just before it does this to a file for the `number`th time."""
    counter = itertools.count()

    def watch(name, _):
        if name == event and next(counter) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    def overwrite():
        sys.addaudithook(watch)
        sg.run(new(), store, overwrite=True, workers=1)

    process = multiprocessing.get_context("fork").Process(target=overwrite, daemon=True)
    process.start()
    process.join(120)
    return process.exitcode == -signal.SIGKILL


def test_each_kill_leaves_a_whole_result_and_the_same_command_ends_the_overwrite(tmp_path):
    sg.run(old(), tmp_path, workers=1)
    rng = np.random.default_rng(0)
    # While the new run is written, twice while it moves in, and while its folder is removed.
    for event, expected in [("os.rename", old), ("os.link", new), ("os.remove", new), ("os.rmdir", new)]:
        fewest = 30 if event == "os.rmdir" else 0  # The first few tidy the old run's folders.
        assert killed_at(event, rng.integers(fewest, 100), tmp_path)
        assert whole_run(tmp_path) == expected().fingerprint
    assert_same_bits(sg.run(new(), tmp_path, overwrite=True, workers=1), sg.simulate(new()))
    assert not [key for key in contents(tmp_path) if key.startswith(("work/next", "lgd"))]
