"""Smooth functions over the detector, such as a drift, fitted to lines with outliers."""

import numpy as np

from ...core.arrays import Array
from ...core.robust import robust_std

_LINES_PER_TERM = 5
_CLIP = 4.0


def surface(
    order: Array, pixel: Array, values: Array, degree: int = 1, error: Array | float = 1.0
) -> tuple[Array, Array]:
    """Fit a polynomial in pixel and order, of a lower degree if there are few values.

    Returns
    -------
    residual : array
        The values minus the polynomial.
    plane : array
        Its value in the middle, and its rise from the first to the last pixel and order.
    """
    x, y = ((each - (each.min() + each.max()) / 2) / (np.ptp(each) or 1) for each in (pixel, order))
    known = np.isfinite(values)
    while degree and (degree + 1) * (degree + 2) / 2 * _LINES_PER_TERM > known.sum():
        degree -= 1
    design = np.column_stack([x ** (n - k) * y**k for n in range(degree + 1) for k in range(n + 1)])
    if not known.any():
        return values, np.full(3, np.nan)
    residual, weight = values - np.median(values[known]), np.broadcast_to(1 / error, values.shape)
    for _ in range(5):
        pull = residual * weight
        kept = known & (np.abs(pull - np.median(pull[known])) <= _CLIP * robust_std(pull[known]))
        coefficients = np.linalg.lstsq((design * weight[:, None])[kept], (values * weight)[kept])[0]
        residual = values - design @ coefficients
    return residual, np.r_[coefficients, 0, 0][:3]
