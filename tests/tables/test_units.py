"""What a header states, and what only looks like a unit."""

import pytest

from stressgrid.tables import units
from stressgrid.tables.reader import read_table

RATES = {
    units.PERCENT: ["PD (%)", "PD in %", "pd_pct", "PD, per cent", "Change %", "LGD [percentage]", "PD 2024 (%)"],
    units.BASIS_POINTS: ["PD (bp)", "pd_bps", "PD in basis points"],
    units.PER_MILLE: ["PD (‰)"],
    None: ["pd", "PD (99.9% quantile)", "PD (90th percentile)", "LGD (floor 10%)", "PD (12 months)"],
}
AMOUNTS = {
    1: ["EAD (EUR)", "ead_eur", "EAD in €", "EAD (EUR, loans over 1 million)"],
    10**3: ["EAD (EUR thousand)", "EAD (k)", "EAD (TEUR)", "EAD (T€)", "EAD ('000)", "EAD ($000s)", "EAD (kEUR)"]
    + ["EAD (Tsd. EUR)", "EAD (in 1.000 EUR)", "EAD (EUR'000)", "ead_k", "EAD (EUR000)"],
    10**6: ["EAD (m)", "EAD (€m)", "EAD (EURm)", "EAD (MEUR)", "EAD [Mio. €]", "ead_mn", "EAD (US$ MM)", "m"]
    + ["millions of euros", "EAD (EUR 1,000,000)"],
    10**8: ["EAD (100 million yen)"],
    10**9: ["EAD (bn)", "EAD (£bn)", "EAD (Mrd. EUR)", "EAD (thousand million)", "EAD ($B)"],
    None: ["ead", "EAD (12m)", "EAD (> 1 million)", "Capital (T1)", "EAD (2000)", "EAD (all)", "EAD (Annex B)", ""],
}
TIMES = {
    units.MONTHS: ["Maturity (months)", "Laufzeit (Monate)", "Maturity (months, at most 5 years)"],
    units.DAYS: ["Maturity [days]"],
    units.YEARS: ["Maturity (yrs)", "M (years)"],
    None: ["maturity", "M", "Maturity (capped at 5 years)"],
}


def pairs(cases):
    return [(header, expected) for expected, headers in cases.items() for header in headers]


@pytest.mark.parametrize(("header", "unit"), pairs(RATES))
def test_the_unit_of_a_rate(header, unit):
    assert units.rate_unit(header) == unit


@pytest.mark.parametrize(("header", "size"), pairs(AMOUNTS))
def test_the_unit_of_an_amount(header, size):
    unit = units.amount_unit(header)
    assert (unit and unit.size) == size


@pytest.mark.parametrize(("header", "unit"), pairs(TIMES))
def test_the_unit_of_a_time(header, unit):
    assert units.time_unit(header) == unit


@pytest.mark.parametrize(
    ("header", "code"),
    [("EAD (TEUR)", "EUR"), ("EAD (€m)", "EUR"), ("EAD (CAD $)", "CAD"), ("EAD (TRY)", "TRY"), ("EAD (try)", None)],
)
def test_the_currency_of_a_header(header, code):
    assert units.currency(header) == code


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Loan book\nAmounts in EUR thousand", units.THOUSANDS),
        ("Kreditbestand, TEUR", units.THOUSANDS),
        ("Own funds (millions)", units.MILLIONS),
        ("Loans of EUR 1 million or more", None),
        ("Loans of 1.5 million EUR or more", None),
        ("Report for M Bank, Mill Street", None),
    ],
)
def test_the_scale_in_a_title(title, unit):
    assert units.scale_in_title(title) == unit


def test_a_rate_takes_its_own_unit_once(tmp_path):
    (tmp_path / "t.csv").write_text("name,a (bp),b (%),c,d (bp)\nx,120,1.2%,0.012,1.2%\n")
    table = read_table(tmp_path / "t.csv", "rates")
    assert [table.numbers(name, rate=True)[0] for name in "abcd"] == [0.012] * 4
