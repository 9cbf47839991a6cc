import base64
import gzip
import re
import shutil
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from plotly.offline import get_plotlyjs

import stressgrid as sg
from report import every_feature
from support import exercise, loans, mixed_book, mixed_exercise, require

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
NAMES = {"A": "=1+1", "B": "<b>A&B</b></script>", "C": "Quiet Harbour Savings"}


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Awkward names, a grid, every method, and names inside the title, a scenario and the notes."""
    book = mixed_book().assign(
        bank=lambda frame: frame["bank"].map(NAMES), borrower=lambda frame: "Zorbix " + frame["borrower"].astype(str)
    )
    book.loc[book["borrower"].duplicated() & (book.index < 60), "sector"] = "Retail"
    exercise = mixed_exercise(
        book,
        name=f"Review of {NAMES['C']} and {book['borrower'][0]}",
        unit="million",
        banks=pd.DataFrame(
            {"bank": list(NAMES.values()), "group": ["x", "x", "y"], "capital": [11.5, 20, 25], "rwa": 140}
        ),
        model={
            "loading": 0.4,
            "confidence": [0.95, 0.99],
            "methods": ["simulation", "pykhtin", "irb", "creditriskplus"],
            "pd_volatility": 0.5,
        },
        scenarios={"reverse_quiet_harbour_savings": {"use": "auto_crisis"}},
        grid={"lgd_scale": [1.0, 1.3], "granularity": ["actual", "infinite"]},
    )
    folder = tmp_path_factory.mktemp("report") / "results.zarr"
    sg.run(exercise, folder)
    return folder


@pytest.fixture(scope="session")
def earning(tmp_path_factory):
    """Banks that report 12% and 10%, earn 3% of RWA, and expect to lose 1% of it. "idle" draws a warning."""
    given = exercise(
        loans(2, bank=["North", "South"], ead=1000.0, lgd=0.5, loans=200),
        paths=2000,
        unit="million",
        caveats=["Total capital is judged, <b>not CET1</b>.", "=1+1"],
        banks=pd.DataFrame({"bank": ["North", "South"], "group": "g", "capital": [60, 50], "rwa": 500, "income": 15}),
        model={"loading": 0.4, "confidence": [0.95], "methods": ["simulation", "pykhtin"]},
        scenarios={"rare": {"quantiles": {"S": 0.004}}, "double": {"pd_scale": 2}, "idle": {}},
    )
    folder = tmp_path_factory.mktemp("earning") / "results.zarr"
    sg.run(given, folder)
    return folder


@pytest.fixture(scope="session")
def rich(tmp_path_factory):
    return every_feature.run(tmp_path_factory.mktemp("rich"))


@pytest.fixture
def sheets(tmp_path):
    """Writes a workbook, and gives each sheet's rows."""

    def read(results, **options):
        book = openpyxl.load_workbook(sg.write_report(results, tmp_path / "report.xlsx", **options))
        return {sheet.title: list(sheet.values) for sheet in book}

    return read


@pytest.fixture
def all_text(tmp_path):
    """Writes a report, and gives all that it holds in lower case, with whatever is packed inside unpacked."""

    def read(results, ending, **options):
        path = sg.write_report(results, tmp_path / f"report.{ending}", **options)
        if ending == "xlsx":
            with zipfile.ZipFile(path) as archive:
                return "".join(archive.read(name).decode() for name in archive.namelist()).lower()
        page = path.read_text(encoding="utf-8").replace(get_plotlyjs(), "")
        for packed in re.findall(r'"(H4sI[\w+/=]+)"', page):
            unpacked = gzip.decompress(base64.b64decode(packed))
            page = page.replace(packed, unpacked.decode() if unpacked.startswith(b'[{"') else "")
        return re.sub(r"\\u([0-9a-f]{4})", lambda escape: chr(int(escape[1], 16)), page).lower()

    return read


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report, and afterwards checks that it asked the network for nothing and logged no error."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request.url)
    )
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))

    def open_report(results, **options):
        page.goto("about:blank")  # Or an address that differs only after the # would not be loaded again.
        written = isinstance(results, Path) and results.suffix == ".html"
        page.goto((results if written else sg.write_report(results, tmp_path / "report.html", **options)).as_uri())
        page.wait_for_selector("body[data-shown]")
        return page

    yield open_report
    page.close()
    assert faults == []
