"""What a scenario is, and what it does to PDs."""

from typing import TYPE_CHECKING

import xarray as xr

from stressgrid.report import outline
from stressgrid.report.charts import scenario as specs
from stressgrid.report.charts.public.choosing import as_figure, chosen_cell
from stressgrid.report.charts.scenario import MeanPds
from stressgrid.report.grid import baseline_of
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def macro_paths(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the yearly means of each macro series that the scenario moves and a model reads, beside the baseline's.

    Where series go by country, the three to which these banks lend most each have a column of panels.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the scenario moves no such series, or the store has format 1.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> macro = {"pd_model": lambda loans, macro: loans["pd"] * (3 - macro["gdp"]), "baseline": {"gdp": 2}}
    >>> slump = {"slump": {"macro": {"gdp": -1}}}
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, macro=macro, scenarios=slump)
    >>> [(trace.name, trace.y) for trace in sg.charts.macro_paths(sg.simulate(exercise), "slump").data]
    [('baseline', (2.0,)), ('slump', (-1.0,))]
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(specs.macro_panels(dataset, cell, outline.macro_paths(outline.outline_of(dataset), dataset, cell)))


def factor_limits(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the scenario's cutoffs, or the values at which it fixes factors, from the most severe.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None if the scenario has neither, or the cell is a point of a sweep.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> rare = {"rare": {"cutoffs": {"Technology": -2}}}
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, scenarios=rare)
    >>> sg.charts.factor_limits(sg.simulate(exercise), "rare").data[0].text
    ('worst 2.3%',)
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(specs.factor_limits(dataset, outline.limits(outline.outline_of(dataset), dataset, cell)))


def pd_by_sector(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw the mean PD over the horizon, of all loans and of up to 20 sectors, beside the baseline's.

    They are those whose own factor the scenario limits, which have a star if others are shown, and then the largest.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.

    Returns
    -------
    plotly.graph_objects.Figure

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]})
    >>> baseline, crisis = sg.charts.pd_by_sector(sg.simulate(exercise), "crisis").data
    >>> crisis.x[0] > baseline.x[0]
    True
    """
    dataset, cell = chosen_cell(results, scenario)
    limited = specs.limited_sectors(dataset, outline.limits(outline.outline_of(dataset), dataset, cell))
    return as_figure(specs.pd_by_sector(dataset, cell, *_beside_baseline(dataset, cell), limited))


def pd_by_year(results: Results, scenario: str | None = None) -> "Figure | None":
    """Draw each year's mean PD of the loans that still perform, beside the baseline's.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        Results, or the store that holds them.
    scenario : str, optional
        A label of ``results.scenario``. The default is the worst.

    Returns
    -------
    plotly.graph_objects.Figure or None
        None unless the horizon has two years or more.

    Raises
    ------
    InputError
        If the results have no such scenario.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> exercise = sg.Exercise.load("spring", model={"methods": ["irb"]}, horizon={"years": 2, "start": 2026})
    >>> baseline, crisis = sg.charts.pd_by_year(sg.simulate(exercise), "crisis").data
    >>> crisis.x
    ('2026', '2027')
    """
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(specs.pd_by_year(dataset, cell, *_beside_baseline(dataset, cell)))


def _beside_baseline(results: xr.Dataset, cell: int) -> tuple[MeanPds, MeanPds | None]:
    beside = baseline_of(results, cell)
    return specs.mean_pds(results, cell), specs.mean_pds(results, beside) if beside != cell else None
