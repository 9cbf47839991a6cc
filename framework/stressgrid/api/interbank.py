"""Questions about banks together: who breaches with whom, and who owes whom."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.api.forms import ExerciseLike, need_whole, plan_of, unstored_plan
from stressgrid.engine import paths
from stressgrid.engine.arrays import lazy_results
from stressgrid.engine.joint_breaches import PLAIN_PROBABILITIES, JointBreaches, joint_breaches
from stressgrid.engine.stored import StoredRun
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError
from stressgrid.store.origin import Results, store_of


def breaches_given(store: Results, bank: str, scenario: str = "baseline") -> JointBreaches:
    """Find each other bank's chance of breaching its hurdle, given that one bank does.

    Parameters
    ----------
    store : path or xarray.Dataset
        A store, or whole results. Paths that were not kept are simulated again.
    bank : str
        The bank whose breach is given.
    scenario : str
        The label of a cell. Without a grid, that is the name of its scenario.

    Returns
    -------
    JointBreaches

    Raises
    ------
    InputError
        If the bank or scenario is unknown, nothing was simulated, or the bank breaches on no path.
    StoreError
        If the store is unfinished or damaged, or this installation does not reproduce its paths.

    Examples
    --------
    >>> found = sg.breaches_given("results.zarr", "Beta Bank", scenario="crisis")
    >>> list(found.banks["bank"])
    ['Alpha Bank', 'Gamma Bank']
    """
    if plan := unstored_plan(store):
        workspace, results = Workspace(plan), lazy_results(plan)
    else:
        opened = store_of(store)
        results = paths.open_results(opened)
        workspace = StoredRun(opened.url, opened.run).open()
    if isinstance(store, xr.Dataset):
        need_whole(store, workspace.plan)
        # If these are computed already, results with no store need not simulate them again.
        results = results.assign({name: store[name] for name in PLAIN_PROBABILITIES if name in store})
    return joint_breaches(workspace, results, bank, scenario)


def interbank_debts(exercise: ExerciseLike) -> pd.DataFrame:
    """Give the debts that ``[contagion]`` clears, as read and consolidated, or as estimated by maximum entropy.

    Parameters
    ----------
    exercise : Exercise, path, Plan or xarray.Dataset
        An exercise, its file or folder, its plan, or the store or results of a run.

    Returns
    -------
    pandas.DataFrame
        With ``lender``, ``borrower`` and ``amount``, in the form that ``interbank`` takes.

    Raises
    ------
    InputError
        If the exercise has no ``[contagion]``, or an input is bad.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A", "B", "C"], "sector": "Retail", "ead": 100, "pd": 0.01})
    >>> banks = pd.DataFrame({"bank": ["A", "B", "C"], "capital": 10, "rwa": 80, "total_assets": 150})
    >>> banks = banks.assign(interbank_assets=[6, 0, 0], interbank_liabilities=[0, 4, 2])
    >>> spread = {"interbank": "maximum_entropy"}
    >>> sg.interbank_debts(sg.Exercise(exposures=loans, banks=banks, model={"loading": 0.3}, contagion=spread))
      lender borrower  amount
    0      A        B     4.0
    1      A        C     2.0
    """
    inputs = plan_of(exercise).inputs
    if inputs.debts is None:
        raise InputError("This exercise has no interbank debts. Give them under [contagion] interbank.")
    matrix, banks = inputs.debts.matrix(), np.array(inputs.design.banks, object)
    lender, borrower = np.nonzero(matrix)
    return pd.DataFrame({"lender": banks[lender], "borrower": banks[borrower], "amount": matrix[lender, borrower]})
