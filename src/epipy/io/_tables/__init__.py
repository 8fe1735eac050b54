"""From a file, however it was saved, to a table of cells; and what those cells mean."""

from epipy.io._tables import edges, incidence, periods, square, strata
from epipy.io._tables.cells import (
    bare_code,
    is_missing,
    is_number,
    is_total,
    is_withheld,
    natural,
    respell,
)
from epipy.io._tables.dates import are_dates, days
from epipy.io._tables.layout import fold, without_remarks
from epipy.io._tables.reports import Reports, choose_rows
from epipy.io._tables.source import Source, Text, load
from epipy.io._tables.table import Table, column_keys

__all__ = [
    "Reports",
    "Source",
    "Table",
    "Text",
    "are_dates",
    "bare_code",
    "choose_rows",
    "column_keys",
    "days",
    "edges",
    "fold",
    "incidence",
    "is_missing",
    "is_number",
    "is_total",
    "is_withheld",
    "load",
    "natural",
    "periods",
    "respell",
    "square",
    "strata",
    "without_remarks",
]
