"""Exposure, expected loss and impairments, summed by labels of segments.

The variables behind these tables are large and mostly zero. So they are read one cell at a time, and once for all the
tables that are wanted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.report import segments
from stressgrid.report.grid import axes, baselines, has_groups


class Holdings(NamedTuple):
    """In one cell, the pairs of bank and segment that have loans."""

    bank: np.ndarray
    segment: np.ndarray
    exposure: np.ndarray
    expected_loss: np.ndarray


class Partition(NamedTuple):
    """Banks or segments, put together where their labels agree."""

    part: np.ndarray  # Of each bank or segment.
    labels: pd.DataFrame  # Of each part.


def holdings(results: xr.Dataset, cell: int) -> Holdings:
    own = results[segments.VARIABLES].isel(scenario=cell).compute()
    exposure, loss = (own[name].transpose("bank", "segment").values for name in segments.VARIABLES)
    held = np.nonzero((exposure != 0) | (loss != 0))
    return Holdings(held[0], held[1], exposure[held], loss[held])


def tables(results: xr.Dataset, wanted: Sequence[Sequence[str]], cells: Sequence[int]) -> list[pd.DataFrame]:
    """A table for each list of headings, which may include `bank` or `group`. Labels with no loans get no row."""
    partitions = [(_of_banks(results, by), _of_segments(results, by)) for by in wanted]

    def summed(cell: int) -> list[pd.DataFrame]:
        held = holdings(results, cell)
        return [_sums(held, *pair) for pair in partitions]

    beside, stresses = baselines(results), results["stress"].values
    in_baseline = {cell: summed(cell) for cell in {beside[cell] for cell in cells} if stresses[cell] == "baseline"}
    whole_loss = results["expected_loss"].isel(scenario=list(cells)).sum("sector").transpose("scenario", "bank").values
    parts: list[list[pd.DataFrame]] = [[] for _ in wanted]
    for cell, loss_by_bank in zip(cells, whole_loss):
        own, baseline = in_baseline.get(cell) or summed(cell), in_baseline.get(beside[cell])
        for at, (banks, kinds) in enumerate(partitions):
            rows = _rows(own[at], baseline[at] if baseline else None, banks, kinds, loss_by_bank)
            parts[at].append(pd.concat([pd.DataFrame(_cell_labels(results, cell), rows.index), rows], axis=1))
    return [pd.concat(part, ignore_index=True) for part in parts]


def yearly_tables(results: xr.Dataset, wanted: Sequence[Sequence[str]], cells: Sequence[int]) -> list[pd.DataFrame]:
    """As `tables`, but of impairments, with a row for each year. Their rate is over the first year's exposure."""
    partitions = [(_of_banks(results, by), _of_segments(results, by)) for by in wanted]
    years = results["year"].values
    parts: list[list[pd.DataFrame]] = [[] for _ in wanted]
    for cell in cells:
        own = results[["segment_exposure", "segment_impairment_by_year"]].isel(scenario=cell).compute()
        exposure, impairment = (array.transpose("bank", "segment", ...).values for array in own.data_vars.values())
        bank, segment = np.nonzero((exposure != 0) | impairment.any(axis=2))
        held = pd.DataFrame(np.column_stack([exposure[bank, segment], impairment[bank, segment]]))
        for part, (banks, kinds) in zip(parts, partitions):
            sums = held.groupby(banks.part[bank] * len(kinds.labels) + kinds.part[segment]).sum()
            owner, kind = np.divmod(sums.index.to_numpy().repeat(len(years)), len(kinds.labels))
            start, impaired = sums.to_numpy()[:, 0].repeat(len(years)), sums.to_numpy()[:, 1:].ravel()
            labels = [
                pd.DataFrame(_cell_labels(results, cell), range(len(owner))),
                banks.labels.iloc[owner].reset_index(drop=True),
                kinds.labels.iloc[kind].reset_index(drop=True),
            ]
            figures = {
                "year": np.tile(years, len(sums)),
                "exposure": start,
                "impairment_by_year": impaired,
                "impairment_rate": impaired / np.where(start > 0, start, np.nan),
            }
            part.append(pd.concat(labels, axis=1).assign(**figures))
    return [pd.concat(part, ignore_index=True) for part in parts]


def _cell_labels(results: xr.Dataset, cell: int) -> dict[str, object]:
    names = ["scenario", "stress", *axes(results)] if axes(results) else ["scenario"]
    return {name: results[name].values[cell] for name in names}


def _partition(labels: pd.DataFrame, sort: bool) -> Partition:
    if labels.columns.empty:
        return Partition(np.zeros(len(labels), np.int64), pd.DataFrame(index=[0]))
    part = labels.groupby(list(labels), sort=sort).ngroup().to_numpy()
    _, first = np.unique(part, return_index=True)
    return Partition(part, labels.iloc[first].reset_index(drop=True))


def _of_banks(results: xr.Dataset, by: Sequence[str]) -> Partition:
    labels = pd.DataFrame(index=range(results.sizes["bank"]))
    if "bank" in by:
        labels["bank"] = segments.labels(results, "bank")
    if "group" in by or ("bank" in by and has_groups(results)):
        labels["group"] = segments.labels(results, "bank_group")
    return _partition(labels, sort="bank" not in by)


def _of_segments(results: xr.Dataset, by: Sequence[str]) -> Partition:
    coordinates = segments.coordinates(results)
    names = ["segment", *coordinates] if "segment" in by else [name for name in by if name in coordinates]
    labels = {name: segments.labels(results, coordinates[name]) for name in names}
    return _partition(pd.DataFrame(labels, range(results.sizes["segment"])), sort=True)


def _sums(held: Holdings, banks: Partition, kinds: Partition) -> pd.DataFrame:
    """Indexed by one number for each pair of parts."""
    pair = banks.part[held.bank] * len(kinds.labels) + kinds.part[held.segment]
    return pd.DataFrame({"exposure": held.exposure, "expected_loss": held.expected_loss}).groupby(pair).sum()


def _rows(
    sums: pd.DataFrame, baseline: pd.DataFrame | None, banks: Partition, kinds: Partition, loss_by_bank: np.ndarray
) -> pd.DataFrame:
    """The share is of the banks' whole expected loss, so that it means the same under any choice of segments."""
    if baseline is not None:
        sums, baseline = sums.align(baseline, fill_value=0.0)  # A scenario may move all loans out of a segment.
    owner, kind = np.divmod(sums.index.to_numpy(), len(kinds.labels))
    exposure, loss = sums["exposure"].to_numpy(), sums["expected_loss"].to_numpy()
    whole = np.bincount(banks.part, loss_by_bank)[owner]
    figures = {
        "exposure": exposure,
        "expected_loss": loss,
        "loss_rate": loss / np.where(exposure > 0, exposure, np.nan),
        "share_of_loss": loss / np.where(whole > 0, whole, np.nan),
        "loss_rise": np.nan if baseline is None else loss - baseline["expected_loss"].to_numpy(),
    }
    labels = [banks.labels.iloc[owner].reset_index(drop=True), kinds.labels.iloc[kind].reset_index(drop=True)]
    return pd.concat(labels, axis=1).assign(**figures)


def for_people(frame: pd.DataFrame, headings: Sequence[str]) -> pd.DataFrame:
    """With a word for an empty label, and without the joined labels where each has its own column."""
    shown = [name for name in headings if name in frame and name != "segment"]
    frame = frame.assign(**{name: frame[name].replace("", segments.NO_LABEL) for name in shown})
    return frame.drop(columns="segment", errors="ignore") if shown else frame
