from . import FOLDER, WRITERS, page

for name in WRITERS:
    (FOLDER / f"{name}.md").write_text(page(name), encoding="utf-8")
