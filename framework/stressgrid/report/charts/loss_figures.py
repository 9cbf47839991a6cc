"""More public functions of `sg.charts`: those of losses, stages, sensitivity and contagion."""

from typing import TYPE_CHECKING

import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import sweep, yardsticks
from stressgrid.report.charts import interbank, losses, scenarios, sensitivity, staging
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS
from stressgrid.report.charts.figures import _checked, _chosen, _figure
from stressgrid.report.grid import consistent
from stressgrid.report.losses import Losses
from stressgrid.report.sweep_spread import Spread, spread_of
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def losses_by_year(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the impairments of all banks together in each year, beside the baseline's.

    An impairment is the expected loss on the year's defaults, plus any rise in provisions.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless the run has several years.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A"], "sector": "Firms", "ead": 1000, "pd": 0.02, "lgd": 0.5, "maturity": 1})
    >>> years = {"model": {"methods": ["irb"]}, "horizon": {"years": 2}, "provisions": {"rule": "cecl"}}
    >>> results = sg.run(sg.Exercise(exposures=loans, **years))
    >>> (bars,) = sg.charts.losses_by_year(results).data
    >>> dict(zip(bars.x, bars.y))
    {'Year 1': 9.8, 'Year 2': 9.604}
    """
    dataset, cell = _chosen(results, scenario)
    return _figure(losses.by_year(dataset, cell))


def losses_by_label(
    results: Results, scenario: str | None = None, *, by: str | None = None, rates: bool = False
) -> "Figure | None":
    """Draw the losses of all banks together by a segment column or by sector, beside the baseline's.

    By segment they are the impairments over all years of a projected run, and otherwise the expected loss. By sector
    they are always the expected loss on defaults. The ten labels with the largest losses are drawn, and the others are
    summed.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    by : str, optional
        A segment column, such as "country", or "sector". The default is ``asset_class``, ``country`` or the first
        segment column, and without segments the sector.
    rates : bool, default False
        Whether to divide each loss by the label's exposure in the first year.

    Returns
    -------
    plotly.graph_objects.Figure
        The chart. All results have the data for it.

    Raises
    ------
    InputError
        If the results have no such scenario or segment column.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.losses_by_label("results.zarr", "crisis", rates=True)
    >>> [bars.name for bars in figure.data], figure.layout.xaxis.title.text
    (['baseline', 'crisis'], 'Expected loss (% of exposure)')
    """
    dataset, cell = _chosen(results, scenario)
    own = Losses(dataset)
    known = [*own.columns, "sector"]
    by = known[0 if by is None else one_of(by, known, "segment column")]
    column = by if by in own.columns else None
    ranked = own.ranked(scenarios.with_baseline(dataset, cell), column)
    return _figure(losses.by_label(dataset, ranked, column is None, rates))


def stage_share(results: Results, scenario: str | None = None, *, stage: int = 2) -> "Figure | None":
    """Draw the share of the book that is in one stage at each year's end, beside the baseline's.

    Stage 3 begins with its share at the start, if the results have the baseline and the grid leaves exposures alone.

    The book is that of all banks together. Stage 3 includes the loans that default within the horizon.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    stage : {1, 2, 3}, default 2
        The stage.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None without ``[provisions]``, or if no loan is ever in that stage.

    Raises
    ------
    InputError
        If the results have no such scenario or stage.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A"], "sector": "Firms", "ead": 1000, "pd": 0.02, "lgd": 0.5, "maturity": 1})
    >>> years = {"model": {"methods": ["irb"]}, "horizon": {"years": 2}, "provisions": {"rule": "cecl"}}
    >>> results = sg.run(sg.Exercise(exposures=loans, **years))
    >>> sg.charts.stage_share(results, stage=3).data[0].y
    (0.0, 0.02, 0.0396)
    """
    dataset, cell = _chosen(results, scenario)
    return _figure(staging.stage_share(dataset, cell, stage))


def provisions(results: Results, scenario: str | None = None, *, coverage: bool = False) -> "Figure | None":
    """Draw the provisions on performing loans at the start and at each year's end, beside the baseline's.

    They are those of all banks together. The provisions at the start are the model's, and not the reported ones.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    coverage : bool, default False
        Whether to divide by the loans in stages 1 and 2. The start is then drawn only where `stage_share` has it.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None without ``[provisions]``, or if nothing is provided.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A"], "sector": "Firms", "ead": 1000, "pd": 0.02, "lgd": 0.5, "maturity": 1})
    >>> years = {"model": {"methods": ["irb"]}, "horizon": {"years": 2}, "provisions": {"rule": "cecl"}}
    >>> results = sg.run(sg.Exercise(exposures=loans, **years))
    >>> (bars,) = sg.charts.provisions(results).data
    >>> dict(zip(bars.x, bars.y))
    {'Start': 10.0, 'Year 1': 9.8, 'Year 2': 9.604}
    """
    dataset, cell = _chosen(results, scenario)
    return _figure(staging.coverage(dataset, cell) if coverage else staging.provisions(dataset, cell))


def ratings(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw each rating's share of the rated loans at the end of the last year, beside the baseline's.

    The shares are of the loans that still perform, in all banks together.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None without ``[data] transitions``, or if no rated loan is left.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> matrix = pd.DataFrame({"rating": ["A", "B"], "A": [0.9, 0.2], "B": [0.1, 0.7], "default": [0, 0.1]})
    >>> loans = pd.DataFrame({"bank": ["North"], "sector": "Firms", "ead": 100, "rating": "A", "lgd": 0.5})
    >>> exercise = sg.Exercise(exposures=loans, segments=["rating"], transitions=matrix, model={"methods": ["irb"]})
    >>> (bars,) = sg.charts.ratings(sg.run(exercise)).data
    >>> dict(zip(bars.x, bars.y))
    {'A': 0.9, 'B': 0.1}
    """
    dataset, cell = _chosen(results, scenario)
    return _figure(staging.ratings(dataset, cell))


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
    dataset, cell = _chosen(results, scenario)
    ratio = yardsticks.ratio(dataset)
    return None if ratio is None else _figure(sensitivity.grid_axis(dataset, cell, axis, ratio))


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
    dataset, cell = _chosen(results, scenario)
    ratio = yardsticks.ratio(dataset)
    return None if ratio is None else _figure(sensitivity.assumptions(dataset, cell, ratio))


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
    return None if spread is None else _figure(sensitivity.spread(dataset, cell, spread))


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
    return None if spread is None else _figure(sensitivity.keys(dataset, cell, spread))


def contagion_ratios(results: Results, scenario: str | None = None, *, most: int = MOST_BUSY_ROWS) -> "Figure | None":
    """Draw banks' capital ratios before and after contagion, beside their hurdles.

    This is the central case, in which every bank has just its expected loss. Only banks that lose on others in it are
    drawn, from the hardest hit.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    most : int, default 20
        The most banks to show.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None without ``[contagion]``, or if nothing is lost in the central case.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A", "B"], "sector": "Firms", "ead": 100, "pd": [0.01, 0.4], "lgd": 0.5})
    >>> banks = pd.DataFrame({"bank": ["A", "B"], "capital": 12, "rwa": 100, "income": 0})
    >>> debts = {"interbank": pd.DataFrame({"lender": ["A"], "borrower": "B", "amount": 20}), "lgd": 0.4}
    >>> results = sg.run(sg.Exercise(exposures=loans, banks=banks, contagion=debts, model={"methods": ["irb"]}))
    >>> {dots.name: dots.x[0] for dots in sg.charts.contagion_ratios(results).data}
    {'Before contagion': 0.115, 'After contagion': 0.035, 'Hurdle': 0.08}
    """
    dataset, cell = _chosen(results, scenario)
    return _figure(interbank.ratios(dataset, cell, _checked(most)))


def contagion_breaches(results: Results, scenario: str | None = None, *, most: int = MOST_BUSY_ROWS) -> "Figure | None":
    """Draw banks' chances of falling below their hurdle, before and after contagion.

    The chances are given the scenario. Only banks whose chance rises are drawn, from the largest rise.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    most : int, default 20
        The most banks to show.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None without ``[contagion]`` or a simulation, or if no bank's chance rises.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A", "B"], "sector": "Firms", "ead": 100, "pd": [0.01, 0.2], "lgd": 0.5})
    >>> banks = pd.DataFrame({"bank": ["A", "B"], "capital": 12, "rwa": 100, "income": 0})
    >>> debts = {"interbank": pd.DataFrame({"lender": ["A"], "borrower": "B", "amount": 20}), "lgd": 0.4}
    >>> results = sg.run(sg.Exercise(exposures=loans, banks=banks, contagion=debts, model={"loading": 0.4}))
    >>> before, after = sg.charts.contagion_breaches(results).data
    >>> before.hovertext, round(after.x[0], 1)
    (('A',), 0.2)
    """
    dataset, cell = _chosen(results, scenario)
    return _figure(interbank.breaches(dataset, cell, _checked(most)))


def contagion_costs(results: Results, scenario: str | None = None, *, most: int = MOST_BUSY_ROWS) -> "Figure | None":
    """Draw what the other banks would lose if a bank defaulted outright, from the costliest.

    The default comes after expected losses. The losses on banks that it takes down count too.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    most : int, default 20
        The most banks to show.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None without ``[contagion]``, or if no default would cost anything.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A", "B"], "sector": "Firms", "ead": 100, "pd": [0.01, 0.01], "lgd": 0.5})
    >>> banks = pd.DataFrame({"bank": ["A", "B"], "capital": 12, "rwa": 100, "income": 0})
    >>> debts = {"interbank": pd.DataFrame({"lender": ["A"], "borrower": "B", "amount": 20}), "lgd": 0.4}
    >>> results = sg.run(sg.Exercise(exposures=loans, banks=banks, contagion=debts, model={"methods": ["irb"]}))
    >>> (bars,) = sg.charts.contagion_costs(results).data
    >>> bars.hovertext, bars.x
    (('B',), (8.0,))
    """
    dataset, cell = _chosen(results, scenario)
    return _figure(interbank.costs(dataset, cell, _checked(most)))


def _swept(results: Results, scenario: str | None) -> tuple[xr.Dataset, int, Spread | None]:
    """The scenarios' own cells, the place of this one among them, and what the sweep says of them."""
    whole = consistent(results)
    return *_chosen(sweep.own_cells(whole), scenario), spread_of(whole)
