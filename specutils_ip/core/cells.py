"""A row of pixels cut into cells, as the rows of one padded array."""

import numpy as np

from .arrays import Array, Booleans, Integers


def cut_cells(edges: Array, n_pixels: int) -> tuple[Integers, Booleans]:
    """Return the pixels between each pair of edges, padded with the last, and which are not padding."""
    first = np.clip(np.ceil(edges).astype(int), 0, n_pixels)
    pixel = first[:-1, None] + np.arange(np.diff(first).max())
    return np.minimum(pixel, first[1:, None] - 1), pixel < first[1:, None]


def paste_cells(values: Array, pixel: Integers, inside: Booleans, n_pixels: int) -> Array:
    """Put the cells' values back along the row, with NaN where there is no cell."""
    row = np.full(n_pixels, np.nan)
    row[pixel[inside]] = values[inside]
    return row
