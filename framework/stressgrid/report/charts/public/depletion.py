"""Depletion: its steps, and its size by bank and by group."""

from typing import TYPE_CHECKING

from stressgrid.report.charts import depletion
from stressgrid.report.charts.blocks import MOST_ROWS
from stressgrid.report.charts.public.choosing import as_figure, checked_most, chosen_cell
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def waterfall(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the steps from the reported capital ratio to the lowest, for all the banks together.

    A run by year has the sources of its depletion, up to the year of the low. Any other run goes to the ratio without
    stress, and from there by cause to the ratio after. For one bank, pass ``results.sel(bank=[name])``.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, and
        then the one with the lowest ratio or, in a run by year, the largest depletion.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless every bank has capital and RWA, and something moves their ratio.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> bars = sg.charts.waterfall("results.zarr", "autos").data[0]
    >>> for step in bars.hovertext:
    ...     print(step)
    Reported: 13.43%
    Direct losses: −9 bp
    Spill-over: −104 bp
    After: 12.30%
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(depletion.waterfall(dataset, cell))


def bank_depletion(results: Results, scenario: str | None = None, *, most: int = MOST_ROWS) -> "Figure | None":
    """Draw each bank's depletion in basis points, from the largest, with a line for all banks together.

    Depletion is the reported capital ratio less the lowest, so a gain is negative.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, and
        then the one with the lowest ratio or, in a run by year, the largest depletion.
    most : int, default 30
        The most banks to show.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless there are several banks, all with capital and RWA, and the ratio of one moves.

    Raises
    ------
    InputError
        If the results have no such scenario, or `most` is negative.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> figure = sg.charts.bank_depletion("results.zarr", "crisis")
    >>> figure.layout.yaxis.ticktext
    ('Gamma Bank', 'Alpha Bank', 'Beta Bank')
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(depletion.bank_depletion(dataset, cell, checked_most(most)))


def group_depletion(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the depletion of each group in basis points, with a line for all banks together.

    A group's ratio is its banks' capital over their RWA. The chart shows the 30 groups that are most depleted.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, and
        then the one with the lowest ratio or, in a run by year, the largest depletion.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless there are several groups, every bank has capital and RWA, and the ratio of a group moves.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> sg.charts.group_depletion("results.zarr", "crisis").layout.yaxis.ticktext
    ('Savings (2 banks)', 'Private (1 bank)')
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(depletion.group_depletion(dataset, cell))


def depletion_spread(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the share of all RWA that is held by the banks in each band of depletion.

    Each bar is labelled with its number of banks. The outer bands are open where a small bank lies far out.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst: the one in which banks lack the most capital, and
        then the one with the lowest ratio or, in a run by year, the largest depletion.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless there are several banks, all with capital and RWA, and the ratio of one moves.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> bars = sg.charts.depletion_spread("results.zarr", "crisis").data[0]
    >>> {band: round(share, 2) for band, share in zip(bars.hovertext, bars.y) if share}
    {'320 to 329 bp': 0.34, '350 to 359 bp': 0.52, '390 to 399 bp': 0.14}
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(depletion.depletion_spread(dataset, cell))
