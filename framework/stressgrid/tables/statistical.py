"""The data files of Stata and SAS."""

import math
import os
import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
from pandas.io.sas.sas7bdat import SAS7BDATReader
from pandas.io.sas.sas_constants import SASIndex

from stressgrid.errors import InputError
from stressgrid.findings import note
from stressgrid.tables import formats, units
from stressgrid.tables import options as limits
from stressgrid.tables.options import ReadOptions, setting

TRANSPORT_ZERO = 16.0**-65  # What pandas makes of a zero in a SAS transport file.
CARD_BYTES = 80  # A transport file is padded with spaces to a multiple of this.
Labelled = tuple[pd.DataFrame, dict[str, str]]


def read_statistical(path: Path, form: str, options: ReadOptions) -> pd.DataFrame:
    """A variable's label joins its name, in brackets, if the label states a unit and the name does not."""
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            frame, labels = {formats.STATA: _stata, formats.SAS: _sas, formats.SAS_TRANSPORT: _transport}[form](file)
    except Exception as error:  # On damaged bytes, pandas' readers raise nearly every kind of exception.
        raise InputError(
            f"{path.name} cannot be read as a {form} file ({error or type(error).__name__}). "
            "Save it again, or export it as CSV."
        ) from None
    if form != formats.STATA:
        frame = _decoded(frame, path.name, options.encoding)
    return frame.rename(columns=lambda name: _header(name, labels.get(name, ""))).reset_index(drop=True)


def _stata(file: BinaryIO) -> Labelled:
    with pd.read_stata(file, iterator=True) as reader:
        labels = reader.variable_labels()
        frame = reader.read(convert_categoricals=False)
        # pandas applies value labels only if no two codes share one, and has no public way to say whose they are.
        value_labels, label_sets = reader.value_labels(), dict(zip(frame.columns, reader._lbllist))
    for name, column in frame.items():
        if column.dtype == np.float32:  # Stata's usual type. By way of text, its 0.02 stays 0.02.
            frame[name] = column = pd.Series(column.to_numpy().astype(str).astype(np.float64), frame.index)
        words, codes = value_labels.get(label_sets[name], {}), set(column.dropna().unique())
        is_flag = codes <= {0, 1} and name.lower() not in ("bank", "sector", "group", "country")
        if codes & set(words) and not is_flag:
            frame[name] = column.map({code: words.get(code, f"{code:.15g}") for code in codes})
    return frame, labels


class _SasReader(SAS7BDATReader):
    def _process_columntext_subheader(self, offset: int, length: int) -> None:
        """pandas stops a few bytes early, which cuts the last names short in the files of ReadStat and R's haven."""
        super()._process_columntext_subheader(offset, length)
        self.column_names_raw[-1] = self._read_bytes(offset + self._int_length, length - self._int_length)

    if hasattr(SAS7BDATReader, "_subheader_processors"):  # Newer versions of pandas list these steps in the class.
        _subheader_processors = list(SAS7BDATReader._subheader_processors)
        _subheader_processors[SASIndex.column_text_index] = _process_columntext_subheader


def _sas(file: BinaryIO) -> Labelled:
    with _SasReader(file, encoding=None) as reader:
        if reader.row_count > limits.MOST_ROWS:
            raise ValueError(f"it has more than {limits.MOST_ROWS:,} rows")
        frame = reader.read()
        if len(frame) != reader.row_count or "" in frame.columns:
            raise ValueError("rows or names are missing")
        return frame, {column.name: column.label for column in reader.columns}


def _transport(file: BinaryIO) -> Labelled:
    with pd.read_sas(file, format="xport", encoding=None, iterator=True) as reader:
        # The format has no count of rows, and pandas takes blank text in the last one for padding.
        size, width = file.seek(0, os.SEEK_END), reader.record_length
        file.seek(size - CARD_BYTES)
        filled = size - CARD_BYTES + len(file.read().rstrip(b" ")) - reader.record_start
        reader.nobs = max(math.ceil(filled / width), 0)
        if size % CARD_BYTES or reader.record_start + reader.nobs * width > size:
            raise ValueError("it ends in the middle of a row")
        file.seek(reader.record_start)
        if file.read().find(b"HEADER RECORD*******MEMBER") >= 0:
            raise ValueError("it holds several tables")
        file.seek(reader.record_start)
        frame = reader.read().replace(TRANSPORT_ZERO, 0.0)
        return frame, dict(zip(frame.columns, (field["label"].decode("utf-8", "replace") for field in reader.fields)))


def _decoded(frame: pd.DataFrame, source: str, encoding: str | None) -> pd.DataFrame:
    """SAS keeps text as bytes."""
    texts = [name for name, column in frame.items() if column.dtype == object]
    for tried in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            decoded = frame.assign(**{name: frame[name].str.decode(tried) for name in texts})
        except (UnicodeError, LookupError):
            continue
        if not encoding and tried != "utf-8":
            note(
                "encoding_guessed",
                f"{source} is not UTF-8, and is read as Windows-1252. "
                f"If names look wrong: {setting('encoding', 'cp1250')}.",
            )
        return decoded
    raise InputError(f"{source} has text that is not {tried}.\n  {setting('encoding', 'cp1250')}, or the like.")


def _header(name: str, label: str) -> str:
    def states_unit(text: str) -> bool:
        return bool(units.rate_unit(text) or units.amount_unit(text) or units.time_unit(text))

    return f"{name} ({label})" if states_unit(label) and not states_unit(name) else name
