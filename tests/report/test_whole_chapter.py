"""The chapter of an exercise with every feature, on the page and in the workbook."""

import io
import re

import pytest
from pypdf import PdfReader

import stressgrid as sg
from report.every_feature import MERIDIAN, SECRETS, WOMBAT
from report.on_the_page import assert_shows, choose, table

SEVERE = "Wombat/falls, lgd_scale=1.1"
STORY = [
    *("caveats", "verdict", "scenario", "path", "waterfall", "by_bank", "by_group", "impairments", "stages"),
    *("tails", "concentration", "sensitivity", "contagion", "banks", "about", "terms"),
]


@pytest.fixture(scope="module")
def written(rich, tmp_path_factory):
    return sg.write_report(rich, tmp_path_factory.mktemp("chapter") / "report.html")


def test_the_page_tells_the_story_in_order_and_the_workbook_holds_the_same(show, written, rich, sheets):
    page, book = show(written), sheets(rich)
    sections = page.locator("section").evaluate_all("sections => sections.map(section => section.id)")
    assert [name for name in sections if "warnings" not in name] == STORY

    rows = book["Chapter Wombat falls"]
    first_column = [row[0] for row in rows]
    texts = page.locator("h1, .lead, #sections :is(h2, [data-text])").all_text_contents()
    assert [text for text in first_column if text in texts] == texts
    charts = set(page.locator("#sections .chart figcaption b").all_text_contents())
    assert {row[1] for row in book["Chart data"][1:]} == charts

    names = page.locator("[data-table]").evaluate_all("tables => tables.map(table => table.dataset.table)")
    assert len(names) > 8
    for name in names:
        top = first_column.index(page.locator(f"[data-table={name}] figcaption b").text_content()) + 1
        for shown, cells in zip(table(page, f"[data-table={name}]"), rows[top + 1 :]):
            for heading, text in shown.items():
                cell = cells[rows[top].index(heading)]
                if isinstance(cell, int | float):
                    assert_shows(text, cell)
                else:
                    assert text == ("n/a" if cell is None else cell)
    headings, *fan = book["System fan"]
    stored = rich.system_capital_ratio_quantile_by_year.sel(scenario=SEVERE, percentile=5).values
    assert [row[headings.index("Ratio at percentile 5")] for row in fan if row[0] == SEVERE] == pytest.approx(stored)
    lost = rich.central_contagion_loss.sel(scenario=SEVERE, bank=WOMBAT).item()
    assert lost > 0 and pytest.approx(lost) in [cell for row in book["Contagion"][1:] for cell in row]


def test_each_banks_figures_and_path_on_the_page_are_the_stores(show, written, rich):
    page = show(written)
    columns = {
        "Lowest ratio": "lowest_capital_ratio",
        "Year of the low": "lowest_year",
        "Shortfall to buffer (million)": "buffer_shortfall",
        "Breach probability in any year, given this scenario": "breach_probability",
    }
    for label in (SEVERE, "baseline, lgd_scale=1"):
        choose(page, label)
        cell = rich.sel(scenario=label)
        for row in table(page, "#bank-table"):
            own = cell.sel(bank=row["Bank"])
            for heading, name in columns.items():
                assert_shows(row[heading], own[name])
            assert_shows(row["Depletion (bp)"], 10_000 * own.depletion)
            assert_shows(row["Impairment over all years (million)"], own.impairment_by_year.sum())
        page.locator("#bank-table").get_by_text(MERIDIAN).click()
        lines = page.evaluate(
            "Object.fromEntries(document.querySelector('#bank-path .plot').data.map(t => [t.meta, t.y]))"
        )
        own = cell.sel(bank=MERIDIAN)
        fan = own.capital_ratio_quantile_by_year
        for line, stored in {"ratio": own.capital_ratio_by_year, "p5": fan.sel(percentile=5)}.items():
            assert lines[line] == pytest.approx([90 / 800, *stored.values], abs=0.00005)  # It is shown to 0.01%.


@pytest.mark.parametrize("ending", ["html", "xlsx"])
@pytest.mark.parametrize("options", [{"anonymize": True}, {"bank": MERIDIAN}], ids=["anonymous", "one bank"])
def test_no_section_names_another_bank_a_group_or_a_borrower(rich, all_text, ending, options):
    text = all_text(rich, ending, **options)
    assert "stage 2" in text and "contagion" in text
    assert re.findall(f"(?:{'|'.join(SECRETS)}).{{0,30}}", text) == []
    assert ("meridian" in text) == ("bank" in options)


def test_an_anonymous_page_opens_with_a_warning_on_a_group_of_one_bank(show, written, rich):
    assert 'The group "Ocelot" has only one bank' in show(written).locator("#by_group").inner_text()
    warnings = show(rich.sel(scenario=[SEVERE]), anonymize=True).locator("#warnings").inner_text()
    assert 'The group "Group 2" has only one bank' in warnings


def lowest_text(sheet):
    """How far down the sheet its text reaches, as a share of its height. The running foot does not count."""
    heights = []

    def visit(text, transform, text_transform, *_):
        heights.append((text_transform[5] * transform[3] + transform[5]) / sheet.mediabox.height if text.strip() else 1)

    sheet.extract_text(visitor_text=visit)
    return 1 - min(height for height in heights if height > 0.05)


def test_the_print_fills_its_sheets_loses_no_row_and_leaves_the_screen_as_it_was(show, written):
    page = show(written)
    rows = page.locator("#sections tbody tr").all_text_contents()
    printed = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
    text = re.sub(r"\s", "", "".join(sheet.extract_text() for sheet in printed))
    assert [row for row in rows if re.sub(r"\s", "", row) not in text] == []
    assert min(lowest_text(sheet) for sheet in printed[:-1]) > 0.5
    assert page.locator("#sections tbody tr:visible").all_text_contents() == rows
