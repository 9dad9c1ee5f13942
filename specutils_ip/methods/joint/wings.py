"""Making a fitted profile physical: nowhere negative, and with no lobe that the data do not demand [12]."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from ...core.arrays import Array

#: The wings begin where the profile has fallen to this fraction of its peak. Its top may have any shape.
_WINGS = 0.1
#: No spectrograph's wings fall more slowly than a Lorentzian's, which go as this power of the offset.
_SLOWEST_FALL = -2
#: A lobe stays if it stands this many standard deviations above a wing that falls steadily.
_DEMANDED = 4.0
#: In FWHM: the length over which a correction is smoothed, so that it leaves no corners.
_SMOOTHING = 0.08


def physical(value: Array, offset: Array, error: Array | float, *, halo: bool = False) -> Array:
    """Return profiles whose wings fall steadily to zero, except for significant lobes.

    ``value`` and ``error`` have one row for each profile, and ``offset`` is in FWHM. A ``halo`` may fall
    as slowly as it likes.
    """
    high = value > _WINGS * value.max(axis=1, keepdims=True)
    first, last = high.argmax(axis=1), offset.size - high[:, ::-1].argmax(axis=1)
    envelope = np.maximum(np.abs(offset), 0.1) ** (0 if halo else _SLOWEST_FALL)

    # Both wings of every profile in one run, each from the inside outwards.
    wings = [
        part
        for a, b in zip(first, last, strict=True)
        for part in (np.arange(a, -1, -1), np.arange(b - 1, offset.size))
    ]
    wing, column = np.repeat(np.arange(len(wings)), [part.size for part in wings]), np.concatenate(wings)
    place, scale = wing // 2 * offset.size + column, envelope[column]

    def falling(rows: Array) -> Array:
        run, fitted = rows.take(place) / scale, rows.copy()
        # Each wing is set below all before it, so that one regression keeps them apart.
        drop = 2 * np.ptp(run) * wing
        fitted.put(
            place, (isotonic_regression(run - drop, weights=scale**2, increasing=False).x + drop) * scale
        )
        return fitted

    steady = np.maximum(falling(value), 0)
    # The change from dropping a lobe to keeping it is gradual, so that neighbouring profiles stay alike.
    significance = (value - steady) / np.maximum(error, 1e-300)
    sides = np.array([offset < 0, offset > 0])
    kept = np.clip(2 * (significance * sides[:, None]).max(axis=2).T / _DEMANDED - 1, 0, 1) @ sides
    change = (1 - kept) * steady + kept * np.maximum(value, 0) - value
    smooth = value + gaussian_filter1d(change, _SMOOTHING / (offset[1] - offset[0]), axis=1)
    return np.maximum((1 - kept) * falling(smooth) + kept * smooth, 0) * (np.abs(offset) < offset[-1])
