"""From a file, however it was saved, to a table of cells; and what those cells mean."""

from epipy.io._tables.cells import bare_code, is_missing, is_number, is_total, respell, tidy_codes
from epipy.io._tables.dates import days
from epipy.io._tables.layout import fold
from epipy.io._tables.source import FilePath, Text, decode, read_bytes, read_text
from epipy.io._tables.table import Table, column_keys

__all__ = [
    "FilePath",
    "Table",
    "Text",
    "bare_code",
    "column_keys",
    "days",
    "decode",
    "fold",
    "is_missing",
    "is_number",
    "is_total",
    "read_bytes",
    "read_text",
    "respell",
    "tidy_codes",
]
