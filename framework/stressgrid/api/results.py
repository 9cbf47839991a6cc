"""Opening results, and the questions about them that need their paths."""

from functools import partial

import xarray as xr

from stressgrid.api.forms import unstored_plan
from stressgrid.engine import explain as explaining
from stressgrid.engine import paths, unstored
from stressgrid.engine.explain import Explanation
from stressgrid.engine.stored import StoredRecords, StoredRun
from stressgrid.engine.workspace import Workspace
from stressgrid.report import grid
from stressgrid.store.origin import Results, origin_of, store_of


def open_results(path: Results, verify: bool = False) -> xr.Dataset:
    """Open a finished store, and refuse one that is unfinished or damaged.

    Parameters
    ----------
    path : path or xarray.Dataset
        A store, or results that were opened from one.
    verify : bool
        Whether to check every byte of a large store first. Otherwise its paths are checked as they are read.

    Returns
    -------
    xarray.Dataset
        Variables by path are Dask arrays. Those that the store did not keep are recomputed when they are read.

    Raises
    ------
    InputError
        If there is no such store, or a later release made it.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> results = sg.open_results("results.zarr")
    >>> results.loss.dims
    ('bank', 'sector', 'scenario', 'path')
    """
    return paths.open_results(store_of(path), verify)


def unstack_grid(results: Results) -> xr.Dataset:
    """Give each axis of the grid a dimension of its own.

    Parameters
    ----------
    results : xarray.Dataset or path
        Results, or their store.

    Returns
    -------
    xarray.Dataset
        With ``stress`` and the axes in place of ``scenario``, in the order of the exercise file.

    Raises
    ------
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", grid={"lgd": [0.3, 0.6]})
    >>> sg.unstack_grid(sg.simulate(exercise)).capital_ratio.dims
    ('bank', 'stress', 'lgd')
    """
    return grid.unstacked(results if isinstance(results, xr.Dataset) else open_results(results))


def explain(
    store: Results, bank: str | None = None, scenario: str = "baseline", confidence: float | None = None
) -> Explanation:
    """Find the sectors and borrowers behind one bank's expected shortfall, or the system's.

    Parameters
    ----------
    store : path or xarray.Dataset
        A store, or results. Results that have no store simulate the scenario again to find its tail.
    bank : str, optional
        By default the whole system, with each bank's part in it.
    scenario : str
        A scenario, or the label of a cell of the grid.
    confidence : float, optional
        One of the exercise's levels, by default the highest.

    Returns
    -------
    Explanation

    Raises
    ------
    InputError
        If the bank, scenario or level is unknown, or nothing was simulated.
    StoreError
        If the store is unfinished or damaged, or this installation does not reproduce its paths.

    Examples
    --------
    >>> found = sg.explain("results.zarr", bank="Beta Bank", scenario="crisis")
    >>> list(found.sectors["sector"])
    ['Construction and Materials', 'Industrial Goods and Services', 'Automobiles and Parts']
    """
    if plan := unstored_plan(store):
        workspace = Workspace(plan)
        names = origin_of(store).borrowers()
        return explaining.explain(workspace, partial(unstored.compute, workspace), names, bank, scenario, confidence)
    opened = store_of(store)
    opened.check(thorough=False)
    run = StoredRun(opened.url, opened.run)
    records = StoredRecords(opened, run.open().plan)
    return explaining.explain(run, records.read, opened.borrowers(), bank, scenario, confidence)
