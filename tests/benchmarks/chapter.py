"""The report on a national system: 1,578 banks, 60 cells and three years. It needs Linux.

python chapter.py [--keep FOLDER]

A report's size and time do not follow the loans or the paths, so the run has few of both.
"""

import argparse
import tempfile
from pathlib import Path

from memory import watched
from timing import show

SECTIONS = """
[horizon]
years = 3
start = 2027

[grid]
pd_scale = [1, 1.5, 2, 3]
lgd_scale = [1, 1.1, 1.25]
"""


def prepare(folder):
    """The synthetic register has a baseline and four scenarios, and four columns of segments."""
    watched("synthesize", folder, "--book", "all", "--banks", 1578, "--loans", 60_000)
    text = (folder / "exercise.toml").read_text()
    text = text.replace("[capital]\n", "[capital]\nbuffer = 0.025\ntax_rate = 0.3\npayout = 0.3\n")
    text = text.replace("consolidate = true", "consolidate = false")  # Subsidiaries then count as banks.
    text = text.replace("[model]\n", "[model]\nconfidence = [0.95]\n")
    (folder / "exercise.toml").write_text(text + SECTIONS)
    watched("run", folder, "--out", folder / "results.zarr", "--paths", 1000)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--keep", type=Path, help="Work in this folder, and use its store if it has one.")
    with tempfile.TemporaryDirectory() as temporary:
        folder = parser.parse_args().keep or Path(temporary) / "system"
        store = folder / "results.zarr"
        if not store.exists():
            prepare(folder)
        page = watched("report", store, "--out", folder / "report.html")
        show("The page, MB", (folder / "report.html").stat().st_size / 1e6, 20, False, f"in {page.seconds:.0f} s")
        show("Memory to build it, GB", page.together, 2, False)
        for option, out in (("--out", "report.xlsx"), ("--figures", "figures")):
            made = watched("report", store, option, folder / out)
            print(f"{out}: {made.seconds:.0f} s, {made.together:.2f} GB")


if __name__ == "__main__":
    main()
