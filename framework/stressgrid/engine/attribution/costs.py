"""What the loans cost in every blend of two runs, by the projection that a run itself uses."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stressgrid.engine import risk_weights
from stressgrid.engine.attribution.blending import Blender, for_losses
from stressgrid.engine.attribution.changes import Changes
from stressgrid.engine.attribution.rows import Plans, all_banks, places, rows_of
from stressgrid.engine.attribution.shapley import AFTER, BEFORE, PARTS, corner
from stressgrid.engine.cache import Cache
from stressgrid.engine.plan import Plan
from stressgrid.engine.projection import outlook_of
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell, Structure
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book
from stressgrid.models.slices import bank_slices

# Kinds in a workspace's cache, which blends share. A kind that is not listed here is only computed again.
OF_LAW, OF_ROWS = ("rules", "chains", "law", "planned laws"), ("pd", "selection")
AS_BUILT = Structure()


class Items(NamedTuple):
    """What loans cost. Each adds up over loans, as a rise in RWA does not."""

    default_loss: Floats
    provision_charge: Floats
    closing_rwa: Floats
    opening_rwa: Floats


class Costs(NamedTuple):
    """Arrays are (item, year, bank), and have the banks of both runs. `Items` names the first axis."""

    shared: Floats  # Of the loans that both runs have. It is a game: it has the parts' axes before the banks'.
    unshared: list[Floats]  # By run: what the loans that it alone has add, under its own scenario and model.
    # By part and run, what rebuilding the book adds, where the runs rebuild it by different keys or rules.
    rebuilding: dict[str, list[Floats]]
    inseparable: bool  # As in `Blender`.


class Projector:
    """Keeps what cells share: the pairs of rows, the laws of the factors, and the costs with no scenario."""

    def __init__(self, plans: Plans) -> None:
        self.plans, self.banks = plans, all_banks(plans)
        self.rwa_move = any(plan.design.rwa_move for plan in plans)
        self.cache = Cache()
        self.laws: dict[Any, Cache] = defaultdict(Cache)

    def changes(self, structures: tuple[Structure, Structure] = (AS_BUILT, AS_BUILT)) -> Changes:
        return self.cache.get("changes", structures, lambda: Changes(*rows_of(self.plans, structures)), most=2)

    def reference(self) -> Costs:
        before, after = (plan.design.reference for plan in self.plans)
        return self.cache.get("reference", None, lambda: self.costs((before, after)))

    def costs(self, cells: tuple[Cell, Cell]) -> Costs:
        key = tuple((for_losses(cell), cell.structure) for cell in cells)
        return self.cache.get("costs", key, lambda: self._costs(cells), most=4)

    def _costs(self, cells: tuple[Cell, Cell]) -> Costs:
        # Granularity changes who owes, and no expected figure. Without it the borrowers keep their names.
        before, after = moved = [cell.structure.model_copy(update={"granularity": "actual"}) for cell in cells]
        alike = _concentration(self.plans[BEFORE], before) == _concentration(self.plans[AFTER], after)
        matched = (before, after) if alike else (AS_BUILT, AS_BUILT)
        changes = self.changes(matched)
        blender = Blender(changes, cells)
        shared = self._shared(blender)
        unshared, by_keys, by_rule = [], [], []
        for run, (plan, cell) in enumerate(zip(self.plans, cells)):
            averaged = plan.rules.format == 1 and cell.structure.granularity == "large_exposure_limit"
            unshared.append(self._unshared(changes, run, cell, shared))
            by_keys.append(self._added(run, cell, matched[run], moved[run]))
            by_rule.append(self._added(run, cell, moved[run], cell.structure if averaged else moved[run]))
        return Costs(shared, unshared, {"scenario": by_keys, "model": by_rule}, blender.inseparable)

    def _shared(self, blender: Blender) -> Floats:
        shape = [2 if part in blender.parts else 1 for part in PARTS]
        game = np.empty((len(Items._fields), len(self.plans[0].design.years), *shape, len(self.banks)))
        integrals = Cache()
        for choice in product((BEFORE, AFTER), repeat=len(blender.parts)):
            runs = dict(zip(blender.parts, choice))
            blend = blender.blend(runs)
            # By slice of the book. Blends that differ only in amounts and LGDs integrate their PDs once.
            kept: dict[int, Cache] = integrals.get("slices", blend.integrals, lambda: defaultdict(Cache), most=1)
            slices = self._workspace(blend.plan, blend.law).slices(AS_BUILT)
            sharing = (_sharing(part, kept[place]) for place, part in enumerate(slices))
            at: Any = slice(None), slice(None), *(runs.get(part, 0) for part in PARTS)
            game[at] = self._summed(blend.plan, sharing, blend.cell)
        return game

    def _unshared(self, changes: Changes, run: int, cell: Cell, shared: Floats) -> Floats:
        """Their own costs, and what they add to their borrowers' other loans by moving the IRB loading."""
        plan, book = self.plans[run], changes.as_run[run].book
        whole = self._of_book(run, book)
        if not np.array_equal(book.loading, changes.runs[run].book.loading):
            # The highest loading sets the grid that all rows are integrated on, so a few rows would not do.
            return self._summed(plan, whole.slices(AS_BUILT), for_losses(cell)) - corner(shared, run)
        alone = book.take(np.flatnonzero(changes.unpaired(run)))
        parts = (whole.of_rows(AS_BUILT, alone.take(rows)) for rows in bank_slices(alone))
        return self._summed(plan, parts, for_losses(cell))

    def _added(self, run: int, cell: Cell, start: Structure, end: Structure) -> Floats:
        """By rebuilding the run's own book in one way, and not in another."""
        plan = self.plans[run]
        if start == end:
            return self._summed(plan, [], cell)
        books = (plan.inputs.restructured(structure, plan.rules) for structure in (start, end))
        first, last = (
            self._summed(plan, self._of_book(run, book).slices(AS_BUILT), for_losses(cell)) for book in books
        )
        return last - first

    def _of_book(self, run: int, book: Book) -> Workspace:
        plan = self.plans[run]
        return self._workspace(replace(plan, inputs=replace(plan.inputs, book=book)), (run, False))

    def _workspace(self, plan: Plan, law: Any) -> Workspace:
        """It goes without [capital], since `_items` finds the RWA."""
        inputs = replace(plan.inputs, design=plan.design.model_copy(update={"capital": None}))
        return Workspace(replace(plan, inputs=inputs), self.laws[law].sharing(*OF_LAW))

    def _summed(self, plan: Plan, parts: Iterable[Workspace], cell: Cell) -> Floats:
        total = np.zeros((len(Items._fields), len(plan.design.years), len(self.banks)))
        own = places(plan.design.banks, self.banks)
        for part in parts:
            total[..., own] += _items(part, cell, self.rwa_move)
        return total


def _concentration(plan: Plan, structure: Structure) -> tuple[float, str | None]:
    target = structure.concentration_sector
    return structure.concentration, None if target is None else plan.design.all_sectors[target]


def _sharing(workspace: Workspace, kept: Cache) -> Workspace:
    workspace.cache.by_kind.update(kept.sharing(*OF_ROWS).by_kind)
    return workspace


def _items(workspace: Workspace, cell: Cell, rwa_move: bool) -> Floats:
    rows, design = workspace.projected_rows(cell), workspace.plan.design
    closing = opening = np.zeros(1)
    if rwa_move:
        outlook = outlook_of(workspace, design, cell, rows.books)
        closing = risk_weights.closing_rwa(outlook, cell, list(1 - np.cumsum(rows.defaulting, axis=0)))
        opening = risk_weights.opening_rwa(design, outlook.unstressed)
    items = Items(rows.by_bank.default_loss, rows.by_bank.provision_charge, closing, opening)
    return np.stack(np.broadcast_arrays(*items))
