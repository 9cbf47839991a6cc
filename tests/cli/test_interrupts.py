import gc
import signal
import time

import pytest

import stressgrid as sg


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_that_lands_in_a_callback_of_the_garbage_collector_ends_the_command(cli, monkeypatch, sent):
    def signalled(phase, _):
        gc.callbacks.remove(signalled)
        signal.raise_signal(sent)

    def long_work(*_, **__):
        gc.callbacks.append(signalled)
        gc.collect()
        for _ in range(2000):
            time.sleep(0.01)
        raise sg.StressgridError("The interrupt was lost.")

    monkeypatch.setattr("stressgrid.report.grid.opened", long_work)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    try:
        _, _, said = cli("table", "results.zarr")
    finally:
        signal.signal(signal.SIGINT, before)
    assert said.startswith("Interrupted.")
