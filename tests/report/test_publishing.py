"""What a report needs before it leaves the building: honest warnings, the author's own text, and display names."""

import json
import re

import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
from report.every_feature import MERIDIAN, SECRETS
from stressgrid.api.publishing import read_labels
from stressgrid.findings import collecting
from stressgrid.report import grid, privacy
from stressgrid.report.chapter import contents
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.chapter.verdict import verdict
from stressgrid.report.display_names import labelled
from stressgrid.report.figures.folder import Folder
from stressgrid.report.notices import notices_of
from support import exercise, loans

BANKS = ["Société Zèbre", "Yak Bank", "Okapi Bank"]


@pytest.fixture(scope="module")
def linked():
    banks = pd.DataFrame({"bank": BANKS, "capital": 12, "rwa": 100, "interbank_assets": 5, "interbank_liabilities": 5})
    given = sg.Exercise(
        name="Spring review",
        unit="million ducats",
        caveats=["Income is not stressed."],
        exposures=loans(3, bank=BANKS, lgd=0.4, sector=["cre", "cre", "agri"], country=["DE", "DE", "IT"]),
        segments=["country"],
        correlation=0.5,
        banks=banks.assign(group=["coop", "coop", "listed"]),
        scenarios={"slump": {"pd_scale": {"cre": 3}, "shocks": [{"where": {"country": "DE"}, "lgd_scale": 1.5}]}},
        model={"methods": ["irb"]},
        contagion={"interbank": "maximum_entropy", "lgd": 0.5},
    )
    return grid.consistent(sg.simulate(given).compute())


def test_only_a_private_report_on_one_bank_loses_the_figures_that_tell_who_defaults(linked):
    one = grid.consistent(linked.sel(bank=["Yak Bank"]))
    assert "central_contagion_loss" not in privacy.one_bank(linked, "Yak Bank")
    assert "central_contagion_loss" not in privacy.anonymous(one)
    assert "central_contagion_loss" in privacy.anonymous(linked)


def test_an_anonymous_report_warns_in_it_and_to_the_caller_that_figures_can_be_matched(linked, sheets):
    with collecting() as found:
        opening = sheets(linked, anonymize=True)["Verdict"]
    (told,) = [finding.text for finding in found if finding.code == "names_only"]
    assert "matched with public data" in told and ("Warning", told) in opening


@pytest.mark.parametrize(
    "options", [{"anonymize": True}, {"bank": "Yak Bank"}, {"bank": "Yak Bank", "anonymize": True}], ids=str
)
def test_text_that_is_vouched_for_is_kept_and_banks_stay_hidden(linked, all_text, options):
    text = all_text(linked, "xlsx", keep_text=True, **options)
    assert all(own in text for own in ("spring review", "million ducats", "income is not stressed.", "slump"))
    assert not re.search("zèbre|okapi|caveat is withheld", text) and ("yak" in text) == ("anonymize" not in options)


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"name": "SOCIETE ZEBRE and others"}, 'title "SOCIETE ZEBRE and others" names "Société Zèbre"'),
        ({"unit": "okapi-bank shares"}, 'unit "okapi-bank shares" names "Okapi Bank"'),
        ({"caveats": ["Fine.", "Okapi Bank was late."]}, 'caveat "Okapi Bank was late." names "Okapi Bank"'),
    ],
)
def test_kept_text_that_names_a_hidden_bank_is_refused(linked, tmp_path, attrs, message):
    for options in ({"anonymize": True}, {"bank": "Yak Bank"}):
        with pytest.raises(sg.InputError, match=f"{message}.*\n.*go without --keep-text"):
            sg.write_report(linked.assign_attrs(attrs), tmp_path / "report.xlsx", keep_text=True, **options)
    assert not any(tmp_path.iterdir())


def test_kept_text_may_name_the_reports_own_bank_unless_that_is_hidden_too(linked):
    own = privacy.one_bank(linked.assign_attrs(name="For Yak Bank"), "Yak Bank", keep_text=True)
    assert own.attrs["name"] == "For Yak Bank"
    with pytest.raises(sg.InputError, match='names "Yak Bank"'):
        privacy.anonymous(own, keep_text=True)


def test_kept_text_may_not_name_a_subsidiary_nor_a_scenario_a_bank(rich):
    with pytest.raises(sg.InputError, match='title "On Narwhal" names "Narwhal"'):
        privacy.anonymous(rich.assign_attrs(name="On Narwhal"), keep_text=True)
    renamed = rich.assign_coords(stress=rich.stress.str.replace("Wombat/falls", "narwhal_falls").astype(object))
    with pytest.raises(sg.InputError, match='scenario "narwhal_falls" names "Narwhal"'):
        privacy.one_bank(renamed, MERIDIAN, keep_text=True)


def test_our_note_that_breaches_are_on_the_low_side_is_never_withheld(rich):
    for private in (privacy.anonymous(rich), privacy.one_bank(rich, MERIDIAN)):
        assert any("on the low side" in text for text in notices_of(private).notes)


def test_a_report_with_labels_is_that_of_an_exercise_with_those_names(linked, sheets, tmp_path):
    labels = {"cre": "Offices", "DE": "Germany", "coop": "Cooperatives", "slump": "Deep slump"}
    file = tmp_path / "labels.csv"
    file.write_text("Name;Label\n" + "".join(f"{name};{label}\n" for name, label in labels.items()))
    plain, named = sheets(linked), sheets(linked, labels=file)

    def relabelled(cell):
        return (
            re.sub(rf"\b({'|'.join(labels)})\b", lambda found: labels[found[0]], cell)
            if isinstance(cell, str)
            else cell
        )

    assert "whose country is Germany" in str(named) and "3 in Offices" in str(named)
    assert list(named.values()) == [[tuple(map(relabelled, row)) for row in rows] for rows in plain.values()]


def test_labels_reach_macro_series_and_the_cells_of_a_grid_with_a_sweep(rich):
    labels = {"gdp": "output (%)", "Wombat/falls": "Slump", "Farms": "Agriculture"}
    before, after = Subject(rich), Subject(labelled(rich, read_labels(labels), rich))
    assert after.label(-1) == "Slump, lgd_scale=1.1" and after.sweep_sentences.keys() >= {after.label(-1)}
    old, new = ({chart.name: chart.spec for chart in contents.charts(each, 3)} for each in (before, after))
    assert old.keys() == new.keys()
    assert [trace["y"] for trace in old["macro_paths"]["data"]] == [trace["y"] for trace in new["macro_paths"]["data"]]
    text = json.dumps(new, default=str).lower()
    assert "output (%) (" not in text
    assert "output (%)" in text and "agriculture" in text and not re.search("gdp|farms|wombat/falls", text)


def test_labels_cannot_bring_back_what_is_withheld(rich, all_text):
    labels = {"Ocelot": "Cats", "Wombat/falls": "Slump", "Narwhal desk": "Sea desk", "Farms": "Agriculture"}
    with collecting() as found:
        text = all_text(rich, "xlsx", anonymize=True, labels=labels)
    assert "agriculture" in text and not re.search("|".join([*SECRETS, "cats", "slump", "sea desk"]), text)
    assert [finding.severity for finding in found if finding.code.startswith("label")] == ["note"]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ({"cre": "Land", "agri": "Land"}, {}, 'sectors "agri" and "cre" would both be called "Land"'),
        ({"DE": "IT"}, {}, '"DE" and "IT" would both be called "IT"'),
        ({"slump": "baseline"}, {}, 'scenarios "baseline" and "slump"'),
        ({"cre": "Okapi Bank's book"}, {"bank": "Yak Bank"}, 'names "Okapi Bank", which this report hides'),
        ({"cre": "Yak Bank's book"}, {"bank": "Yak Bank", "anonymize": True}, 'names "Yak Bank"'),
        ({"cre": None}, {}, "Give each name a label"),
        (["cre"], {}, "labels is a list"),
    ],
)
def test_labels_that_would_mislead_or_leak_are_refused(linked, tmp_path, labels, options, message):
    with pytest.raises(sg.InputError, match=message):
        sg.write_report(linked, tmp_path / "report.xlsx", labels=labels, **options)


def test_a_label_that_is_not_used_draws_a_warning(linked):
    with collecting() as found:
        shown = labelled(linked, read_labels({"baseline": "Calm", "Yak Bank": "Y", "agrii": "Farms"}), linked)
    assert list(shown.stress.values) == ["baseline", "slump"] and set(shown.bank.values) == set(BANKS)
    baseline, bank, slip = (finding.text for finding in found if finding.severity == "warning")
    assert "keeps its name" in baseline and "banks take no labels" in bank and 'Did you mean "agri"?' in slip


def test_a_file_of_labels_is_checked_and_never_written_over(linked, tmp_path):
    file = tmp_path / "labels.xlsx"
    for table, message in [
        ({"name": ["cre"], "title": ["A"]}, 'no column "label"'),
        ({"name": ["cre", "cre"], "label": ["A", "B"]}, 'row 3: name "cre" also stands in row 2'),
    ]:
        pd.DataFrame(table).to_excel(file, index=False)
        with pytest.raises(sg.InputError, match=message):
            sg.write_report(linked, tmp_path / "report.xlsx", labels=file)
    pd.DataFrame({"name": ["cre"], "label": ["Offices"]}).to_excel(file, index=False)
    with pytest.raises(sg.InputError, match="is an input of this work"):
        sg.write_report(linked, file, labels=file)


def test_figures_are_chosen_by_the_exercises_names_and_filed_by_their_labels(linked, tmp_path, monkeypatch):
    every = contents.charts
    monkeypatch.setattr(contents, "charts", lambda *given: every(*given)[:1])
    _, png, *_ = sg.write_figures(linked, tmp_path, scenario="slump", labels={"slump": "Deep slump"})
    assert png.parent.name == "Deep_slump"


def test_in_a_private_folder_any_other_file_is_a_stray_but_the_report_beside_it(tmp_path):
    (tmp_path / "s").mkdir()
    for name in ("named.html", "own.html", "s/mine.csv", "s/ours.png", "top.png"):
        (tmp_path / name).touch()
    private = Folder(tmp_path, [], is_private=True, beside=tmp_path / "own.html")
    assert private.strays(["s/ours.png"]) == ["named.html", "s/mine.csv", "top.png"]
    assert Folder(tmp_path, []).strays(["s/ours.png"]) == []


def test_a_part_of_a_banks_name_and_a_pdf_each_get_a_pointer(linked, tmp_path):
    with pytest.raises(sg.InputError, match='Did you mean "Société Zèbre"'):
        privacy.one_bank(linked, "zeb")
    with pytest.raises(sg.InputError, match=r"For a PDF, write report\.html, open it in a browser"):
        sg.write_report(linked, tmp_path / "report.pdf")


def test_text_that_is_kept_from_a_selection_of_banks_is_said_to_be_unchecked(linked, sheets):
    for results, warned in [(linked, False), (linked.sel(bank=["Yak Bank"]), True)]:
        with collecting() as found:
            sheets(results, bank="Yak Bank", keep_text=True)
        assert any(finding.code == "names_unchecked" for finding in found) == warned


def test_the_costliest_default_among_some_banks_is_not_called_the_costliest_of_all(linked):
    (*_, section) = contents.sections(Subject(grid.consistent(linked.isel(bank=[0, 1]))), 1)
    assert {part.name: part for part in section.parts}["costliest"].text.startswith("Of these banks, the default of")


def test_labels_change_no_statement_of_an_old_store_and_invent_no_group(old_stores, sheets):
    store = old_stores / "cutoffs"
    sector = sg.open_results(store).sector.values[0]
    assert dict(sheets(store, labels={sector: sector})["About"])["Income"].startswith("Assumed")
    given = sg.Exercise(exposures=loans(2, bank=["A", "B"], sector="all"), model={"methods": ["irb"]})
    results = grid.consistent(sg.simulate(given))
    assert not grid.has_groups(labelled(results, read_labels({"all": "Whole book"}), results))


def test_a_ratings_label_stands_in_the_migration_too(rich):
    whole = grid.consistent(rich)
    assert "Watch list" in labelled(whole, read_labels({"Narwhal watch": "Watch list"}), whole).to_rating


@pytest.fixture(scope="module")
def troubled():
    """Both banks lack capital, and Yak Bank loses money before impairments. Okapi Bank gives no income."""
    banks = pd.DataFrame({"bank": BANKS, "capital": [4, 5, 20], "rwa": 100, "income": [0.5, -6, None]})
    book = loans(3, bank=BANKS, ead=100, pd=0.02, lgd=0.5)
    given = sg.Exercise(exposures=book, banks=banks, model={"methods": ["irb"]}, scenarios={"idle": {}})
    return grid.consistent(sg.simulate(given).compute())


def test_the_lead_names_a_bank_that_makes_most_of_the_shortfall_and_one_that_loses_money_anyway(troubled):
    hurdle = troubled.hurdle.values.max()
    lead = verdict(Subject(troubled), 0).lead
    assert f"Yak Bank alone lacks {100 * hurdle - (5 - 6 - 1):.1f} to its hurdle." in lead
    assert "At Yak Bank, income is negative even before impairments: a loss of 6.00." in lead
    others = verdict(Subject(grid.consistent(troubled.drop_sel(bank="Yak Bank"))), 0).lead
    assert "alone lacks" not in others and "negative" not in others


def test_reviewed_warnings_move_to_the_notes_and_the_first_page_counts_them(troubled, sheets):
    def warnings(book):
        return [text for label, text in book["Verdict"] if label == "Warning"]

    before = warnings(sheets(troubled))
    (moved,) = [text for text in before if "Okapi Bank" in text]
    with collecting() as found:
        book = sheets(troubled, reviewed=["income_missing", "income_mising"])
    assert warnings(book) == [*(text for text in before if text != moved), warnings(book)[-1]]
    assert "has reviewed 1 warning" in warnings(book)[-1] and f"Reviewed warning: {moved}" in str(book["About"])
    (slip,) = [finding.text for finding in found if "income_mising" in finding.text]
    assert '"income_missing"' in slip
    private = sheets(troubled, bank="Yak Bank", reviewed="income_missing")
    assert "has reviewed 1 warning" in str(warnings(private)) and "Okapi" not in str(private)
    assert "1 reviewed warning is withheld" in str(private["About"])


def test_a_bank_learns_how_many_withheld_warnings_are_about_others_but_not_their_kinds(troubled):
    def told(bank):
        return " ".join(notices_of(privacy.one_bank(troubled, bank)).warnings)

    assert "1 is about other banks only" in told("Yak Bank") and "income_missing" not in told("Yak Bank")
    assert "named in: income_missing" in told("Okapi Bank") and "below_hurdle" not in told("Okapi Bank")


@pytest.mark.parametrize("name", ["group", "stage", "to_rating", "percentile", "failures", "source", "segment"])
def test_a_report_on_some_stages_or_the_like_is_refused(rich, tmp_path, name):
    with pytest.raises(sg.InputError, match=f'only some labels of "{name}"'):
        sg.write_report(rich.isel({name: [0]}), tmp_path / "report.html")


@pytest.mark.parametrize(("name", "chart"), [("stage", sg.charts.stage_share), ("to_rating", sg.charts.ratings)])
def test_shares_of_some_stages_or_ratings_are_refused_in_tables_and_charts_too(rich, name, chart):
    for show in (chart, lambda results: sg.table(results, by=name)):
        with pytest.raises(sg.InputError, match=f'only some labels of "{name}"'):
            show(rich.isel({name: slice(1, None)}))


def test_a_banks_own_report_needs_no_groups(linked, sheets):
    assert sheets(linked.sel(group=["coop"]), bank="Yak Bank") == sheets(linked, bank="Yak Bank")


@pytest.mark.parametrize(
    ("chosen", "message"),
    [({"bank": []}, "no bank"), ({"scenario": []}, "no scenario"), ({"bank": [2, 2, 1]}, 'repeat "Yak Bank"')],
)
def test_an_empty_selection_or_a_repeated_bank_is_refused(linked, tmp_path, chosen, message):
    with pytest.raises(sg.InputError, match=message):
        sg.write_report(linked.isel(chosen), tmp_path / "report.html")


def test_a_selection_of_what_plain_xarray_opened_is_known_for_one(tmp_path, sheets):
    banks = pd.DataFrame({"bank": BANKS, "capital": 5, "rwa": 100})
    book = loans(3, bank=BANKS, sector=["cre", "cre", "agri"])
    ours = sg.run(exercise(book, banks=banks, correlation=0.5, paths=1000), out=tmp_path / "results.zarr")
    plain = xr.open_zarr(tmp_path / "results.zarr")
    some, whole = sheets(plain.sel(bank=BANKS[:2])), sheets(plain)
    assert some == sheets(ours.sel(bank=BANKS[:2])) and "a selection of 2 banks" in str(some)
    assert whole == sheets(ours)
    with pytest.raises(sg.InputError, match="only some sectors"):
        sheets(plain.sel(sector=["cre"]))
    with pytest.raises(sg.InputError, match='only some labels of "failures"'):
        sg.table(plain.isel(failures=[0, 1]), by="failures")
    with pytest.warns(sg.StressgridWarning, match="taken as whole"):
        sg.table(plain.drop_encoding())


def test_a_label_may_not_name_a_bank_that_was_left_out(tmp_path):
    banks = pd.DataFrame({"bank": BANKS, "capital": 12, "rwa": 100})
    given = sg.Exercise(exposures=loans(2, bank=BANKS[:2], sector="cre"), banks=banks, model={"methods": ["irb"]})
    with pytest.raises(sg.InputError, match="Okapi Bank"):
        sg.write_report(sg.simulate(given), tmp_path / "own.html", bank="Yak Bank", labels={"cre": "Okapi Bank loans"})
