"""Putting periodic lines back on a smooth curve, plus the displacement that the detector's columns have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.arrays import Array
from ...core.robust import CLIP, clipped_polynomial, robust_std

#: The highest degree of an order's own curve, and the lines that each of its terms needs.
_DEGREE, _PER_TERM = 9, 6
#: The displacement is averaged over a standard deviation of so many spacings, or of so many of all orders'
#: lines if that is more. A finer one is left whole, so that the search for fringes can tell it from those.
_SPACINGS, _LINES = 3.0, 8.0
#: The cells to a standard deviation, in which the lines are summed before that.
_CELLS = 8


@dataclass(frozen=True, eq=False)
class FreeLines:
    """One order's lines: their tied centres, how far each would move, and the error of that or infinity."""

    centre: Array
    shift: Array
    error: Array


def tied_centres(orders: Sequence[FreeLines], n_pixels: int) -> list[Array]:
    """Return new centres for each order's lines.

    An order's displacement comes from the other orders alone, so its own noise cannot enter its profile. It
    counts as far as it turns out to predict the orders' lines.
    """
    if not orders:
        return []
    shared: list[Array] = [0 * each.centre for each in orders]
    sigma = max(_SPACINGS * len(orders), _LINES) * n_pixels / sum(each.centre.size for each in orders)
    columns = [np.rint(np.clip(each.centre, 0, n_pixels) * _CELLS / sigma).astype(int) for each in orders]
    size = round(n_pixels * _CELLS / sigma) + 1
    for _ in range(2):
        curves = [_curve(each, each.shift - known) for each, known in zip(orders, shared, strict=True)]
        left = [each.shift - curve for each, curve in zip(orders, curves, strict=True)]
        weights = [_weight(own, each.error) for each, own in zip(orders, left, strict=True)]
        sums = [
            [np.bincount(column, weight * values, size) for values in (own, 1)]
            for column, weight, own in zip(columns, weights, left, strict=True)
        ]
        total, count = gaussian_filter1d(np.sum(sums, axis=0) - sums, _CELLS).swapaxes(0, 1)
        mean = total / (count + 0.1 * count.mean() + 1e-30)
        shared = [own[column] for own, column in zip(mean, columns, strict=True)]
        predicted, seen, weight = np.concatenate(shared), np.concatenate(left), np.concatenate(weights)
        gain = np.clip(weight @ (predicted * seen) / (weight @ predicted**2 + 1e-30), 0, 1.5)
        shared = [gain * own for own in shared]
    return [each.centre + curve + own for each, curve, own in zip(orders, curves, shared, strict=True)]


def _curve(lines: FreeLines, shift: Array) -> Array:
    good = np.isfinite(lines.error)
    if (degree := min(_DEGREE, good.sum() // _PER_TERM - 1)) < 0:
        return 0 * shift
    at = lines.centre[good]
    return clipped_polynomial(at, shift[good], degree, lines.error[good])[0](
        lines.centre.clip(2 * at[0] - at[1], 2 * at[-1] - at[-2])
    )


def _weight(residual: Array, error: Array) -> Array:
    good = np.isfinite(error)
    variance = error**2 + (robust_std(residual[good]) ** 2 if good.any() else 0)
    return (residual**2 < CLIP**2 * variance) / variance
