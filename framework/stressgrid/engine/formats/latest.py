"""The format that new runs write. An older format overrides what it did differently."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from typing import Any

from stressgrid.engine import planning
from stressgrid.engine.plan import About, Bundle, Parcels, Plan
from stressgrid.engine.tasks import Record, StoredTask
from stressgrid.errors import StoreError
from stressgrid.exercise import rules
from stressgrid.exercise.exercise import Exercise
from stressgrid.exercise.inputs import Inputs
from stressgrid.findings import Finding
from stressgrid.models.factors import FactorLaw
from stressgrid.store import findings as stored_findings
from stressgrid.store import records
from stressgrid.store.encoding import Packed

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Decisions:
    """What planning decided. A store keeps these, so that no later release or other machine decides them anew."""

    laws: list[FactorLaw]
    bundles: list[Bundle]
    keep: str
    block: int
    variables: dict[str, tuple[str, ...]]
    description: About
    parcels: Parcels | None = None


class Format:
    rules = rules.LATEST
    # Whether a record says enough of its plan to be told from another's. If not, a lost plan takes the work with it.
    records_name_their_plan = True

    def plan(self, exercise: Exercise, chunk: int | None = None) -> Plan:
        return planning.make_plan(exercise, chunk, self.rules)

    def same_exercise(self, one: Plan, other: Plan) -> bool:
        return one.fingerprint == other.fingerprint

    def corrections(self, plan: Plan) -> list[Finding]:
        """Where this format's rules give this plan a result that is now known to be wrong."""
        return []

    # The plan.

    def encode_plan(self, plan: Plan) -> Packed:
        decisions = Decisions(**{field.name: getattr(plan, field.name) for field in dataclasses.fields(Decisions)})
        tree, arrays = records.flatten(decisions)
        # For readers of the store, which know nothing of plans but must not write over an input.
        about = {"exercise": plan.description.exercise, "read_from": plan.description.files}
        return Packed(arrays, {"record": tree, "about": about})

    def decode_plan(self, packed: Packed, inputs: Inputs) -> Decisions:
        return _rebuilt(Decisions, packed, "The plan")

    # The records of tasks.

    def file_of(self, task: StoredTask[Any]) -> str:
        return task.name

    def stamp(self, plan: Plan, task: StoredTask[Any]) -> Json:
        """What a record's header must say for it to count as this task's. Finished stores rely on every detail."""
        paths, made_from = task.paths(plan), hashlib.sha256()
        bundles = [plan.bundles[index] for index in task.bundles]
        cells = [bundle.cells for bundle in bundles]
        made_from.update(json.dumps([cells, plan.block, plan.shard, plan.keep, sorted(plan.variables)]).encode())
        for law in (plan.laws[index] for index in dict.fromkeys(bundle.law for bundle in bundles)):
            for array in (law.root, law.rotation, *(part.mean for part in law.components)):
                made_from.update(array.tobytes())
        return {"first_path": paths.start, "last_path": paths.stop, "plan": made_from.hexdigest()[:16]}

    def encode(self, plan: Plan, task: StoredTask[Record], record: Record) -> Packed:
        tree, arrays = records.flatten(record)
        return Packed(arrays, {"record": tree})

    def decode(self, plan: Plan, task: StoredTask[Record], packed: Packed) -> Record:
        return _rebuilt(task.record, packed, f"The record work/{self.file_of(task)}")

    # The attributes of the results.

    def attrs(self, plan: Plan, findings: list[Finding]) -> Json:
        methods = {
            method.name: {"title": method.title, "variables": list(method.variables)}
            for method in plan.design.closed_forms
        }
        added = {
            "methods": json.dumps(methods),
            "by_path": plan.variables_by_path,
            "caveats": plan.design.caveats,
            "scenarios": json.dumps(plan.description.scenarios),
        }
        if plan.description.outline:
            added["outline"] = plan.description.outline
        return plan.about | stored_findings.as_attrs(plan.description.findings + findings) | added

    def variables_by_path(self, attrs: Json) -> list[str]:
        """Those that the store holds or can recompute."""
        return attrs["by_path"]


def _rebuilt(kind: type[Record], packed: Packed, what: str) -> Record:
    try:
        return records.rebuild(kind, packed.header["record"], packed.arrays)
    except (TypeError, KeyError, ValueError, AttributeError) as error:
        raise StoreError(
            f"{what} in this store has a form that this version of stressgrid cannot read.\n"
            "  Use the version that wrote it, or run the exercise again into another --out."
        ) from error
