"""The laser frequency comb: a regular train of lines, each with a mode number."""
