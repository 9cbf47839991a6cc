"""System GMM on 18 years, beside pyxtabond2 where that is installed."""

import contextlib
import importlib.util
import io
import warnings

import numpy as np
import pandas as pd
from timing import best, show

from stressgrid import calibrate


def panel(banks, years=18):
    rng = np.random.default_rng(0)
    effect, x, y = rng.normal(size=banks), rng.normal(size=(banks, years + 20)), np.zeros((banks, years + 20))
    for t in range(1, years + 20):
        y[:, t] = 0.5 * y[:, t - 1] + 0.3 * x[:, t] + effect + rng.normal(size=banks)
    keys = {"bank": np.repeat(range(banks), years), "year": np.tile(range(years), banks)}
    return pd.DataFrame(keys | {"y": y[:, 20:].ravel(), "x": x[:, 20:].ravel()})


def ours(frame, collapse):
    return calibrate.panel(frame, "bank", "year", "y", x=["x"], gmm=["y:2:4"], iv=["x"], collapse=collapse).result[
        "coefficient"
    ][0]


def theirs(frame, collapse):
    from pyxtabond2 import PyXtabond2

    frame = frame.assign(L1_y=frame.groupby("bank")["y"].shift())
    options = {"model_type": "system", "twostep": True, "robust": True, "lag_limits_diff": (2, 4), "collapse": collapse}
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return np.ravel(PyXtabond2(frame, "bank", "year", "y", ["L1_y", "x"], ["y"], ["x"], **options).fit().beta)[0]


if __name__ == "__main__":
    frame = panel(2_000)
    for collapse in (True, False):
        seconds, name = best(lambda collapse=collapse: ours(frame, collapse)), "collapsed" if collapse else "full"
        if importlib.util.find_spec("pyxtabond2"):
            other = best(lambda collapse=collapse: theirs(frame, collapse), 2)
            detail = (
                f"{seconds:.3f} s against {other:.2f}; lag {ours(frame, collapse):.5f} and "
                f"{theirs(frame, collapse):.5f}"
            )
            show(f"System GMM on 2,000 banks, {name}, times pyxtabond2", other / seconds, 1, detail=detail)
        else:
            print(f"System GMM on 2,000 banks, {name}: {seconds:.3f} s. Install pyxtabond2 to compare.")
        large = panel(20_000)
        show(
            f"Time for ten times the banks, {name}",
            best(lambda collapse=collapse, large=large: ours(large, collapse)) / seconds,
            12,
            False,
        )
