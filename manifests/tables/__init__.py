"""The one table reader: CSV, TSV, XLSX, JSON and DataFrames, however they were saved. Every cell stays text."""

from manifests.tables.memory import Source, as_source, source_path
from manifests.tables.reader import TABLE_SUFFIXES, NoHeader, read_pairs, read_table
from manifests.tables.table import Table, column_key, csv_text, find_column, require_column

__all__ = [
    "TABLE_SUFFIXES",
    "NoHeader",
    "Source",
    "Table",
    "as_source",
    "column_key",
    "csv_text",
    "find_column",
    "read_pairs",
    "read_table",
    "require_column",
    "source_path",
]
