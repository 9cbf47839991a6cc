"""What kind of file this is, by its first bytes. Its name may say anything."""

import re

from stressgrid.errors import InputError

SIGNATURE_BYTES = 128
STATA, SAS, SAS_TRANSPORT = "Stata", "SAS", "SAS transport"
PARQUET, ZIP, OLD_EXCEL, GZIP = "Parquet", "zip", "Excel", "gzip"
READ = {
    PARQUET: rb"PAR1",
    ZIP: rb"PK\x03\x04",
    OLD_EXCEL: rb"\xd0\xcf\x11\xe0",
    GZIP: rb"\x1f\x8b",
    STATA: rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",  # Older files start with a version, a byte order and a 1.
    SAS: rb"\x00{12}\xc2\xea\x81\x60",
    SAS_TRANSPORT: rb"HEADER RECORD\*{7}LIBRARY",
}
NOT_READ = {
    "SPSS": rb"\$FL[23]@",
    "R data": rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]",
    "Feather": rb"ARROW1\x00|FEA1\x00",
    "SQLite": rb"SQLite format 3\x00",
    "Access": rb"\x00\x01\x00\x00Standard (?:Jet|ACE)",
    "HDF5": rb"\x89HDF",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "EViews": rb"New MicroTSP Workfile|EViews File V",
    "Python pickle": rb"\x80[\x04\x05]\x95",
    "SAS version 8 transport": rb"HEADER RECORD\*{7}LIBV8",
    "SAS CPORT": rb"\*\*COMPRESSED\*\* ",
    "PDF": rb"%PDF-",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf",
    "XML or HTML": rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html)",
}


def file_format(head: bytes, source: str) -> str | None:
    """One of `READ`, or None for what may be text. A known format that is not read is refused by its name."""
    for name, signature in NOT_READ.items():
        if re.match(signature, head):
            raise InputError(
                f"{source} is in the format {name}, which is not a table that can be read here.\n"
                "  Save it as CSV, Excel or Parquet."
            )
    return next((name for name, signature in READ.items() if re.match(signature, head)), None)
