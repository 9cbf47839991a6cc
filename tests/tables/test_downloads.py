"""Synthetic files in the layouts of the ECB, Eurostat and the World Bank."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid import calibrate
from stressgrid.findings import collecting, warnings_in
from stressgrid.tables.series import read_dated

WORLD_BANK = """\
\ufeff"Data Source","World Development Indicators",

"Last Updated Date","2025-07-01",

"Country Name","Country Code","Indicator Name","Indicator Code","2019","2020","2021","2022",
"Atlantis","ATL","Bad loans to total loans (%)","FB.X.ZS","","","","",
"Norland, Rep.","NRL","Bad loans to total loans (%)","FB.X.ZS","","0.125","0.25","0.375",
"Sudland","SDL","Bad loans to total loans (%)","FB.X.ZS","","1.125","","2.875",
"""
FILES = {
    "ECB SDMX-CSV": "KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,OBS_COM,DECIMALS,TITLE,UNIT,UNIT_MULT\n"
    + "".join(
        f'X.A.{area},A,{area},{year},{value},A,,3,"Bad loans, {area}",PC,0\n'
        for area, values in (("NRL", (0.125, 0.25, 0.375)), ("SDL", (1.125, "NaN", 2.875)))
        for year, value in zip((2020, 2021, 2022), values)
    ),
    "ECB portal": """\
"DATE","TIME PERIOD","Bad loans, north [% of loans] (NRL)","Bad loans, south [% of loans] (SDL)"
"2020-12-31","2020","0.125","1.125"
"2021-12-31","2021","0.25",""
"2022-12-31","2022","0.375","2.875"
""",
    "Eurostat TSV": "freq,unit,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \t2022 \r\n"
    "A,PC,NRL\t: \t0.125 b\t0.25 \t0.375 ep\r\nA,PC,SDL\t: @C\t1.125 \t: c\t2.875 p\r\n",
    "Eurostat's older TSV": "unit,geo\\time\t2022 \t2021 \t2020 \nPC,NRL\t0.375 p\t0.25 p\t0.125 p\n"
    "PC,SDL\t2.875 p\t: \t1.125 p\n",
    "Eurostat SDMX-CSV": "DATAFLOW,LAST UPDATE,freq,unit,sector,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF_STATUS\n"
    + "".join(
        f"ESTAT:X(1.0),17/09/25 23:00:00,A,PC,TOTAL,{area},{year},{value},p,\n"
        for area, values in (("NRL", (0.125, 0.25, 0.375)), ("SDL", (1.125, "", 2.875)))
        for year, value in zip((2020, 2021, 2022), values)
    ),
    "World Bank": WORLD_BANK,
    "World Bank DataBank": """\
Series Name,Series Code,Country Name,Country Code,2020 [YR2020],2021 [YR2021],2022 [YR2022]
Bad loans (%),FB.X.ZS,Norland,NRL,0.125,0.25,0.375
Bad loans (%),FB.X.ZS,Sudland,SDL,1.125,..,2.875
,,,,,,
Data from database: World Development Indicators,,,,,,
Last Updated: 07/01/2025,,,,,,
""",
}


def saved(tmp_path, text):
    (tmp_path / "download.csv").write_bytes(text.encode())
    return tmp_path / "download.csv"


def assert_holds_the_two_series(path):
    dated = read_dated(path, "history")
    assert len(dated.names) == 2
    values = dated.only(["NRL", "SDL"]).values
    assert list(values.index.year) == [2020, 2021, 2022]
    np.testing.assert_array_equal(values.T, [[0.125, 0.25, 0.375], [1.125, np.nan, 2.875]])
    with collecting() as findings:
        found = calibrate.pd(path).result["pd"]
    assert (list(found), warnings_in(findings)) == (pytest.approx([0.0025, 0.02]), [])


@pytest.mark.parametrize("layout", FILES)
def test_a_download_gives_its_series_in_its_stated_unit(layout, tmp_path):
    assert_holds_the_two_series(saved(tmp_path, FILES[layout]))


def test_downloads_are_read_as_they_are_packed(tmp_path):
    (tmp_path / "estat.tsv.gz").write_bytes(gzip.compress(FILES["Eurostat TSV"].encode()))
    assert_holds_the_two_series(tmp_path / "estat.tsv.gz")
    with zipfile.ZipFile(tmp_path / "API_X.zip", "w") as archive:
        archive.writestr("Metadata_Country_API_X.csv", "Country Code,Region\nNRL,North\n")
        archive.writestr("API_X.csv", WORLD_BANK)
    assert_holds_the_two_series(tmp_path / "API_X.zip")


def test_the_world_banks_workbook_is_read_from_its_sheet_of_data(tmp_path):
    data = pd.read_csv(saved(tmp_path, WORLD_BANK), skiprows=4).iloc[:, :-1]
    with pd.ExcelWriter(tmp_path / "API_X.xlsx") as book:
        data.to_excel(book, sheet_name="Data", startrow=3, index=False)
        pd.DataFrame({"Country Code": ["NRL"], "Census": [2011]}).to_excel(book, sheet_name="Metadata", index=False)
    assert read_dated(tmp_path / "API_X.xlsx", "history").values["Norland, Rep."].tolist() == [0.125, 0.25, 0.375]


def test_series_of_two_frequencies_and_units_keep_each_their_own(tmp_path):
    rows = [f"X.A,{2000 + i},{(-1) ** i * 0.01 * i},PURE_NUMB" for i in range(12)]
    rows += [f"X.Q,{2000 + i // 4}-Q{i % 4 + 1},{(-1) ** i * i},PCPA" for i in range(48)]
    path = saved(tmp_path, "\n".join(["KEY,TIME_PERIOD,OBS_VALUE,UNIT", *rows]))
    assert read_dated(path, "history").descriptions == {"X.A": "PURE_NUMB", "X.Q": "percent"}
    with pytest.raises(sg.InputError, match='"X.A" is by year and "X.Q" is by quarter'):
        calibrate.correlation(path)
    assert "periods_per_year = 1" in calibrate.cutoffs(path, {"X.A": -0.05}).text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("KEY,TIME_PERIOD,OBS_VALUE\nX,2020,1\nX,2020,2\n", "row 3: .* also stands in row 2"),
        ("Area,2020,2021\nNorland,1,2\nNorland,3,4\n", "row 3: .* also stands in row 2"),
        ("Area,2020,2021\nNorland,1,2\nSudland,3,5 m\n", 'row 3: 2021 is "5 m"'),
        ("Area,2020,2020Q1\nNorland,1,2\n", "two values for 2020-01-01"),
        ("freq,geo\\TIME_PERIOD\t2020 \t2021 \nA,NRL\t: \t: \n", "has no values"),
    ],
)
def test_a_download_in_doubt_is_refused(text, message, tmp_path):
    with pytest.raises(sg.InputError, match=message):
        read_dated(saved(tmp_path, text), "history")


def test_series_with_codes_like_years_for_names_are_not_turned_round(tmp_path):
    dated = read_dated(saved(tmp_path, "date,2010,2020\n2024-01,1,2\n2024-02,3,4\n"), "returns")
    assert dated.values["2020"].tolist() == [2, 4]
