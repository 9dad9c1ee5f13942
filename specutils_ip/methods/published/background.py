"""The published background: the minima between the lines, joined by straight lines and smoothed."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import convolve1d, median_filter
from scipy.signal.windows import nuttall

from ...core.arrays import Array
from ...core.errors import OrderSkipped
from ...core.robust import robust_std
from ...sources.records import SourceOrder

_UPSAMPLING = 10
# Enough to round the corners between the straight lines. The published window, of about four spacings,
# also smooths away some of the background that follows the lines' brightness.
_WINDOW_IN_SPACINGS = 2.0


def nuttall_smooth(values: Array, width: float) -> Array:
    """Smooth with a Nuttall window that spans the odd number of samples nearest to ``width``."""
    window = nuttall(2 * int(width // 2) + 1)
    return convolve1d(values, window / window.sum(), mode="nearest")


def find_minima(flux: Array, centre: Array) -> Array:
    """Return the place of the minimum in each gap between lines, and beyond the first and the last.

    The flux is upsampled and then smoothed over one spacing, so that noise makes no minima of its own.
    """
    lines = np.concatenate([[2 * centre[0] - centre[1]], centre, [2 * centre[-1] - centre[-2]]])
    middle, gap = (lines[1:] + lines[:-1]) / 2, np.diff(lines)
    fine = CubicSpline(np.arange(flux.size), flux)(np.arange((flux.size - 1) * _UPSAMPLING + 1) / _UPSAMPLING)
    smooth = nuttall_smooth(fine, float(np.median(gap)) * _UPSAMPLING)

    # Only the middle of a gap is searched: beside a missing line the flux never rises again.
    seen = (middle >= 0) & (middle <= flux.size - 1)
    reach = int(0.2 * gap.min() * _UPSAMPLING) + 1
    trial = np.round(middle[seen, None] * _UPSAMPLING).astype(int) + np.arange(-reach, reach + 1)
    trial = np.clip(trial, 1, smooth.size - 2)
    lowest = trial[np.arange(len(trial)), smooth[trial].argmin(axis=1)]
    before, at, after = (smooth[lowest + step] for step in (-1, 0, 1))
    bend = before - 2 * at + after
    vertex = np.divide(before - after, 2 * bend, out=np.zeros_like(bend), where=bend > 0)
    return (lowest + np.clip(vertex, -0.5, 0.5)) / _UPSAMPLING


def estimate_background(order: SourceOrder, window: int | None = None) -> tuple[Array, Array]:
    """Return the background at every pixel, and the variance of a pixel that holds nothing else.

    Parameters
    ----------
    order : SourceOrder
        The flux, and where its lines are.
    window : int, optional
        The pixels over which the joined minima are smoothed. By default, two spacings.
    """
    pixel = np.arange(order.flux.size)
    place = find_minima(order.flux, order.centre)
    left = np.minimum(place.astype(int), pixel.size - 2)
    variance = (order.variance[left] + order.variance[left + 1]) / 2
    usable = np.isfinite(variance)
    if usable.sum() < 2:
        raise OrderSkipped("the pixels between the lines are all bad, so the background is unknown")
    place, variance = place[usable], variance[usable]
    level = CubicSpline(pixel, order.flux)(place)

    # A cosmic ray in one gap would otherwise move the lines on both sides of it.
    typical = median_filter(level, 5, mode="mirror")
    noise = np.sqrt(median_filter(variance, 5, mode="mirror"))
    roughness = median_filter(np.abs(np.gradient(level)), 21, mode="mirror")
    kept = level - typical < 8 * np.maximum(noise, np.maximum(2 * roughness, robust_std(level - typical)))

    width = window or _WINDOW_IN_SPACINGS * float(np.median(order.spacing))
    joined = np.interp(pixel, place[kept], level[kept])
    return nuttall_smooth(joined, width), np.interp(pixel, place[kept], variance[kept])
