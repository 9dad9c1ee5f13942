"""Finding comb lines, numbering them, and fitting many at once."""
