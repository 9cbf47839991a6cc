"""What changed between the normalized inputs of two runs, in words.

Inputs give labels by their places, which one new label shifts. So everything is compared by name.
"""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count, listing
from stressgrid.report import formats, horizon, segments
from stressgrid.rounding import same_but_for_rounding

TOTALS = {"ead": "exposure", "collateral": "collateral", "provision": "provision"}
KINDS = ("irb_class", "stage")  # Numbers that stand for labels.
NOT_AVERAGED = (*TOTALS, *KINDS, "loans", "sales")  # The last two may be infinite or missing.
ITEMS = ("income", "other_loss", "other_capital_loss", "rwa")  # Of bank_paths, in the order of the store.
SUPPLIED_PLACES = ("pd_column", "lgd_column", "multiple_column")
MACRO_PLACES = ("satellite_table", "link_table", "price_tables")
# Places in tables, which another scenario or a sweep renumbers. What they point to is compared instead.
BY_VALUE = ("bank_paths", "income", *MACRO_PLACES)
Places = tuple[int, ...]


class Inputs:
    """One run's inputs, by name."""

    def __init__(self, stored: xr.Dataset) -> None:
        self.stored, self.design = stored, json.loads(stored.attrs["design"])
        self.banks, self.factors = list(stored["bank"].values), list(stored["factor"].values)
        self.sectors = self.design.get("sector_names") or self.factors
        self.segments: dict[str, list[str]] = self.design.get("segments", {})
        self.supplied = _told_apart(self.design.get("supplied", []))
        self.capital_kind = (self.design.get("capital") or {}).get("ratio", "capital")
        self.owner = pd.Categorical.from_codes(stored["row_bank"].values, self.banks)

    def columns(self) -> dict[str, np.ndarray]:
        """The numeric columns of the exposures, and those that scenarios supply."""
        described = {f"supplied_{place}": text for place, text in enumerate(self.supplied)}
        found = {
            str(name).removeprefix("row_"): column.values
            for name, column in self.stored.data_vars.items()
            if column.dims == ("row",) and column.dtype.kind == "f"
        }
        return {described.get(name, name): found[name] for name in sorted(found)}

    def labels(self, column: str) -> pd.Categorical:
        """Each row's label in a segment column."""
        codes = self.stored["segment_label"].values[:, list(self.segments).index(column)]
        return pd.Categorical.from_codes(codes[self.stored["row_segment"].values], self.segments[column])

    def cells(self) -> dict[str, Any]:
        """By label. The label states the cell's `point`, which has one more axis where the run has a sweep."""
        cells = map(json.loads, self.stored["cell"].values)
        return {cell["label"]: self._named({key: cell[key] for key in cell if key != "point"}) for cell in cells}

    def swept_cells(self) -> set[str]:
        """The labels of those at the points of a sweep, without the scenarios' own."""
        if not self.design.get("sweep"):
            return set()
        cells, axes = map(json.loads, self.stored["cell"].values), len(self.design["axes"])
        return {cell["label"] for cell in cells if any(cell.get("point", [])[axes - 1 :])}

    def bank_paths(self) -> dict[str, pd.Series]:
        """By cell, the figures that it is given, indexed by item, year and bank."""
        span = self.design.get("horizon") or {}
        years = span.get("start", 1) + np.arange(span.get("years", 1))
        index = pd.MultiIndex.from_product([ITEMS, years, self.banks])
        tables = self.stored["bank_paths"].values if "bank_paths" in self.stored else np.zeros(0)
        given = [pd.Series(table.ravel(), index).dropna() for table in tables]
        cells = [json.loads(cell) for cell in self.stored["cell"].values]
        places = {cell["label"]: cell.get("policy", {}).get("bank_paths") for cell in cells}
        nothing = pd.Series(np.nan, index[:0])
        return {label: nothing if place is None else given[place] for label, place in places.items()}

    def macro_places(self) -> dict[str, Places]:
        """By cell, the tables of macro effects that it uses in any year."""
        cells = map(json.loads, self.stored["cell"].values)
        return {cell["label"]: tuple(_places(cell, MACRO_PLACES)) for cell in cells}

    def forecast_places(self) -> dict[str, Places]:
        """By cell, its forecast of income in each year."""
        cells = map(json.loads, self.stored["cell"].values)
        return {
            cell["label"]: tuple(year.get("income", 0) for year in [cell, *cell.get("later", [])]) for cell in cells
        }

    def _named(self, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        named = {name: self._named(value) for name, value in keys.items() if name not in BY_VALUE}
        if keys.get("later"):
            named["later"] = [self._named(year) for year in keys["later"]]
        named = {name: value for name, value in named.items() if value != {}}  # It had only keys of `BY_VALUE`.
        named |= {name: self.supplied[keys[name]] for name in SUPPLIED_PLACES if keys.get(name) is not None}
        if keys.get("shocks"):
            named["shocks"] = [[self._aim(where), self._named(shock)] for where, shock in keys["shocks"]]
        return named

    def _aim(self, where: dict[str, Any]) -> dict[str, list[str]]:
        columns = list(self.segments.items())
        aim = {columns[at][0]: [columns[at][1][code] for code in codes] for at, codes in where.get("labels", [])}
        for key, names in (("banks", self.banks), ("sectors", self.sectors)):
            if where.get(key) is not None:
                aim[f"[{key}]"] = [names[code] for code in where[key]]
        return {name: sorted(labels) for name, labels in aim.items()}


def _places(keys: Any, names: tuple[str, ...]) -> Iterator[int]:
    """Those under any of the names, at any depth."""
    if isinstance(keys, list):
        for entry in keys:
            yield from _places(entry, names)
    elif isinstance(keys, dict):
        for name, value in keys.items():
            if name in names:
                yield from (place for place in np.atleast_1d(value).tolist() if place is not None)
            else:
                yield from _places(value, names)


def _told_apart(descriptions: list[str]) -> list[str]:
    """One function supplies a column for each set of macro values."""
    seen: Counter[str] = Counter()
    names = []
    for text in descriptions:
        seen[text] += 1
        names.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return names


def changes(before: xr.Dataset, after: xr.Dataset) -> list[str]:
    old, new = Inputs(before), Inputs(after)
    found = [*_capital(old, new), *_labels(old, new), *_loans(old, new), *_matrices(old, new)]
    found += [*_bank_paths(old, new), *_debts(old, new), *_transitions(old, new), *_macro(old, new)]
    found += [*_forecasts(old, new), *_cells(old, new)]
    if old.design["groups"] != new.design["groups"] and old.banks == new.banks:
        found.append("The banks' groups differ.")
    return found


def added_and_removed(before: list[str], after: list[str], noun: str, ending: str = "") -> list[str]:
    return [
        f"{verb} {count(len(names), noun)}{ending}: {listing(names)}."
        for one, other, verb in ((after, before, "Added"), (before, after, "Removed"))
        if (names := sorted(set(one) - set(other)))
    ]


def _cells(old: Inputs, new: Inputs) -> list[str]:
    """The points of a sweep are only counted, as they would crowd out the scenarios."""
    before, after, swept = old.cells(), new.cells(), old.swept_cells()
    redefined = [label for label, cell in before.items() if not same_but_for_rounding(cell, after.get(label, cell))]
    found = []
    if own := [label for label in redefined if label not in swept]:
        found.append(f"Defined differently: {listing(own)}.")
    if points := len(redefined) - len(own):
        found.append(f"Defined differently: {count(points, 'cell')} at the sweep's points.")
    return found


def _capital(old: Inputs, new: Inputs) -> list[str]:
    before, after = (formats.ratio_name(inputs.capital_kind) for inputs in (old, new))
    if before == after:
        return []
    return [
        f"The first run judges the {before}, and the second the {after}. Their ratios and shortfalls do not compare."
    ]


def _debts(old: Inputs, new: Inputs) -> list[str]:
    """Among the banks that both runs have."""
    if "debt_amount" not in old.stored or "debt_amount" not in new.stored:
        return []  # The settings show it.
    banks = sorted(set(old.banks) & set(new.banks))
    before, after = (_debt_matrix(inputs).loc[banks, banks].to_numpy() for inputs in (old, new))
    moved = ~np.isclose(before, after, rtol=1e-9, atol=0)
    if not moved.any():
        return []
    lender, borrower = np.unravel_index(np.abs(after - before).argmax(), moved.shape)
    return [
        f"Interbank debts changed for {count(int(moved.sum()), 'pair')}, from {formats.significant(before.sum())} to "
        f'{formats.significant(after.sum())} in all. Most in what "{banks[borrower]}" owes "{banks[lender]}": '
        f"{formats.significant(before[lender, borrower])} → {formats.significant(after[lender, borrower])}"
    ]


def _debt_matrix(inputs: Inputs) -> pd.DataFrame:
    """By lender and borrower, in the way that docs/contagion.md gives for `inputs/`."""
    stored = inputs.stored
    matrix = np.outer(stored["debt_lending"], stored["debt_borrowing"])
    np.fill_diagonal(matrix, 0)
    matrix[stored["debt_lender"].values, stored["debt_borrower"].values] += stored["debt_amount"].values
    return pd.DataFrame(matrix, inputs.banks, inputs.banks)


def _bank_paths(old: Inputs, new: Inputs) -> list[str]:
    """Each change once, with the cells that share it."""
    before, after = old.bank_paths(), new.bank_paths()
    cells_with: dict[str, list[str]] = {}
    for label in (label for label in before if label in after and len(before[label]) + len(after[label])):
        one, other = before[label].align(after[label])
        moved = ~np.isclose(one, other, rtol=1e-12, atol=0)
        if moved.any():
            item, year, bank = most = (other.fillna(0) - one.fillna(0)).abs()[moved].idxmax()
            a, b = (
                "not given" if np.isnan(given[most]) else formats.significant(given[most]) for given in (one, other)
            )
            change = f'{count(moved.sum(), "figure")}, most {item} of "{bank}" in {horizon.year_name(year)}: {a} → {b}'
            cells_with.setdefault(change, []).append(label)
    return [f"bank_paths of {listing(labels)} changed in {change}" for change, labels in cells_with.items()]


def _macro(old: Inputs, new: Inputs) -> list[str]:
    """In the cells that both runs have. A scenario that one run lacks is told elsewhere."""

    def effects(inputs: Inputs, places: Places) -> np.ndarray:
        """Without regard to the order of the groups of loans."""
        return np.unique(inputs.stored["macro_value"].values[list(places)], axis=1) if places else np.zeros(0)

    pairs = _in_common(old.macro_places(), new.macro_places())
    if all(same_but_for_rounding(effects(old, before), effects(new, after)) for before, after in pairs):
        return []
    return ["The macro scenarios' effects on PDs or collateral differ."]


def _forecasts(old: Inputs, new: Inputs) -> list[str]:
    before, after = old.stored["income"].values, new.stored["income"].values
    if not (len(before) and len(after)) or before.shape[1:] != after.shape[1:]:
        return []  # The settings or the banks show it.
    pairs = {years for cells in _in_common(old.forecast_places(), new.forecast_places()) for years in zip(*cells)}
    same = all(same_but_for_rounding(before[one], after[other]) for one, other in pairs)
    return [] if same else ["The forecasts of income differ."]


def _in_common(before: dict[str, Places], after: dict[str, Places]) -> set[tuple[Places, Places]]:
    return {(places, after[label]) for label, places in before.items() if label in after}


def _transitions(old: Inputs, new: Inputs) -> list[str]:
    before, after = (inputs.design.get("ratings") for inputs in (old, new))
    if bool(before) != bool(after):
        return ["Only one of the runs has a transition matrix."]
    return (
        [] if same_but_for_rounding(before, after) else ["The transition matrices, or their ratings' stages, differ."]
    )


def _labels(old: Inputs, new: Inputs) -> list[str]:
    found = added_and_removed(list(old.segments), list(new.segments), "segment column")
    if old.design.get("sector_names") or new.design.get("sector_names"):  # Otherwise they are the factors.
        held = [[inputs.sectors[place] for place in inputs.design["sectors"]] for inputs in (old, new)]
        found += added_and_removed(held[0], held[1], "sector")
    for name in old.segments:
        if name in new.segments and name != "sector":
            before, after = ([label or segments.NO_LABEL for label in run.segments[name]] for run in (old, new))
            found += added_and_removed(before, after, "label", f" of {name}")
    return found


def _loans(old: Inputs, new: Inputs) -> list[str]:
    banks = sorted(set(old.banks) & set(new.banks))
    in_old, in_new = list(old.columns()), list(new.columns())
    found = [
        f"Only one of the runs {'takes' if name in (*old.supplied, *new.supplied) else 'reads the column'} {name}."
        for name in sorted({*in_old} ^ {*in_new})
    ]
    numeric = [name for name in in_old if name in in_new]
    labelled = [name for name in old.segments if name in new.segments]
    (a, a_rows), (b, b_rows) = (_by_bank(inputs, banks, numeric, labelled) for inputs in (old, new))
    a, b = a.align(b, axis="columns")
    told = np.zeros(len(banks), bool)
    for column in a:
        moved = ~np.isclose(a[column], b[column], rtol=1e-12, atol=0, equal_nan=True)
        told |= moved
        if moved.any():
            bank = (b[column] - a[column]).abs().fillna(np.inf)[moved].idxmax()
            was, now = (formats.significant(figures[column][bank]) for figures in (a, b))
            found.append(f'{column} changed in {count(moved.sum(), "bank")}, most in "{bank}": {was} → {now}')
    for column in dict.fromkeys([*labelled, *(name for name in KINDS if name in numeric)]):
        before, after = _shares(old, column, column in labelled).align(_shares(new, column, column in labelled))
        before, after = (shares.fillna(0).loc[lambda own: own.index.isin(banks, level=0)] for shares in (before, after))
        gap = (after - before).abs()
        if len(gap := gap[gap > 1e-12]):
            (bank, label), moved_banks = gap.idxmax(), gap.index.unique(level=0)
            told |= pd.Index(banks).isin(moved_banks)
            found.append(
                f'The split by {column} changed in {count(len(moved_banks), "bank")}, most in "{bank}": '
                f"{_part(column, label)} had {100 * before[bank, label]:.4g}% of its exposure, and has "
                f"{100 * after[bank, label]:.4g}%."
            )
    same_rows = (a_rows["hash"] == b_rows["hash"]) & np.isclose(a_rows["loading"], b_rows["loading"], 1e-12, 0)
    if reshaped := list(a.index[~told & ~same_rows]):
        found.append(f"The loans of {listing(reshaped)} differ, though their totals do not.")
    return found


def _part(column: str, label: str | float) -> str:
    if isinstance(label, str):
        return f'"{label or segments.NO_LABEL}"'
    return f"stage {label:g}" if column == "stage" else "one class"  # Inputs hold a class only by its number.


def _shares(inputs: Inputs, column: str, is_segment: bool) -> pd.Series:
    """By bank and label, the share of the bank's exposure."""
    labels = inputs.labels(column) if is_segment else inputs.stored[f"row_{column}"].values
    sums = pd.Series(inputs.stored["row_ead"].values).groupby([inputs.owner, labels], observed=True).sum()
    sums.index = pd.MultiIndex.from_tuples(list(sums.index))  # As plain labels, which align between runs.
    return sums / sums.groupby(level=0).transform("sum")


def _by_bank(
    inputs: Inputs, banks: list[str], numeric: list[str], labelled: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Totals and exposure-weighted means, and sums that change with any one of a bank's rows."""
    stored, owner = inputs.stored, inputs.owner
    rows = pd.DataFrame(inputs.columns())[numeric]
    figures = {title: rows[name].groupby(owner).sum() for name, title in TOTALS.items() if name in numeric}
    figures["number of rows"] = rows.groupby(owner).size()
    for name in numeric:
        if name not in NOT_AVERAGED:
            # These columns are empty where a loan keeps its own value, or takes the formula's.
            weight = rows["ead"].where(rows[name].notna()) if name in (*inputs.supplied, "risk_weight") else rows["ead"]
            figures[f"mean {name}"] = (rows[name] * weight).groupby(owner).sum() / weight.groupby(owner).sum()
    accounts = {
        name.removeprefix("bank_"): stored[name].values
        for name in sorted(map(str, stored.data_vars))  # A store lists them in no fixed order.
        if stored[name].dims == ("bank",) and not name.startswith("debt_")
    }
    rows["sector"] = pd.Categorical.from_codes(stored["row_sector"].values, inputs.sectors)
    for name in labelled:
        rows[f"label {name}"] = inputs.labels(name)
    # A loading may be computed, and then its last digits depend on the processor. So it is summed, and not hashed.
    hashes = pd.util.hash_pandas_object(rows.drop(columns="loading"), index=False)
    sums = pd.DataFrame({"hash": hashes, "loading": rows["loading"] * hashes}).groupby(owner).sum()
    # Under plain labels, since each run's categories are its own banks.
    return pd.DataFrame(figures | accounts).loc[banks].set_axis(banks), sums.loc[banks].set_axis(banks)


def _matrices(old: Inputs, new: Inputs) -> list[str]:
    found = []
    factors = sorted(set(old.factors) & set(new.factors))
    one, other = (
        pd.DataFrame(inputs.stored["correlation"].values[0], inputs.factors, inputs.factors).loc[factors, factors]
        for inputs in (old, new)
    )
    if factors and (gap := (other - one).abs().stack()).max() > 0:
        pair = gap.idxmax()
        found.append(
            f'correlation changed, most for "{pair[0]}" and "{pair[1]}": {one.loc[pair]:g} → {other.loc[pair]:g}'
        )
    others = {
        "correlation": "scenarios' correlation matrices",
        "pd_volatility": "PD volatilities",
        "weight_value": "factor weights",
    }
    for name, what in others.items():
        first = name == "correlation"  # The exercise's own matrix is compared above.
        before, after = old.stored[name].values, new.stored[name].values
        if before.shape == after.shape and not same_but_for_rounding(before[first:], after[first:]):
            found.append(f"The {what} differ.")
    return found
