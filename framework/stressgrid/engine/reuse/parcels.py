"""The results of a new plan's parcels, bundle by bundle, from an earlier store's parcels or from its steps."""

from contextlib import suppress
from dataclasses import replace

from stressgrid.engine import tail_paths
from stressgrid.engine.outputs import Expected, is_meant_as_stress
from stressgrid.engine.parcel import CellResults, Parcel, ParcelResults, Steps
from stressgrid.engine.reuse.earlier import NotTaken, Why
from stressgrid.engine.reuse.steps import Donor, Offer
from stressgrid.engine.stored import PathFiles, kept_variables
from stressgrid.engine.tasks import Closed, contribute_tasks, measure_tasks
from stressgrid.engine.workspace import Workspace
from stressgrid.models.arrays import Ints


def offer(donor: Donor, workspace: Workspace, parcel: Parcel) -> Offer:
    plan, earlier = donor.plan, donor.earlier
    pool = _Pool(donor, parcel) if earlier.plan.parcels else None
    results: dict[int, CellResults] = {}
    left: dict[int, Why] = {}
    for bundle in parcel.bundles:
        try:
            results[bundle] = pool.results(workspace, bundle) if pool else _from_steps(donor, workspace, bundle)
        except NotTaken as lack:
            left |= donor.left(plan.bundles[bundle].cells, lack.why)

    # In the order of the cells, which is that of the earlier store's shards too.
    files, cells = PathFiles(plan), sorted((cell, bundle) for bundle in results for cell in plan.bundles[bundle].cells)
    for variable in kept_variables(plan):
        for chunk in range(plan.chunks):
            for cell, bundle in cells:
                try:
                    if bundle in results:
                        earlier.copy_paths(files, plan, variable, chunk, cell, donor.cells[cell])
                except NotTaken as lack:
                    left |= donor.left(plan.bundles[bundle].cells, lack.why)
                    del results[bundle]
            files.flush()
    if not results:
        return Offer(left=left)
    offered = [cell for bundle in results for cell in plan.bundles[bundle].cells]
    return Offer(offered, ParcelResults.of(CellResults.joined(list(results.values()))), files.encoded(), left)


def _from_steps(donor: Donor, workspace: Workspace, bundle: int) -> CellResults:
    """Contributions that cannot be taken are computed here, since a parcel's bundles are small."""
    plan, steps = donor.plan, Steps(workspace)
    donor.sources(bundle)  # Raises if it has a new cell.
    steps.done |= {task: donor.measured(task) for task in measure_tasks(plan, bundle)}
    steps.done[Closed(bundle)] = donor.closed(plan.bundles[bundle].cells)
    for task in contribute_tasks(plan, bundle):
        with suppress(NotTaken):
            steps.done[task] = donor.sums(task)
    return steps.results(bundle)


class _Pool:
    """The earlier results of one new parcel's cells. Each earlier parcel is read once for it."""

    def __init__(self, donor: Donor, parcel: Parcel) -> None:
        self.donor, earlier = donor, donor.earlier
        wanted: dict[Parcel, list[int]] = {}
        for cell in {donor.cells[cell] for cell in parcel.cells(donor.plan) if cell in donor.cells}:
            wanted.setdefault(earlier.parcel_of(cell), []).append(cell)
        self.rows: dict[int, int] = {}  # By earlier cell.
        self.tail_paths: dict[int, Ints] = {}  # By earlier bundle.
        parts = []
        for other, cells in wanted.items():
            with suppress(NotTaken):
                parts.append(self._add(other, cells))
        self.cells = CellResults.joined(parts) if parts else None

    def _add(self, parcel: Parcel, cells: list[int]) -> CellResults:
        earlier = self.donor.earlier
        results = earlier.cache.get("parcel", parcel, lambda: earlier.read(parcel).by_cell(), most=3)
        place = {cell: place for place, cell in enumerate(parcel.cells(earlier.plan))}
        self.rows |= {cell: row for row, cell in enumerate(cells, start=len(self.rows))}
        if results.tail_paths is not None:
            for bundle in earlier.bundles_of(cells):
                own = [place[cell] for cell in earlier.plan.bundles[bundle].cells]
                self.tail_paths[bundle] = tail_paths.of_bundle(results.tail_paths[own])
        return results.take([place[cell] for cell in cells])

    def results(self, workspace: Workspace, bundle: int) -> CellResults:
        donor, sources = self.donor, self.donor.sources(bundle)
        if self.cells is None or not all(cell in self.rows for cell in sources):
            raise NotTaken(Why.LOST)
        results = self.cells.take([self.rows[cell] for cell in sources])
        if (results.stripes != donor.plan.stripes(bundle)).any():
            raise NotTaken(Why.CONTRIBUTIONS)
        if (own := results.tail_paths) is not None:
            stripes = list(range(donor.plan.stripes(bundle)))
            donor.need_same_spans(bundle, stripes, lambda: own, self.tail_paths.__getitem__)
        if self._expected_alike(bundle, sources):
            return results
        expected = Steps(workspace).read(Expected(bundle))
        values = {name: expected.by_variable.get(name, array) for name, array in results.by_variable.items()}
        return replace(results, by_variable=values, findings=expected.findings)

    def _expected_alike(self, bundle: int, sources: list[int]) -> bool:
        """Whether the output `Expected`, which has all of a cell's findings, would come out as it did then.

        NumPy sums over the banks of a single cell in another order than over those of several.
        """
        plan, earlier_plan = self.donor.plan, self.donor.earlier.plan
        sizes = (len(earlier_plan.bundles[other].cells) for other in self.donor.earlier.bundles_of(sources))
        return all((size == 1) == (len(sources) == 1) for size in sizes) and all(
            is_meant_as_stress(plan.design, cell)
            == is_meant_as_stress(earlier_plan.design, earlier_plan.design.cells[source])
            for cell, source in zip(plan.cells_of(bundle), sources)
        )
