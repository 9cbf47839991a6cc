"""The manual as a site, which `make docs` builds with Sphinx. The pages are the repository's Markdown, unchanged."""

import shutil
import tomllib
from pathlib import Path
from typing import Any

project = html_title = "stressgrid"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "examples/README.md", "examples/*/README.md"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4  # As GitHub makes them, so that a link works in both places.
highlight_language = "none"
smartquotes = False  # It would turn the dashes of an option into one, and curl the quotes of a key's value.

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # Summaries are fetched, which a browser refuses for a local file.
html_copy_source = html_show_copyright = html_use_index = False

NAVIGATION = tomllib.loads((Path(__file__).parent / "navigation.toml").read_text())


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """Sphinx takes the navigation from the pages' text, where it would be noise in the repository."""
    if page == root_doc:
        for caption, pages in NAVIGATION.items():
            source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])
    elif page == "examples/README":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n*/README\n```\n"


def add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
