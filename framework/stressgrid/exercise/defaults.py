"""Filling in what neither a row nor a parameters table gives: from the sectors table, and then from [model]."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import Problems, count
from stressgrid.exercise.columns import columns_in_use, relabelled
from stressgrid.exercise.conversions import maturity_counts
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.segments import same_label
from stressgrid.exercise.settings import ExerciseFile, Model, SizeFunction
from stressgrid.findings import note, warn
from stressgrid.methods import METHODS
from stressgrid.models import irb
from stressgrid.models.book import COLUMNS, DEFAULTED, IRB_CLASSES


def fill_defaults(
    frame: pd.DataFrame,
    origins: Origins,
    sectors: pd.DataFrame,
    settings: ExerciseFile,
    delivered: Collection[str],
    problems: Problems,
) -> list[str]:
    """Returns what was taken from where. `delivered` are the columns that the exposures' own files have.

    A loading stays NaN where it is to come from the IRB formula, which needs the borrower's PD.
    """
    model, in_use = settings.model, columns_in_use(settings)
    taken = [line for name, column in in_use.items() if column.choices for line in _fill_choice(frame, name)]
    if "stage" in in_use and "stage" in frame:
        _set_aside_defaulted(frame, settings.provisions is not None)
    read_by_methods = {column for name in model.methods if name in METHODS for column in METHODS[name].reads}
    if maturity_counts(settings):
        read_by_methods.add("maturity")
    for name, fallback in _fallbacks(settings).items():
        # One value for all rows takes no memory.
        values = frame[name].to_numpy() if name in frame else np.broadcast_to(np.nan, len(frame))
        if not (gaps := np.isnan(values)).any():
            continue
        if name in sectors:
            by_sector = sectors[name].reindex(frame["sector"].cat.categories).to_numpy()
            values = np.where(gaps, by_sector[frame["sector"].cat.codes.to_numpy()], values)
            if filled := int(gaps.sum() - np.isnan(values).sum()):
                taken.append(f"{name} of {count(filled, 'row')} from the sectors table")
            gaps = np.isnan(values)
        if name == "lgd" and (firms := gaps & _take_foundation_lgd(frame, model)).any():
            values = np.where(firms, model.regulation.corporate_lgd, values)
            taken.append(f"lgd = {model.regulation.corporate_lgd:g} for {count(firms.sum(), 'corporate row')}")
            if name in delivered:
                text = f"{count(firms.sum(), 'row')} with an empty lgd took the foundation LGD of {model.rules}."
                warn("empty_values_filled", text)
            gaps = np.isnan(values)
        if isinstance(fallback, float) and not np.isnan(fallback) and gaps.any():
            values = np.broadcast_to(fallback, len(frame)) if gaps.all() else np.where(gaps, fallback, values)
            if name in frame or name in ("pd", "lgd", "loading") or name in read_by_methods or COLUMNS[name].switch:
                taken.append(f"{name} = {fallback:.4g} for {count(gaps.sum(), 'row')}")
            if (name == "pd" and name in frame) or (name == "lgd" and name in delivered):
                warn(
                    "empty_values_filled",
                    f"{count(gaps.sum(), 'row')} with an empty {name} took [model] {name} = {fallback:g}.",
                )
        frame[name] = pd.Series(values, frame.index, copy=False)
    taken += _fill_loadings(frame, origins, model, problems)
    fix = "Give pd in this row, in a parameters table, in the sectors table, or under [model]."
    problems += origins.problem(frame, frame["pd"].isna(), "there is no pd for this row", fix)
    _check_lgd_sd(frame, origins, problems)
    return taken


def _fallbacks(settings: ExerciseFile) -> dict[str, Any]:
    """By column: the key of its name in the section that turns it on, or else the column's own default."""
    model, fallbacks = settings.model, {}
    for name, column in columns_in_use(settings).items():
        section = settings.collateral if column.switch == "[collateral]" else model
        if not column.choices:
            fallbacks[name] = column.default if column.switch == name else getattr(section, name, column.default)
    loading = model.asset_correlation**0.5 if isinstance(model.asset_correlation, float) else model.loading
    return fallbacks | {"loading": loading}


def _fill_choice(frame: pd.DataFrame, name: str) -> list[str]:
    default = COLUMNS[name].default_label
    words = frame[name].array if name in frame else same_label("", len(frame))
    gaps = int((words == "").sum())
    frame[name] = relabelled(words, {word: word or default for word in words.categories})
    return [f"{name} = {default} for {count(gaps, 'row')}"] if gaps else []


def _set_aside_defaulted(frame: pd.DataFrame, provided_for: bool) -> None:
    if not (defaulted := (frame["stage"] == DEFAULTED).to_numpy()).any():
        return
    frame["pd"] = np.where(defaulted, 0.0, frame.get("pd", np.nan))
    share = frame["ead"].to_numpy()[defaulted].sum() / (frame["ead"].sum() or 1)
    cost = "costs only what a scenario adds to its LGD" if provided_for else "brings no new loss in any scenario"
    note(
        "stage_3_set_aside",
        f"{share:.1%} of the exposure is in stage 3. It has defaulted already, so it counts as exposure, with a PD of "
        f"0, and {cost}.",
        confidential=False,
    )


def _take_foundation_lgd(frame: pd.DataFrame, model: Model) -> Any:
    """Marks the rows for which the rules have another default than [model]'s. An lgd given there holds for all."""
    if "lgd" in model.model_fields_set or model.regulation.corporate_lgd == model.lgd:
        return False
    return (frame["irb_class"] == IRB_CLASSES[irb.CORPORATE]).to_numpy() if model.classes else True


def _fill_loadings(frame: pd.DataFrame, origins: Origins, model: Model, problems: Problems) -> list[str]:
    size = model.asset_correlation if isinstance(model.asset_correlation, SizeFunction) else None
    gaps = frame["loading"].isna()
    if size is not None:
        rho = size.asset_correlation(frame["sales"])
        cause = "[model] asset_correlation needs sales, which is empty"
        problems += origins.problem(
            frame, gaps & frame["sales"].isna(), cause, "Fill it in, or give the row a loading."
        )
        cause = "these sales give an asset correlation outside 0 to 1"
        problems += origins.problem(frame, gaps & ((rho < 0) | (rho >= 1)), cause, "Check the coefficients in [model].")
        frame["loading"] = frame["loading"].fillna(np.sqrt(rho.abs()))
    if not gaps.any():
        return []
    return [f"asset correlation of {count(gaps.sum(), 'row')} from {'sales' if size else 'the IRB formula'}"]


def _check_lgd_sd(frame: pd.DataFrame, origins: Origins, problems: Problems) -> None:
    if frame["lgd_sd"].any():
        room = frame["lgd"] * (1 - frame["lgd"])
        frame["lgd_sd"] = frame["lgd_sd"].where(room != 0, 0.0)
        wide = (room > 0) & (frame["lgd_sd"] ** 2 >= room)
        problems += origins.problem(
            frame, wide, "lgd_sd is too large for its lgd", "It must be below √(lgd·(1 - lgd))."
        )
