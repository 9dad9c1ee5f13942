"""Standard deviations from the other ways in which files state noise."""

import numpy as np

from ...core.arrays import Array


def deviation(variance: Array) -> Array:
    """Return the square root, and NaN, which masks the pixel, where the variance is not positive."""
    return np.sqrt(np.where(variance > 0, variance, np.nan))
