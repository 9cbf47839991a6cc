"""How results move over the grid and the sweep."""

from typing import TYPE_CHECKING

import xarray as xr

from stressgrid.report import sweep, yardsticks
from stressgrid.report.charts import sensitivity
from stressgrid.report.charts.public.choosing import as_figure, chosen_cell, with_last_trace_named
from stressgrid.report.grid import consistent
from stressgrid.report.sweep_spread import Spread, spread_of
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def grid_axis(results: Results, scenario: str | None = None, *, axis: str | None = None) -> "Figure | None":
    """Draw how risk moves along one axis of the grid, for up to six scenarios.

    The other axes stay as they are in `scenario`. Risk is summed over banks, at the highest confidence level. It is the
    first of these that every cell has: simulated value at risk, CreditRisk+ value at risk, Pykhtin's capital, IRB
    capital, and expected loss.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, then
        the one with the lowest ratio, and then the one with the highest expected loss.
    axis : str, optional
        The name of an axis of the grid. The default is the first.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the exercise has no grid.

    Raises
    ------
    InputError
        If the results have no such scenario or axis.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, grid={"lgd": [0.3, 0.6]})
    >>> figure = sg.charts.grid_axis(sg.run(exercise), axis="lgd")
    >>> figure.layout.yaxis.title.text
    'IRB capital (million)'
    >>> line = next(trace for trace in figure.data if trace.name == "baseline")
    >>> line.x, [round(capital) for capital in line.y]
    ((0.3, 0.6), [715, 1431])
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(sensitivity.grid_axis(dataset, cell, axis))


def assumptions(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the axes of the grid, ranked by how far each alone moves risk.

    A bar spans the risk along one axis, with the other axes as they are in `scenario`. Risk is measured as in
    `grid_axis`.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, then
        the one with the lowest ratio, and then the one with the highest expected loss.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the exercise has no grid.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> grid = {"pd_scale": [1.0, 1.1], "lgd": [0.3, 0.6]}
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, grid=grid)
    >>> sg.charts.assumptions(sg.run(exercise)).layout.yaxis.ticktext
    ('LGD', 'Multiple of PDs')
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(with_last_trace_named(sensitivity.assumptions(dataset, cell), "This cell"))


def ratio_along_axis(results: Results, scenario: str | None = None, *, axis: str | None = None) -> "Figure | None":
    """Draw how the capital ratio moves along one axis of the grid, for up to six scenarios.

    The other axes stay as they are in `scenario`. The ratio is all banks' capital over their RWA, and in a run of
    several years the lowest.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    axis : str, optional
        The name of an axis of the grid. The default is the first.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the exercise has no grid, or some bank has no capital and RWA.

    Raises
    ------
    InputError
        If the results have no such scenario or axis.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, scenarios={}, grid={"lgd": [0.3, 0.6]})
    >>> line = sg.charts.ratio_along_axis(sg.run(exercise)).data[0]
    >>> line.x, line.y[0] > line.y[1]
    ((0.3, 0.6), True)
    """
    dataset, cell = chosen_cell(results, scenario)
    ratio = yardsticks.ratio(dataset)
    return None if ratio is None else as_figure(sensitivity.grid_axis(dataset, cell, axis, ratio))


def ratio_by_assumption(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the axes of the grid, ranked by how far each alone moves the capital ratio.

    A bar spans the ratio along one axis, with the other axes as they are in `scenario`. The ratio is as in
    `ratio_along_axis`.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the exercise has no grid, or some bank has no capital and RWA.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> grid = {"pd_scale": [1.0, 1.1], "lgd": [0.3, 0.6]}
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, scenarios={}, grid=grid)
    >>> by_lgd, by_pd = sg.charts.ratio_by_assumption(sg.run(exercise)).data[0].x
    >>> by_lgd > by_pd
    True
    """
    dataset, cell = chosen_cell(results, scenario)
    ratio = yardsticks.ratio(dataset)
    return None if ratio is None else as_figure(sensitivity.assumptions(dataset, cell, ratio))


def sweep_spread(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw how the capital ratio is spread over the points of a sweep, beside that of the scenario itself.

    The ratio is all banks' capital over their RWA, and in a run of several years the lowest. Without capital, expected
    loss takes its place.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        The label of a scenario's own cell, and not of one of its points. The default is the worst of those.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless the results hold a whole sweep, over which the figure varies.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A"], "sector": "Firms", "ead": 1000, "pd": 0.02, "lgd": 0.5})
    >>> ranges = {"pd_scale": {"low": 1, "high": 2}, "ead_scale": {"low": 1, "high": 1.2}}
    >>> exercise = sg.Exercise(exposures=loans, sweep={"points": 16, "expected_only": True} | ranges)
    >>> points, own = sg.charts.sweep_spread(sg.run(exercise)).data
    >>> round(sum(points.y), 3), own.x
    (1.0, (10.0,))
    """
    dataset, cell, spread = _swept(results, scenario)
    return None if spread is None else as_figure(sensitivity.spread(dataset, cell, spread))


def sweep_keys(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the keys of a sweep, ranked by their shares in the variance of the capital ratio.

    The shares are the Sobol' indices that ``table(results, "sensitivity")`` gives, and that table has their errors and
    warns where the ranking is unsafe. Without capital, expected loss takes the place of the ratio.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        The label of a scenario's own cell, and not of one of its points. The default is the worst of those.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless the results hold a whole sweep of two keys or more, which has indices.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A"], "sector": "Firms", "ead": 1000, "pd": 0.02, "lgd": 0.5})
    >>> ranges = {"pd_scale": {"low": 1, "high": 2}, "ead_scale": {"low": 1, "high": 1.2}}
    >>> exercise = sg.Exercise(exposures=loans, sweep={"points": 16, "expected_only": True} | ranges)
    >>> total, alone = sg.charts.sweep_keys(sg.run(exercise)).data
    >>> [round(share, 2) for share in total.x]
    [0.93, 0.07]
    """
    dataset, cell, spread = _swept(results, scenario)
    return None if spread is None else as_figure(sensitivity.keys(dataset, cell, spread))


def _swept(results: Results, scenario: str | None) -> tuple[xr.Dataset, int, Spread | None]:
    """The scenarios' own cells, the place of this one among them, and what the sweep says of them."""
    whole = consistent(results)
    return *chosen_cell(sweep.own_cells(whole), scenario), spread_of(whole)
