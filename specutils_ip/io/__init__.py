"""Reading frames and profiles; writing ASDF and tables."""
