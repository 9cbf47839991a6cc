"""The second round."""

from typing import TYPE_CHECKING

from stressgrid.report.charts import interbank
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS
from stressgrid.report.charts.public.choosing import as_figure, checked_most, chosen_cell
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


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
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(interbank.ratios(dataset, cell, checked_most(most)))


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
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(interbank.breaches(dataset, cell, checked_most(most)))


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
    dataset, cell = chosen_cell(results, scenario)
    return as_figure(interbank.costs(dataset, cell, checked_most(most)))
