import csv
import datetime as dt
import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import stressgrid as sg
from stressgrid.tables import options as limits
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import read_table
from stressgrid.tables.series import read_dated
from stressgrid.tables.shapes import read_square

ROWS = [["007", "Café", 1234567.5, 0.012], ["7", "Autos, Parts", 1234.0, 0.0005], ["NA", "Café", 12.25, 0.5]]
HEADER = ["bank", "sector", "ead", "pd"]


def written(rows=ROWS, header=HEADER, delimiter=",", amount=repr, rate=repr, **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n"} | dialect).writerows(
        [header, *([a, b, amount(c), rate(d)] for a, b, c, d in rows)]
    )
    return text.getvalue()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(path, "exposures", HEADER, ["bank", "sector"], ReadOptions(**options), numeric=["ead", "pd"])
    table.require(*HEADER)
    return [
        list(row)
        for row in zip(
            table.labels("bank"), table.labels("sector"), table.numbers("ead"), table.numbers("pd", rate=True)
        )
    ]


CLEAN = written()
SAVED_AS = {
    "clean": CLEAN,
    "semicolons and decimal commas": written(delimiter=";", amount=german, rate=german),
    "tabs": written(delimiter="\t"),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "thousands and currency": written(amount=lambda x: f"€{x:,}"),
    "spaces in numbers": written(
        delimiter=";", amount=lambda x: german(x).replace(".", "\u202f") + " EUR", rate=german
    ),
    "swiss": written(amount=lambda x: f"{x:,}".replace(",", "'")),
    "percent signs": written(rate=lambda x: f"{100 * x:g} %"),
    "percent in the header": written(header=[*HEADER[:3], "PD (%)"], rate=lambda x: f"{100 * x:g}"),
    "scientific": written(amount=lambda x: f"{x:.8E}"),
    "headers as typed": written(header=[" Bank", "SECTOR ", "EAD (EUR m)", "P D"]),
    "windows": written(lineterminator="\r\n").encode("cp1252"),
    "old mac": written(lineterminator="\r"),
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": written(delimiter="\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "titles": 'sep=,\nLoans by bank, "as of June\n# bank,sector,ead,pd\n\n' + CLEAN,
    "blank rows and columns": CLEAN.replace("\n", ",,\n\n,,,\n"),
    "totals and footers": CLEAN + "Total,,1235813.75,\n7 total,,1,\n\nSource: the register, June\n",
    "repeated header": CLEAN.replace("\nNA", "\nbank,sector,ead,pd\nNA"),
    "padding": CLEAN.replace("007,Café,", " 007 , Café , ").replace('7,"', '7, "'),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(way, tmp_path):
    assert read(tmp_path / "loans.csv", SAVED_AS[way]) == ROWS


@pytest.mark.parametrize("footer", ["", "Total,,5,\n", "Source: the register\n", "Total,,n/a,\n"])
def test_a_large_file_reads_the_same_by_the_quick_way(footer, tmp_path):
    rows = [[bank, "Café", ead, rate] for bank, _, ead, rate in ROWS] * 20_000
    assert read(tmp_path / "loans.csv", "Title\n" + written(rows) + "\n" + footer) == rows


def test_parquet_and_the_sheet_of_a_workbook_read_the_same(tmp_path):
    pd.DataFrame(ROWS, columns=HEADER).astype({"sector": "category"}).set_index("bank").to_parquet(
        tmp_path / "loans.parquet"
    )
    with xlsxwriter.Workbook(tmp_path / "loans.xlsx") as book:
        book.add_worksheet("Read me").write(0, 0, "Confidential")
        for name, rows in ("2025", ROWS), ("2024", ROWS[:1]):
            sheet = book.add_worksheet(name)
            for at, row in enumerate([["Loans"], [], HEADER, *rows, ["Total", None, 5]]):
                sheet.write_row(at + 1, 2, row)
    assert (
        read(tmp_path / "loans.parquet")
        == read(tmp_path / "loans.xlsx#2025")
        == read(tmp_path / "loans.xlsx", sheet="2025")
        == ROWS
    )
    with pytest.raises(sg.InputError, match='"2025", "2024" all fit.\n  Set sheet ='):
        read(tmp_path / "loans.xlsx")


def test_an_error_cell_is_never_taken_for_an_empty_one(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "loans.xlsx") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([HEADER, *ROWS]):
            sheet.write_row(at, 0, row)
        sheet.write_formula(2, 3, "=1/0", value="#DIV/0!")
    with pytest.raises(sg.InputError, match="row 3: cell D3 holds an error"):
        read(tmp_path / "loans.xlsx")


@pytest.mark.parametrize(("text", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_an_ambiguous_number_names_the_setting_that_decides_it(text, point, comma, tmp_path):
    content = f"bank;sector;ead;pd\nA;S;{text};1\n"
    with pytest.raises(sg.InputError, match=r"row 2: .* about one or about a thousand.\n  Set decimal"):
        read(tmp_path / "loans.csv", content)
    assert [read(tmp_path / "loans.csv", decimal=mark)[0][2] for mark in ".,"] == [point, comma]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\nbank,sector,ead,pd\n\nA,S,12x,0.1\n", 'row 4: ead is "12x"'),
        ("bank,sector,ead,pd\nA,S,1,234.5,0.1\n", "row 2: 5 values under 4"),
        ('bank,sector,ead,pd\nA,"S,1,0.1\nB,S,1,0.1\nC,S",1,0.1\n', "row 2: a quote never closes"),
        ("bank;sector;ead;pd\nA;S;1,5;1\nA;S;2.5;1\nA;S;3,5;1\n", 'row 3: ead is "2.5"'),
        ("bank,sector,ead,pd\nA,S,€1,0.1\nA,S,$1,0.1\n", "mixes EUR and USD"),
        ("bank,sector,ead,EAD,pd\nA,S,1,2,0.1\n", "all stand for"),
        ("bank,sector,ead,pd\n", "no rows"),
        ("", "found no table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PK\x03\x04 not a workbook", "cannot be read as a workbook"),
        (b"PAR1 not parquet", "damaged Parquet"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(content, message, tmp_path):
    with pytest.raises(sg.InputError, match=re.escape(message)):
        read(tmp_path / "loans.csv", content)


@pytest.mark.parametrize(("limit", "value"), [("MOST_BYTES", 20), ("MOST_ROWS", 2), ("MOST_COLUMNS", 3)])
def test_a_file_past_a_limit_is_refused(limit, value, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    pd.DataFrame(ROWS, columns=HEADER).to_parquet(tmp_path / "loans.parquet")
    for name, content in ("loans.csv", CLEAN), ("loans.parquet", None):
        with pytest.raises(sg.InputError, match="limit|more than"):
            read(tmp_path / name, content)


def test_files_that_unpack_without_end_are_refused(tmp_path):
    with pytest.raises(sg.InputError, match="unpacks to more than"):
        read(tmp_path / "loans.csv.gz", gzip.compress(b"0" * 2**24, mtime=0) * 64)
    with xlsxwriter.Workbook(tmp_path / "loans.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write("XFD1048576", 1)
    with pytest.raises(sg.InputError, match="reaches column XFD"):
        read(tmp_path / "loans.xlsx")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y%m%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d-%b-%y",
        "%Y-%m-%dT00:00:00Z",
    ],
)
def test_the_usual_spellings_of_dates_are_read(form, tmp_path):
    dates = [dt.date(2024, 1, 2), dt.date(2024, 1, 31)]
    (tmp_path / "s.csv").write_text("Date;x\n" + "".join(f"{date:{form}};1\n" for date in dates))
    assert list(read_dated(tmp_path / "s.csv", "s").values.index.date) == dates


@pytest.mark.parametrize(
    "text", ["2024Q2", "2024 Q2", "Q2 2024", "202404", "2024-04", "2024M04", "Apr 2024", "04/2024", "45383"]
)
def test_a_period_is_its_first_day(text):
    assert read_dated(pd.DataFrame({"date": [text], "x": [1.0]}), "s").values.index[0] == pd.Timestamp("2024-04-01")


def test_an_ambiguous_date_names_the_setting_that_decides_it():
    frame = pd.DataFrame({"date": ["01/02/2024", "01/03/2024"], "x": [1.0, -99.99]})
    with pytest.raises(sg.InputError, match="date_order"):
        read_dated(frame, "s")
    series = read_dated(frame, "s", ReadOptions(date_order="dmy")).values
    assert (list(series.index.month), series["x"].isna().tolist()) == ([2, 3], [False, True])


def test_a_ragged_triangle_is_read_as_a_square(tmp_path):
    (tmp_path / "m.csv").write_text("Correlations\n,b,a,c\nb,1\na,0.5,1\nc,0.2,0.3,1\n")
    np.testing.assert_array_equal(
        read_square(tmp_path / "m.csv", "m")[0], [[1, 0.5, np.nan], [np.nan, 1, np.nan], [0.3, 0.2, 1]]
    )


def test_a_matrix_may_have_its_names_in_any_column_and_case_and_a_column_of_remarks(tmp_path):
    (tmp_path / "m.csv").write_text("AUTOS,note,sector,RETAIL\n1,new,Autos,0.5\n0.5,old,Retail,1\n")
    assert read_square(tmp_path / "m.csv", "m")[0].to_dict("split")["data"] == [[1, 0.5], [0.5, 1]]


NAMES = st.text(st.characters(codec="cp1252", categories=("L", "N", "P", "S")), min_size=1, max_size=8).map(
    "n{}x".format
)
BOOKS = st.lists(
    st.tuples(NAMES, NAMES, st.integers(0, 10**11).map(lambda n: n / 100), st.integers(1, 999).map(lambda n: n / 1000)),
    min_size=1,
    max_size=6,
)


@given(
    BOOKS,
    st.sampled_from(",;\t"),
    st.sampled_from([repr, german, "{:,}".format]),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
    st.sampled_from(["", "A title\n\n"]),
)
def test_any_book_survives_any_way_of_saving(tmp_path, rows, delimiter, number, encoding, title):
    content = title + written(rows, delimiter=delimiter, amount=number, rate=number)
    assert read(tmp_path / "loans.csv", content.encode(encoding)) == [list(row) for row in rows]


PIECES = [
    b",",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"%",
    b"#",
    b"1",
    b".",
    b"e9",
    b"-",
    b"(",
    b" ",
    b"Total",
    b"inf",
    b"\xe2\x82\xac",
]


@given(
    st.sampled_from(list(SAVED_AS.values())),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 9), st.sampled_from(PIECES)), max_size=6),
)
def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path, content, edits):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for place, length, piece in edits:
        data[place % len(data) : place % len(data) + length] = piece
    try:
        assert len(read(tmp_path / "loans.csv", bytes(data))) > 0
    except sg.InputError as refusal:
        assert "loans.csv" in str(refusal)
