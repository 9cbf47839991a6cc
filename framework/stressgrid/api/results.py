"""Opening results, and the questions about them that need their paths or their inputs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import xarray as xr

from stressgrid.api.arguments import unused, warn_of
from stressgrid.api.attributing import attribution
from stressgrid.api.forms import need_whole, plan_of, unstored_plan
from stressgrid.engine import explain as explaining
from stressgrid.engine import paths, unstored
from stressgrid.engine.explain import Explanation
from stressgrid.engine.reducers.reduction import Measured
from stressgrid.engine.stored import StoredRun
from stressgrid.engine.tasks import Measure
from stressgrid.engine.workspace import Source, Workspace
from stressgrid.errors import InputError
from stressgrid.report import compare as comparing
from stressgrid.report import grid
from stressgrid.report.compare import Comparison
from stressgrid.schema import as_list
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
    store: Results,
    bank: str | None = None,
    scenario: str = "baseline",
    confidence: float | None = None,
    by: str | Sequence[str] | None = None,
) -> Explanation:
    """Find the sectors, segments and borrowers behind one bank's expected shortfall, or the system's.

    Parameters
    ----------
    store : path or xarray.Dataset
        A store, or whole results. Results that have no store simulate the scenario again to find its tail.
    bank : str, optional
        By default the whole system, with each bank's part in it.
    scenario : str
        The label of a cell. Without a grid, that is the name of its scenario.
    confidence : float, optional
        One of the exercise's levels, by default the highest.
    by : str or sequence of str, optional
        The segment columns that ``Explanation.segments`` goes by. By default all of them.

    Returns
    -------
    Explanation

    Raises
    ------
    InputError
        If the bank, scenario, level or column is unknown, or nothing was simulated.
    StoreError
        If the store is unfinished or damaged, or this installation does not reproduce its paths.

    Examples
    --------
    >>> found = sg.explain("results.zarr", bank="Beta Bank", scenario="crisis")
    >>> list(found.sectors["sector"])
    ['Construction and Materials', 'Industrial Goods and Services', 'Automobiles and Parts']
    """
    source: Source
    read: Callable[[Measure], Measured]
    if plan := unstored_plan(store):
        source = workspace = Workspace(plan)
        read = partial(unstored.compute, workspace)
    else:
        opened = store_of(store)
        opened.check(thorough=False)
        source = run = StoredRun(opened.url, opened.run)
        read = run.measured
    if isinstance(store, xr.Dataset):
        need_whole(store, source.open().plan)
    columns = None if by is None else as_list(by)
    found = explaining.explain(source, read, origin_of(store).borrowers(), bank, scenario, confidence, columns)
    if isinstance(store, xr.Dataset):
        _check_unchanged(store, found)
    return found


def _check_unchanged(results: xr.Dataset, found: Explanation) -> None:
    name = "system_expected_shortfall" if found.bank is None else "expected_shortfall"
    if name not in results:
        return
    labels = {"bank": found.bank, "scenario": found.scenario, "confidence": found.confidence}
    held = results[name].sel({dim: label for dim, label in labels.items() if dim in results[name].dims})
    if (held != found.expected_shortfall).all():
        raise InputError(
            f"The {name} of these results is not that of the run behind them, which is what would be explained.\n"
            "  Pass the results as they were returned."
        )


def compare(
    before: Results,
    after: Results,
    *,
    attribute: bool = False,
    scenario: str | Sequence[str] | None = None,
    before_scenario: str | None = None,
    bank: str | Sequence[str] | None = None,
    at_end: bool = False,
) -> Comparison:
    """Find what changed between two runs, in their inputs and in their results.

    Parameters
    ----------
    before, after : xarray.Dataset or path
        Results, or their stores. The formats of the stores may differ.
    attribute : bool
        Whether to split each bank's change in capital ratio, after expected losses, between the inputs that changed.
        The parts are Shapley values, so they sum to the change and depend on no order.
    scenario : str or sequence of str, optional
        The scenarios or cells to attribute. By default all that both runs have. A sweep's point is taken only by its
        own label, like ``"adverse, point=3"``.
    before_scenario : str, optional
        The first run's cell, where its label is not that of the second's. `scenario` must then name one cell.
    bank : str or sequence of str, optional
        The banks to attribute, or ``"(system)"``. By default all of them, and the system.
    at_end : bool
        Over several years, whether to attribute the ratio at the horizon's end. By default it is the lowest.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If there is no such store. With `attribute`, also if a run has no capital, or the two differ in the capital
        that they judge, their unit or their number of years, or have no bank or cell in common.
    StoreError
        If a store is unfinished or damaged. With `attribute`, also if a run's inputs do not give its ratios again.

    Examples
    --------
    >>> later = sg.run(sg.Exercise.load("spring", model={"hurdle": 0.1}))
    >>> sg.compare("results.zarr", later).inputs[0]
    'model.hurdle: 0.08 → 0.1'

    >>> exercise = sg.Exercise.load("spring")
    >>> exercise.banks.loc["Beta Bank", "capital"] += 0.01 * exercise.banks.loc["Beta Bank", "rwa"]
    >>> found = sg.compare("results.zarr", sg.run(exercise), attribute=True, scenario="crisis", bank="Beta Bank")
    >>> found.attribution[["bank", "change", "from_pd", "from_capital"]].round(6)
            bank  change  from_pd  from_capital
    0  Beta Bank    0.01      0.0          0.01
    """
    if not attribute:
        given = {"scenario": scenario, "before_scenario": before_scenario, "bank": bank, "at_end": at_end}
        warn_of(unused(given, "without attribute"))
        return comparing.compare(before, after)
    results = [grid.opened(run) for run in (before, after)]
    parts = attribution((plan_of(before), plan_of(after)), results, scenario, before_scenario, bank, at_end)
    return replace(comparing.compare(before, after), attribution=parts)
