"""Settings and cells as a store shows them in `inputs/` and in its attributes, which are public.

The keys of the first release are always written, in their first order. A later key is written only where it is not at
its default. So two stores of one exercise read the same, whichever releases made them.
"""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from stressgrid.exercise.cell import Cell

_FIRST_KEYS = {
    "Design": "name unit model simulation banks groups factors sectors axes cells reference",
    "Model": "loading asset_correlation pd lgd lgd_sd maturity confidence methods hurdle bands copula_df lgd_loading "
    "irb_pd_floor irb_scaling pd_volatility creditriskplus_factors loss_unit",
    "SizeFunction": "intercept slope",
    "Simulation": "paths seed keep sampling cutoff_sampler precision max_paths contributions",
    "Cell": "label stress point structure factors defaults severity irb_correlation pd_volatility_scale income",
    "Structure": "concentration concentration_sector granularity",
    "Factors": "matrix blend cutoffs fixed spillover",
    "Defaults": "pd_scale pd_shift asset_correlation_scale copula_df",
    "Severity": "lgd lgd_scale lgd_shift ead_scale lgd_loading",
}
FIRST_KEYS = {kind: names.split() for kind, names in _FIRST_KEYS.items()}
FIRST_COLUMNS = (
    "bank",
    "sector",
    "borrower",
    "name",
    "ead",
    "pd",
    "lgd",
    "lgd_sd",
    "loading",
    "loans",
    "maturity",
    "sales",
)
FIRST_ACCOUNTS = ("capital", "rwa", "tier1", "total_assets", "income", "hurdle")
_KEY_SETS = {name: type(own.default) for name, own in Cell.model_fields.items() if isinstance(own.default, BaseModel)}


def written(keys: BaseModel, without: tuple[str, ...] = ()) -> dict[str, Any]:
    return _Writer().fields(keys, without)


def written_json(keys: BaseModel, without: tuple[str, ...] = ()) -> str:
    return _json(written(keys, without))


def cells_as_json(cells: list[Cell]) -> list[str]:
    """The `written_json` of each."""
    writer = _Writer()
    return [_json(writer.fields(cell)) for cell in cells]


def cells_from_json(texts: Iterable[str]) -> list[Cell]:
    """Equal sets of keys are read once, and shared, as they are when a grid is expanded."""
    known: dict[tuple[str, bytes], BaseModel] = {}
    cells = []
    for text in texts:
        fields = from_json(text)
        for name in _KEY_SETS.keys() & fields.keys():
            key = name, to_json(fields[name], inf_nan_mode="constants")
            if key not in known:
                known[key] = _KEY_SETS[name].model_validate(fields[name])
            fields[name] = known[key]
        cells.append(Cell.model_validate(fields))
    return cells


def _json(fields: dict[str, Any]) -> str:
    return to_json(fields, inf_nan_mode="constants").decode()


class _Writer:
    """Writes each object once, since the cells of a grid share most of theirs. They must outlive the writer."""

    def __init__(self) -> None:
        self.done: dict[int, dict[str, Any]] = {}
        self.later_defaults: dict[type, dict[str, Any]] = {}

    def fields(self, keys: BaseModel, without: tuple[str, ...] = ()) -> dict[str, Any]:
        kind, values = type(keys), vars(keys)
        first = FIRST_KEYS.get(kind.__name__, [])
        if kind not in self.later_defaults:
            self.later_defaults[kind] = {
                name: own.default for name, own in kind.model_fields.items() if name not in first
            }
        later = [name for name, default in self.later_defaults[kind].items() if values[name] != default]
        return {name: self._plain(values[name]) for name in (*first, *later) if name not in without}

    def _plain(self, value: Any) -> Any:
        if id(value) in self.done:
            return self.done[id(value)]
        if isinstance(value, (list, tuple)):
            return type(value)(map(self._plain, value))
        if hasattr(value, "model_dump"):
            return self.done.setdefault(id(value), self.fields(value))
        return value
