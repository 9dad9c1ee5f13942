"""The one reader of text tables, for frames and profiles alike."""
