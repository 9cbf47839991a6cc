"""What TR_Metadata.xlsx adds: the names of banks and countries, and where financial years end."""

import re
from pathlib import Path

import pandas as pd

from stressgrid.calibrate.eba.files import named_like
from stressgrid.errors import InputError
from stressgrid.findings import note
from stressgrid.tables.options import ReadOptions, header_key
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table

# The month in which a financial year ends, by the EBA's label and by its code.
YEAR_ENDS = {"dec": 12, "mar": 3, "jun": 6, "sep": 9, "0": 12, "1": 3, "2": 6, "3": 9}
NOT_COUNTRIES = {"IZ"}  # International organisations. The EBA's other regions have a digit in their code.


def institutions(folder: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """By LEI, the name `bank` and the country `group` of each bank in these rows of `read_items`."""
    banks = rows.groupby("lei")["country"].first().to_frame("group").assign(bank=lambda frame: frame.index)
    if not (lists := named_like(folder, "institutions") + named_like(folder, "metadata")):
        note(
            "banks_named_by_lei",
            f"{folder} has no TR_Metadata.xlsx or institutions.csv, so banks are named by their LEI.",
        )
        return banks
    table = _list_of_institutions(lists[0])
    names = {header_key(lei): name for lei, name in zip(table.labels("LEI_Code"), table.labels("Name")) if name}
    banks["bank"] = [names.get(header_key(lei), lei) for lei in banks.index]
    twins = banks["bank"].duplicated(keep=False)
    banks.loc[twins, "bank"] += " (" + banks.index[twins] + ")"
    return banks


def year_ends(folder: Path, leis: pd.Index) -> pd.Series:
    """By LEI, the month in which the financial year ends. NaN where no list says."""
    months: dict[str, int | None] = {}
    for path in named_like(folder, "metadata") + named_like(folder, "institutions"):
        if "Fin_year_end" in (table := _list_of_institutions(path)):
            months = dict(zip(map(header_key, table.labels("LEI_Code")), _months(table)))
            break
    return pd.Series([months.get(header_key(lei)) for lei in leis], leis, dtype=float)


def country_codes(folder: Path) -> dict[int, str]:
    """The ISO code for each of the EBA's numbers that stands for one country."""
    if not (workbooks := named_like(folder, "metadata")):
        raise InputError(
            f"{folder} has no TR_Metadata.xlsx, which says what country each of the EBA's numbers stands for.\n"
            "  The whole book needs it. Put that of the same edition beside tr_cre.csv."
        )
    names = ["Country", "ISO_code"]
    table = read_table(workbooks[0], "Country", names, ["Country"], ReadOptions(sheet="Country"), tidy=False)
    table.require(*names)
    return {
        int(number): code
        for number, code in zip(table.labels("Country"), table.labels("ISO_code"))
        if number.isdecimal() and re.fullmatch("[A-Z]{2}", code) and code not in NOT_COUNTRIES
    }


def _list_of_institutions(path: Path) -> Table:
    table = read_table(path, "List of Institutions", ["LEI_Code", "Name", "Country"], ["LEI_Code"], tidy=False)
    table.require("LEI_Code", "Name")
    return table


def _months(table: Table) -> list[int | None]:
    cells = list(table.labels("Fin_year_end"))
    months = [_month(cell) for cell in cells]
    unread = pd.Series([bool(cell) and month is None for cell, month in zip(cells, months)]).to_numpy()
    table.refuse(unread, lambda row: f'Fin_year_end is "{cells[row]}"', "Write a quarter's last day, like 31-Dec.")
    return months


def _month(cell: str) -> int | None:
    if as_date := re.match(r"\d{4}-(03|06|09|12)-", cell):  # What a spreadsheet makes of "31-Dec".
        return int(as_date[1])
    word = re.search("[a-z]{3}", cell.lower())
    return YEAR_ENDS.get(word[0] if word else cell)
