import re

import pytest

import stressgrid as sg
from report.on_the_page import assert_shows, choose, drawn, table
from report.test_years import NORTH, projected
from support import exercise, loans

PAPER_HEIGHT = 940  # Pixels between the margins of a sheet of US Letter, which is shorter than A4.


def test_the_figures_on_the_page_are_the_stores_in_every_scenario(show, store):
    page, results = show(store), sg.open_results(store).sel(confidence=0.99)
    assert page.locator("h1").inner_text().startswith("1 of 3 banks falls below 8%")
    for label in results.scenario.values:
        choose(page, label)
        cell = results.sel(scenario=label)
        for row in table(page, "#bank-table") + table(page, "[data-table=risk]"):
            for title, name in {
                "Ratio after": "capital_ratio",
                "Capital shortfall (million)": "capital_shortfall",
                "Breach probability, given this scenario": "breach_probability",
            }.items():
                assert_shows(row[title], cell[name].sel(bank=row["Bank"]))
        for row in table(page, "#bank-table"):
            assert_shows(row["Economic capital (million)"], cell.economic_capital.sel(bank=row["Bank"]))
        own = cell.sel(bank=page.locator("#bank-name").text_content())
        for row in table(page, "#bank-sectors"):
            assert_shows(
                row["Share of expected shortfall"],
                own.shortfall_contribution.sel(sector=row["Sector"]) / own.expected_shortfall,
            )


def test_the_reader_can_search_sort_and_open_a_bank_and_names_stay_text(show, store):
    page = show(store)
    page.locator("#bank-table th button", has_text="Exposure").click()
    exposures = [float(row["Exposure (million)"].replace(",", "")) for row in table(page, "#bank-table")]
    assert exposures == sorted(exposures, reverse=True)
    page.locator("#bank-table td button", has_text="Quiet").click()
    assert page.locator("#bank-name").text_content() == "Quiet Harbour Savings"
    page.fill("#search", "a&b")
    assert [row["Bank"] for row in table(page, "#bank-table")] == ["<b>A&B</b></script>"]
    assert "<b>A&B</b></script>" in drawn(page).locator("[data-chart=capital_ratios] .ytick").all_text_contents()


def test_every_section_is_drawn_and_fits_a_phone_and_a_sheet_of_paper(show, store):
    page = drawn(show(store))
    assert page.locator(".chart:visible").count() == page.locator(".chart:visible .cartesianlayer").count() >= 12
    page.set_viewport_size({"width": 420, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 420")
    page.set_viewport_size({"width": 680, "height": 900})
    page.emulate_media(media="print")
    page.evaluate("() => dispatchEvent(new Event('beforeprint'))")
    page.wait_for_function("() => document.documentElement.scrollWidth <= 681")


def test_sections_with_no_data_are_left_out(show):
    page = show(sg.run(exercise(loans(9), model={"methods": ["irb"]})))
    sections = page.locator("section:not(.notice)").evaluate_all("sections => sections.map(section => section.id)")
    assert [name for name in sections if name != "scenario"] == [
        "verdict",
        "impairments",
        "concentration",
        "banks",
        "about",
        "terms",
    ]


@pytest.mark.parametrize("media", ["screen", "print"])
def test_warnings_and_caveats_open_the_page_and_notes_close_it(show, earning, media):
    page = show(earning)
    page.set_viewport_size({"width": 680, "height": PAPER_HEIGHT})
    page.emulate_media(media=media)
    tops = [page.locator(part).bounding_box()["y"] for part in ("#warnings", "#caveats", "h1", "#notes")]
    assert tops == sorted(tops) and tops[2] < PAPER_HEIGHT
    assert 'Scenario "idle" has no effect' in page.locator("#warnings").inner_text()
    assert page.locator("#caveats li").all_text_contents() == ["Total capital is judged, <b>not CET1</b>.", "=1+1"]
    notes = page.locator("#notes + ul").inner_text()
    assert "Pykhtin's formulas do not apply" in notes and "idle" not in notes


def test_many_warnings_do_not_push_the_caveats_off_the_first_page(show):
    idle = {f"idle {number}": {} for number in range(60)}
    page = show(sg.simulate(exercise(loans(3), model={"methods": ["irb"]}, scenarios=idle, caveats=["Draft."])))
    page.set_viewport_size({"width": 680, "height": PAPER_HEIGHT})
    page.emulate_media(media="print")
    assert page.locator("#caveats li").bounding_box()["y"] < PAPER_HEIGHT
    assert page.locator(".warning li", has_text="idle").count() == 60


def test_the_page_starts_from_the_reported_ratio_and_its_steps_add_up(show, earning):
    page = show(earning)
    choose(page, "double")
    for selector in ("#bank-table", "[data-table=risk]"):
        north = next(row for row in table(page, selector) if row["Bank"] == "North")
        ratios = [north[title] for title in ("Ratio before (reported)", "Baseline ratio", "Ratio after")]
        assert ratios == ["12.00%", "14.00%", "13.00%"]
    lead, bridge = (page.locator(part).inner_text() for part in (".lead", "[data-text=bridge]"))
    assert "rises from the reported 11.00% to 12.00%" in lead and "100 basis points below the 13.00% that" in lead
    assert re.findall(r"\d+\.?\d+", bridge) == ["11.00", "200", "13.00", "100", "12.00", "100"]


def test_the_page_gives_probabilities_under_their_scenario_and_none_for_a_scenario_without_cutoffs(show, earning):
    page = show(earning)
    assert "given this scenario (itself of probability 0.4%)" in page.locator("[data-text=together]").inner_text()
    assert "given this scenario" in drawn(page).locator("[data-chart=loss_tail] .ytitle").text_content()
    choose(page, "double")
    assert page.locator("[data-text=description]").inner_text() == "PDs are multiplied by 2."
    assert set(page.locator("[data-of-cell=given]").all_text_contents()) == {"given this scenario"}


def test_one_banks_page_and_an_anonymous_one_work_too(show, store):
    page = show(store, bank="=1+1")
    assert "How many banks fail together" not in page.locator("main").inner_text()
    page.emulate_media(media="print")
    assert page.locator("#bank-figures dd").first.bounding_box()["height"] < 30  # On one line, beside long titles.
    page.emulate_media(media="screen")
    assert {row["Bank"] for row in table(show(store, anonymize=True), "#bank-table")} == {"Bank 1", "Bank 2", "Bank 3"}


def test_the_page_sums_the_smaller_labels_of_a_segment_and_keeps_them_text(show):
    labels = [f"<b>{number}</b>" for number in range(1, 13)]
    given = exercise(
        loans(12, desk=labels, ead=[100.0 * number for number in range(1, 13)]),
        segments=["desk"],
        model={"methods": ["irb"]},
        scenarios={"aimed": {"shocks": [{"where": {"desk": labels[0]}, "pd_scale": 21}]}},
    )
    page = show(sg.simulate(given))
    first, *_, others, total = rows = table(page, "[data-table=losses_table_segment_1]")
    assert (len(rows), first["Desk"], others["Desk"]) == (12, "<b>1</b>", "The remaining 2")
    assert_shows(first["In the baseline"], 1)
    assert_shows(others["Expected loss"], 2 + 3)
    assert_shows(total["Expected loss"], 21 + sum(range(2, 13)))
    choose(page, "baseline")
    assert table(page, "[data-table=losses_table_segment_1]")[0]["Desk"] == "<b>12</b>"


def test_the_page_draws_the_path_of_the_bank_that_is_chosen(show):
    page = show(sg.run(projected()))
    assert [row["Change in all (bp)"] for row in table(page, "[data-table=sources]")] == ["-380", "-900", "-375"]
    page.locator("#bank-table").get_by_text(NORTH).click()
    lines = page.evaluate("Object.fromEntries(document.querySelector('#bank-path .plot').data.map(t => [t.meta, t.y]))")
    assert lines["ratio"] == pytest.approx([100 / 800, 70 / 800, 80 / 800, 95.5 / 800], abs=0.00005)  # Shown to 0.01%.
    assert lines["buffer"] == pytest.approx([0.12] * 4)
