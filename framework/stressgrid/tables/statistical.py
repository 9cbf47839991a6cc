"""The data files of Stata and SAS."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from stressgrid.errors import InputError
from stressgrid.findings import note
from stressgrid.tables import formats, units
from stressgrid.tables import options as limits
from stressgrid.tables.options import ReadOptions, setting

TRANSPORT_ZERO = 16.0**-65  # What pandas makes of a zero in a SAS transport file.


def read_statistical(path: Path, form: str, options: ReadOptions) -> pd.DataFrame:
    """A variable's label joins its name, in brackets, if the label states a unit and the name does not."""
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            frame, labels = _stata(file) if form == formats.STATA else _sas(file, form)
    except InputError as error:
        raise InputError(f"{path.name} {error}") from None
    except Exception as error:  # On damaged bytes, pandas' readers raise nearly every kind of exception.
        raise InputError(
            f"{path.name} cannot be read as a {form} file ({error or type(error).__name__}). "
            "Save it again, or export it as CSV."
        ) from None
    if form != formats.STATA:
        frame = _decoded(frame, path.name, options.encoding)
    return frame.rename(columns=lambda name: _header(name, labels.get(name, ""))).reset_index(drop=True)


def _stata(file: object) -> tuple[pd.DataFrame, dict[str, str]]:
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


def _sas(file: object, form: str) -> tuple[pd.DataFrame, dict[str, str]]:
    transport = form == formats.SAS_TRANSPORT
    with pd.read_sas(file, format="xport" if transport else "sas7bdat", iterator=True) as reader:
        if (reader.nobs if transport else reader.row_count) > limits.MOST_ROWS:
            raise InputError(f"has more than {limits.MOST_ROWS:,} rows. Pool the small loans.")
        frame = reader.read()
        given = [field["label"] for field in reader.fields] if transport else [c.label for c in reader.columns]
    labels = [label.decode("utf-8", "replace") if isinstance(label, bytes) else label for label in given]
    return frame.replace(TRANSPORT_ZERO, 0.0) if transport else frame, dict(zip(frame.columns, labels))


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
