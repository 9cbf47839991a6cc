"""How the files were read, in lines that an analyst can sign off."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stressgrid.errors import count, listing
from stressgrid.exercise.places import files
from stressgrid.tables.options import header_key
from stressgrid.tables.table import Table

MOST_LINES = 12  # For files, and for their layouts. The rest are counted.


class TableRead(NamedTuple):
    kind: str
    source: str
    used: dict[str, str]  # The header, by our name.
    unused: list[str]

    @classmethod
    def of(cls, kind: str, table: Table, names: Iterable[str]) -> "TableRead":
        return cls.by_place(kind, table, {name: at for name in names if (at := table.find(name)) is not None})

    @classmethod
    def by_place(cls, kind: str, table: Table, places: dict[str, int]) -> "TableRead":
        unused = [header for at, header in enumerate(table.headers) if at not in places.values()]
        return cls(kind, table.source, {name: table.headers[at] for name, at in places.items()}, unused)


class Delivery(NamedTuple):
    """One file of exposures, with its totals. Amounts are in the exercise's unit."""

    source: str
    rows: int
    amount: float
    as_written: str  # The amount in the file's own unit, if that is another.
    total_rows: int
    total_amount: float


class Step(NamedTuple):
    """The exposures after a step of their preparation."""

    name: str
    rows: int
    amount: float


def exposure_lines(deliveries: Sequence[Delivery], steps: Sequence[Step], unit: str, exchanged: bool) -> list[str]:
    """Where currencies are `exchanged`, the deliveries are sums of several, and only the steps are in `unit`."""

    as_delivered = "before conversion" if exchanged else unit

    def size(amount: float, rows: int, unit: str = as_delivered) -> str:
        return f"{figure(amount)} {unit}".rstrip() + f" in {count(rows, 'row')}"

    shown = deliveries if len(deliveries) <= MOST_LINES else sorted(deliveries, key=lambda file: -file.amount)[:5]
    lines = [
        f"{file.source}: {size(file.amount, file.rows)}"
        + (f", written as {file.as_written}" if file.as_written else "")
        for file in shown
    ]
    rows, amount = sum(file.rows for file in deliveries), sum(file.amount for file in deliveries)
    if rest := len(deliveries) - len(shown):
        others = size(amount - sum(file.amount for file in shown), rows - sum(file.rows for file in shown))
        lines.append(f"{count(rest, 'smaller file')}: {others}")
    if len(deliveries) > 1:
        lines.append(f"Delivered in {len(deliveries):,} files: {size(amount, rows)}")
    if total_rows := sum(file.total_rows for file in deliveries):
        total_amount = sum(file.total_amount for file in deliveries)
        lines.append(f"Less totals: {size(total_amount, total_rows)}")
        rows, amount = rows - total_rows, amount - total_amount
    for step in steps[:-1]:
        if step.rows < rows:
            lines.append(f"Less {step.name}: {size(amount - step.amount, rows - step.rows, unit)}")
        else:
            lines.append(f"After {step.name}: {size(step.amount, step.rows, unit)}")
        rows, amount = step.rows, step.amount
    return [*lines, f"{steps[-1].name}: {size(steps[-1].amount, steps[-1].rows, unit)}"]


def figure(amount: float) -> str:
    """Twelve digits, which is short of the noise of a sum, and never an exponent."""
    places = max(0, 12 - len(f"{abs(amount):.0f}"))
    text = f"{amount:,.{min(places, 6) if abs(amount) >= 1 else places}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def column_lines(read: Sequence[TableRead]) -> list[str]:
    """One line for all the files that share a layout."""
    layouts: dict[tuple[str, str], list[str]] = {}
    for table in read:
        used = [name if _plainly(name, header) else f'{name} from "{header}"' for name, header in table.used.items()]
        unused = f" Not used: {listing(table.unused, 12)}." if table.unused else ""
        layouts.setdefault((table.kind, f"{', '.join(used)}.{unused}"), []).append(table.source)
    lines = []
    for kind in dict.fromkeys(kind for kind, _ in layouts):
        own = [(text, sources) for (each, text), sources in layouts.items() if each == kind]
        lines += [f"{kind}, {files(sources)}: {text}" for text, sources in own[:MOST_LINES]]
        if rest := [source for _, sources in own[MOST_LINES:] for source in sources]:
            lines.append(f"{kind}, {files(rest)}: {count(len(own) - MOST_LINES, 'other layout')}.")
    return lines


def _plainly(name: str, header: str) -> bool:
    return header_key(header) == header_key(name) and header.replace("_", "").replace(" ", "").isalnum()
