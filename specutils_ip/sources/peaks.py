"""Finding the peaks in one row, and those that are evenly spaced, without knowing any wavelength."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, percentile_filter, uniform_filter1d
from scipy.signal import find_peaks, peak_widths

from ..core.arrays import Array, Integers
from ..core.robust import clipped_polynomial
from .rows import NotFound

#: The fewest lines from which an order can be calibrated.
MIN_LINES = 12
_SMOOTHING = 1.0  # pixels
#: In pixels: the length over which a peak's base is looked for. It holds several of the widest lines.
_WINDOW = 401


def find_periodic(flux: Array, noise: Array) -> tuple[Array, Integers, float]:
    """Return the rough centres of the evenly spaced lines, their running index, and their rough FWHM.

    The index skips where lines are missing.
    """
    centre, width = _significant_peaks(flux, noise)
    index, regular = _count_along(centre)
    spacing = np.median(np.diff(centre[regular]) / np.diff(index[regular]))
    if np.median(width[regular]) > 0.65 * spacing:
        raise NotFound("the lines are in absorption, as in a star")
    return centre[regular], index[regular], float(np.median(width[regular]))


def prominent_peaks(
    flux: Array, noise: Array, smoothing: float, threshold: float, window: int
) -> tuple[Integers, Array, Array, Array]:
    """Return the peaks of the smoothed flux that stand ``threshold`` times its noise above their bases.

    ``smoothing`` is a standard deviation in pixels, and a base is looked for within a ``window`` of pixels.

    Returns
    -------
    pixel, centre, fwhm, prominence : array
        Each peak's highest pixel, the middle and the distance of its points of half prominence, and that.
    """
    smooth = gaussian_filter1d(flux, smoothing)
    least = threshold * noise / np.sqrt(2 * np.sqrt(np.pi) * smoothing)
    pixel, found = find_peaks(smooth, prominence=least, wlen=window)
    bases = found["prominences"], found["left_bases"], found["right_bases"]
    fwhm, _, left, right = peak_widths(smooth, pixel, prominence_data=bases)
    return pixel, (left + right) / 2, fwhm, found["prominences"]


def _significant_peaks(flux: Array, noise: Array) -> tuple[Array, Array]:
    noise = np.sqrt(gaussian_filter1d(noise**2, _SMOOTHING))
    _, centre, fwhm, prominence = prominent_peaks(flux, noise, _SMOOTHING, 7, _WINDOW)
    if centre.size < MIN_LINES:
        raise NotFound("dark, or too few lines above the noise")
    # Ripples and leaked side modes can be significant too, but they are small beside real lines.
    tall = prominence > 0.08 * percentile_filter(prominence, 80, size=15, mode="mirror")
    return centre[tall], fwhm[tall]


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
