"""Making a fitted profile physical: nowhere negative, and with no lobe that the data do not demand."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from ...core.arrays import Array

#: The wings begin where the profile has fallen to this share of its peak. Its top may have any shape.
_WINGS = 0.3
#: A lobe stays if it stands this many standard deviations above a wing that only falls.
_DEMANDED = 4.0
#: In FWHM: the length over which a correction is smoothed, so that it leaves no corners.
_SMOOTHING = 0.08


def physical(value: Array, offset: Array, error: Array | float) -> Array:
    """Return profiles whose wings fall steadily to zero, except for significant lobes.

    ``value`` and ``error`` have one row for each profile, and ``offset`` is in FWHM.
    """
    high = value > _WINGS * value.max(axis=1, keepdims=True)
    first, last = high.argmax(axis=1), offset.size - high[:, ::-1].argmax(axis=1)

    def falling(rows: Array) -> Array:
        fitted = rows.copy()
        for row, start, stop in zip(fitted, first, last, strict=True):
            row[: start + 1] = isotonic_regression(row[: start + 1]).x
            row[stop - 1 :] = isotonic_regression(row[stop - 1 :], increasing=False).x
        return fitted

    steady = np.maximum(falling(value), 0)
    # The change from dropping a lobe to keeping it is gradual, so that neighbouring profiles stay alike.
    significance = (value - steady) / np.maximum(error, 1e-300)
    sides = offset[:, None] * [-1, 1] > 0
    kept = np.clip(2 * (significance[:, :, None] * sides).max(axis=1) / _DEMANDED - 1, 0, 1) @ sides.T
    change = (1 - kept) * steady + kept * np.maximum(value, 0) - value
    smooth = value + gaussian_filter1d(change, _SMOOTHING / (offset[1] - offset[0]), axis=1)
    return np.maximum((1 - kept) * falling(smooth) + kept * smooth, 0) * (np.abs(offset) < offset[-1])
