"""Robust statistics for residuals with outliers."""

import numpy as np
from numpy.polynomial import Legendre

from .arrays import Array, Booleans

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
    square, variance = residual**2, error**2
    scale = np.broadcast_to(np.square(scale), square.shape)
    # Start from the median, which outliers cannot move, and finish with the more precise clipped mean.
    excess = max(median((square / MEDIAN_CHI2 - variance) / scale), 0.0)
    for _ in range(4):
        total = variance + excess * scale
        weight = (square < 16 * total) * scale / total**2
        excess = max(float(weight @ (square - variance) / (weight @ scale)), 0.0)
    return float(np.sqrt(excess))
