"""Settings and cells as a store shows them in `inputs/` and in its attributes, which are public.

The keys of the first release are always written, in their first order. A later key is written only where it is not at
its default. So two stores of one exercise read the same, whichever releases made them.
"""

from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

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


def written(keys: BaseModel, without: tuple[str, ...] = ()) -> dict[str, Any]:
    first, values, fields = FIRST_KEYS.get(type(keys).__name__, []), vars(keys), type(keys).model_fields
    later = [name for name in fields if name not in first and values[name] != fields[name].default]
    return {name: _plain(values[name]) for name in (*first, *later) if name not in without}


def written_json(keys: BaseModel, without: tuple[str, ...] = ()) -> str:
    return to_json(written(keys, without), inf_nan_mode="constants").decode()


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return written(value) if hasattr(value, "model_dump") else value
