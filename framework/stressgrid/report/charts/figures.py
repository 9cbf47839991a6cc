"""The public functions of `sg.charts`. Each picks a cell of the results, and makes a Plotly figure of its chart."""

from numbers import Integral
from typing import TYPE_CHECKING

import xarray as xr

from stressgrid.errors import InputError, one_of
from stressgrid.report.charts import capital, paths, risk, sensitivity
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS, MOST_ROWS, Spec
from stressgrid.report.charts.group_banks import group_banks
from stressgrid.report.grid import consistent, worst_first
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
    dataset, cell = _chosen(results, scenario)
    return _figure(capital.capital_ratios(dataset, cell, _checked(most)))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(group_banks(dataset, cell) if by_bank else capital.group_ratios(dataset, cell))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(capital.fall(dataset, cell, _checked(most)))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(_named(risk.heat_map(dataset, cell, _checked(most)), None))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(risk.loss_tail(dataset, cell, bank))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(sensitivity.grid_axis(dataset, cell, axis))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(_named(sensitivity.assumptions(dataset, cell), "This cell"))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(risk.methods(dataset, cell, _checked(most)))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(_named(risk.concentration(dataset, cell, index), ""))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(risk.joint_failures(dataset, cell))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(paths.ratio_path(dataset, cell, bank))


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
    dataset, cell = _chosen(results, scenario)
    return _figure(paths.bank_ratio_paths(dataset, cell, _checked(most)))


def _chosen(results: Results, scenario: str | None) -> tuple[xr.Dataset, int]:
    """The opened results, and the place of the scenario among their cells."""
    dataset = consistent(results)
    if scenario is None:
        return dataset, worst_first(dataset)[0]
    return dataset, one_of(scenario, dataset["scenario"].values, "scenario")


def _checked(most: int) -> int:
    """A negative number would slice from the end, and so drop banks without a word. None has always meant all."""
    if most is not None and (not isinstance(most, Integral) or most < 0):
        raise InputError(f"most must be a whole number of banks, such as 10, and not {most!r}.")
    return most


def _named(spec: Spec | None, name: str | None) -> Spec | None:
    """Gives the last trace the name by which programs select it. The report has another, for its readers."""
    if spec is not None:
        spec["data"][-1]["name"] = name
    return spec


def _figure(spec: Spec | None) -> "Figure | None":
    from plotly.graph_objects import Figure  # Slow to load, and the page does without it.

    return None if spec is None else Figure(spec)
