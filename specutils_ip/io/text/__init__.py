"""The one reader of text tables, for frames and profiles alike."""

from .table import text_columns

__all__ = ["text_columns"]
