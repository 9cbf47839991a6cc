"""Tails and concentration."""

from typing import TYPE_CHECKING

from stressgrid.report.charts import risk
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS
from stressgrid.report.charts.public.choosing import as_figure, checked_most, chosen_cell, with_last_trace_named
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def loss_tail(results: Results, scenario: str | None = None, *, bank: str | None = None) -> "Figure | None":
    """Draw the chance of losing at least each amount, in the scenario and in the baseline.

    Each curve is given its scenario. A diamond marks the value at risk at the highest confidence level.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, then
        the one with the lowest ratio, and then the one with the highest expected loss.
    bank : str, optional
        The bank whose loss is drawn. The default is the sum over all banks.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the exercise was not simulated.

    Raises
    ------
    InputError
        If the results have no such scenario or bank.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.loss_tail("results.zarr", "crisis", bank="Beta Bank")
    >>> [trace.name for trace in figure.data if trace.mode == "lines"]
    ['baseline', 'crisis']
    >>> figure.layout.xaxis.title.text
    'Loss (million)'
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(risk.loss_tail(dataset, cell, bank))


def methods(results: Results, scenario: str | None = None, *, most: int = MOST_BUSY_ROWS) -> "Figure | None":
    """Draw the capital that each method asks beyond expected loss, as a share of exposure.

    The largest banks come first. IRB capital is at its own 99.9%, and the others are at the highest confidence level.
    In a run of several years, the simulated capital is over all of them, and the others are of the first.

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
        None if the scenario has fewer than two measures of capital to compare.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.methods("results.zarr", "baseline")
    >>> [trace.name for trace in figure.data]
    ['IRB', 'Single factor', 'Pykhtin, adjusted', 'Simulated']
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(risk.methods(dataset, cell, checked_most(most)))


def concentration(results: Results, scenario: str | None = None, *, index: str = "sector_hhi") -> "Figure | None":
    """Draw each bank's economic capital, as a share of exposure, against its concentration.

    The capital is at the highest confidence level. It is the simulated one, or Pykhtin's if nothing was simulated.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, then
        the one with the lowest ratio, and then the one with the highest expected loss.
    index : {"sector_hhi", "name_hhi"}, default "sector_hhi"
        The Herfindahl index of the bank's sectors, or that of its borrowers.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless two banks or more have both economic capital and an index above zero.

    Raises
    ------
    InputError
        If the results have no such scenario or index.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> banks = sg.charts.concentration("results.zarr", "baseline").data[0]
    >>> {bank: round(index, 2) for bank, index in zip(banks.hovertext, banks.x)}
    {'Alpha Bank': 0.44, 'Beta Bank': 0.39, 'Gamma Bank': 0.77}
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(with_last_trace_named(risk.concentration(dataset, cell, index), ""))


def joint_failures(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the chance that at least so many banks fall below their hurdle together.

    The chance is given the scenario. That given the baseline is drawn beside it. In a run of several years, a bank
    counts if it is below its hurdle in any of them.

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
        None if the exercise was not simulated, has no capital or only one bank, or if no bank fails on any path.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> baseline, crisis = sg.charts.joint_failures("results.zarr", "crisis").data
    >>> print(f"{crisis.x[0]:.0f} or more banks: {crisis.y[0]:.1f}")
    1 or more banks: 0.6
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(risk.joint_failures(dataset, cell))
