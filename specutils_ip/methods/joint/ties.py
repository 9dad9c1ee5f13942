"""Putting periodic lines back on a smooth curve, plus the displacement that the detector's columns have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.arrays import Array, Integers
from ...core.robust import CLIP, clipped_polynomial, robust_std

#: The highest degree of an order's own curve, and the lines that each of its terms needs.
_DEGREE, _PER_TERM = 9, 6
#: The displacement is averaged over so many lines to each side (one sigma), whichever predicts best.
_LINES = (4, 16)


@dataclass(frozen=True, eq=False)
class FreeLines:
    """One order's lines: their tied centres, how far each would move, and the error of that or infinity."""

    centre: Array
    shift: Array
    error: Array


def tied_centres(orders: Sequence[FreeLines], n_pixels: int, fwhm: float) -> list[Array]:
    """Return new centres for each order's lines.

    An order's displacement comes from the other orders alone, so its own noise cannot enter its profile. It
    counts as far as it turns out to predict the orders' lines.
    """
    if not orders:
        return []
    shared: list[Array] = [0 * each.centre for each in orders]
    spacing = n_pixels / sum(each.centre.size for each in orders)
    columns = [np.clip(np.rint(each.centre).astype(int), 0, n_pixels - 1) for each in orders]
    for _ in range(2):
        curves = [_curve(each, each.shift - known) for each, known in zip(orders, shared, strict=True)]
        left = [each.shift - curve for each, curve in zip(orders, curves, strict=True)]
        weights = [_weight(own, each.error) for each, own in zip(orders, left, strict=True)]
        sums = [
            [np.bincount(column, weight * values, n_pixels) for values in (own, 1)]
            for column, weight, own in zip(columns, weights, left, strict=True)
        ]
        seen, weight, others = np.concatenate(left), np.concatenate(weights), np.sum(sums, axis=0) - sums
        trials = [_predicted(others, columns, max(fwhm / 2, lines * spacing)) for lines in _LINES]
        scored = [(*_gain(np.concatenate(each), seen, weight), each) for each in trials]
        _, gain, best = max(scored, key=lambda each: each[0])
        shared = [gain * own for own in best]
    return [each.centre + curve + own for each, curve, own in zip(orders, curves, shared, strict=True)]


def _predicted(sums: Array, columns: Sequence[Integers], sigma: float) -> list[Array]:
    """Return the smoothed mean at each order's lines, from weighted sums and weights at every pixel."""
    total, weight = gaussian_filter1d(sums, sigma).swapaxes(0, 1)
    mean = total / (weight + 0.1 * weight.mean() + 1e-30)
    return [own[column] for own, column in zip(mean, columns, strict=True)]


def _gain(predicted: Array, seen: Array, weight: Array) -> tuple[float, float]:
    """Return how much chi-squared a prediction explains, and the factor with which it does."""
    overlap = float(weight @ (predicted * seen))
    factor = float(np.clip(overlap / (weight @ predicted**2 + 1e-30), 0, 1.2))
    return factor * overlap, factor


def _curve(lines: FreeLines, shift: Array) -> Array:
    good = np.isfinite(lines.error)
    if (degree := min(_DEGREE, good.sum() // _PER_TERM - 1)) < 0:
        return 0 * shift
    at = lines.centre[good]
    return clipped_polynomial(at, shift[good], degree, lines.error[good])[0](lines.centre.clip(at[0], at[-1]))


def _weight(residual: Array, error: Array) -> Array:
    good = np.isfinite(error)
    variance = error**2 + (robust_std(residual[good]) ** 2 if good.any() else 0)
    return (residual**2 < CLIP**2 * variance) / variance
