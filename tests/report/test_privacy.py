"""Anonymous and one-bank reports withhold whatever text could hold a name, and say what they withheld."""

import json
import re

import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.findings import Finding
from stressgrid.report import about, harmless, privacy
from stressgrid.report.notices import notices_of
from stressgrid.store import findings
from support import exercise, loans

BANKS = ["Weißenburger Bank", "İş Bankası", "DZ"]
# Parts of the names, in spellings that a search for the whole name would miss.
TRACES = r"wei(ß|ss)enburger|bankas[ıi]|\bdz\b|zorbix"
OPTIONS = [{"anonymize": True}, {"bank": "Own"}, {"bank": "DZ", "anonymize": True}]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """A name stands wherever a user can write one. Zorbix is a borrower of DZ."""
    folder = tmp_path_factory.mktemp("named")
    (folder / "DZ view.csv").write_text("sector,Retail,Media\nRetail,1,0.9\nMedia,0.9,1\n")
    (folder / "DZ model.csv").write_text("sector,variable,coefficient,baseline,link\n*,zorbix_sales,-0.1,1,logit\n")
    banks = [*BANKS, "Own"]
    given = exercise(
        loans(4, bank=banks, borrower=["a", "b", "Zorbix", "d"], sector=["Retail", "Media"] * 2, ead=[4, 3, 2, 1.0]),
        name="WEISSENBURGER BANK, İş Bankası and DZ on Zorbix",
        unit="DZ million",
        caveats=["DZ gave its book late.", "Zorbix is in talks."],
        banks=pd.DataFrame(
            {
                "bank": banks,
                "group": ["DZ", "DZ", "all", "Is Bankasi"],
                "capital": 1,
                "rwa": 8,
                "income": [1, 1, 1, None],
            }
        ),
        correlation=folder / "DZ view.csv",
        model={"methods": ["irb", "pykhtin"]},
        macro={"pd_model": folder / "DZ model.csv"},
        scenarios={
            'Zorbix (cell "fails").': {"cutoffs": {"Retail": -2}, "macro": {"zorbix_sales": -3}},
            "auto_crisis": {"pd_scale": 50},
            "İş Bankası": {},
            "dz": {"lgd_scale": 0.5},
        },
        grid={"correlation": [folder / "DZ view.csv", 0.2, "icb16_2005_2006"], "granularity": ["actual", 5]},
    )
    return sg.run(given, folder / "results.zarr")


@pytest.mark.parametrize("ending", ["html", "xlsx"])
def test_no_trace_of_a_name_is_left(named, all_text, ending):
    assert len(set(re.findall(f"({TRACES})", all_text(named, ending)))) >= 4
    for options in OPTIONS:
        assert re.findall(f"(?:{TRACES}).{{0,30}}", all_text(named, ending, **options)) == [], options


def test_attributes_and_findings_that_are_not_on_the_list_are_withheld(named, all_text):
    later = [Finding("later", "warning", "Zorbix.", confidential=False), Finding("no_effect", "note", "Zorbix.")]
    edited = findings.added(named, later).assign_attrs(
        owner="Zorbix",
        withheld=True,
        created="by Zorbix",
        fingerprint="Zorbix",
        defaults_taken=["Zorbix"],
        versions={"stressgrid": "1.2+zorbix", "zorbix": "3"},
        scenarios=json.dumps({"baseline": "Zorbix"}),
    )
    assert "zorbix" not in str(privacy.anonymous(edited).attrs).lower()
    text = all_text(edited, "xlsx", anonymize=True)
    assert "zorbix" not in text and "later (1)" in text and "stressgrid 1.2" in text


def test_scenarios_are_numbered_in_the_order_of_the_exercise_and_what_is_ours_is_kept(named):
    hidden = privacy.anonymous(named)
    assert list(pd.unique(hidden.stress.values)) == [
        "baseline",
        "Scenario 1",
        "auto_crisis",
        "Scenario 3",
        "Scenario 4",
    ]
    assert list(pd.unique(hidden.correlation.values)) == ["value 1", "0.2", "icb16_2005_2006"]
    assert hidden.scenario.values[7] == "Scenario 1, correlation=value 1, granularity=5"
    assert list(hidden.bank_group.values) == ["Group 1", "Group 1", "Group 2", "Group 3"]
    assert set(hidden.sector.values) == {"Retail", "Media"}
    words = about.assumptions(hidden)
    assert words["Scenario 4"] == "LGDs are multiplied by 0.5."
    assert words["Scenario 1"] == "The economy has series 1 at -3. The year is among the worst 2.3% for Retail."
    last = named.isel(scenario=[-1])
    assert privacy.one_bank(last, "Own").stress.item() == "Scenario 4"


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_first_sheet_counts_what_is_withheld_and_no_warning_vanishes(named, sheets, options):
    whole = notices_of(named).warnings
    opening = sheets(named, **options)["Verdict"]
    count, *kept = [
        text for label, text in opening if label == "Warning" and not re.search("only one bank|names only", text)
    ]
    assert count.startswith(f"{len(whole) - len(kept)} warnings are withheld")
    assert "no_effect (" in count
    assert ("income_missing (1)" in count) == (options.get("bank") != "DZ")  # It is about another bank.
    assert ("This bank is named in: income_missing" in count) == (options == {"bank": "Own"})
    assert any("rise past 30%" in text and '(cell "' in text for text in kept)
    assert dict(opening)["Caveat"].startswith("2 caveats are withheld")


def test_a_banks_own_report_has_its_name_and_the_source_of_its_own_income(named, sheets):
    own, other = sheets(named, bank="Own"), sheets(named, bank="İş Bankası")
    assert other["Verdict"][0][0] == "Stress test · İş Bankası"
    assert dict(own["About"])["Income"].startswith("Assumed to equal")
    assert dict(other["About"])["Income"].startswith("Reported: 1.00, or 12.50% of RWA")


@pytest.mark.parametrize(
    ("unit", "kept"),
    [
        ("million euros", True),
        ("EUR (mn)", True),
        ("€m", True),
        ("'000", True),
        ("DZ", False),
        ("million, at 007", False),
    ],
)
def test_a_unit_is_kept_only_if_every_word_is_known(unit, kept):
    assert harmless.is_unit(unit) == kept


def test_an_old_store_withholds_its_sentences_but_not_that_its_losses_are_wrong(old_stores, sheets):
    book = sheets(old_stores / "random_lgd", anonymize=True)
    assert "no_loss" not in str(book)
    assert any("losses of some cells are too high" in text for label, text in book["Verdict"] if label == "Warning")
    label, text = sheets(old_stores / "cutoffs", anonymize=True)["Verdict"][1]
    notes = len(json.loads((old_stores / "cutoffs/zarr.json").read_text())["attributes"]["notes"])
    assert label == "Warning" and text.startswith(f"{notes} notes are withheld")
