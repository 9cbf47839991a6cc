"""Square matrices, with the same names on both sides."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, listing
from stressgrid.tables.header import drop_non_data
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table


def read_square(source: Source, kind: str, options: ReadOptions | None = None) -> tuple[pd.DataFrame, Table]:
    """Names on both sides, in any order. Returns it sorted, with NaN in empty cells, and its source and rows."""
    table = read_table(source, kind, options=options, tidy=False)
    texts = [at for at in range(len(table.headers)) if not table.is_numeric(at)] or [0]
    keys = {plain_name(header) for header in table.headers}
    side = max(texts, key=lambda at: sum(plain_name(name) in keys for name in table.labels(at).categories))
    table = drop_non_data(table, [side])
    names = table.names(side)
    table.refuse_repeats(pd.DataFrame({"name": names}))
    spelling = {plain_name(name): name for name in names}
    columns = [
        at for at, h in enumerate(table.headers) if at != side and (at not in texts or plain_name(h) in spelling)
    ]
    across = [h if h in names else spelling.get(plain_name(h), h) for h in (table.headers[at] for at in columns)]
    if sorted(across) != sorted(names):
        odd = sorted(set(across) ^ set(names)) or [name for name in across if across.count(name) > 1]
        raise InputError(
            f"{table.source}: its rows and columns differ in {listing(odd)}.\n"
            "  It must be square, with the same names once in the first row and once in the first column."
        )
    values = pd.DataFrame({name: table.numbers(at) for at, name in zip(columns, across)}, index=names)
    return values.loc[sorted(names), sorted(names)], replace(table, rows=table.rows[np.argsort(names)], columns=[])
