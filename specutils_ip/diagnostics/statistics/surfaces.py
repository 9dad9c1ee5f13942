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
    known = np.isfinite(values + error)
    highest = np.unique(order).size - 1
    for top in range(degree, -1, -1):
        powers = [(n - k, k) for n in range(top + 1) for k in range(min(n, highest) + 1)]
        if len(powers) * _LINES_PER_TERM <= known.sum():
            break
    design = np.column_stack([x**j * y**k for j, k in powers])
    if not known.any():
        return values, np.full(3, np.nan)
    residual, weight = values - np.median(values[known]), np.broadcast_to(1 / error, values.shape)
    for _ in range(5):
        pull = residual * weight
        kept = known & (np.abs(pull - np.median(pull[known])) <= _CLIP * robust_std(pull[known]))
        coefficients = np.linalg.lstsq((design * weight[:, None])[kept], (values * weight)[kept])[0]
        residual = values - design @ coefficients
    return residual, np.array(
        [dict(zip(powers, coefficients, strict=True)).get(p, 0.0) for p in ((0, 0), (1, 0), (0, 1))]
    )
