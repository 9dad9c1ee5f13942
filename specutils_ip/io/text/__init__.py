"""The one reader of text tables, for frames and profiles alike."""

from .table import TextTable, read_table

__all__ = ["TextTable", "read_table"]
