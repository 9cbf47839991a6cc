"""Who else breaches when one bank does, from the paths of a run."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from stressgrid import display
from stressgrid.engine.contagion import network_of
from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.plan import Plan
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError, count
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
PLAIN_PROBABILITIES = [name + ending for name in ROUNDS for ending in ("", "_se")]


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
        The others, those whose chance rises most first: ``breach_probability``, ``conditional_probability``, and
        their errors. With ``[contagion]`` both also come ``_after_contagion``, where breaches of the second round
        count too, the given bank's among them.
    probability_after_contagion, probability_after_contagion_se : float or None
        The chance that it breaches in either round. None without ``[contagion]``.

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
    probability_after_contagion: float | None = None
    probability_after_contagion_se: float | None = None

    def _summary(self) -> display.Summary:
        chances = self.banks.set_index("bank")["conditional_probability"].dropna()
        lines = {
            "Its own chance": f"{self.probability:.2%}",
            "Then": display.first_few([f"{bank} ({chance:.1%})" for bank, chance in chances.items()]),
        }
        return display.Summary(f"Given that {self.bank} breaches in {self.scenario}", lines, warnings=[], notes=[])


def joint_breaches(workspace: Workspace, results: xr.Dataset, bank: str, scenario: str) -> JointBreaches:
    """`results` are the whole run's, with their paths, which are read or recomputed a chunk at a time."""
    plan, design = workspace.plan, workspace.plan.design
    if not plan.simulated:
        raise InputError(f"These results have no paths to count breaches on. {design.how_to_simulate}")
    if not plan.inputs.has_capital:
        raise InputError("No bank can breach, as the exercise has no banks table with capital and rwa. Add one.")
    index, given = design.find_cell(scenario), plan.find_bank(bank)
    if len(design.banks) == 1:
        raise InputError(f'"{bank}" is the only bank of these results, so no other can breach with it.')
    cell = results.isel(scenario=index)
    plain = cell[[name for name in PLAIN_PROBABILITIES if name in cell]]
    plain, by_chunk = dask.compute(plain, _sums_by_chunk(workspace, cell, index, given))
    by_round = [reduce(add, of_round) for of_round in zip(*by_chunk)]
    _check_enough([joint.effective_paths(sums, given) for sums in by_round], bank, scenario, plan)
    columns: dict[str, object] = {"bank": design.banks}
    for (name, conditional), sums in zip(ROUNDS.items(), by_round):
        estimate = joint.conditional_probability(sums, given)
        columns |= {name: plain[name].values, f"{name}_se": plain[f"{name}_se"].values}
        columns |= {conditional: estimate.mean, f"{conditional}_se": estimate.error}
        rise = estimate.mean - plain[name].values
    # By the last round's rise, since a bank that breaches anyway is no news.
    order = [other for other in np.argsort(-rise, kind="stable") if other != given]
    others = pd.DataFrame(columns).iloc[order].reset_index(drop=True)
    own = {name.removeprefix("breach_"): float(plain[name][given]) for name in plain.data_vars}
    return JointBreaches(bank, scenario, banks=others, **own)


def _sums_by_chunk(workspace: Workspace, cell: xr.Dataset, index: int, given: int) -> list[Delayed]:
    """Each gives the sums of one chunk, for each round."""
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
    return [dask.delayed(summed)(loss, weight) for loss, weight in chunks]


def _of_chunk(
    loss: Floats, weight: Floats, ledger: Ledger, network: Network | None, given: int, chain: int
) -> list[JointSums]:
    standing = breaches.standing(np.require(loss, requirements=["C", "W"]), ledger)
    breached = [standing.breached]
    if network is not None:
        breached.append(contagion.clear_paths(network, ledger, standing, weight, chain).breached)
    return [joint.joint_sums(flags, given, weight, chain) for flags in breached]


def _check_enough(effective_by_round: list[float], bank: str, scenario: str, plan: Plan) -> None:
    fix = "Choose a harsher scenario, or run more paths" + ("." if plan.weighted else ', or with sampling = "tail".')
    if not any(effective_by_round):
        raise InputError(f'"{bank}" breaches on none of the {count(plan.paths, "path")} of {scenario}.\n  {fix}')
    for effective, when in zip(effective_by_round, ("", " in either round")):
        if 0 < effective < FEWEST_PATHS:
            text = (
                f'"{bank}" breaches{when} on the worth of only {count(round(effective), "path")}, too few to trust the '
                f"chances given that, or their errors. {fix}"
            )
            warn("few_breaches", text, banks=[bank])
