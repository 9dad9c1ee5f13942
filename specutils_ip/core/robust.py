"""Robust statistics for residuals with outliers."""

import numpy as np
from numpy.polynomial import Legendre

from .arrays import Array, Booleans, Integers

#: Residuals beyond this many standard deviations are outliers.
CLIP = 5.0
MEDIAN_CHI2 = 0.4549


def median(values: Array) -> float:
    """Return the median of all values, at a third of numpy's cost for the short arrays of inner loops."""
    ordered = np.sort(values, axis=None)
    if not ordered.size or np.isnan(ordered[-1]):
        return np.nan
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def robust_std(values: Array) -> float:
    """Return 1.4826 times the median absolute deviation."""
    return 1.4826 * median(np.abs(values - median(values)))


def clipped_polynomial(
    x: Array, y: Array, degree: int, error: Array | None = None
) -> tuple[Legendre, Booleans]:
    """Fit a polynomial, clipping outliers by the residuals' own scatter. Returns it and what was kept."""
    weight = np.ones(x.size) if error is None else 1 / error
    domain = np.array([x.min(), x.max()])
    design = np.polynomial.legendre.legvander((2 * x - domain.sum()) / np.ptp(domain), degree)
    design, target = design * weight[:, None], y * weight
    kept = np.ones(x.size, dtype=bool)
    for _ in range(8):
        coefficients = np.linalg.lstsq(design[kept], target[kept])[0]
        residual = target - design @ coefficients
        residual -= median(residual)
        within = np.abs(residual) <= CLIP * robust_std(residual) + 1e-12 * np.abs(target)
        if np.array_equal(within, kept) or within.sum() <= degree + 1:
            break
        kept = within
    return Legendre(coefficients, domain), kept


def excess_scatter(residual: Array, error: Array, scale: Array | float = 1.0) -> float:
    """Return the ``e`` for which the residuals have the variance ``error**2 + (e * scale)**2``."""
    return float(excess_by_group(residual / scale, error / scale, np.zeros(residual.size, int))[0])


def excess_by_group(residual: Array, error: Array, group: Integers) -> Array:
    """Return the scatter beyond the errors in each group. They are numbered from zero, and none is empty."""
    square, variance, count = residual**2, error**2, np.bincount(group)
    # Start from the median, which outliers cannot move, and finish with the more precise clipped mean.
    beyond = square / MEDIAN_CHI2 - variance
    rising = np.argsort(beyond)
    ordered, first = beyond[rising[np.argsort(group[rising], kind="stable")]], np.cumsum(count) - count
    excess = np.maximum(ordered[first + (count - 1) // 2] + ordered[first + count // 2], 0) / 2
    for _ in range(4):
        total = variance + excess[group]
        weight = (square < 16 * total) / total**2
        excess = np.maximum(np.bincount(group, weight * (square - variance)) / np.bincount(group, weight), 0)
    return np.sqrt(excess)
