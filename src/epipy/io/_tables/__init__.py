"""From a file, however it was saved, to a table of cells; and what those cells mean."""

from epipy.io._tables import cells, dates, edges, incidence, periods, square, strata, totals
from epipy.io._tables.layout import fold, without_remarks
from epipy.io._tables.reports import Reports, choose_rows
from epipy.io._tables.source import Source, Text, load
from epipy.io._tables.table import Table, column_keys, optional_flag

__all__ = [
    "Reports",
    "Source",
    "Table",
    "Text",
    "cells",
    "choose_rows",
    "column_keys",
    "dates",
    "edges",
    "fold",
    "incidence",
    "load",
    "optional_flag",
    "periods",
    "square",
    "strata",
    "totals",
    "without_remarks",
]
