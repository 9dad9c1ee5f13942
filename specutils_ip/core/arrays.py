"""Array types, constants and small numerical helpers that every layer shares."""

from typing import Any

import numpy as np
from astropy.constants import c
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]

SPEED_OF_LIGHT = float(c.to_value("m/s"))
FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def frozen(values: ArrayLike, dtype: Any = np.float64) -> NDArray[Any]:
    """Return a read-only copy in native byte order."""
    copy = np.array(values, dtype=dtype)
    copy.flags.writeable = False
    return copy


def unit_gaussians(offset: Array, widths: Array) -> Array:
    """Return one row for each standard deviation: a Gaussian of unit area at these offsets."""
    return np.exp(-0.5 * (offset / widths[:, None]) ** 2) / (widths[:, None] * np.sqrt(2 * np.pi))


def cubic_weights(t: Array) -> Array:
    """Return the four uniform cubic B-splines, on a new first axis, at a share ``t`` of their interval."""
    s = 1 - t
    return np.array([s * s * s, 4 + t * t * (3 * t - 6), 4 + s * s * (3 * s - 6), t * t * t]) / 6


def gram(rows: Array) -> Array:
    """Return the products of each matrix's rows with each other, for a stack of small matrices."""
    # Without the copy numpy takes a routine for symmetric results, which is far slower at these sizes.
    return rows @ rows.mT.copy()


def deviation(variance: Array) -> Array:
    """Return the square root, and NaN, which masks the pixel, where the variance is not positive."""
    return np.sqrt(np.where(variance > 0, variance, np.nan))
