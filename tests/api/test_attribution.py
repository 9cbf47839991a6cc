"""`compare --attribute`: each bank's change in ratio, split between the inputs that changed."""

import functools
import io
import json
import re
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import attribution_twin as twin
import stressgrid as sg
from attribution_twin import changed, one_year, run, three_years
from stressgrid.cli.main import main
from stressgrid.engine import workspace
from stressgrid.engine.attribution import matching, settings, shapley
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design
from stressgrid.exercise.settings import Capital, Collateral, Horizon, Model
from stressgrid.findings import collecting
from stressgrid.models import slices
from stressgrid.models.book import COLUMNS
from stressgrid.report import compare as comparing
from stressgrid.report import compare_parts

PARTS = [f"from_{part}" for part in shapley.PARTS]
FORMAT_1 = Path(__file__).parents[1] / "compatibility/format-1"
MANUAL = Path(__file__).parents[2] / "docs/attribution.md"


def attributed(before, after, **options):
    """Without the rest of the comparison, which would compute every figure of the lazy results."""
    with mock.patch.object(comparing, "compare", return_value=comparing.Comparison([], pd.DataFrame())):
        return sg.compare(before, after, attribute=True, **options).attribution


def of_cell(found, scenario="bad"):
    return found[found["scenario"] == scenario].set_index("bank")


def scaled(column, by, table="exposures"):
    """Each row by a little more than the one before, unless `by` is a list."""

    def change(quarter):
        rows = quarter[table]
        rows[column] = rows[column] * (np.resize(by, len(rows)) if isinstance(by, list) else by + rows.index / 100)

    return change


def put(column, value, rows=slice(None), table="exposures"):
    def change(quarter):
        quarter[table].loc[rows, column] = value

    return change


def setting(path, value):
    def change(quarter):
        *sections, key = path.split(".")
        functools.reduce(lambda keys, name: keys.setdefault(name, {}), sections, quarter)[key] = value

    return change


def added(table="exposures", **columns):
    """A row like the first."""

    def change(quarter):
        rows = quarter[table]
        quarter[table] = pd.concat([rows, rows[:1].assign(**columns).set_axis([rows.index.max() + 1])])

    return change


def dropped(query, table="exposures"):
    def change(quarter):
        quarter[table] = quarter[table].query(f"not ({query})")

    return change


def both(*changes):
    return lambda quarter: [change(quarter) for change in changes]


def paths(**columns):
    return setting("scenarios.bad.bank_paths", pd.DataFrame({"bank": ["A", "B", "C"], "year": 2026} | columns))


NEW_BANK = both(added(bank="AB", borrower="Firm 99"), added("banks", bank="AB", capital=3.0, rwa=10.0))
DEPARTED_BANK = both(dropped("bank == 'B'"), dropped("bank == 'B'", "banks"))


def unnamed():
    quarter = one_year()
    del quarter["exposures"]["borrower"]
    return quarter


def round_numbers():
    """Each borrower has several loans, and a doubled exposure or PD is that of another of them."""
    values = {"ead": [10.0] * 6 + [20.0] * 24, "pd": [0.02] * 6 + [0.01] * 24, "lgd": 0.4}
    values["borrower"] = [f"Firm {number % 6}" for number in range(30)]
    return changed(one_year(), *(put(column, own) for column, own in values.items()))


def rated():
    quarter = changed(one_year(), put("rating", np.resize(["A", "A", "B", "A"], 30)))
    return quarter | {"segments": ["country", "rating"], "transitions": twin.RATINGS, "horizon": {"years": 2}}


def with_macro():
    """The satellite is by country, so a store has its effects in a table."""
    satellite = {"country": ["DE", "DE", "IT", "IT"], "variable": ["const", "gdp"] * 2, "link": "logit"}
    income = {"equation": ["net_interest_income"], "variable": "gdp", "coefficient": 0.05}
    quarter = one_year()
    quarter["banks"][["total_assets", "net_interest_income", "net_fee_income", "operating_expenses"]] = 200, 3.0, 1, 2
    return quarter | {
        "macro": {
            "baseline": {"gdp": 1.5},
            "pd_model": pd.DataFrame(satellite | {"coefficient": [-4, -0.1, -4, -0.3]}),
            "income_model": pd.DataFrame(income),
        },
        "scenarios": {"bad": {"macro": {"gdp": -3.0}}},
    }


def in_currencies():
    quarter = changed(one_year(), put("currency", np.resize(["EUR", "USD", "USD", "EUR"], 30)))
    quarter["exposures"][["undrawn", "collateral", "pd_adverse"]] = 4.0, 3.0, 0.05
    quarter["model"]["ccf"], quarter["scenarios"]["bad"]["pd"] = 0.4, "pd_adverse"
    return quarter | {"fx": pd.DataFrame({"currency": ["EUR", "USD"], "rate": [1.0, 0.9]}), "collateral": {}}


def near_a_finer_grid():
    """Firm 0 alone has a loading so high that the whole book is integrated on a finer grid. A bad loan lowers it."""
    return changed(one_year(), put("pd", 0.05), put("pd", 0.001, [0])) | {
        "scenarios": {"bad": {"cutoffs": {"Retail": -2.0}}}
    }


def rebuilt():
    return one_year() | {"grid": {"concentration": [0.4], "granularity": ["large_exposure_limit"]}}


def in_millions():
    return one_year() | {"unit": "million"}


def consolidated():
    return changed(one_year(), put("parent", ["", "A", ""], table="banks")) | {"consolidate": True}


@functools.cache
def first_run(quarter):
    return run(quarter())


SOME = [0.3, 1, 1.5, 1.1]
STAGES = put("stage", np.resize([1, 3], 30)), setting("model.stages", True)
SETTINGS = setting("correlation", 0.8), put("sales", 10.0), setting("model.lgd_loading", 0.3)
LABELS = put("sector", "Retail", [0, 10]), put("country", "AT", [1])
PERSISTENCE = setting("horizon.persistence", 0.3)
TRANSITIONS = setting("transitions", twin.RATINGS.assign(A=[0.79, 0.1], B=[0.2, 0.85]))
# The first quarter, the part, and changes that all belong to that part.
ALONE = {
    "exposures and labels": (one_year, "exposure", scaled("ead", 1.2), *LABELS),
    "PDs, with the loadings and the income that follow them": (one_year, "pd", scaled("pd", 1.3)),
    "a new loan in a new sector": (one_year, "new_loans", added(borrower="An early name", sector="Banks")),
    "a new loan that moves its borrower's loading": (near_a_finer_grid, "new_loans", added(ead=400.0, pd=0.1)),
    "a departed loan of a borrower who stays": (round_numbers, "departed_loans", dropped("index == 0")),
    "a borrower's new loan in a rebuilt book": (rebuilt, "new_loans", added(ead=0.5, pd=0.1)),
    "concentration": (one_year, "scenario", setting("scenarios.bad.concentration", 0.5)),
    "RWA": (one_year, "rwa", scaled("rwa", 1.1, "banks")),
    "income that was assumed": (one_year, "income", put("income", 1.0, table="banks")),
    "settings of the model": (one_year, "model", *SETTINGS, *STAGES),
    "settings over years": (three_years, "model", setting("provisions.rule", "cecl"), PERSISTENCE),
    "maturities": (three_years, "exposure", scaled("maturity", 1.2)),
    "collateral": (three_years, "lgd", scaled("collateral", 0.6), setting("collateral.spread", 0.6)),
    "risk weights and RWA by year": (three_years, "rwa", put("risk_weight", 0.8), paths(rwa=400.0)),
    "tax": (three_years, "tax_and_payout", setting("capital.tax_rate", 0.1)),
    "income by year": (three_years, "income", paths(income=0.5)),
    "other losses by year": (three_years, "other_losses", paths(other_loss=5.0, other_capital_loss=2.0)),
    "exposures beside collateral that stays": (three_years, "exposure", scaled("ead", 1.2)),
    "ratings and transitions": (rated, "pd", put("rating", "B", [0, 1, 13]), TRANSITIONS),
    "no transitions": (rated, "model", setting("transitions", None), setting("segments", ["country"])),
    "macro values, with the income that follows": (with_macro, "scenario", setting("scenarios.bad.macro.gdp", -5.0)),
    "income under a model": (with_macro, "income", scaled("net_interest_income", 1.2, "banks")),
    "total assets under a model": (with_macro, "income", scaled("total_assets", 2, "banks")),
    "a country under a satellite": (with_macro, "exposure", put("country", "IT", [0, 10])),
    "an exchange rate": (in_currencies, "exposure", scaled("rate", [1, 1.2], "fx")),
    "supplied PDs": (in_currencies, "scenario", scaled("pd_adverse", 1.2)),
    "exposures with no names": (unnamed, "exposure", scaled("ead", SOME)),
    "a new loan with no name": (unnamed, "new_loans", added(ead=17.0, pd=0.03)),
    "a borrower's several exposures": (round_numbers, "exposure", scaled("ead", [2])),
    "a borrower's several PDs": (round_numbers, "pd", scaled("pd", [2])),
    "a borrower's several LGDs": (round_numbers, "lgd", scaled("lgd", SOME)),
    "PDs in a rebuilt book": (rebuilt, "pd", scaled("pd", 1.3)),
    "a subsidiary's PD": (consolidated, "pd", put("pd", 0.2, [12])),
}


@pytest.mark.parametrize("case", ALONE)
def test_an_input_that_alone_changed_gets_the_whole_difference(case):
    quarter, part, *changes = ALONE[case]
    found = attributed(first_run(quarter), run(quarter(), *changes))
    assert found["change"].abs().max() > 1e-6
    np.testing.assert_allclose(found[f"from_{part}"], found["change"], rtol=0, atol=1e-12)
    np.testing.assert_allclose(found[PARTS].drop(columns=f"from_{part}"), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("model", setting("model.irb_scaling", 1.5)),
        ("model", setting("model.irb_pd_floor", 0.02)),
        ("model", setting("model.copula_df", 4)),
        ("model", setting("model.lgd_loading", 0.3)),
        ("model", PERSISTENCE),
        ("lgd", setting("collateral.spread", 0.9)),
        ("lgd", setting("collateral.lgd_floor", 0.2)),
    ],
)
def test_a_setting_keeps_to_its_own_part_beside_another_change(part, change):
    """A setting that is not listed would go with the PD, whose own effect is next to nothing here."""
    found = attributed(first_run(three_years), run(three_years(), change, scaled("pd", [1 + 1e-7])), scenario="bad")
    assert found["change"].abs().max() > 1e-5
    np.testing.assert_allclose(found[f"from_{part}"], found["change"], rtol=0, atol=1e-7)


def test_every_setting_and_column_has_a_part_or_is_declared_idle():
    tables = settings.WITH_A_RULE, settings.APPLIED, settings.ALIKE, settings.IDLE
    for owner in (Design, Model, Horizon, Collateral, Capital, Cell):
        assert sorted(name for table in tables for name in table.get(owner, ())) == sorted(owner.model_fields)
    assert sorted(name for names in (*matching.COLUMNS_OF.values(), matching.IDLE) for name in names) == sorted(COLUMNS)


def test_an_income_models_coefficient_counts_as_scenario_with_a_warning():
    steeper = with_macro()
    steeper["macro"]["income_model"]["coefficient"] = 0.2
    before, after = first_run(with_macro), run(steeper)
    with collecting() as warned:
        found = attributed(before, after)
    assert [finding.code for finding in warned] == ["scenario_or_income_model"]
    np.testing.assert_allclose(found["from_scenario"], found["change"], rtol=0, atol=1e-12)

    harder = run(with_macro(), setting("scenarios.bad.macro.gdp", -5.0))
    with collecting() as warned:
        attributed(before, harder)
    assert not warned


def test_a_new_loans_effect_on_the_loading_stays_out_of_its_borrowers_change_in_pd():
    worse, new = put("pd", 0.05, [0]), added(ead=40.0, pd=0.1)
    without, with_it = run(one_year(), worse), run(one_year(), worse, new)
    first, second, third = (twin.ratios(own, "capital_ratio", "bad") for own in (first_run(one_year), without, with_it))
    found = of_cell(attributed(first_run(one_year), with_it))
    np.testing.assert_allclose(found["from_pd"], second - first, rtol=0, atol=1e-12)
    np.testing.assert_allclose(found["from_new_loans"], third - second, rtol=0, atol=1e-12)


def assert_as_the_twin(quarter, changes, figures):
    runs = twin.runs_of(quarter, changes)
    before, after = runs[frozenset()], runs[frozenset(changes)]
    for figure in figures:
        found = attributed(before, after, at_end=figure == "capital_ratio")
        assert set(found["figure"]) == {figure}
        for scenario in ("baseline", "bad"):
            expected = twin.parts(runs, figure, scenario).dropna().reindex(columns=PARTS, fill_value=0.0)
            np.testing.assert_allclose(of_cell(found, scenario).loc[expected.index, PARTS], expected, atol=1e-12)
        assert (expected[[f"from_{part}" for part in changes]].loc["(system)"].abs() > 1e-6).all()


def test_over_three_years_the_parts_are_those_of_running_every_mixed_exercise():
    changes = {
        "exposure": both(scaled("ead", 1.2), put("country", "IT", [0, 10])),
        "pd": both(scaled("pd", 0.8), put("stage", 2, [0, 11])),
        "scenario": both(setting("scenarios.bad.factors", {"IT": -1.5}), setting("horizon.start", 2026)),
        "model": setting("correlation", 0.7),
    }
    mixed = changed(three_years(), setting("model.factor_mix", {"sector": 0.7, "country": 0.3}))
    assert_as_the_twin(mixed, changes, ["lowest_capital_ratio", "capital_ratio"])


def test_new_and_departed_loans_have_the_parts_of_running_every_mixed_exercise():
    changes = {
        "new_loans": added(borrower="Firm 100", ead=40.0),
        "departed_loans": dropped("borrower in ['Firm 3', 'Firm 25']"),
        "income": scaled("income", 0.7, "banks"),
    }
    assert_as_the_twin(three_years(), changes, ["lowest_capital_ratio"])


def test_new_and_departed_banks_have_the_parts_of_running_every_mixed_exercise():
    changes = {
        "capital": put("capital", 12.0, [0], "banks"),
        "new_banks": NEW_BANK,
        "departed_banks": DEPARTED_BANK,
    }
    assert_as_the_twin(one_year(), changes, ["capital_ratio"])


def test_total_assets_and_macro_values_have_the_parts_of_running_every_mixed_exercise():
    changes = {"income": scaled("total_assets", 1.5, "banks"), "scenario": setting("scenarios.bad.macro.gdp", -5.0)}
    assert_as_the_twin(with_macro(), changes, ["capital_ratio"])


def test_a_product_splits_as_its_closed_form_and_a_new_loan_counts_under_its_own_scenario():
    def quarter(ead, pds, scale):
        loans = pd.DataFrame({"bank": "A", "sector": "S", "ead": ead, "pd": pds, "lgd": 0.5})
        banks = pd.DataFrame({"bank": ["A"], "capital": 20.0, "rwa": 200.0, "income": 0.0})
        sections = {"model": {"methods": ["irb"]}, "scenarios": {"bad": {"pd_scale": scale}}}
        return sg.simulate(sg.Exercise(exposures=loans.assign(borrower=loans.index), banks=banks, **sections))

    found = of_cell(attributed(quarter([100], [0.02], 2), quarter([120, 50], [0.03, 0.01], 3))).loc["A"]
    # Of a product x·y·z, x has Δx·((y₀z₀ + y₁z₁)/3 + (y₀z₁ + y₁z₀)/6).
    exposure = 20 * ((0.02 * 2 + 0.03 * 3) / 3 + (0.02 * 3 + 0.03 * 2) / 6)
    assert found["from_exposure"] == pytest.approx(-exposure * 0.5 / 200)
    assert found["from_new_loans"] == pytest.approx(-50 * 0.01 * 3 * 0.5 / 200)


EVERYTHING = [
    *(scaled(column, 0.9) for column in ("ead", "pd")),
    *(scaled(column, 1.1, "banks") for column in ("capital", "rwa", "income")),
    put("sector", "Retail", [0]),
    added(borrower="Firm 100"),
    dropped("borrower == 'Firm 3'"),
    NEW_BANK,
    DEPARTED_BANK,
    setting("scenarios.bad.factors.Retail", -2.5),
    setting("horizon.start", 2026),
    setting("capital.tax_rate", 0.2),
    setting("caveats", ["All of it is synthetic."]),
]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quarters")
    sg.run(sg.Exercise(**three_years()), folder / "before")
    sg.run(sg.Exercise(**changed(three_years(), *EVERYTHING)), folder / "after")
    return folder / "before", folder / "after"


@pytest.fixture(scope="module")
def everything(stores):
    """As the command writes it."""
    out = stores[0].with_name("parts.json")
    with pytest.raises(SystemExit):
        main(["compare", *map(str, stores), "--attribute", "--out", str(out)])
    return pd.DataFrame(json.loads(out.read_text()))


def test_each_bank_has_its_status_and_the_stores_own_figures(stores, everything):
    before, after = (twin.ratios(sg.open_results(store), "lowest_capital_ratio", "bad") for store in stores)
    found = of_cell(everything)
    assert dict(found["status"]) == {
        "A": "continuing",
        "AB": "new",
        "B": "departed",
        "C": "continuing",
        "(system)": "system",
    }
    np.testing.assert_array_equal(found["change"], (after - before)[found.index])
    assert (
        everything.query("status == 'system'")[PARTS]
        .drop(columns=["from_lgd", "from_other_losses", "from_model"])
        .any()
        .all()
    )
    assert (found.loc["AB", "after"], found.loc["B", "before"]) == (after["AB"], before["B"])


def test_swapping_the_stores_flips_the_signs_and_makes_the_new_the_departed(stores, everything):
    swaps = ("new", "departed"), ("departed", "new")
    opposite = {f"from_{one}_{kind}": f"from_{other}_{kind}" for kind in ("loans", "banks") for one, other in swaps}
    swapped = attributed(*map(sg.open_results, reversed(stores)), scenario="bad").rename(columns=opposite)
    np.testing.assert_allclose(swapped[PARTS], -of_cell(everything)[PARTS], atol=1e-13)


def test_a_book_in_slices_has_the_same_parts(stores, everything, monkeypatch):
    monkeypatch.setattr(workspace, "WHOLE_ROWS", 5)
    monkeypatch.setattr(slices, "BANK_ROWS", 12)
    sliced = attributed(*map(sg.open_results, stores), scenario="bad", bank=["C", "A"])
    np.testing.assert_allclose(sliced[PARTS], of_cell(everything).loc[["A", "C"], PARTS], atol=1e-13)


def test_a_borrower_that_moves_to_a_sector_which_one_run_lacks_departs_and_is_new():
    after = run(one_year(), put("sector", "Banks", [2]))
    with pytest.warns(sg.StressgridWarning, match='loans of "A" count as departed and new.*sector "Retail" → "Banks"'):
        found = of_cell(attributed(first_run(one_year), after)).loc["A"]
    assert found["from_departed_loans"] > 0 > found["from_new_loans"]
    assert found["from_departed_loans"] + found["from_new_loans"] == pytest.approx(found["change"], abs=1e-13)


def test_names_that_only_one_run_has_are_ignored():
    found = attributed(first_run(unnamed), run(one_year(), scaled("lgd", 0.7)))
    np.testing.assert_allclose(found["from_lgd"], found["change"], atol=1e-13)


def test_a_split_that_rests_on_a_guess_has_a_warning():
    changes = (
        *(scaled(column, 1.1) for column in ("ead", "pd", "lgd")),
        put("borrower", [f"Code {number}" for number in range(10)] + [""] * 10, slice(10, 29)),
        setting("unit", "million"),
        setting("model.factor_mix", {"country": 1, "sector": 1}),
    )
    before, after = first_run(one_year), run(one_year(), *changes)
    with collecting() as found:
        attributed(before, after)
    assert {finding.code: finding.banks for finding in found} == {
        "loans_paired_by_size": ("C",),
        "no_borrower_in_common": ("B",),
        "unit_not_stated": (),
        "scenario_within_model": (),
    }


def parts_of(before, after):
    """Those of the cell "bad" that are not 0."""
    found = attributed(before, after, scenario="bad")
    return {part for part in shapley.PARTS if found[f"from_{part}"].abs().max() > 1e-12}


def test_a_move_to_a_label_that_only_one_runs_shock_matched_shows_partly_as_scenario():
    quarter = changed(one_year(), setting("scenarios.bad.shocks", [{"where": {"country": "I*"}, "lgd_shift": 0.1}]))
    assert parts_of(run(quarter), run(quarter, put("country", "IE", [0]))) == {"exposure", "scenario"}


def test_the_model_holds_the_scenario_where_both_factors_and_correlations_differ():
    changes = added(borrower="Firm 100", sector="Banks"), setting("correlation", 0.7)
    before, after = first_run(one_year), run(one_year(), *changes, setting("scenarios.bad.lgd_scale", 1.2))
    with pytest.warns(sg.StressgridWarning, match='In "bad", the part model holds any change of scenario'):
        assert parts_of(before, after) == {"new_loans", "model"}


def in_capitals(quarter):
    quarter["exposures"].loc[[0, 1], "borrower"] = "FIRM-0", "FIRM-1"


def staged():
    return changed(one_year(), put("stage", 1), setting("model.stages", True))


THOUSANDFOLD = scaled("ead", [1000]), scaled("capital", [1000], "banks"), scaled("rwa", [1000], "banks")
RECODED = put("borrower", [f"Code {number}" for number in range(9)], slice(0, 8))
LOWER_CASE = put("bank", "b", slice(10, 19)), put("bank", "b", [1], "banks")


@pytest.mark.parametrize(
    ("quarter", "changes", "code", "words"),
    [
        (one_year, THOUSANDFOLD, "amounts_rescaled", 'The RWA of "A", "B", "C" changed'),
        (one_year, [in_capitals], "borrower_respelt", '"Firm 0" → "FIRM-0", "Firm 1" → "FIRM-1"'),
        (one_year, [RECODED], "high_turnover", 'Most loans of "A" count'),
        (one_year, LOWER_CASE, "bank_respelt", '"B" counts as departed, and "b" as new'),
        (staged, [put("stage", 3, [12])], "loans_defaulted_since", 'Some loans of "B" are in stage 3'),
    ],
)
def test_a_split_that_would_mislead_has_one_warning_with_the_cause(quarter, changes, code, words):
    before, after = first_run(quarter), run(quarter(), *changes)
    with collecting() as found:
        attributed(before, after, scenario="bad")
    assert [(finding.code, words in finding.text) for finding in found] == [(code, True)]


def several_loans_each():
    """Ten loans to each borrower, and then the same a little smaller, of which some have a higher LGD."""
    rng, size = np.random.default_rng(1), 600
    loans = pd.DataFrame({"bank": "A", "sector": "Retail", "loan": np.arange(size).astype(str), "pd": 0.02})
    loans["borrower"] = [f"Firm {number // 10}" for number in range(size)]
    loans["ead"], loans["lgd"] = rng.lognormal(0, 1, size), rng.choice([0.2, 0.4], size)
    later = loans.assign(ead=loans["ead"] * rng.uniform(0.85, 1.05, size))
    later.loc[rng.random(size) < 0.15, "lgd"] = 0.6
    return loans, later


@pytest.mark.parametrize(
    ("segments", "tolerance", "codes"), [([], 0.05, ["loans_paired_by_size"]), (["loan"], 1e-9, [])]
)
def test_a_borrowers_loans_pair_nearly_by_size_with_a_warning_and_exactly_by_a_label(segments, tolerance, codes):
    loans, later = several_loans_each()
    banks = pd.DataFrame({"bank": ["A"], "capital": 100.0, "rwa": 1000.0, "income": 0.0})
    quarter = {"banks": banks, "segments": segments, "model": {"methods": ["irb"]}}
    before, after = (run(quarter | {"exposures": own}) for own in (loans, later))
    with collecting() as warned:
        found = attributed(before, after, bank="A")
    assert [finding.code for finding in warned] == codes
    mean_lgd = (loans["lgd"] + later["lgd"]) / 2
    exposure = -((later["ead"] - loans["ead"]) * 0.02 * mean_lgd).sum() / 1000
    assert found["from_exposure"].item() == pytest.approx(exposure, rel=tolerance)


def test_collateral_that_moves_further_than_the_exposure_gives_only_the_rest_to_lgd():
    changes = {
        "exposure": both(scaled("ead", [1.1, 1.1, 0.8, 0.8]), scaled("collateral", [1.1, 1.1, 0.8, 0.8])),
        "lgd": scaled("collateral", [1.3, 1.3, 0.9, 0.9]),
    }
    secured = changed(one_year(), put("collateral", 4.0), put("income", 1.0, table="banks")) | {"collateral": {}}
    assert_as_the_twin(secured, changes, ["capital_ratio"])


def test_a_renamed_scenario_is_set_against_its_old_name_and_a_unit_may_be_spelt_another_way():
    before = run(one_year() | {"unit": "EUR million"})
    quarter = one_year() | {"unit": "Millions (EUR)"}
    after = run(quarter | {"scenarios": {"worse": quarter["scenarios"]["bad"]}}, scaled("lgd", 1.2))
    with pytest.warns(sg.StressgridWarning, match="at_end has no effect over one year"):
        found = attributed(before, after, scenario="worse", before_scenario="bad", bank="(system)", at_end=True)
    assert found[["before_scenario", "scenario", "bank"]].values.tolist() == [["bad", "worse", "(system)"]]
    assert found["before"].item() == twin.ratios(before, "capital_ratio", "bad")["(system)"]
    assert found["from_lgd"].item() == pytest.approx(found["change"].item(), abs=1e-12)
    with pytest.raises(sg.InputError, match="2 of the second run are chosen"):
        attributed(before, after, scenario=["baseline", "worse"], before_scenario="bad")


def test_a_store_of_format_1_is_attributed_against_a_new_one(old_stores):
    name = "granularity"  # Its cells rebuild the book by rules that were corrected since.
    exercise = sg.Exercise.load(FORMAT_1 / f"exercises/{name}.toml", model={"methods": ["irb"]})
    exercise.exposures["lgd"] *= 0.5
    found = attributed(sg.open_results(old_stores / name), sg.simulate(exercise))
    # Format 1 ignored the components of income.
    assert {part for part in shapley.PARTS if found[f"from_{part}"].abs().max() > 1e-12} == {"lgd", "income"}


def test_a_sweeps_points_are_attributed_only_where_they_are_named():
    quarter = one_year() | {"sweep": {"points": 2, "ead_scale": {"low": 1, "high": 2}}}
    before, after = run(quarter), run(quarter, scaled("lgd", 1.2))
    assert set(attributed(before, after)["scenario"]) == {"baseline", "bad"}
    found = attributed(before, after, scenario=["bad", "baseline, point=2"])
    assert set(found["scenario"]) == {"bad", "baseline, point=2"}
    np.testing.assert_allclose(found["from_lgd"], found["change"], rtol=0, atol=1e-12)
    unswept = first_run(one_year)
    with collecting() as noted:
        assert set(attributed(unswept, after)["scenario"]) == {"baseline", "bad"}
    assert not noted
    wider = run(quarter, setting("sweep.ead_scale.high", 3))
    with pytest.warns(sg.StressgridWarning, match='"bad, point=1" can stand for other values'):
        attributed(before, wider, scenario="bad, point=1")


TIER_1 = both(put("tier1", 5.0, table="banks"), setting("capital.ratio", "tier1"))
OTHER_BANKS = both(put("bank", "Z"), dropped("bank != 'A'", "banks"), put("bank", "Z", table="banks"))


@pytest.mark.parametrize(
    ("changes", "causes"),
    [
        ([setting("banks", None)], ["The second run has no capital"]),
        ([setting("grid.lgd_scale", [1.1])], ["no cell in common"]),
        (
            [TIER_1, OTHER_BANKS, setting("horizon.years", 2), setting("unit", "thousand")],
            [
                "The first run judges the capital ratio, and the second the Tier 1 ratio",
                'in "million", and the second in "thousand"',
                "The first run covers 1 year, and the second 2",
                "no bank in common",
            ],
        ),
    ],
)
def test_runs_that_cannot_be_compared_are_refused_with_every_cause(changes, causes):
    with pytest.raises(sg.InputError) as refusal:
        attributed(first_run(in_millions), run(in_millions(), *changes))
    assert [cause for cause in causes if cause not in str(refusal.value)] == []


def test_an_unknown_bank_or_scenario_is_refused():
    before, after = first_run(one_year), run(one_year(), setting("scenarios.worse.pd_scale", 4))
    with pytest.raises(sg.InputError, match='There is no bank "D"'):
        attributed(before, after, bank="D")
    with pytest.raises(sg.InputError, match='The first run: No scenario is "worse"'):
        attributed(before, after, scenario="worse")
    with pytest.warns(sg.StressgridNote, match='only one of the runs has each: "worse"'):
        assert not attributed(before, after)[PARTS].any(axis=None)


def test_a_ratio_that_the_inputs_do_not_give_is_refused():
    edited = first_run(one_year).copy(deep=True)
    edited["capital_ratio"].loc["B", "bad"] += 1e-7
    with pytest.raises(sg.StoreError, match='The second run has a ratio of .* for "B" in "bad"'):
        attributed(first_run(one_year), edited)


def test_plain_compare_leaves_out_the_figures_of_different_capital():
    found = sg.compare(first_run(one_year), run(one_year(), TIER_1))
    assert "expected_loss" in set(found.results["figure"])
    assert not found.results["figure"].str.contains("ratio|shortfall").any() and found.attribution is None


def test_the_text_leads_with_the_answer_and_adds_up_as_printed(stores, everything, cli):
    status, text, errors = cli("compare", *stores, "--attribute", "--scenario", "bad")
    assert status == 0 and "Caveat: All of it is synthetic." in errors
    points = re.match(r"bad: the system's lowest capital ratio (?:rose|fell) by ([\d.]+) bp", text)[1]
    assert float(points) == pytest.approx(abs(of_cell(everything)["change"]["(system)"]) * 1e4, abs=0.1)
    for bank in ("(system)", "A", "C"):
        line = next(line for line in text.splitlines() if line.startswith(f"{bank} "))
        before, after, change, *parts = (float(word.strip("%")) for word in line.split()[1:])
        assert sum(parts) == pytest.approx(change) == 100 * (after - before)
    assert "\nInputs:\n" in text and "capital.tax_rate: 0.3 → 0.2" in text
    assert "AB (new)" in text and "B (departed)" in text and "2025 to 2027 before, and of 2026 to 2028" in text


def test_a_warning_of_one_run_names_that_run(tmp_path, cli):
    for name, scale in (("first", 1000), ("second", 2)):
        sg.run(sg.Exercise(**one_year() | {"scenarios": {"bad": {"pd_scale": scale}}}), tmp_path / name)
    _, text, errors = cli(
        "compare",
        tmp_path / "first",
        tmp_path / "second",
        "--attribute",
        "--before-scenario",
        "bad",
        "--scenario",
        "baseline",
    )
    assert text.startswith("bad → baseline: the system's capital ratio rose")
    assert 'No longer below the hurdle: "A", "B", "C".' in text and "Now below" not in text
    assert re.search("Warning: .*capped.*In the first run only", errors) and "second run" not in errors


def test_under_contagion_the_first_round_is_split_and_the_text_says_so():
    debts = pd.DataFrame({"lender": ["B"], "borrower": ["A"], "amount": [8.0]})
    quarter = changed(one_year(), put("total_assets", 200.0, table="banks"), setting("contagion.interbank", debts))
    before, after = run(quarter), run(quarter, scaled("lgd", 1.2), setting("contagion.threshold", 0.1))
    found = attributed(before, after)
    pd.testing.assert_frame_equal(found, attributed(first_run(one_year), run(one_year(), scaled("lgd", 1.2))))
    assert "Ratios are before contagion." in compare_parts.as_words(found, before, after, top=3)


def test_the_manuals_example_prints_what_the_manual_shows(tmp_path, cli):
    loans, _, shown = re.findall(r"```\w*\n(.*?)```", MANUAL.read_text(), re.DOTALL)[:3]
    lines = [line.split() for line in loans.splitlines() if "," in line]
    for column, (name, scale) in enumerate((("march", 3), ("june", 3.5))):
        own = [line[column] for line in lines]
        exposures, banks = (pd.read_csv(io.StringIO("\n".join(rows))) for rows in (own[:6], own[6:]))
        sections = {"correlation": 0.5, "model": {"methods": ["irb"]}, "scenarios": {"adverse": {"pd_scale": scale}}}
        sg.run(sg.Exercise(exposures=exposures, banks=banks, **sections), tmp_path / name)
    assert cli("compare", tmp_path / "march", tmp_path / "june", "--attribute", "--scenario", "adverse")[1] == shown


def test_plain_compare_takes_runs_with_different_banks_and_says_that_it_chooses_none():
    with pytest.warns(sg.StressgridWarning, match="bank has no effect without attribute"):
        found = sg.compare(first_run(one_year), run(one_year(), NEW_BANK), bank="A")
    assert found.inputs == ['Added 1 bank: "AB".']
