"""A cubic curve through samples that does not ring where their spacing changes."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

from ..core.arrays import Array, frozen
from ..core.errors import InputError

#: Steps within this ratio of each other count as even. Across them a spline is well behaved.
_EVEN = 1.5
#: At a true peak, a curve passes its samples by at most an eighth of the rise in the next interval.
_PEAK_OVERSHOOT = 0.25
#: An overshoot below this share of the samples' range is harmless.
_NEGLIGIBLE = 1e-7
#: Beyond this share of their range, ringing shows that the samples are not those of a smooth curve.
_ROUGH = 0.02


def checked_samples(curve: str, places: str, *columns: Any) -> list[Array]:
    """Return a curve's places, values and any errors, ascending and read-only, or refuse them.

    ``curve`` and ``places`` are what the messages call the two.
    """
    if any(np.any(getattr(given, "mask", False)) for given in columns[:2]):
        raise InputError(f"A {curve}'s samples have masked entries: leave those out.")
    x, y, *_ = arrays = [np.asarray(column, dtype=float) for column in columns]
    if x.ndim != 1 or any(array.shape != x.shape for array in arrays):
        raise InputError(f"A {curve}'s {places}, values and any errors must be 1D arrays of one length.")
    if x.size < 4:
        raise InputError(f"A {curve} needs at least 4 samples, not {x.size}.")
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError(f"A {curve}'s {places} and values must all be finite: leave the other samples out.")
    rising = slice(None, None, 1 if x[-1] > x[0] else -1)
    if np.any(np.diff(x[rising]) <= 0):
        raise InputError(f"A {curve}'s {places} must rise or fall steadily, with no repeats.")
    return [frozen(array[rising]) for array in arrays]


def interpolant(x: Array, y: Array) -> tuple[CubicHermiteSpline, int]:
    """Return the curve through ascending samples, and in how many intervals a spline would ring strongly.

    It is the cubic spline with not-a-knot ends, and NaN outside. Wherever that overshoots uneven
    samples, it takes the slopes of a monotone curve (PCHIP) instead.
    """
    curve, step, span = CubicSpline(x, y, extrapolate=False), np.diff(x), np.ptp(y)
    if step.max() <= _EVEN * step.min() or span == 0:
        return curve, 0
    rise = np.pad(np.abs(np.diff(y)), 1)
    allowed = _PEAK_OVERSHOOT * np.maximum(rise[:-2], rise[2:])
    # Where the steps jump, the next interval says nothing about this one.
    beside = np.pad(step, 1, mode="edge")
    allowed[step > _EVEN**2 * np.minimum(beside[:-2], beside[2:])] = 0
    overshoot = _overshoot(curve, y)
    strong = overshoot > allowed + _ROUGH * span
    # Among smooth samples, the summit may well lie in a gap.
    summit = np.isin(np.arange(step.size), np.argmax(y) - np.arange(2))
    if not strong[~summit].any():
        allowed[summit] = _PEAK_OVERSHOOT * span

    slope, monotone = curve(x, 1), PchipInterpolator(x, y)(x, 1)
    # Taming one interval changes a slope of its neighbours too.
    while (rings := np.flatnonzero(overshoot > allowed + _NEGLIGIBLE * span)).size:
        slope[rings], slope[rings + 1] = monotone[rings], monotone[rings + 1]
        allowed[rings] = np.inf
        curve = CubicHermiteSpline(x, y, slope, extrapolate=False)
        overshoot = _overshoot(curve, y)
    return curve, int(strong.sum())


def _overshoot(curve: CubicHermiteSpline, y: Array) -> Array:
    """How far the curve leaves the range of each interval's two samples."""
    inside = curve(curve.x[:-1, None] + np.diff(curve.x)[:, None] * np.linspace(0.02, 0.98, 17))
    low, high = np.minimum(y[:-1], y[1:]), np.maximum(y[:-1], y[1:])
    return np.maximum(np.maximum(inside.max(axis=1) - high, low - inside.min(axis=1)), 0)
