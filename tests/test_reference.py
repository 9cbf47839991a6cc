"""The generated reference is current, and what the declarations say of themselves is true."""

import importlib
import sys
from pathlib import Path

import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.engine.catalogue import all_variables
from stressgrid.exercise import bank_paths, banks, exchange, exposures, interbank, prepare, wanted
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.macro import equations
from stressgrid.exercise.settings import Horizon
from stressgrid.models.book import COLUMNS
from stressgrid.quantities import Needs
from stressgrid.tables.reader import read_table

ROOT = Path(__file__).parents[1]
PAGES = ["keys", "columns", "variables", "commands", "api"]
LOANS = pd.DataFrame({"bank": ["A", "B"], "sector": "Retail", "ead": 100.0, "pd": 0.01, "borrower": ["x", "y"]})
BANKS = pd.DataFrame({"bank": ["A", "B"], "capital": 12.0, "rwa": 100.0, "total_assets": 200.0})
DEBTS = {"interbank": pd.DataFrame({"lender": ["A"], "borrower": "B", "amount": 5.0})}


@pytest.fixture
def generate(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    return importlib.import_module("generate")


@pytest.mark.parametrize("name", PAGES)
def test_every_declaration_is_described_and_the_committed_page_is_current(generate, name):
    if generate.page(name) != (generate.FOLDER / f"{name}.md").read_text(encoding="utf-8"):
        pytest.fail(f"docs/reference/{name}.md is stale. Renew it with `{generate.COMMAND}`.", pytrace=False)


def test_a_key_with_no_description_stops_the_reference(generate, monkeypatch):
    monkeypatch.setitem(Horizon.model_fields, "months", Horizon.model_fields["years"])
    with pytest.raises(generate.markdown.Undescribed, match="Horizon.months"):
        generate.page("keys")


def test_a_keys_row_gives_the_range_and_default_that_are_declared(generate):
    page = generate.page("keys")
    assert "| `lgd_sd` | A number from 0 to below 0.5 | `0` |" in page
    assert "| `years` | A whole number from 1 to 10 | Required |" in page
    # Inside a cell, -1 marks a PD that is not replaced. It is no default that a user could write.
    assert KEYS["pd"].default == -1
    assert "a Python function |  | Replaces each loan's own PD." in page


def test_the_readers_ask_for_exactly_the_columns_that_are_described(monkeypatch):
    asked = {}

    def recording(source, kind, names, *others, **options):
        asked[kind] = set(names)
        return read_table(source, kind, names, *others, **options)

    for name, module in list(sys.modules.items()):
        if name.startswith("stressgrid.exercise") and hasattr(module, "read_table"):
            monkeypatch.setattr(module, "read_table", recording)
    sg.Exercise(
        exposures=LOANS.assign(currency="EUR"),
        banks=BANKS,
        sectors=pd.DataFrame({"sector": ["Retail"], "lgd": 0.4}),
        fx=pd.DataFrame({"currency": ["EUR"], "rate": 1.0}),
        sector_map=pd.DataFrame({"code": ["47"], "sector": "Retail"}),
        borrower_units=pd.DataFrame({"borrower": ["x"], "unit": "u"}),
        factor_weights=pd.DataFrame({"borrower": ["y"], "sector": "Retail", "weight": 1.0}),
        model={"ccf": 0.4, "classes": True},
        collateral={},
        provisions={"rule": "cecl"},
        capital={},
        contagion=DEBTS,
        scenarios={"other": {"bank_paths": pd.DataFrame({"bank": ["A", "B"], "year": 1, "other_loss": 1.0})}},
    )
    by_sector = {name for name, column in COLUMNS.items() if column.by_sector}
    asked["exposures"] = {name for name in asked["exposures"] if not name.endswith("_currency")}
    asked["banks"] |= {"parent", "currency", "country"}  # These are looked up once the table is open.
    asked["sector_map"].remove("nace")  # Another header for the code.
    assert asked == {
        "exposures": {*COLUMNS, *wanted.DESCRIBED},
        "banks": set(banks.DESCRIBED_BANKS),
        "sectors": {*by_sector, "asset_correlation", *exposures.DESCRIBED_SECTORS},
        "fx": set(exchange.DESCRIBED),
        "sector_map": set(prepare.DESCRIBED_MAP),
        "borrower_units": set(prepare.DESCRIBED_UNITS),
        "factor_weights": set(banks.DESCRIBED_WEIGHTS),
        "interbank": set(interbank.DESCRIBED),
        "bank_paths": set(bank_paths.DESCRIBED),
    }
    assert set(equations.DESCRIBED) == set(equations.MODEL_COLUMNS)


EXPECTED_ONLY = {"model": {"methods": []}}
YEARS = {"horizon": {"years": 2}}
METHODS = {"model": {"methods": ["pykhtin", "irb", "creditriskplus"], "pd_volatility": 0.5}}
RATED = {
    "exposures": LOANS.assign(rating="A"),
    "segments": ["rating"],
    "transitions": pd.DataFrame({"rating": ["A", "B"], "A": [0.9, 0.1], "B": [0.09, 0.8], "default": [0.01, 0.1]}),
}
INCOME = {
    "banks": BANKS.assign(net_interest_income=4.0, net_fee_income=1.0, operating_expenses=3.0),
    "macro": {
        "baseline": {"gdp": 1.0},
        "income_model": pd.DataFrame({"equation": ["net_fee_income"], "variable": "gdp", "coefficient": 0.1}),
    },
}


@pytest.mark.parametrize(
    ("sections", "has"),
    [
        (EXPECTED_ONLY, Needs.NOTHING),
        ({"simulation": {"condense": True}}, Needs.SIMULATED | Needs.CONDENSED),
        (YEARS, Needs.SIMULATED | Needs.PROJECTED),
        (METHODS | {"banks": BANKS}, Needs.CAPITAL | Needs.CLOSED_FORM),
        (EXPECTED_ONLY | {"segments": ["sector"]}, Needs.SEGMENTS),
        (EXPECTED_ONLY | RATED, Needs.SEGMENTS | Needs.PROJECTED | Needs.TRANSITIONS),
        (EXPECTED_ONLY | {"provisions": {"rule": "cecl"}}, Needs.PROJECTED | Needs.PROVISIONS),
        (EXPECTED_ONLY | INCOME | YEARS, Needs.CAPITAL | Needs.PROJECTED | Needs.INCOME_MODEL),
        (EXPECTED_ONLY | {"banks": BANKS, "contagion": DEBTS}, Needs.CAPITAL | Needs.CONTAGION),
        ({"banks": BANKS, "contagion": DEBTS}, Needs.CAPITAL | Needs.CONTAGION | Needs.SIMULATED),
        (YEARS | {"banks": BANKS}, Needs.CAPITAL | Needs.PROJECTED | Needs.SIMULATED),
    ],
)
def test_a_run_has_exactly_the_variables_whose_stated_needs_it_meets(sections, has):
    plan = sg.check(sg.Exercise(**{"exposures": LOANS} | sections))
    assert set(plan.variables) == {name for name, variable in all_variables().items() if variable.needs in has}
