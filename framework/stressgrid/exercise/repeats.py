"""Loans that may count twice, and names that may be one. Nothing is left out here: only the user can know."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.errors import count, listing, more_like_it
from stressgrid.exercise import hashes
from stressgrid.exercise.hashes import Hashes
from stressgrid.exercise.origins import Origins
from stressgrid.findings import warn
from stressgrid.models.arrays import Ints
from stressgrid.tables.dates import parse_date
from stressgrid.tables.options import header_key
from stressgrid.tables.table import Mask, Table

REFERENCE_DATE = re.compile(
    r"(ref|reference|report|reporting|snapshot|position|observation|balancesheet|cutoff|data|asof|asat)?"
    r"(date|dt|period|month|quarter|year)|(month|quarter|year|period)end(date)?|asof|asat|snapshot|dtrfrnc|timeperiod|(melde|berichts)?(stichtag|datum)"
)
PLACEHOLDERS = (
    "n/a",
    "n.a.",
    "na",
    "nan",
    "null",
    "none",
    "-",
    "--",
    "?",
    ".",
    "unknown",
    "other",
    "others",
    "various",
)
MOST_MOVED = 0.1  # Of a bank's exposure to a sector, between two deliveries.
MOST_RESPACED = 500_000  # Rows. Beyond, a missing space is not looked for: that would slow the reading by a fifth.
MOST_SHARED = 0.8  # Of a file's borrowers, that another file may also hold for the same bank and sector.


def warn_of_repeats(frame: pd.DataFrame, tables: list[Table], origins: Origins, segments: list[str]) -> None:
    """`frame` holds the rows of `tables`, end to end."""
    for column in frame.select_dtypes("category").columns.intersection(["bank", "sector", *segments]):
        _warn_of_alike(column, pd.Series(frame[column].cat.categories))
    if "borrower" in frame:
        _warn_of_alike("borrower", _perhaps_alike(frame["borrower"]))
        _warn_of_placeholders(frame)
        _warn_of_unnamed_sums(frame, origins)
    bank, sector = (frame[name].cat.codes.to_numpy() for name in ("bank", "sector"))
    numbers = [frame[name].to_numpy() for name in ("ead", "pd") if name in frame]
    told = np.zeros(len(frame), bool)
    if len(tables) > 1:
        told = _warn_of_copies(frame, origins, hashes.of_numbers([sector, *numbers]))
        _warn_of_overlap(frame, origins, told)
        _warn_of_like_pools(frame, origins, told)
    pair = bank.astype(np.int32) * len(frame["sector"].cat.categories) + sector
    rows = np.flatnonzero(hashes.repeated(hashes.of_numbers([pair, *numbers])) & ~told)
    if len(rows):
        borrower = _borrowers(frame.iloc[rows])
        same = hashes.repeated(hashes.of_numbers([borrower, *(column[rows] for column in (pair, *numbers))]))
        _warn_of_rows(frame, tables, origins, rows[same], borrower[same] != 0)


def _borrowers(frame: pd.DataFrame) -> Hashes:
    """0 where a row names none."""
    return hashes.of_texts(pa.array(frame["borrower"])) if "borrower" in frame else np.zeros(len(frame), np.uint64)


def _folded(names: pa.Array, gaps: str) -> pa.Array:
    """In small letters, and with `gaps` for each run of spaces."""
    text = hashes.joined(names)
    if not text.isascii():
        names = pc.replace_substring(pc.utf8_lower(pc.utf8_upper(names)), "ß", "ss")
        names = pc.replace_substring(names, "\u00a0", " ")
        text = hashes.joined(names)
    space = np.frombuffer(text, np.uint8) == ord(" ")
    if not gaps or (space[1:] & space[:-1]).any():
        names = pc.replace_substring_regex(names, " +", gaps)
    return pc.ascii_lower(names)


def _perhaps_alike(names: pd.Series) -> pd.Series:
    """The distinct names whose folded form has the hash of another's."""
    texts = pa.array(names)
    if all(map(hashes.is_code, hashes.batches(texts))):
        return names[:0]
    gaps = " " if len(names) > MOST_RESPACED else ""
    folded = np.concatenate([hashes.of_batch(_folded(batch, gaps)) for batch in hashes.batches(texts)])
    rows = np.flatnonzero(hashes.repeated(folded))
    rows = rows[~pd.Series(hashes.of_texts(texts.take(rows))).duplicated().to_numpy()]
    return names.iloc[rows[hashes.repeated(folded[rows])]]


def _warn_of_alike(column: str, names: pd.Series) -> None:
    folded = names.map(lambda name: "".join(name.casefold().split())).to_numpy()
    groups = pd.DataFrame({"folded": folded, "name": names.to_numpy()}).sort_values(["folded", "name"])
    if alike := list(groups["name"][groups["folded"].duplicated(keep=False)]):
        kind = f"{column}s" if column in ("bank", "sector", "borrower") else f"labels of {column}"
        warn(
            "names_differ_in_case",
            f"The {kind} {listing(alike, 6)} differ only in case or spacing, and are kept apart. "
            "If they are one, spell them alike.",
            banks=alike if column == "bank" else (),
            borrowers=alike if column == "borrower" else (),
        )


def _warn_of_placeholders(frame: pd.DataFrame) -> None:
    """Rows with one name default together, whatever the name is."""
    marked = frame["borrower"].isin([spelt for word in PLACEHOLDERS for spelt in (word, word.upper(), word.title())])
    if not marked.any():
        return
    if "loans" in frame:
        marked &= ~(frame["loans"] > 1)  # On a pool, the name is only a label.
    rows = frame.loc[marked, "borrower"].value_counts()
    if len(rows := rows[rows > 1]):
        warn(
            "borrower_placeholder",
            f"The borrower {listing(list(rows.index))} looks like a placeholder, but its {rows.sum():,} loans are "
            "taken as one borrower's, and default together. If they are separate, leave their borrower empty.",
        )


def _warn_of_unnamed_sums(frame: pd.DataFrame, origins: Origins) -> None:
    """A subtotal need not say so. One row may add up by chance, but hardly most of those with no name."""
    blank = np.flatnonzero(frame["borrower"] == "")
    if not 0 < len(blank) <= len(frame) / 3:
        return
    ead, start = frame["ead"].to_numpy(), np.append(0, blank[:-1] + 1)
    running = np.append(0, np.cumsum(ead))
    adds_up = (blank - start > 1) & np.isclose(running[blank] - running[start], ead[blank], rtol=1e-6, atol=0)
    if adds_up.mean() >= 0.5:
        more = more_like_it(adds_up.sum())
        warn(
            "total_counted",
            f"{origins.where(blank[adds_up][0])} has no borrower, and is the sum of the rows above it, but counts as "
            f'a loan. If it is a total, delete it, or call it "Total".{more}',
        )


def _warn_of_like_pools(frame: pd.DataFrame, origins: Origins, told: Mask) -> None:
    """Two deliveries of one book that names no borrowers: the same banks and sectors, with nearly the same amounts."""
    if "borrower" in frame:
        return
    pair = frame["bank"].cat.codes.to_numpy().astype(np.int64) * len(frame["sector"].cat.categories)
    pair, ead = pair + frame["sector"].cat.codes.to_numpy(), frame["ead"].to_numpy()
    earlier: dict[bytes, tuple[int, np.ndarray]] = {}
    for file, rows in enumerate(origins.slices()):
        amounts = np.bincount(pair[rows] - pair[rows].min(), ead[rows]) if rows.stop > rows.start else np.zeros(0)
        if len(held := np.flatnonzero(amounts)) < 2 or told[rows].any():
            continue
        other, then = earlier.setdefault((held + pair[rows].min()).tobytes(), (file, amounts[held]))
        if other != file and np.isclose(amounts[held], then, rtol=MOST_MOVED, atol=0).mean() >= MOST_SHARED:
            warn(
                "files_overlap",
                f"{origins.tables[file].source} has the banks and sectors of {origins.tables[other].source}, with "
                "nearly the same amounts, and both count. If they are two versions of one book, keep one.",
                banks=frame["bank"].iloc[rows].unique(),
            )
            return


def _warn_of_copies(frame: pd.DataFrame, origins: Origins, content: Hashes) -> Mask:
    """Marks the files that repeat an earlier one. A copy's bank may differ, where it is the file's name."""
    amounts, banks = frame["ead"].to_numpy(), frame["bank"].cat.codes.to_numpy()
    first: dict[tuple[int, ...], int] = {}
    copies, marked = [], np.zeros(len(frame), bool)
    for file, rows in enumerate(origins.slices()):
        if rows.start == rows.stop:
            continue
        # Two banks can have the same plain book by design, but hardly the same varied one.
        varied = len(np.unique(amounts[rows][:1000])) > 2
        key = (int(content[rows].sum()), rows.stop - rows.start, -1 if varied else int(banks[rows].sum()))
        if first.setdefault(key, file) != file:
            copies.append((file, first[key]))
            marked[rows] = True
    if copies:
        copy, original = (origins.tables[file].source for file in copies[0])
        more = f" {count(len(copies) - 1, 'more file')} like it." if len(copies) > 1 else ""
        warn(
            "file_repeated",
            f"{copy} holds the same loans as {original}, and both count. "
            f"If one is a copy, take it out of [data] exposures.{more}",
            banks=frame["bank"][marked].unique(),
        )
    return marked


def _warn_of_overlap(frame: pd.DataFrame, origins: Origins, told: Mask) -> None:
    """Two deliveries of one book, whose amounts have moved."""
    banks = frame["bank"].cat.codes.to_numpy()
    files_of_bank = np.bincount(np.concatenate([pd.unique(banks[rows]) for rows in origins.slices()]))
    if files_of_bank.max() < 2 or "borrower" not in frame:
        return
    borrower = _borrowers(frame)
    loan, named = hashes.of_numbers([banks, frame["sector"].cat.codes.to_numpy(), borrower]), (borrower != 0) & ~told
    del borrower
    again = hashes.repeated(loan)  # Only these can stand in two files. The others are merely counted.
    held = [np.unique(loan[rows][named[rows] & again[rows]]) for rows in origins.slices()]
    shared = np.split(hashes.repeated(np.concatenate(held)), np.cumsum([len(each) for each in held])[:-1])
    distinct = [len(each) + np.count_nonzero(named[rows] & ~again[rows]) for each, rows in zip(held, origins.slices())]
    share = [marks.sum() / max(size, 1) for marks, size in zip(shared, distinct)]
    if files := [file for file, size in enumerate(distinct) if size > 1 and share[file] >= MOST_SHARED]:
        last = files[-1]
        other = next(i for i, each in enumerate(held) if i != last and held[last][shared[last]][0] in each)
        warn(
            "files_overlap",
            f"{origins.tables[last].source}: {share[last]:.0%} of its borrowers also stand, for the same bank, "
            f"in another file such as {origins.tables[other].source}, and both count. "
            "If they are two versions of one book, keep one.",
            banks=frame["bank"][np.isin(origins.file_of(np.arange(len(frame))), files)].unique(),
        )


def _warn_of_rows(frame: pd.DataFrame, tables: list[Table], origins: Origins, rows: Ints, named: Mask) -> None:
    """Of `rows`, those that repeat another in every column, even in one that we do not use, such as a loan's number."""
    banks = frame["bank"].cat.codes.to_numpy()
    # Equal loans with no name are ordinary, unless they are pools or the bank's whole book stands twice.
    doubled = np.bincount(banks[rows], minlength=banks.max() + 1) == np.bincount(banks)
    pooled = frame["loans"].to_numpy()[rows] > 1 if "loans" in frame else np.zeros(len(rows), bool)
    telling = named | pooled
    rows, telling = (values[telling | doubled[banks[rows]]] for values in (rows, telling))
    if not len(rows):
        return
    whole = banks[rows].astype(np.uint64)
    for table, place in zip(tables, origins.slices()):
        start, end = np.searchsorted(rows, [place.start, place.stop])
        for header, column in zip(table.headers, table.columns) if end > start else ():
            cells = column.take(rows[start:end] - place.start).cast(pa.large_string()).fill_null("")
            name = hashes.of_texts(pa.array([header_key(header)]))
            whole[start:end] += hashes.mixed(hashes.of_texts(cells) * hashes.ODD, name)
    found = pd.DataFrame({"whole": whole, "bank": banks[rows], "ead": frame["ead"].to_numpy()[rows]})
    twice = found.groupby("whole")["bank"].transform("size") == 2
    pasted = twice.groupby(found["bank"]).transform("all") & (found.groupby("bank")["ead"].transform("nunique") > 2)
    again = (found["whole"].duplicated() & (telling | pasted)).to_numpy()
    if not again.any():
        return
    first = int(again.argmax())
    original, extra = rows[np.argmax(whole == whole[first])], frame.iloc[rows[again]]
    more = more_like_it(len(extra))
    warn(
        "rows_repeated",
        f"{origins.where(rows[first])} repeats {origins.where(original)} in every column, and both count.{more} "
        f"The repeats add {extra['ead'].sum() / (frame['ead'].sum() or 1):.1%} of the exposure. "
        "Delete them, or if they are separate loans, add a column that numbers them.",
        banks=extra["bank"].unique(),
        borrowers=[name for name in extra["borrower"].unique() if name] if "borrower" in extra else (),
    )


def warn_of_dates(tables: Sequence[Table], amounts: Sequence[np.ndarray]) -> None:
    """A book delivered for several reference dates counts once for each."""
    exposure: dict[str, float] = defaultdict(float)
    first: dict[str, str] = {}
    for table, ead in zip(tables, amounts):
        columns = [at for at, header in enumerate(table.headers) if REFERENCE_DATE.fullmatch(header_key(header))]
        # Beside "reference_date", a plain "date" is more likely that of the loan.
        columns = [at for at in columns if not _is_plain(table.headers[at])] or columns
        if not columns:
            continue
        labels = [table.labels(at) for at in columns]
        combined = np.zeros(len(table), np.int64)
        for column in labels:
            combined = pd.factorize(combined * len(column.categories) + column.codes)[0]
        starts = pd.Series(combined).drop_duplicates().index
        for row, amount in zip(starts, np.bincount(combined, np.nan_to_num(ead))):
            if date := " ".join(_as_date(str(column[row])) for column in labels).strip():
                exposure[date] += amount
                first.setdefault(date, f'{table.source}, column "{table.headers[columns[0]]}"')
    if len(exposure) > 1:
        dates = sorted(exposure)
        shown = "; ".join(f"{date} has {exposure[date]:,.10g}" for date in dates[-4:])
        warn(
            "several_dates",
            f"{first[dates[-1]]}: the exposures are of {len(dates):,} dates, and all are added up: {shown}. "
            "Keep the rows of one date. If this is not the reference date, rename the column.",
        )


def warn_of_scenarios(tables: Sequence[Table]) -> None:
    """A supervisory template holds the same book once for each of its scenarios."""
    names: dict[str, str] = {}
    for table in tables:
        for at in (at for at, header in enumerate(table.headers) if header_key(header) in ("scenario", "szenario")):
            names |= {name: table.source for name in table.labels(at).unique() if name}
    if len(names) > 1:
        warn(
            "several_scenarios",
            f"{next(reversed(names.values()))}: the exposures are of the scenarios {listing(list(names))}, and all "
            "are added up. Keep the rows of the starting point.",
        )


def _is_plain(header: str) -> bool:
    return header_key(header) in ("date", "dt", "datum", "month", "quarter", "year")


def _as_date(text: str) -> str:
    """31.12.2024 and 2024-12-31 are one date. A year or a quarter stays as it was written."""
    date = (parse_date(text, "dmy") or parse_date(text, "mdy")) if len(text) > 7 else None
    return date.isoformat() if date else text
