"""Finding the regular train of peaks in one row, without knowing any wavelength."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, percentile_filter, uniform_filter1d

from ..core.arrays import Array, Integers
from ..core.robust import clipped_polynomial
from .rows import NotFound

#: The fewest lines from which an order can be calibrated.
MIN_LINES = 12
_SMOOTHING = 1.0  # pixels
#: In pixels: how far from a peak its base is looked for.
_REACH = 200


def find_train(flux: Array, noise: Array) -> tuple[Array, Integers, float]:
    """Return the rough centres of the evenly spaced lines, their running index, and their rough FWHM.

    The index skips where lines are missing.
    """
    centre, width = _significant_peaks(flux, noise)
    index, regular = _count_along(centre)
    spacing = np.median(np.diff(centre[regular]) / np.diff(index[regular]))
    if np.median(width[regular]) > 0.65 * spacing:
        raise NotFound("the lines are in absorption, as in a star")
    return centre[regular], index[regular], float(np.median(width[regular]))


def _significant_peaks(flux: Array, noise: Array) -> tuple[Array, Array]:
    smooth = gaussian_filter1d(flux, _SMOOTHING)
    smooth_noise = np.sqrt(gaussian_filter1d(noise**2, _SMOOTHING) / (2 * np.sqrt(np.pi) * _SMOOTHING))
    peak = np.flatnonzero((smooth[1:-1] > smooth[:-2]) & (smooth[1:-1] >= smooth[2:])) + 1
    prominence = _prominences(smooth, peak)
    significant = prominence >= 7 * smooth_noise[peak]
    peak, prominence = peak[significant], prominence[significant]
    if peak.size < MIN_LINES:
        raise NotFound("dark, or too few lines above the noise")
    # Ripples and leaked side modes can be significant too, but they are small beside real lines.
    tall = prominence > 0.08 * percentile_filter(prominence, 80, size=15, mode="mirror")
    half = (smooth[peak] - prominence / 2)[tall]
    left, right = (_crossings(smooth, peak[tall], half, side) for side in (-1, 1))
    return (left + right) / 2, right - left


def _prominences(flux: Array, peak: Integers) -> Array:
    """Return how far the flux falls, on the side where it falls less, before it rises above each peak.

    scipy.signal has this too, but importing it takes a quarter as long as a whole calibration.
    """
    valley, height = np.minimum.reduceat(flux, np.append(0, peak)), flux[peak]
    bases = []
    for side in (-1, 1):
        base = valley[(side > 0) :][: peak.size].copy()
        going = other = np.arange(peak.size)
        while going.size:
            other = other + side
            there = np.clip(other, 0, peak.size - 1)
            on = (
                (there == other)
                & (height[there] <= height[going])
                & (np.abs(peak[there] - peak[going]) <= _REACH)
            )
            going, other = going[on], other[on]
            base[going] = np.minimum(base[going], valley[other + (side > 0)])
        bases.append(base)
    return height - np.maximum(*bases)


def _crossings(flux: Array, peak: Integers, level: Array, side: int) -> Array:
    """Return where the flux first falls to each peak's level, on one side of it."""
    place = peak + side
    while (above := flux[place] > level).any():
        place = place + side * above
    return place - side * (level - flux[place]) / (flux[place - side] - flux[place])


def _count_along(centre: Array) -> tuple[Integers, Integers]:
    """Return each peak's number of spacings from the first, and which peaks keep to the rhythm."""
    irregular = NotFound("the lines are not evenly spaced, as in a lamp or a star")
    gap, middle = np.diff(centre), (centre[1:] + centre[:-1]) / 2
    typical = np.abs(gap / median_filter(gap, 15, mode="mirror") - 1) < 0.12
    # Where alternate lines are too faint to be found, the local gap is twice the spacing.
    typical &= (gap < 1.6 * np.median(gap)) & (1.6 * gap > np.median(gap))
    if typical.sum() < max(MIN_LINES - 1, 0.4 * gap.size):
        raise irregular
    density, _ = clipped_polynomial(middle[typical], 1 / gap[typical], min(3, int(typical.sum()) // 25 + 1))
    phase = density.integ()(centre)
    phasor = uniform_filter1d(np.exp(2j * np.pi * phase), 11, mode="mirror")
    coherent = np.flatnonzero(np.abs(phasor) > 0.6)
    if coherent.size < MIN_LINES:
        raise irregular
    phase -= np.interp(centre, centre[coherent], np.unwrap(np.angle(phasor[coherent])) / (2 * np.pi))
    index = np.round(phase).astype(int)
    miss = np.abs(phase - index)
    on_beat = coherent[miss[coherent] < 0.15]
    regular = on_beat[np.unique(index[on_beat], return_index=True)[1]]
    if regular.size < max(MIN_LINES, 0.5 * centre.size) or np.median(miss[regular]) > 0.05:
        raise irregular
    return index, regular
