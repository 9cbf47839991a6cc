"""Rows that would count twice, keys that match nothing, figures that hardly fit, and the account of what was read."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import stressgrid as sg
from stressgrid.exercise import hashes

MODEL = {"methods": ["irb"], "pd": 0.01}
BOOK = "bank,borrower,sector,ead\nAlder,Kiln,Farms,100\nAlder,Pond,Shops,200\nAlder,Moss,Shops,50\n"


@pytest.fixture
def read(tmp_path):
    """Reads an exercise whose exposures are the given texts, one for each file."""

    def reading(*books, model=MODEL, **sections):
        for number, text in enumerate(books):
            (tmp_path / f"{number}.csv").write_text(text, encoding="utf-8")
        return sg.Exercise(exposures=str(tmp_path / "*.csv"), correlation=0.5, model=model, **sections)

    return reading


def found(exercise, severity="warning"):
    return {finding.code: finding for finding in exercise.findings if finding.severity == severity}


TOTALS = {
    "by country, and over all": "bank,country,sector,ead,loans\nAlder,Total,Farms,100,50\nAlder,AA,Farms,60,30\n"
    "Alder,BB,Farms,40,20\nAlder,Total,Shops,250,50\nAlder,AA,Shops,200,30\nAlder,BB,Shops,50,20\n"
    "Alder,Total,Total loans,350,100\n",
    "in a column that is not used": "bank,rating,sector,ead,loans\nAlder,A,Farms,300,9\nAlder,B,Farms,50,9\n"
    "Alder,All,Farms,350,18\n",
    "as a borrower": BOOK + "Alder,Total Farms,Farms,100\nAlder,Total Shops,Shops,250\n",
    "with the sector of the row above": BOOK + "Alder,Gesamt,Shops,350\n",
    "beside a loan's number": "id,bank,borrower,sector,ead\nL1,Alder,Kiln,Farms,100\nL2,Alder,Pond,Farms,250\n"
    "L3,Birch,Reed,Farms,0\nL4,Alder,Subtotal,Farms,350\n",
    "rounded": "bank,sector,ead,loans\nAlder,Farms,100.04,9\nAlder,Shops,249.96,9\nAlder,Alder total,350.1,18\n",
    "in German": BOOK + "Alder,Zwischensumme,Shops,250\n",
    "as a code": BOOK + "Alder,TOTAL_SHOPS,Shops,250\n",
    "as a bank": BOOK + "All banks,,Farms,100\nAll banks,,Shops,250\n",
    "with no sector": BOOK + "Total,,,350\n",
}


@pytest.mark.parametrize("way", TOTALS)
def test_a_total_that_is_the_sum_of_its_parts_is_left_out_with_a_note(way, read):
    exercise = read(TOTALS[way])
    assert exercise.exposures["ead"].sum() == pytest.approx(350)
    assert not found(exercise)
    assert {"totals_left_out", "rows_skipped"} & set(found(exercise, "note"))


@pytest.mark.parametrize(("row", "total"), [("Alder,Total,Shops,70", 420), ("Alder,Total,Farms,100", 450)])
def test_a_borrower_called_total_counts_with_a_warning(row, total, read):
    exercise = read(f"{BOOK}{row}\n")
    assert exercise.exposures["ead"].sum() == total
    assert found(exercise)["total_counted"].borrowers == ("Total",)


def test_a_bank_or_a_residual_that_happens_to_equal_other_rows_is_kept(read):
    book = "bank,sector,ead,loans\nTotal Bank,Farms,10,5\nBirch,Farms,10,5\nBirch,Shops,20,5\nBirch,All other,30,5\n"
    assert read(book).exposures["ead"].sum() == 70


def test_a_firm_whose_name_begins_with_total_is_a_part_of_the_real_total(read):
    exercise = read(BOOK + "Alder,Total SA,Shops,10\nAlder,Total,Shops,260\n")
    assert list(exercise.exposures["borrower"]) == ["Kiln", "Pond", "Moss", "Total SA"]
    assert not found(exercise)


def test_a_skipped_total_that_is_not_the_sum_points_to_missing_rows(read):
    exercise = read(BOOK + "Total,,,500\n")
    assert exercise.exposures["ead"].sum() == 350
    assert "its parts come to 350" in found(exercise)["total_disagrees"].text


def test_a_file_named_after_its_bank_may_end_with_a_total(read):
    assert not found(read("sector,ead,loans\nFarms,100,9\nShops,250,9\nTotal,350,18\n"))


def test_totals_are_found_in_a_file_that_is_read_the_quick_way(read):
    rows = "".join(f"Alder,B{number},Farms,1.5\n" for number in range(70_000))
    exercise = read(f"bank,borrower,sector,ead\n{rows}Alder,TOTAL,Farms,105000\nAlder,Total,Total,105000\n")
    assert exercise.understood["Exposure"][1:] == ["Less totals: 210,000 in 2 rows", "Used: 105,000 in 70,000 rows"]
    assert exercise.factors == ["Farms"]
    assert not found(exercise)


NAMELESS = "Alder,Farms,1\nAlder,Farms,2\nAlder,Farms,3\nAlder,Farms,4\n"
DATED = "date,bank,borrower,sector,ead\n"
POOLS = "bank,sector,ead,loans\nAlder,Farms,{},9\nAlder,Shops,{},9\n"
TWICE = {
    "a copy": ("file_repeated", BOOK, BOOK),
    "a copy in another order": ("file_repeated", BOOK, "\n".join(BOOK.split()[:1] + BOOK.split()[:0:-1])),
    "a copy that takes its name for the bank": ("file_repeated", *[BOOK.replace("Alder,", "")[5:]] * 2),
    "a later delivery": ("files_overlap", BOOK, BOOK.replace("0\n", "5\n")),
    "a row": ("rows_repeated", BOOK + "Alder,Kiln,Farms,100\n"),
    "a row in another file": ("rows_repeated", BOOK, "bank,borrower,sector,ead\nAlder,Kiln,Farms,100\n"),
    "a book pasted twice": ("rows_repeated", "bank,sector,ead\n" + NAMELESS * 2),
    "two dates": ("several_dates", DATED + "2024-06-30,Alder,Kiln,Farms,100\n2024-12-31,Alder,Kiln,Farms,95\n"),
    "two files' dates": ("several_dates", DATED + "2024Q2,Alder,Kiln,Farms,9\n", DATED + "2024Q4,Birch,Reed,Farms,8\n"),
    "two scenarios": ("several_scenarios", "scenario,bank,sector,ead,loans\nbase,A,F,1,5\nadverse,A,F,2,5\n"),
    "two month ends": ("several_dates", "month_end,bank,sector,ead,loans\n2024-06,A,F,9,5\n2024-12,A,F,8,5\n"),
    "pools delivered twice": ("files_overlap", POOLS.format(100, 200), POOLS.format(102, 197)),
    "a sum with no name": ("total_counted", BOOK + "Alder,,Shops,350\n"),
    "a placeholder": ("borrower_placeholder", BOOK + "Alder,n/a,Shops,1\nBirch,n/a,Shops,2\n"),
    "an of-which row": ("part_counted", BOOK + "Alder,of which: SME,Shops,20\n"),
}
ONCE = {
    "equal loans with no name": ["bank,sector,ead\n" + "Alder,Farms,1\n" * 10],
    "equal loans with their own numbers": ["id,bank,borrower,sector,ead\n1,A,Kiln,Farms,5\n2,A,Kiln,Farms,5\n"],
    "one date, written in two ways": [DATED + "31.12.2024,A,Kiln,Farms,9\n", DATED + "2024-12-31,B,Reed,Farms,8\n"],
    "dates of the loans": ["start_date,bank,borrower,sector,ead\n2020,A,Kiln,Farms,5\n2021,A,Reed,Farms,5\n"],
    "other pools of the same sectors": [POOLS.format(100, 200), POOLS.format(40, 700)],
    "a loan with no name": [BOOK + "Alder,,Shops,70\n"],
    "a bank in two files": [BOOK, "bank,borrower,sector,ead\nAlder,Reed,Farms,7\nAlder,Fen,Farms,8\n"],
}


@pytest.mark.parametrize("way", TWICE)
def test_what_may_count_twice_gets_one_warning(way, read):
    code, *books = TWICE[way]
    assert list(found(read(*books))) == [code]


@pytest.mark.parametrize("way", ONCE)
def test_what_only_looks_repeated_gets_none(way, read):
    assert not found(read(*ONCE[way]))


@pytest.mark.parametrize(
    "names",
    [
        ("KILN WORKS", "Kiln Works"),
        ("Kiln  Works", "Kiln Works"),
        ("B1", "b1"),
        ("Kiln Works", "KilnWorks"),
        ("MÜLLER STRASSE", "Müller Straße"),
    ],
)
def test_borrowers_that_differ_only_in_case_or_spacing_are_named(names, read):
    exercise = read(f"{BOOK}Alder,{names[0]},Farms,1\nBirch,{names[1]},Farms,2\nBirch,Kiln,Farms,3\n")
    assert found(exercise)["names_differ_in_case"].borrowers == names


def test_a_large_book_has_its_names_trimmed_and_compared():
    names = [f"Firm {number}" for number in range(500_000)] + ["FIRM  7", "Firm 8\u00a0"]
    book = pd.DataFrame({"bank": "A", "sector": "S", "borrower": names, "ead": np.arange(len(names))})
    exercise = sg.Exercise(exposures=book, model=MODEL)
    assert found(exercise)["names_differ_in_case"].borrowers == ("FIRM  7", "Firm 7")
    assert exercise.exposures["borrower"].iloc[-1] == "Firm 8"


def test_texts_have_the_same_hash_only_if_they_are_the_same():
    texts = ["", *(f"{'x' * size}{number}" for size in range(20) for number in range(2000))]
    whole = hashes.of_texts(pa.array(texts))
    assert len(set(whole)) == len(texts)
    np.testing.assert_array_equal(hashes.of_texts(pa.array(texts)[7:]), whole[7:])


def test_a_defaulted_row_is_named_with_its_file_row_and_exposure(read):
    finding = found(read("bank,borrower,sector,ead,pd\nA,Kiln,Farms,100,0.02\nA,Pond,Farms,40,1\n"))["defaulted_rows"]
    assert finding.text.startswith("0.csv, row 3: exposure of 40 has a PD of 1")
    assert "new losses" in finding.text and "pd_scale below 1 cures" in finding.text
    assert finding.borrowers == ("Pond",)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"columns": {"lgd": "Loss rate"}}, 'no table has a column "Loss rate"'),
        ({"columns": {"exposure": "ead"}}, '"exposure" is not a column that is read'),
        ({"sheet": "Loans"}, "exposures is not a workbook"),
        ({"sheet": {"banks": "Capital"}}, "banks is not a workbook"),
        ({"factor_weights": pd.DataFrame({"borrower": ["Kiln"], "sector": "Farms", "weight": 1})}, "creditriskplus"),
        ({"borrower_units": pd.DataFrame({"borrower": ["Nobody"], "unit": "Group"})}, "borrower_units"),
    ],
)
def test_a_key_of_data_that_matches_nothing_gets_a_warning(data, cause, read):
    assert cause in found(read(BOOK, data=data))["no_effect"].text


def test_columns_may_rename_a_series_of_a_macro_model(read):
    model = pd.DataFrame({"sector": "*", "variable": ["const", "gdp"], "coefficient": [-4, -0.1], "link": "logit"})
    macro = {"pd_model": model, "baseline": {"gdp": 1.0}}
    assert not found(read(BOOK, macro=macro, data={"columns": {"gdp": "Real GDP growth"}}))


def test_a_column_mapped_for_one_table_says_nothing_of_another(read):
    sectors = pd.DataFrame({"sector": ["Farms", "Shops"], "Ausfall": 0.02})
    book = "bank,borrower,sector,ead,town\nAlder,Kiln,Farms,100,Ulm\n"
    assert not found(read(book, sectors=sectors, data={"columns": {"pd": "Ausfall"}}))


SOUND = {"bank": ["Alder"], "capital": 36, "rwa": 300, "tier1": 30, "total_assets": 600, "income": 4, "hurdle": 0.08}


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ({}, []),
        (
            {"capital": 0.036, "rwa": 0.28, "tier1": 0.03, "total_assets": 0.6, "income": 0.004},
            ["exposure_implausible"],
        ),
        ({"total_assets": 150}, ["exposure_implausible"]),
        ({"total_assets": 6e5}, ["assets_implausible"]),
        ({"capital": 0.12, "tier1": 0.1}, ["capital_implausible"]),
        ({"capital": 1000, "tier1": 900}, ["capital_implausible"]),
        ({"capital": 21, "tier1": 20}, ["below_hurdle_at_start"]),
        ({"tier1": 40}, ["tier1_implausible"]),
        ({"tier1": 0.1}, ["tier1_implausible"]),
        ({"hurdle": 0.0008}, ["hurdle_implausible"]),
        ({"income": 4000}, ["income_implausible"]),
        ({"income": 0.004}, ["income_implausible"]),
    ],
)
def test_figures_that_hardly_fit_together_name_their_bank(changes, codes, read):
    warnings = found(read(BOOK, banks=pd.DataFrame(SOUND | changes)))
    assert {code: finding.banks for code, finding in warnings.items()} == dict.fromkeys(codes, ("Alder",))


@pytest.mark.parametrize(
    ("header", "value", "code"),
    [("pd", 0.5, "pd_implausible"), ("PD (%)", 0.02, "pd_implausible"), ("LGD (%)", 0.45, "lgd_implausible")],
)
def test_rates_that_are_a_hundred_times_off_get_a_warning(header, value, code, read):
    assert list(found(read(f"bank,borrower,sector,ead,{header}\nAlder,Kiln,Farms,100,{value}\n"))) == [code]


def test_the_steps_from_what_was_delivered_to_what_is_used_reconcile(read):
    book = BOOK.replace("ead", "Betrag") + "Alder,Fen,,60\nAlder,Total,Shops,250\n"
    steps = {"threshold": 55, "fill_missing": ["sector"], "quality_split": True}
    understood = read(book, data={"columns": {"ead": "Betrag"}}, prepare=steps, unit="million").understood
    assert understood["Exposure"] == [
        "0.csv: 660 million in 5 rows",
        "Less totals: 250 million in 1 row",
        "Less the threshold of 55: 50 million in 1 row",
        "After splitting rows with no sector: 360 million in 4 rows",
        "After the quality split: 360 million in 12 rows",
        "Used: 360 million in 12 rows",
    ]
    assert understood["Columns"] == ['exposures, 0.csv: bank, sector, borrower, ead from "Betrag".']


def test_the_account_of_many_files_is_short(read):
    exercise = read(*(f"sector,ead (k),loans,town\nFarms,{size},9,Ulm\n" for size in range(1, 41)))
    assert exercise.understood["Exposure"][-3:] == [
        "35 smaller files: 630 thousands in 35 rows",
        "Delivered in 40 files: 820 thousands in 40 rows",
        "Used: 820 thousands in 40 rows",
    ]
    assert sum(map(len, exercise.understood.values())) < 15
    assert 'Not used: "town"' in exercise.understood["Columns"][0]


@pytest.mark.parametrize("write", [sg.init, sg.write_demo])
def test_the_shipped_exercises_are_read_with_no_warning(write, tmp_path):
    assert not found(sg.Exercise.load(write(tmp_path / "exercise")))


@pytest.mark.parametrize(
    ("label", "rows"),
    [
        ("repayment", "Annuity,100\nLump sum,100"),
        ("product", "Term loan,100\nTotal return swap,100"),
        ("product", "Term loan,60\nOverdraft,40\nTotal facility,100"),
        ("recourse", "none,100\nall,100"),
        ("recourse", "none,60\nnone,40\nall,100\nall,70\nall,30\nall,20"),
        ("borrower", "Kiln,50\nPond,50\nTotal SA,100"),
    ],
)
def test_a_loan_that_equals_others_by_chance_is_never_left_out(read, label, rows):
    lines = [f"A,Farms,{line}" for line in rows.splitlines()]
    assert len(read("\n".join([f"bank,sector,{label},ead", *lines])).exposures) == len(lines)


@pytest.mark.parametrize("header", ["Maturity (M)", "Effective maturity (M)", "Durée d'amortissement"])
def test_a_lone_letter_is_not_taken_for_months_or_days(read, header):
    book, data = f"bank,borrower,sector,ead,{header}\nA,Kiln,Farms,1,{{}}\n", {"columns": {"maturity": header}}
    assert read(book.format(2.5), data=data).exposures["maturity"].tolist() == [2.5]
    assert ("maturity_unit_unclear" in found(read(book.format(18), data=data))) == header.endswith("(M)")


@pytest.mark.parametrize(("title", "header", "sales"), [("thousand", "sales", 4), ("million", "sales (EUR)", 4000)])
def test_sales_follow_the_tables_title_as_exposure_does(read, title, header, sales):
    book = f"All amounts in EUR {title}\n\nbank,borrower,sector,ead,{header}\nA,Kiln,Farms,1,4000\n"
    assert read(book).exposures["sales"].tolist() == [sales]


@pytest.mark.parametrize(
    ("header", "cell", "doubted"), [("pd", "0.08", True), ("pd (%)", "0.08", False), ("pd", "1%", False)]
)
def test_a_title_that_says_percent_is_not_passed_over(read, header, cell, doubted):
    book = f"PD in percent\n\nbank,borrower,sector,ead,{header}\nA,Kiln,Farms,1,{cell}\n"
    assert ("unit_in_title" in found(read(book))) == doubted


@pytest.mark.parametrize("header", ["net_income", "Pre-provision profit"])
def test_an_income_under_another_name_is_not_passed_over(read, header):
    banks = pd.DataFrame({"bank": ["Alder"], "capital": 36, "rwa": 300, header: -4})
    assert header in found(read(BOOK, banks=banks))["column_ignored"].text


@pytest.mark.parametrize(("name", "doubted"), [("shops", True), ("Shoops", True), ("Mining", False)])
def test_an_equation_for_a_misspelt_sector_is_named(read, name, doubted):
    model = pd.DataFrame({"sector": ["*", name], "variable": "const", "coefficient": -4, "link": "logit"})
    assert ("satellite_sector_unknown" in found(read(BOOK, macro={"pd_model": model}))) == doubted
