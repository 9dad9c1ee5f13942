"""A row of pixels cut into cells, as the rows of one padded array."""

import numpy as np

from .arrays import Array, Booleans, Integers


def cut_cells(start: Array, stop: Array, n_pixels: int) -> tuple[Integers, Booleans]:
    """Return the pixels from each start to its stop, padded with the last, and which are not padding."""
    first, end = (np.clip(np.ceil(edge).astype(int), 0, n_pixels)[:, None] for edge in (start, stop))
    pixel = first + np.arange((end - first).max())
    return np.minimum(pixel, end - 1), pixel < end


def paste_cells(values: Array, pixel: Integers, inside: Booleans, n_pixels: int) -> Array:
    """Put the cells' values back along the row, with NaN where there is no cell."""
    row = np.full(n_pixels, np.nan)
    row[pixel[inside]] = values[inside]
    return row
