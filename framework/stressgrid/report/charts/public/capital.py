"""Capital ratios: before and after, and by year."""

from typing import TYPE_CHECKING

from stressgrid.report.charts import capital, paths
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS, MOST_ROWS
from stressgrid.report.charts.group_banks import group_banks
from stressgrid.report.charts.public.choosing import as_figure, checked_most, chosen_cell
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def capital_ratios(results: Results, scenario: str | None = None, *, most: int = MOST_ROWS) -> "Figure | None":
    """Draw each bank's capital ratio before and after the scenario, beside its hurdle.

    Before is the reported ratio, and the baseline's is drawn beside it. The banks that end furthest below their
    hurdle, or nearest to it, come first. In a run of several years, each bank is drawn at its lowest.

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
    plotly.graph_objects.Figure or None
        None unless every bank has capital and RWA.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.capital_ratios("results.zarr", "crisis", most=2)
    >>> figure.layout.yaxis.ticktext
    ('Beta Bank', 'Alpha Bank')
    >>> [trace.name for trace in figure.data if trace.name]
    ['Before', 'After', 'After, below the hurdle', 'Hurdle', 'Baseline']
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(capital.capital_ratios(dataset, cell, checked_most(most)))


def group_ratios(results: Results, scenario: str | None = None, *, by_bank: bool = False) -> "Figure | None":
    """Draw the spread of capital ratios in each group of banks, before and after the scenario.

    A box spans the quartiles, and its whiskers reach the 5th and 95th percentiles. The chart shows at most 30 groups,
    from the lowest median ratio after the scenario. Before is the reported ratio, and the baseline's is beside it.
    In a run of several years, each bank counts at its lowest. A line marks the hurdle. A small bank far from the
    others does not stretch the axis: an arrow at the edge gives its figure.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, then
        the one with the lowest ratio, and then the one with the highest expected loss.
    by_bank : bool, default False
        Draw it as the report does, with a dot for each bank and without the baseline. Only a group of more than 20
        banks is then a box, whose whiskers reach its lowest and its highest bank.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless banks have groups, and every bank has capital and RWA.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.group_ratios("results.zarr")
    >>> figure.layout.yaxis.ticktext
    ('Private', 'Savings')
    >>> before, after, baseline = figure.data
    >>> [f"{ratio:.1%}" for ratio in before.median]
    ['10.5%', '15.3%']
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(group_banks(dataset, cell) if by_bank else capital.group_ratios(dataset, cell))


def fall(results: Results, scenario: str | None = None, *, most: int = MOST_BUSY_ROWS) -> "Figure | None":
    """Draw what takes the capital ratio down, in percentage points by cause. A rise is negative.

    The causes are direct losses, spill-over between sectors, a change in LGD, and the parts of income. With several
    banks, the first row is all of them together, and those that fall most follow. The fall is from
    ``reference_capital_ratio``, the ratio after income and expected loss with no scenario or grid applied.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, then
        the one with the lowest ratio, and then the one with the highest expected loss.
    most : int, default 20
        The most banks to show.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the results have no capital ratios, or if nothing moves them in this scenario.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.fall("results.zarr", "autos")
    >>> [bars.name for bars in figure.data]
    ['Direct losses', 'Spill-over']
    >>> sg.charts.fall("results.zarr", "baseline") is None
    True
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(capital.fall(dataset, cell, checked_most(most)))


def ratio_path(results: Results, scenario: str | None = None, *, bank: str | None = None) -> "Figure | None":
    """Draw the capital ratio from the reported one through each year, beside the baseline, the hurdle and the buffer.

    For all banks together, the ratio is their capital over their RWA, and hurdles that differ are weighted by RWA.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital to their
        hurdle, then to their buffer, and then the one with the largest depletion.
    bank : str, optional
        The bank whose ratio is drawn. The default is all banks together.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless the results are by year, and every bank has capital and RWA.

    Raises
    ------
    InputError
        If the results have no such scenario or bank.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, horizon={"years": 2, "start": 2026})
    >>> hurdle, baseline, crisis = sg.charts.ratio_path(sg.run(exercise), "crisis", bank="Gamma Bank").data
    >>> crisis.x, crisis.y[0]
    (('Reported', '2026', '2027'), 0.16)
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(paths.ratio_path(dataset, cell, bank))


def bank_ratio_paths(
    results: Results, scenario: str | None = None, *, most: int = paths.MOST_PANELS
) -> "Figure | None":
    """Draw the path of each bank's capital ratio in a panel of its own, as `ratio_path` does for one.

    The banks that go furthest below their hurdle, or nearest to it, come first. Each row has its own scale.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital to their
        hurdle, then to their buffer, and then the one with the largest depletion.
    most : int, default 12
        The most banks to show.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless the results are by year, and every bank has capital and RWA.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, horizon={"years": 2})
    >>> figure = sg.charts.bank_ratio_paths(sg.run(exercise), "crisis", most=2)
    >>> [heading.text for heading in figure.layout.annotations]
    ['Beta Bank', 'Alpha Bank']
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(paths.bank_ratio_paths(dataset, cell, checked_most(most)))


def ratio_fan(results: Results, scenario: str | None = None, *, bank: str | None = None) -> "Figure | None":
    """Draw the lines of `ratio_path` over bands that hold the middle 50%, 90% and 98% of the simulated ratios.

    The bands hold given the scenario. The solid line is the ratio after expected losses, and the dashed one the median.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.
    bank : str, optional
        The bank whose ratio is drawn. The default is all banks together.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless the results are by year and simulated, and every bank has capital and RWA. A selection of several
        banks has no fan, since banks' percentiles do not add up.

    Raises
    ------
    InputError
        If the results have no such scenario or bank.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> simulation = {"paths": 1000, "contributions": False}
    >>> exercise = sg.Exercise.load("spring", simulation=simulation, horizon={"years": 2})
    >>> figure = sg.charts.ratio_fan(sg.simulate(exercise), "baseline")
    >>> [trace.name for trace in figure.data[:2]]
    ['Percentile 1', 'Percentile 99']
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(paths.ratio_fan(dataset, cell, bank))
