"""Who else breaches when one bank does, from the paths of a run."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import dask
import numpy as np
import pandas as pd
import xarray as xr

from stressgrid import display
from stressgrid.engine.contagion import network_of
from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError, count, one_of
from stressgrid.findings import warn
from stressgrid.models import breaches, contagion, joint
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Ledger
from stressgrid.models.contagion import Network
from stressgrid.models.joint import JointSums

FEWEST_PATHS = 100  # On which the given bank breaches. With fewer, an error is itself unsure, and 0 ± 0 is common.
# For each round: the variable of its plain probability, and the column of its conditional one.
ROUNDS = {
    "breach_probability": "conditional_probability",
    "breach_probability_after_contagion": "conditional_probability_after_contagion",
}


@dataclass(frozen=True, repr=False)
class JointBreaches(display.Summarized):
    """Each other bank's chance of breaching its hurdle, given that one bank does. Over a horizon, any year counts.

    Attributes
    ----------
    bank : str
        The bank whose breach is given.
    scenario : str
        The label of the cell.
    probability, probability_se : float
        The chance that it breaches, and its standard error.
    banks : pandas.DataFrame
        The others, with the likeliest first: ``breach_probability``, ``conditional_probability``, and their errors.
        With ``[contagion]`` both also come ``_after_contagion``, where breaches of the second round count too, the
        given bank's among them.

    Examples
    --------
    >>> found = sg.breaches_given("results.zarr", "Beta Bank", "crisis")
    >>> bool((found.banks["conditional_probability"] >= found.banks["breach_probability"]).all())
    True
    """

    bank: str
    scenario: str
    probability: float
    probability_se: float
    banks: pd.DataFrame

    def _summary(self) -> display.Summary:
        chances = self.banks.set_index("bank")["conditional_probability"].dropna()
        lines = {
            "Its own chance": f"{self.probability:.2%}",
            "Then likeliest": display.first_few([f"{bank} ({chance:.1%})" for bank, chance in chances.items()]),
        }
        return display.Summary(f"Given that {self.bank} breaches in {self.scenario}", lines, warnings=[], notes=[])


def joint_breaches(workspace: Workspace, results: xr.Dataset, bank: str, scenario: str) -> JointBreaches:
    """`results` are the whole run's, with their paths, which are read or recomputed a chunk at a time."""
    plan, design = workspace.plan, workspace.plan.design
    if not plan.simulated:
        raise InputError('These results have no paths to count breaches on. Add "simulation" to [model] methods.')
    if not plan.inputs.has_capital:
        raise InputError("No bank can breach, as the exercise has no banks table with capital and rwa. Add one.")
    index, given = design.find_cell(scenario), one_of(bank, design.banks, "bank")
    if len(design.banks) == 1:
        raise InputError(f'"{bank}" is the only bank of these results, so no other can breach with it.')
    cell = results.isel(scenario=index)
    by_round = _sums_by_round(workspace, cell, index, given)
    columns: dict[str, object] = {"bank": design.banks}
    for (plain, conditional), sums in zip(ROUNDS.items(), by_round):
        estimate = joint.conditional_probability(sums, given)
        columns |= {plain: cell[plain].values, f"{plain}_se": cell[f"{plain}_se"].values}
        columns |= {conditional: estimate.mean, f"{conditional}_se": estimate.error}
    _check_enough([joint.effective_paths(sums, given) for sums in by_round], bank, scenario, plan.paths)
    table = pd.DataFrame(columns)
    own, by = table.iloc[given], [name for name in ROUNDS.values() if name in table]
    others = table.drop(index=given).sort_values(by, ascending=False, kind="stable", ignore_index=True)
    return JointBreaches(bank, scenario, float(own["breach_probability"]), float(own["breach_probability_se"]), others)


def _sums_by_round(workspace: Workspace, cell: xr.Dataset, index: int, given: int) -> list[JointSums]:
    plan = workspace.plan
    ledger = ledger_of(workspace, plan.design.cells[index])
    network = network_of(plan.inputs, ledger) if plan.design.contagion else None
    bundle, _ = plan.locate(index)
    losses = cell["bank_loss_by_year"] if "bank_loss_by_year" in cell else cell["bank_loss"].expand_dims("year")
    losses = losses.transpose("year", "bank", "path").chunk(year=-1, bank=-1, path=plan.chunk)
    weights = (cell["weight"] * plan.paths).chunk(path=plan.chunk)

    def summed(loss: Floats, weight: Floats) -> list[JointSums]:
        return _of_chunk(loss, weight, ledger, network, given, plan.chain(bundle))

    chunks = zip(losses.data.to_delayed().ravel(), weights.data.to_delayed(), strict=True)
    by_chunk = dask.compute(*(dask.delayed(summed)(loss, weight) for loss, weight in chunks))
    return [reduce(add, of_round) for of_round in zip(*by_chunk)]


def _of_chunk(
    loss: Floats, weight: Floats, ledger: Ledger, network: Network | None, given: int, chain: int
) -> list[JointSums]:
    standing = breaches.standing(np.require(loss, requirements=["C", "W"]), ledger)
    breached = [standing.breached]
    if network is not None:
        breached.append(contagion.clear_paths(network, ledger, standing, weight, chain).breached)
    return [joint.joint_sums(flags, given, weight, chain) for flags in breached]


def _check_enough(effective_by_round: list[float], bank: str, scenario: str, paths: int) -> None:
    fix = 'Choose a harsher scenario, or run more paths, or with sampling = "tail".'
    if not any(effective_by_round):
        raise InputError(f'"{bank}" breaches on none of the {count(paths, "path")} of {scenario}.\n  {fix}')
    for effective, when in zip(effective_by_round, ("", " after contagion")):
        if effective < FEWEST_PATHS:
            text = (
                f'The chances given that "{bank}" breaches{when} rest on the worth of {count(round(effective), "path")}'
                f", too few to trust them or their errors. {fix}"
            )
            warn("few_breaches", text, banks=[bank])
            break
