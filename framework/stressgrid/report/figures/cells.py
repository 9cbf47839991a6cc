"""Which cells are drawn, and the name of each one's folder."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import xarray as xr

from stressgrid.errors import InputError, count, suggest
from stressgrid.quantities import POINT
from stressgrid.report.grid import worst_of_each

EVERY_CELL = "all"
LONGEST_NAME = 200  # In bytes. File systems allow 255.
DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # Windows has no such folders.


def chosen_cells(
    results: xr.Dataset, labels: Sequence[str], names: Sequence[str], wanted: list[str] | None
) -> list[int]:
    """`labels` and `names` are those of each cell and its scenario as the user knows them, before any is withheld."""
    worst = {names[cell]: cell for cell in worst_of_each(results).values()}
    if wanted is None:
        return sorted(worst.values())
    if not wanted:
        raise InputError("scenario is an empty list, and would draw nothing. Leave it out.")
    known = {EVERY_CELL: list(range(len(labels)))}
    known |= {label: [cell] for cell, label in enumerate(labels)} | {name: [cell] for name, cell in worst.items()}
    cells: set[int] = set()
    for text in wanted:
        parts = [text] if text in known else [part.strip() for part in text.split(",")]
        if unknown := [part for part in parts if part not in known]:
            if f"{POINT}=" in text:
                raise InputError(f'"{text}" is a point of a sweep, and figures are of own cells. Leave out "{POINT}=".')
            text = text if "=" in text else unknown[0]  # The label of a cell has commas of its own.
            raise InputError(f'No scenario is "{text}". {suggest(text, dict.fromkeys([*worst, *known]))}')
        cells.update(cell for part in parts for cell in known[part])
    return sorted(cells)


def in_words(cells: list[int], names: Sequence[str], by_default: bool) -> str:
    every = count(len(names), "scenario" if len(set(names)) == len(names) else "cell")
    if len(cells) == len(names):
        return every
    some = f"{len(cells):,} of {every}"
    return f"each scenario's worst cell ({some})" if by_default else some


def folder_names(labels: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Safe in a shell and on any system, and distinct even where case is ignored."""
    used, names = {name.casefold() for name in taken}, []
    for label in labels:
        stem = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFKC", label).replace("=", "-"))
        stem = stem.encode()[:LONGEST_NAME].decode(errors="ignore").strip("._-") or "scenario"
        name = stem = f"scenario_{stem}" if DEVICES.match(stem) else stem
        number = 1
        while name.casefold() in used:
            number += 1
            name = f"{stem}_{number}"
        used.add(name.casefold())
        names.append(name)
    return names
