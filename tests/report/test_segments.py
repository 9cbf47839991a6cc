"""Tables, explanations, comparisons and reports by segment."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.report import about, privacy
from stressgrid.report.workbook import segment_sheets
from stressgrid.store.checked import CheckedFiles

COLUMNS = ["bank", "sector", "country", "asset_class", "nace", "group", "ead", "pd"]
LOANS = pd.DataFrame(
    [
        ["North", "Retail", "IT", "cre", "68.1", "=1+1", 100.0, 0.02],
        ["North", "Retail", "IT", "mortgage", "68.2", "<b>x</b>", 200.0, 0.01],
        ["North", "Media", "DE", "cre", "41", "", 300.0, 0.03],
        ["Southbank", "Media", "IT", "cre", "68.1", "<r>&</r>", 400.0, 0.04],
        ["Southbank", "Retail", "MT", "zorbix ships", "50", "a,b", 500.0, 0.05],
    ],
    columns=COLUMNS,
).assign(lgd=0.5, loans=50)
BANKS = pd.DataFrame({"bank": ["North", "Southbank"], "group": ["x", "y"], "capital": 90, "cet1": 50, "rwa": 600})
SHOCKS = [{"where": {"country": "IT", "asset_class": "cre"}, "pd_scale": 3}]
SEGMENTS = ["country", "asset_class", "nace", "group"]


def exercise(loans=LOANS, **changes):
    sections = {
        "segments": SEGMENTS,
        "banks": BANKS.assign(income=10),
        "correlation": 0.5,
        "model": {"loading": 0.4, "confidence": [0.9, 0.95], "methods": ["irb"]},
        "scenarios": {"italy": {"shocks": SHOCKS}},
    }
    return sg.Exercise(exposures=loans, **sections | changes)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("segments") / "results.zarr"
    given = exercise(
        model={"loading": 0.4, "confidence": [0.9, 0.95], "methods": ["simulation"]},
        simulation={"paths": 2000},
        capital={"ratio": "cet1"},
        scenarios={"italy": {"shocks": SHOCKS}, "aimed": {"shocks": [{"where": {"bank": "Southbank"}, "pd_scale": 5}]}},
    )
    sg.run(given, folder)
    return folder


def by_hand(by, rows=LOANS):
    """The scenario "italy", from the loans."""
    base = rows["ead"] * rows["pd"] * rows["lgd"]
    loss = base * np.where((rows["country"] == "IT") & (rows["asset_class"] == "cre"), 3, 1)
    figures = rows.assign(exposure=rows["ead"], expected_loss=loss, loss_rise=loss - base)
    return figures.groupby(by)[["exposure", "expected_loss", "loss_rise"]].sum()


@pytest.mark.parametrize("by", [["country"], ["country", "asset_class"], ["bank", "nace"]], ids=",".join)
def test_a_table_by_segment_has_the_sums_of_the_loans(book, by):
    frame = sg.table(book, ",".join(by), {"scenario": "italy"}).set_index(by)
    expected = by_hand(by)
    assert list(frame.index) == list(expected.index)
    np.testing.assert_allclose(frame[expected.columns], expected, atol=1e-12)
    np.testing.assert_allclose(frame["loss_rate"], expected["expected_loss"] / expected["exposure"])
    assert frame["share_of_loss"].sum() == pytest.approx(2 if "bank" in by else 1)


def test_segment_stands_for_every_column_and_a_pivot_spreads_one(book):
    frame = sg.table(book, "segment", {"scenario": "baseline"})
    assert list(frame)[:6] == ["scenario", "segment", "country", "asset_class", "nace", "segment_group"]
    assert "DE / cre / 41 / (none)" in set(frame["segment"])
    wide = sg.table(book, "bank", {"scenario": "italy"}, pivot="country", value="exposure")
    assert wide.set_index("bank")["country=IT"].to_dict() == {"North": 300, "Southbank": 400}


@pytest.mark.parametrize(
    ("filters", "exposure"),
    [
        (["country=IT"], 700),
        (["country=IT,DE"], 1000),
        (["country=IT", "country=MT"], 1200),
        (["nace=68*"], 700),
        (["nace=68*", "asset_class=cre", "bank=No*"], 100),
        (["segment_group=a,b"], 500),
        (["segment_group="], 300),
        (["segment_group=(none)"], 300),
        (["group=y", "country=IT"], 400),
    ],
    ids=str,
)
def test_filters_take_lists_and_prefixes(book, cli, filters, exposure):
    options = [part for entry in filters for part in ("--where", entry)]
    status, out, _ = cli("table", book, "--scenario", "italy", *options, "--format", "json")
    assert (status, sum(row["exposure"] for row in json.loads(out))) == (0, exposure)
    assert "capital_ratio" not in out


@pytest.mark.parametrize(
    ("by", "where", "message"),
    [
        ("country", {"country": "IT,FR"}, 'No country is "FR"'),
        ("country", {"nace": "7*"}, r'No nace is "7\*"'),
        ("country", {"country": []}, "empty list"),
        ("country", {"country": "DE", "asset_class": "mortgage"}, "country and asset_class together"),
        ("country", {"country": "MT", "bank": "North"}, "No loans match"),
        ("bank", {"bank": "North", "group": "y"}, "bank and group together"),
        ("cause", {"country": "IT"}, "about whole banks"),
        ("method,country", {}, "about whole banks"),
        ("sector", {"country": "IT"}, '"sector" is not a segment'),
        ("country", {"sector": "Media"}, '"sector" is not a segment'),
        ("bank,method", {}, "no table by"),
        ("contry", {}, 'Did you mean "country"'),
    ],
)
@pytest.mark.filterwarnings("ignore::stressgrid.StressgridNote")
def test_a_request_that_cannot_be_honoured_is_refused(book, by, where, message):
    with pytest.raises(sg.InputError, match=message):
        sg.table(book, by, where)


@pytest.mark.parametrize("by", ["country", "group", "sector", "cause", "failures"])
def test_a_confidence_that_a_table_does_not_have_gets_a_warning(book, cli, by):
    status, _, errors = cli("table", book, "--by", by, "--confidence", 0.9)
    assert status == 0 and "The filter on confidence has no effect" in errors


def test_text_shows_every_confidence_that_was_asked_for(book, cli):
    _, out, errors = cli("table", book, "--by", "system", "--where", "confidence=0.9,0.95")
    assert " 90% " in out and " 95% " in out and "no effect" not in errors


def test_a_view_keeps_its_name_and_the_segment_gets_a_prefix(book, cli):
    _, out, errors = cli("table", book, "--by", "group", "--format", "csv")
    assert "median_ratio" in out and "write segment_group" in errors
    frame = pd.read_csv(io.StringIO(cli("table", book, "--by", "segment_group", "--format", "csv")[1]))
    assert {"'=1+1", "<b>x</b>"} <= set(frame["segment_group"])
    assert "\n(none) " in cli("table", book, "--by", "segment_group")[1]


def test_sector_goes_with_other_segments_where_it_is_one_and_the_rise_follows_the_grid():
    lazy = sg.simulate(exercise(segments=["sector", "country", "asset_class"], grid={"lgd_scale": [1.0, 2.0]}))
    assert "stressed_pd" in sg.table(lazy, "sector")
    frame = sg.table(lazy, "sector", {"country": "IT", "scenario": "italy", "lgd_scale": 2})
    expected = by_hand("sector", LOANS[LOANS["country"] == "IT"])
    np.testing.assert_allclose(frame["loss_rise"], 2 * expected["loss_rise"])


def test_only_what_shows_segments_reads_them(tmp_path, cli, monkeypatch):
    store = tmp_path / "results.zarr"
    sg.run(exercise(grid={"lgd_scale": [1.0, 2.0]}), store)
    read, get = [], CheckedFiles.read

    def recording(files, key):
        read.append(key)
        return get(files, key)

    def segments_were_read():
        return any(key.startswith(("segment_exposure/c", "segment_expected_loss/c")) for key in read)

    monkeypatch.setattr(CheckedFiles, "read", recording)
    for command in (["table", store], ["table", store, "--by", "sector"], ["compare", store, store]):
        assert cli(*command)[0] == 0
    sg.charts.heat_map(store)
    unstacked = sg.unstack_grid(store)
    assert not segments_were_read()
    assert float(unstacked["segment_exposure"].sel(stress="italy", lgd_scale=2).sum()) == 1500
    assert segments_were_read()


def test_explain_shows_and_writes_the_segments(book, cli, tmp_path):
    out = cli("explain", book, "--scenario", "italy", "--by", "country,asset_class", "--out", tmp_path / "s.csv")[1]
    assert "Segments:\ncountry  asset_class" in out
    frame = pd.read_csv(tmp_path / "s.csv")
    shortfall = sg.open_results(book)["system_expected_shortfall"].sel(scenario="italy", confidence=0.95)
    assert len(frame) == 4 and frame["contribution"].sum() == pytest.approx(float(shortfall))
    assert cli("explain", book, "--format", "csv")[1].startswith("borrower,")
    assert cli("explain", book, "--by", "segment", "--format", "csv")[1].startswith("country,asset_class,nace,group,")
    assert cli("explain", book, "--by", "rating")[0] == 2


def test_the_workbook_has_sheets_by_segment_whose_labels_are_text(book, tmp_path):
    sheets = openpyxl.load_workbook(sg.write_report(book, tmp_path / "report.xlsx"))
    assert {"By country", "Banks by country", "Segments"} <= set(sheets.sheetnames)
    rows = [row[2:4] for row in sheets["By country"].values if row[0] == "italy"]
    np.testing.assert_allclose(rows, by_hand("country")[["exposure", "expected_loss"]])
    labels = {cell.value: cell.data_type for cell in sheets["By segment_group"]["B"][1:]}
    assert labels == dict.fromkeys(["(none)", "=1+1", "<b>x</b>", "<r>&</r>", "a,b"], "s")
    assert "CET1 ratio" in next(sheets["Banks"].values)


def test_sheets_get_names_that_excel_takes_and_long_ones_are_left_out_with_a_word(sheets, monkeypatch):
    long = "[rating]: at the end of the year, by "
    names = {"country": f"{long}Moody's", "asset_class": f"{long}Fitch"}
    monkeypatch.setattr(segment_sheets, "MOST_ROWS", 3)
    found = sheets(sg.simulate(exercise(LOANS.rename(columns=names), segments=list(names.values()), scenarios={})))
    assert [name for name in found if "rating" in name] == [
        "By  rating   at the end of the",
        "By  rating   at the end of (2)",
    ]
    assert sum(label == "Left out" for label, _ in found["About"]) == 3


@pytest.mark.parametrize("ending", ["html", "xlsx"])
def test_a_banks_own_report_has_its_labels_and_none_that_only_others_hold(book, all_text, ending):
    assert all(word in all_text(book, ending) for word in ("southbank", "zorbix"))
    own = all_text(book, ending, bank="North")
    assert [word for word in ("southbank", "zorbix", '"mt"', ">mt<") if word in own] == []
    assert "68.2" in own and "cet1 ratio" in own
    with pytest.raises(sg.InputError, match="No bank"):
        all_text(book, ending, bank="*")


def test_a_banks_own_report_names_no_factor_that_only_other_banks_hold():
    model = {"loading": 0.4, "methods": ["irb"], "factor_mix": {"sector": 0.5, "country": 0.5}}
    lazy = sg.simulate(exercise(model=model, scenarios={name: {"cutoffs": {name: -2}} for name in ("MT", "DE")}))
    words = about.assumptions(privacy.one_bank(lazy, "North"))
    assert words["Scenario 1"].endswith("is withheld.") and words["Scenario 2"].endswith("worst 2.3% for DE.")


def test_an_anonymous_report_keeps_known_labels_and_splits_no_bank(book, sheets):
    found = sheets(book, anonymize=True)
    assert {row[1:3] for row in found["By country"][1:]} == {("IT", 700), ("(rare)", 800)}  # One bank holds DE, one MT.
    assert {row[1:3] for row in found["By asset_class"][1:]} == {("cre", 800), ("(rare)", 700)}
    assert "Banks by country" not in found
    assert not any(word in str(found).lower() for word in ("southbank", "north", "zorbix"))
    assert not any(name.startswith(("By ", "Segments")) for name in sheets(book, anonymize=True, bank="North"))


@pytest.mark.parametrize("options", [{"bank": "North"}, {"anonymize": True}], ids=str)
def test_a_label_or_column_that_names_another_bank_is_numbered(sheets, options):
    loans = LOANS.replace({"bank": {"Southbank": "DE"}}).assign(**{"sold by DE": "yes"})
    given = exercise(loans, banks=None, segments=["country", "sold by DE"], scenarios={})
    found = sheets(sg.simulate(given), **options)
    assert "By segment 2" in found and "'DE'" not in str(found) and "by DE" not in str(found)


@pytest.mark.parametrize("options", [{"bank": "North"}, {"anonymize": True}], ids=str)
def test_a_private_report_names_no_subsidiary_of_another_bank(sheets, options):
    banks = pd.concat([BANKS, pd.DataFrame({"bank": ["Narwhal"], "parent": "Southbank"})])
    loans = LOANS.assign(bank=[*LOANS["bank"][:-1], "Narwhal"], agent="Narwhal")
    model = {"methods": ["irb"], "factor_mix": {"sector": 1, "agent": 1}}
    given = exercise(loans, banks=banks, consolidate=True, model=model, scenarios={"s": {"factors": {"Narwhal": -2}}})
    assert "Narwhal" in str(sheets(sg.simulate(given)))
    assert "Narwhal" not in str(sheets(sg.simulate(given), **options))


def test_two_capitals_pass_for_a_country_only_in_a_column_of_countries():
    in_both_banks = pd.concat([LOANS.assign(bank=bank, type=LOANS["country"]) for bank in BANKS["bank"]])
    lazy = sg.simulate(exercise(in_both_banks, segments=["country", "type"], scenarios={}))
    frame = sg.table(privacy.anonymous(lazy), "country,type")
    assert dict(zip(frame["country"], frame["type"])) == {"IT": "label 1", "MT": "label 2", "DE": "label 3"}


def test_the_verdict_and_tables_name_the_capital_that_is_judged(book, cli):
    out = cli("table", book, "--value", "capital_ratio")[1]
    assert "aimed: 1 of 2 banks falls below a CET1 ratio of 4.5%" in out and "Capital" not in out
    assert sg.charts.capital_ratios(book).layout.xaxis.title.text.startswith("CET1 ratio")


def test_reverse_calls_a_country_a_factor(book, cli, tmp_path):
    model = {"loading": 0.4, "methods": ["irb"], "factor_mix": {"sector": 0.5, "country": 0.5}}
    sg.prepare(exercise(model=model), tmp_path / "store")
    out = cli("reverse", tmp_path / "store", "--bank", "North")[1]
    assert "The factors that matter" in out and "\nIT " in out and "Sector" not in out and "\nMT " not in out


def changes(old, new):
    return sg.compare(sg.simulate(old), sg.simulate(new)).inputs


def test_compare_goes_by_labels_and_not_by_their_places():
    assert changes(exercise(), exercise(LOANS.replace({"country": {"MT": "AT"}}))) == [
        'Added 1 label of country: "AT".',
        'Removed 1 label of country: "MT".',
        'The split by country changed in 1 bank, most in "Southbank": "AT" had 0% of its exposure, and has 55.56%.',
    ]


def test_compare_words_segments_shocks_and_the_capital_that_is_judged():
    later = exercise(
        segments=SEGMENTS[:2], capital={"ratio": "cet1"}, scenarios={"italy": {"shocks": [SHOCKS[0] | {"pd_scale": 4}]}}
    )
    assert {
        "scenarios.italy.shocks.1.pd_scale: 3 → 4",
        'Removed 2 segment columns: "group", "nace".',
        'Defined differently: "italy".',
        "The first run judges the capital ratio, and the second the CET1 ratio. "
        "Their ratios and shortfalls do not compare.",
    } <= set(changes(exercise(), later))


def test_compare_words_collateral_classes_stages_and_supplied_columns_under_a_mix():
    loans = LOANS.assign(collateral=50.0, irb_class="corporate", stage=1, adverse=0.1)
    sections = {
        "model": {"loading": 0.4, "methods": ["irb"], "classes": True, "stages": True, "factor_mix": {"country": 1}},
        "collateral": {"haircut": 0.2},
        "scenarios": {"own": {"pd": "adverse"}},
    }
    later = loans.copy()
    later.loc[0, ["collateral", "irb_class", "adverse"]] = 20.0, "mortgage", 0.4
    later.loc[4, ["stage", "sector"]] = 2, "Ships"
    assert changes(exercise(loans, **sections), exercise(later, **sections)) == [
        'Added 1 sector: "Ships".',
        'collateral changed in 1 bank, most in "North": 150 → 120',
        'mean pd from the column "adverse" changed in 1 bank, most in "North": 0.1 → 0.15',
        'The split by irb_class changed in 1 bank, most in "North": one class had 0% of its exposure, and has 16.67%.',
        'The split by stage changed in 1 bank, most in "Southbank": stage 1 had 100% of its exposure, and has 44.44%.',
    ]
