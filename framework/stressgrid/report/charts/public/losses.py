"""Credit losses, stages and provisions."""

from typing import TYPE_CHECKING

from stressgrid.errors import one_of
from stressgrid.report.charts import losses, risk, scenarios, staging
from stressgrid.report.charts.blocks import MOST_ROWS
from stressgrid.report.charts.public.choosing import as_figure, checked_most, chosen_cell, with_last_trace_named
from stressgrid.report.losses import Losses
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def heat_map(results: Results, scenario: str | None = None, *, most: int = MOST_ROWS) -> "Figure":
    """Draw expected loss by bank and sector, as a share of the bank's whole exposure.

    The banks and sectors with the highest shares come first. The chart shows at most 30 sectors.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, then
        the one with the lowest ratio, and then the one with the highest expected loss.
    most : int, default 30
        The most banks to show.

    Returns
    -------
    plotly.graph_objects.Figure
        The heat map. All results have the data for it.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.heat_map("results.zarr", "baseline")
    >>> figure.layout.yaxis.ticktext[0], figure.layout.xaxis.ticktext[0]
    ('Beta Bank', 'Industrial Goods and Services')
    >>> print(f"{figure.data[0].z[0][0]:.2%}")
    0.26%
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(with_last_trace_named(risk.heat_map(dataset, cell, checked_most(most)), None))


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
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(losses.by_year(dataset, cell))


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
    dataset, cell = chosen_cell(results, scenario)
    own = Losses(dataset)
    known = [*own.columns, "sector"]
    by = known[0 if by is None else one_of(by, known, "segment column")]
    column = by if by in own.columns else None
    ranked = own.ranked(scenarios.with_baseline(dataset, cell), column)
    return as_figure(losses.by_label(dataset, ranked, column is None, rates))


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
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(staging.stage_share(dataset, cell, stage))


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
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(staging.coverage(dataset, cell) if coverage else staging.provisions(dataset, cell))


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
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(staging.ratings(dataset, cell))
