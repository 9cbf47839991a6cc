"""What a reader does with the page: search, choose, link, save and print."""

import io
import re
import xml.etree.ElementTree as ElementTree

import pandas as pd
import pytest
from PIL import Image
from pypdf import PdfReader

import stressgrid as sg
from report.on_the_page import choose, table
from stressgrid.report.page import cells
from support import exercise, loans

ACCENTED = ["Société Générale S.A.", "Landesbank Baden-Württemberg", "Bank Pekao Łódź", 'Odd "Bank" <i>&</i> $1$']
BANKS = [*ACCENTED, *(f"Sparkasse Nummer {number:03d}" for number in range(103))]
SEVERE = "crisis, pd_scale=2, lgd_scale=1.2"


@pytest.fixture(scope="module")
def many():
    """107 banks in two groups over two years, and eight cells."""
    banks = pd.DataFrame({"bank": BANKS, "capital": range(60, 167), "rwa": 1000, "income": 10})
    given = exercise(
        loans(len(BANKS), bank=BANKS, ead=1000.0, lgd=0.5, loans=200),
        name='The "spring" review \\ </style>',
        unit="million",
        caveats=["Synthetic."],
        banks=banks.assign(group=["Listed" if name in ACCENTED else "Savings" for name in BANKS]),
        model={"loading": 0.3, "methods": ["irb"]},
        horizon={"years": 2, "start": 2027},
        scenarios={"crisis": {"ead_scale": 1.5}},
        grid={"pd_scale": [1, 2], "lgd_scale": [1, 1.2]},
    )
    return sg.run(given)


@pytest.fixture(scope="module")
def written(many, tmp_path_factory):
    return sg.write_report(many, tmp_path_factory.mktemp("page") / "report.html")


def listed(page):
    return [row["Bank"] for row in table(page, "#bank-table")]


def reloaded(page):
    page.reload()
    page.wait_for_selector("body[data-shown]")


def test_a_reader_searches_chooses_and_comes_back_by_the_link(show, written):
    page = show(written)
    found = {
        "Societe Generale": ACCENTED[0],
        "GÉNÉRALE sa": ACCENTED[0],
        "Baden Württemberg": ACCENTED[1],
        "wuerttemberg, baden": ACCENTED[1],
        "lodz": ACCENTED[2],
    }
    for query, bank in found.items():
        page.fill("#search", query)
        assert listed(page) == [bank]
    page.fill("#search", "")
    page.select_option("#group", "Listed")
    assert sorted(listed(page)) == sorted(ACCENTED)

    page.locator("[data-table=risk] button", has_text="Pekao").click()
    page.locator("#bank-table th button", has_text="Bank").click()
    choose(page, "baseline, pd_scale=2, lgd_scale=1")
    page.locator("#contents a", has_text="Terms").click()
    for then in (lambda page: None, reloaded):
        then(page)
        assert page.locator("#bank-name").text_content() == ACCENTED[2]
        assert page.locator(".eyebrow").text_content() == "Scenario baseline, pd_scale=2, lgd_scale=1"
        assert listed(page) == sorted(ACCENTED)

    page.evaluate("location.hash = 'scenario=gone'")
    page.wait_for_selector(f'body[data-shown="{SEVERE}"]')
    assert 'does not have the scenario "gone"' in page.locator("#message").text_content()


def test_a_picker_says_so_where_the_page_lacks_the_combination(show, many, monkeypatch):
    monkeypatch.setattr(cells, "MOST_CELLS", 2)
    page = show(many.isel(bank=[0, 1]))
    page.select_option("[data-axis=stress]", "baseline")
    page.wait_for_selector('body[data-shown="baseline, pd_scale=1, lgd_scale=1"]')
    assert "lacks that combination, and shows baseline, pd_scale=1" in page.locator("#message").text_content()
    assert page.input_value("[data-axis=pd_scale]") == "1"


def test_the_print_names_every_bank_under_headings_whatever_was_searched_for(show, written):
    page = show(written)
    page.fill("#search", "lodz")
    printed = PdfReader(io.BytesIO(page.pdf(format="A4")))
    sheets = [" ".join(sheet.extract_text().split()) for sheet in printed.pages]
    with_banks = [
        text.partition(f"Every bank Scenario {SEVERE}")[2] for text in sheets if "Every bank Scenario" in text
    ]
    assert len(with_banks) > 1
    assert all(text.startswith(" Bank Group Impairment") for text in with_banks)
    assert [name for name in BANKS if name.replace(" ", "") not in "".join(with_banks).replace(" ", "")] == []
    for number, text in enumerate(sheets, start=1):
        assert SEVERE in text and 'The "spring" review \\ </style>' in text and f"{number} of {len(sheets)}" in text
    assert "Synthetic." in sheets[0] and "Save as" not in "".join(sheets)


def saved(page, chart, kind):
    with page.expect_download() as download:
        chart.get_by_role("button", name=kind, exact=True).dispatch_event("click")
    return download.value


def test_every_chart_is_saved_with_its_title_scenario_and_unit(show, written):
    page = show(written)
    charts = page.locator(".chart").all()
    assert len(charts) > 8
    for chart in charts:
        picture = ElementTree.parse(saved(page, chart, "SVG").path())
        text = " ".join(" ".join(picture.getroot().itertext()).split())
        unit, scenario = chart.locator("figcaption .aside").text_content().split(" · ")
        assert unit and scenario == f"Scenario {SEVERE}"
        for words in (chart.locator("figcaption b").text_content(), unit, scenario, "and caveats of the exercise."):
            assert words in text
        assert picture.find(".//*[@class='cartesianlayer']") is not None
    download = saved(page, page.locator("[data-chart=capital_ratios]"), "PNG")
    assert download.suggested_filename == "capital_ratios-crisis-pd_scale-2-lgd_scale-1.2.png"
    image = Image.open(download.path()).convert("RGB")
    assert image.width > 2000 and (0, 114, 178) in {colour for _, colour in image.getcolors(1 << 24)}


def test_a_chart_saved_from_a_banks_own_page_names_the_bank(show, earning):
    page = show(earning, bank="North")
    picture = ElementTree.parse(saved(page, page.locator("[data-chart=waterfall]"), "SVG").path())
    assert "North · Scenario" in " ".join(picture.getroot().itertext())


def test_on_a_tablet_no_column_is_hidden_and_the_terms_are_explained(show, written):
    page = show(written)
    page.set_viewport_size({"width": 768, "height": 1024})
    page.wait_for_function("() => [...document.querySelectorAll('.scroll')].every(t => t.scrollWidth <= t.clientWidth)")
    terms, text = page.locator("#terms dt").all_text_contents(), page.locator("main").inner_text()
    assert {"Depletion", "Basis point (bp)", "RWA", "Hurdle"} <= set(terms) and "CECL" not in terms
    assert not re.search(r"\bnan\b|undefined|\de\+\d", text, re.IGNORECASE)


def test_large_amounts_keep_every_digit_that_is_shown(show):
    book = loans(2, bank=["Large", "Small"], ead=[987_654_321_987.0, 1234.0])
    page = show(sg.run(exercise(book, model={"methods": ["irb"]})))
    assert [row["Exposure"] for row in table(page, "#bank-table")] == ["987,654,321,987", "1,234"]
