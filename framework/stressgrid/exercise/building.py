"""From the tables of an exercise to its inputs: arrays, in an order that does not depend on the order of the files."""

import json
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.exercise import income
from stressgrid.exercise.banks import INTERBANK_TOTALS, as_judged
from stressgrid.exercise.books import BuiltBook, build_book
from stressgrid.exercise.cautions import check_cells
from stressgrid.exercise.cell import Cell, Policy
from stressgrid.exercise.edits import Tables
from stressgrid.exercise.fingerprint import fingerprint
from stressgrid.exercise.grid import Expander
from stressgrid.exercise.inputs import WIDE, Design, Inputs, Names
from stressgrid.exercise.macro import prices
from stressgrid.exercise.macro.income import given_by_bank
from stressgrid.exercise.ratings import Ratings
from stressgrid.exercise.rules import Rules
from stressgrid.exercise.settings import Capital, ExerciseFile
from stressgrid.models.arrays import Floats
from stressgrid.models.book import FactorWeights
from stressgrid.models.capital import Accounts, Income
from stressgrid.models.interbank import Debts

ACCOUNTS = [field.name for field in fields(Accounts)]


class Built(NamedTuple):
    inputs: Inputs
    borrowers: pa.Array
    fingerprint: str  # Changes with anything that was given and that decides the results.
    expander: Expander  # It can build the same cells with other keys.


def build(
    settings: ExerciseFile,
    tables: Tables,
    supplied: list[Floats],
    expander: Expander,
    pd_volatility: pd.Series,
    factor_weights: pd.DataFrame | None,
    ratings: Ratings | None,
    debts: Debts | None,
    rules: Rules,
) -> Built:
    banks, labels, macro = tables.banks, expander.labels, expander.macro
    described = [supply.description for supply in expander.maker.supplies]
    if macro.prices:
        supplied = [*supplied, prices.places_by_row(tables.exposures, settings.collateral, macro.prices)]
        described.append(f"the place of each loan's {prices.COLUMN}")
    built = build_book(tables.exposures, supplied, labels, settings, rules)
    loans_move = any(cell.structure.concentration for cell in expander.cells)
    book = replace(built.book, macro=expander.effects.book_tables(built.book, loans_move))
    accounts = as_judged(banks, settings).reindex(columns=ACCOUNTS).astype(float)
    design = Design(
        name=settings.name,
        unit=settings.unit,
        caveats=settings.caveats,
        model=settings.model,
        simulation=settings.simulation,
        banks=list(banks.index),
        groups=list(banks.get("group", [])),
        factors=labels.factors,
        sectors=[i for i, name in enumerate(labels.sectors) if name in expander.held],
        sector_names=labels.sectors if built.book.mixing else [],
        segments=labels.segments,
        supplied=described,
        collateral=settings.collateral,
        horizon=settings.horizon,
        provisions=settings.provisions,
        ratings=ratings,
        capital=settings.capital,
        contagion=settings.contagion.clearing if settings.contagion else None,
        projected=_is_projected(settings, accounts, expander.cells),
        axes=list(expander.axes),
        sweep=expander.sweep,
        cells=expander.cells,
        reference=expander.reference(),
    )
    forecasts = np.zeros((0, len(Income._fields), len(banks)))
    if macro.income is not None:
        forecasts = expander.effects.forecasts(banks)
    elif rules.income_from_components:
        accounts["income"] = income.reported(banks)
    else:
        income.warn_of_dropped_components(banks)
    _, *other_matrices = expander.matrices
    inputs = Inputs(
        design,
        book,
        Accounts(**{column: accounts[column].to_numpy(copy=True) for column in ACCOUNTS}),
        np.array([tables.correlation.to_numpy(), *other_matrices]),
        forecasts,
        pd_volatility.fillna(0.0).to_numpy(),
        _factor_weights(factor_weights, built.names, labels.sectors),
        expander.bank_paths.stacked(),
        debts,
    )
    check_cells(inputs, expander, rules)
    income.state_assumed(inputs)
    estimated = settings.contagion is not None and settings.contagion.estimated
    return Built(inputs, built.names, _fingerprint(inputs, built, banks, expander, estimated), expander)


def _is_projected(settings: ExerciseFile, accounts: pd.DataFrame, cells: list[Cell]) -> bool:
    """Whether anything asks for more than a year's income less its losses."""
    if settings.horizon or settings.provisions or settings.data.transitions is not None:
        return True
    if settings.capital and settings.capital != Capital(ratio=settings.capital.ratio):
        return True
    own_terms = accounts[["buffer", "payout", "tax_rate"]].notna().any(axis=None)
    return bool(own_terms) or any(cell.policy != Policy() for cell in cells)


def _factor_weights(weights: pd.DataFrame | None, borrowers: pa.Array, sectors: list[str]) -> FactorWeights:
    if weights is None:
        return FactorWeights(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    weights = weights[weights["borrower"].isin(borrowers.to_pandas())].sort_values(["borrower", "sector", "weight"])
    name = pc.index_in(pa.array(list(weights["borrower"]), pa.large_string()), borrowers).to_numpy()
    sector = pd.Index(sectors).get_indexer(weights["sector"])
    return FactorWeights(name.astype(np.int64), sector, weights["weight"].to_numpy())


def _place(function: object, functions: list[Any]) -> int | None:
    return functions.index(function) if function in functions else None


def _fingerprint(inputs: Inputs, built: BuiltBook, banks: pd.DataFrame, expander: Expander, estimated: bool) -> str:
    """Debts that are `estimated` count by the totals that were given."""
    design, macro = inputs.design, expander.macro
    keys = design.model_dump(mode="json", exclude={"cells", "reference", "supplied"}, exclude_defaults=True)
    # A function counts by the values that it returned, and by where it stands. Its name does not.
    functions = [supply.source for supply in expander.maker.supplies]
    keys["scenarios"] = json.loads(
        json.dumps(expander.given, default=lambda function: {"function": _place(function, functions)})
    )
    rows = inputs.row_columns() | {"loading": built.given_loading}
    arrays = {f"row_{name}": column for name, column in rows.items()}
    arrays |= {f"bank_{name}": inputs.accounts[name] for name in ACCOUNTS}
    arrays |= {f"weight_{name}": column for name, column in inputs.factor_weights._asdict().items()}
    arrays |= {f"name_{name}": column for name, column in Names.of(built.names)._asdict().items()}
    arrays |= {"correlation": inputs.matrices, "pd_volatility": inputs.pd_volatility}
    arrays |= {"segment_label": inputs.book.segment_labels, "bank_paths": inputs.bank_paths}
    if estimated:
        arrays |= {f"bank_{name}": banks[name].to_numpy(float) for name in INTERBANK_TOTALS}
    elif inputs.debts is not None:
        arrays |= {f"debt_{name}": column for name, column in inputs.debts._asdict().items()}
    if macro.any:
        keys["macro"] = macro.given(expander.effects.sets)
        arrays |= {f"income_{name}": column for name, column in given_by_bank(macro, banks).items()}
        if expander.effects.kinds:  # They may have been read from headers.
            keys["series_kinds"] = expander.effects.kinds
        if expander.effects.income_by_country:
            keys["countries"] = [expander.homes.get(bank) for bank in design.banks]
    computed = [f"row_supplied_{place}" for place, source in enumerate(functions) if callable(source)]
    return fingerprint(keys, arrays, widened=[f"row_{name}" for name in WIDE], rounded=computed)
